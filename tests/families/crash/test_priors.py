"""Koether's estimates are within reach, and a fit says where its prior decides a figure."""

import numpy as np
import pytest
from scipy.special import expit

import bayesgarch as bg

pytestmark = pytest.mark.filterwarnings("ignore::bayesgarch.FitWarning")
# Koether (2005), Table 10.1: S(0,1) and V(1,1), for returns as fractions with an sd near 0.016.
S01 = {"omega": 9.477e-6, "alpha": 0.1527, "beta": 0.77237, "a": 0.08385, "b": -50.61, "c": -231.0}
V11 = {"omega": 3.1136e-5, "alpha": 0.077453, "beta": 0.81351}
V11 |= {"a": 11.592, "b": -66.653, "c": -1080.8}


@pytest.mark.parametrize(("name", "truth", "width"), [("s", S01, 0.9), ("v", V11, 0.99)])
def test_the_priors_reach_the_published_estimates(r, name, truth, width):
    table = bg.model(f"cgarch-{name}").prior_summary(0.016 * r / r.std(), interval=width)
    for parameter in "abc":
        assert table.loc[parameter, "lower"] < truth[parameter] < table.loc[parameter, "upper"]


@pytest.mark.slow
def test_the_search_reaches_the_steepest_published_probability():
    options = {"crash_m": 1, "mean": "zero"}
    returns = bg.model("cgarch-v", **options, fixed=V11).simulate(20_000, seed=1)["returns"]
    fit = bg.model("cgarch-v", **options).fit(returns, method="mle")
    assert fit.diagnostics["at_boundary"] == []
    assert abs(fit.summary().loc["c", "estimate"] - V11["c"]) < 3 * fit.summary().loc["c", "se"]


def test_the_posterior_of_the_dax_is_near_its_mle(shared_data):
    returns = bg.read_returns(shared_data / "dax_daily.csv")["1990":"1992"] / 100
    row = bg.model("cgarch-s").fit(returns, chains=2, draws=500, seed=1).summary().loc["c"]
    estimate = bg.model("cgarch-s").fit(returns, method="mle").summary().loc["c", "estimate"]
    assert row["lower"] < estimate < row["upper"]


@pytest.mark.slow
def test_a_fit_says_that_the_prior_decides_the_crash_share(r, tmp_path):
    def fitted(**priors):
        model = bg.model("crash-garch", priors=priors)
        return model.fit(r, method="importance", draws=8000, seed=1)

    fit = fitted()
    (found,) = (each for each in fit.findings if "power-scaling" in each.text)
    assert "crash share" in found.text
    assert (found.severity, found.code) == ("warning", "fit.decided_by_prior")
    assert fit.figure_sensitivity().loc["crash_share", "prior"] > 0.05
    bg.write_report(fit, tmp_path / "report.html")
    assert "power-scaling" in (tmp_path / "report.html").read_text()
    # The warning is right: another prior moves the share several times over.
    rare = fitted(a="Normal(mu=-6, sigma=1)")
    assert rare.es_split(0.99)["crash_share"][0] < fit.es_split(0.99)["crash_share"][0] / 3


@pytest.mark.slow
def test_where_the_data_decide_there_is_no_such_warning():
    truth = S01 | {"mu": 0, "a": -2, "b": -10, "c": -50}
    returns = bg.model("cgarch-s", fixed=truth).simulate(6000, seed=1)["returns"]
    fit = bg.model("cgarch-s").fit(returns, chains=2, draws=500, seed=1)
    assert not [each for each in fit.warnings if "power-scaling" in each]
    assert (fit.figure_sensitivity()["prior"] < 0.05).all()


@pytest.mark.slow
def test_the_threshold_is_the_value_of_a_simulated_crash():
    truth = {"mu": 0, "omega": 1e-5, "alpha": 0.03, "beta": 0.85, "a": -5.0, "b": -15.0, "c": 40.0}
    series = bg.model("crash-threshold", threshold=-0.09, fixed=truth).simulate(30_000, seed=1)
    returns, scale = series["returns"].to_numpy(), series["volatility"].to_numpy()
    assert np.allclose(scale[1:] ** 2, 1e-5 + 0.03 * returns[:-1] ** 2 + 0.85 * scale[:-1] ** 2)
    chance = expit(-5 - 15 * returns[:-1] + 40 * scale[1:])
    assert np.allclose(series["crash_probability"][1:], chance)
    crashed = returns == -0.09
    assert abs(crashed.sum() - chance.sum()) < 3 * np.sqrt(chance.sum())
    assert (returns / scale)[~crashed].std() == pytest.approx(1, abs=0.015)

    fit = bg.model("crash-threshold", threshold=-0.09).fit(returns, method="mle")
    assert fit.crash_days()["probability"].sum() == np.sum(returns <= -0.09)
    table = fit.summary().loc[list(truth)]
    assert (abs(table["estimate"] - list(truth.values())) < 3.5 * table["se"]).all()
    assert (fit.sample_paths(5) == -0.09).any()
