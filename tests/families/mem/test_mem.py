"""ACD and MEM: published estimates, a plain loop over SciPy, forecasts and bad input."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import bayesgarch as bg
from tests.contract.examples.mem import example

RECURSION = {"omega": 0.2, "alpha_1": 0.1, "alpha_2": 0.05, "beta_1": 0.5, "beta_2": 0.25}
DISTRIBUTIONS = {
    "exponential": ({}, stats.expon()),
    "weibull": ({"shape": 0.8}, stats.weibull_min(0.8)),
    "gamma": ({"shape": 2.5}, stats.gamma(2.5)),
    "burr": ({"shape": 1.5, "nu": 4.5}, stats.burr12(1.5, 3)),
}


@pytest.fixture(scope="module")
def values():
    return example(None, 1000)[0]


def means_by_loop(values, restart, ahead):
    """psi for each value, and its expectation on the steps after the last."""
    days, x = values.index.date, list(values)
    means = []
    for t in range(len(values) + ahead):
        if t == 0 or (restart and t < len(values) and days[t] != days[t - 1]):
            psi = values.mean()
            past_x, past_psi = [psi, psi], [psi, psi]
        else:
            psi = 0.2 + 0.1 * past_x[-1] + 0.05 * past_x[-2]
            psi += 0.5 * past_psi[-1] + 0.25 * past_psi[-2]
        means.append(psi)
        past_x.append(x[t] if t < len(values) else psi)
        past_psi.append(psi)
    return np.split(np.array(means), [len(values)])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("distribution", "restart"), [("exponential", True), *((name, False) for name in DISTRIBUTIONS)]
)
def test_likelihood_and_forecasts_match_a_plain_loop(values, distribution, restart):
    shape, errors = DISTRIBUTIONS[distribution]
    model = bg.MEM(2, 2, innovations=distribution, restart_daily=restart, fixed=RECURSION | shape)
    fit, (means, coming) = model.fit(values, method="mle"), means_by_loop(values, restart, 5)
    widths, next_width = means / errors.mean(), coming[0] / errors.mean()
    assert fit.log_likelihood == pytest.approx(np.log(errors.pdf(values / widths) / widths).sum())
    assert_allclose(fit.conditional_mean()["mean"], means)
    assert_allclose(fit.forecast(5)["mean"], coming)
    risk, cut = fit.risk(0.99, 1), errors.ppf(0.99)
    assert risk["var"].item() == pytest.approx(next_width * cut)
    assert risk["es"].item() == pytest.approx(next_width * errors.expect(lb=cut, conditional=True))


def test_tsay_weibull_acd(shared_data):
    durations = bg.read_returns(shared_data / "ibm_adj_durations_5days.csv", input="positive")
    fit = bg.model("acd-weibull", first_mean=1).fit(durations, method="mle")
    gaps = fit.summary()["estimate"] - [0.169, 0.064, 0.885, 0.879]
    assert (gaps.abs() < np.array([0.039, 0.010, 0.018, 0.012]) / 4).all()


def test_belfrage_exponential_acd(shared_data):
    file = shared_data / "acdm_durations.csv.gz"
    durations = bg.read_returns(file, column="adj_duration", input="positive")
    fit = bg.model("acd", restart_daily=True).fit(durations, method="mle")
    table = fit.summary()
    assert ((table["estimate"] - [0.0125, 0.0585, 0.9299]).abs() < table["se"] / 4).all()
    assert fit.log_likelihood == pytest.approx(-33299.021, abs=0.001)


def test_a_backtest_counts_large_values_as_hits():
    values = example(None, 2500)[0]
    run = bg.backtest("acd-burr", values, test_days=1000, level=0.9, method="mle", refit_every=500)
    hits = np.sum(values.to_numpy()[-1000:] > run.forecasts["var"].to_numpy())
    assert run.summary()["hits"].item() == hits
    assert 75 < hits < 125


def test_errors_without_a_variance_still_give_means_and_residuals(values):
    fixed = RECURSION | {"shape": 1.2, "nu": 1.8}
    fit = bg.MEM(2, 2, innovations="burr", fixed=fixed).fit(values, method="mle")
    means, coming = means_by_loop(values, False, 3)
    with pytest.warns(bg.FitWarning, match="lacks that moment"):
        forecast = fit.forecast(3)
    assert np.isinf(forecast["variance"]).all()
    assert_allclose(forecast["mean"], coming)
    assert_allclose(fit.residuals(), values / means - 1)


def test_zeros_warn_where_the_distribution_allows_them_and_are_refused_elsewhere(values):
    with_zeros = values.where(np.arange(len(values)) % 20 > 0, 0.0)
    for name in ("acd", "semi-acd"):
        with pytest.warns(bg.DataWarning, match="50 of 1,000 values are exactly zero"):
            fit = bg.model(name).fit(with_zeros, method="mle")
        assert fit.converged
        assert "data.zeros" in [each.code for each in fit.findings]
    with pytest.raises(bg.InputError, match="weibull errors need positive values"):
        bg.model("acd-weibull").fit(with_zeros)


def test_unsuitable_data_are_refused(values):
    daily = pd.Series(values.to_numpy(), pd.date_range("2020-01-01", periods=len(values)))
    for options, data, further, message in [
        ({}, values - 1, {}, "is negative"),
        ({}, values, {"input": "prices"}, "for positive values"),
        ({}, values.where(values < 10, np.inf), {}, "Found inf"),
        ({"restart_daily": True}, values.to_numpy(), {}, "needs the time"),
        ({"restart_daily": True}, daily, {}, "more than one value"),
    ]:
        with pytest.raises(bg.InputError, match=message):
            bg.MEM(**options).fit(data, method="mle", **further)


@pytest.mark.parametrize("name", ["acd", "semi-acd"])
def test_the_command_line_gives_the_mean_and_upper_quantiles(values, name, tmp_path, run):
    values.rename("duration").to_csv(file := tmp_path / "durations.csv", index_label="time")
    result = run("risk", file, "--model", name, "--input", "positive", "--method=mle", "--json")
    assert result["data"]["n"] == len(values)
    mean, first = result["forecast"][0]["mean"], result["risk"][0]
    assert first["var"] == pytest.approx(-mean * np.log(1 - first["level"]))
