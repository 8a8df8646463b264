"""The wrapper: published figures, a plain loop, known scales, and what it refuses."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import bayesgarch as bg
from bayesgarch.families.semiparametric import smoothing

DAYS = 3000
TRUTH = np.exp(0.5 * np.sin(3 * np.pi * np.arange(DAYS) / DAYS))
SHORT_RUN = {"chains": 2, "draws": 600, "seed": 1}

# Zhang (2019), section 3.4: lambda by likelihood and by Jarque-Bera; estimates and their errors.
NAMES = ["gamma_1", "gamma_2", "alpha_1", "alpha_2", "beta", "nu"]
PUBLISHED = {
    "dax_daily.csv": (
        (0.321, 0.335),
        [-0.2189, 0.0991, -0.0865, 0.2515, 0.9454, 10.4867],
        [0.0225, 0.0233, 0.0338, 0.0344, 0.0081, 1.3717],
    ),
    "sp500_daily.csv.gz": (
        (0.290, 0.300),
        [-0.2567, 0.0858, -0.1336, 0.2591, 0.9461, 9.6926],
        [0.0234, 0.0243, 0.0346, 0.0356, 0.0068, 1.2381],
    ),
}


def clusters(seed, days=DAYS):
    """GARCH with t errors, variance 1 and persistence 0.85."""
    shocks = np.random.default_rng(seed).standard_t(8, days) * np.sqrt(6 / 8)
    variance = 1.0
    for day in range(days):
        shocks[day] *= np.sqrt(variance)
        variance = 0.15 + 0.1 * shocks[day] ** 2 + 0.75 * variance
    return shocks


@pytest.fixture(scope="module")
def returns():
    return pd.Series(0.05 + TRUTH * clusters(0), pd.bdate_range("2005-01-03", periods=DAYS))


@pytest.fixture(scope="module")
def fits(returns):
    model = bg.model("semi-garch-t")
    two_step = model.fit(returns, method="mle", seed=1)
    return {"two-step": two_step, "joint": model.fit(returns, **SHORT_RUN)}


def index_returns(folder, file):
    return bg.read_returns(folder / file, start="1996-01-01", end="2015-12-31")


@pytest.mark.slow
@pytest.mark.parametrize("file", PUBLISHED)
def test_published_egarch_estimates(shared_data, file):
    _, estimates, errors = PUBLISHED[file]
    fit = bg.model("semi-egarch-t", p=2).fit(index_returns(shared_data, file), method="mle")
    assert (abs(fit.summary().loc[NAMES, "estimate"] - estimates) < errors).all()


@pytest.mark.parametrize("file", PUBLISHED)
def test_published_powers_from_any_start(shared_data, file):
    returns = index_returns(shared_data, file).to_numpy()
    for criterion, published in zip(("likelihood", "jarque-bera"), PUBLISHED[file][0], strict=True):
        models = (bg.Semiparametric(power=criterion, power_start=x) for x in (0.1, 0.5, 1, 2))
        powers = [model.two_steps.estimate(returns).power for model in models]
        assert_allclose(powers, published, atol=0.05)
        assert np.ptp(powers) < 0.0011


@pytest.mark.slow
@pytest.mark.parametrize("file", PUBLISHED)
def test_the_joint_form_converges_on_the_indices(shared_data, file):
    checks = bg.model("semi-garch-t").fit(index_returns(shared_data, file), seed=1).diagnostics
    assert checks["max_rhat"] < 1.01
    assert checks["divergences"] == 0


@pytest.mark.slow
@pytest.mark.parametrize("form", ["two-step", "joint"])
def test_a_known_scale_is_recovered(fits, returns, form):
    fit = fits[form]
    scale, parts = fit.scale(), fit.components()
    assert np.log(scale["scale"] / TRUTH).std() < 0.1 < np.log(TRUTH).std() / 3
    assert (returns / scale["scale"]).std() == pytest.approx(1, abs=0.02)
    assert_allclose(parts["slow"] * parts["fast"], fit.volatility()["volatility"])
    plain = bg.model("garch-t").fit(returns, method="mle")
    assert fit.derived().loc["persistence", "estimate"] < 0.9
    assert plain.derived().loc["persistence", "estimate"] > 0.97


def test_the_interval_of_the_two_steps_covers_the_scale():
    model = bg.model("semi-garch-t")
    scales = (model.fit(TRUTH * clusters(seed), method="mle").scale() for seed in range(10))
    assert 0.75 < np.mean([(s["lower"] < TRUTH) & (s["upper"] > TRUTH) for s in scales]) < 0.97


@pytest.mark.parametrize("form", ["two-step", "joint"])
def test_the_likelihood_is_that_of_the_original_series(fits, returns, form):
    fit = fits[form]
    p = fit.summary()["estimate"]
    if form == "joint":
        angles = np.outer(np.arange(DAYS) + 0.5, np.arange(1, 13)) * np.pi / DAYS
        scale = np.exp(np.cos(angles) @ [p[f"scale_{k}"] for k in range(1, 13)])
    else:
        scale = fit._smoothed.relative
    shocks = (returns.to_numpy() - p["mu"]) / scale
    variance = p["omega"] + (p["alpha"] + p["beta"]) * np.mean(shocks**2)
    widths = np.empty(DAYS)
    for day, shock in enumerate(shocks):
        widths[day] = scale[day] * np.sqrt(variance * (p["nu"] - 2) / p["nu"])
        variance = p["omega"] + p["alpha"] * shock**2 + p["beta"] * variance
    total = stats.t.logpdf(returns, p["nu"], p["mu"], widths).sum()
    assert fit.log_likelihood == pytest.approx(total, abs=1e-6)
    if form == "two-step":  # tomorrow has the last day's scale, and the unit-variance t
        width = scale[-1] * np.sqrt(variance * (p["nu"] - 2) / p["nu"])
        expected = -stats.t.ppf(0.01, p["nu"], p["mu"], width)
        assert fit.risk(0.99, 1)["var"].item() == pytest.approx(expected)


def test_both_forms_carry_the_uncertainty_of_the_scale_into_risk(fits, returns):
    scale = fits["two-step"].scale()["scale"]
    given = bg.model("garch-t").fit(returns / scale, method="mle")
    rows = (fit.risk(0.99, 1).iloc[0] for fit in (given, *fits.values()))
    known, *estimated = (np.log(row["var_upper"] / row["var_lower"]) for row in rows)
    assert min(estimated) > 1.5 * known


@pytest.mark.slow
@pytest.mark.parametrize("form", ["two-step", "joint"])
def test_the_scale_is_held_over_new_days_and_survives_saving(fits, form, tmp_path):
    later = pd.Series([0.5, -0.7, 0.2], pd.bdate_range("2030-01-01", periods=3))
    with pytest.warns(bg.DataWarning, match="There is a gap"):
        updated = fits[form].update(later, refit=False)
    scale = updated.scale()["scale"]
    assert np.ptp(scale[-4:]) == 0
    assert_allclose(scale[:DAYS], fits[form].scale()["scale"], rtol=0.02)
    updated.save(tmp_path / "fit.nc")
    loaded = bg.load(tmp_path / "fit.nc")
    assert loaded.model == updated.model
    assert loaded.to_dict()["scale"] == updated.to_dict()["scale"]


@pytest.mark.slow
@pytest.mark.parametrize("method", ["mle", "nuts"])
def test_a_trend_in_the_mean_is_recovered(returns, method):
    trend = 0.4 * np.cos(2 * np.pi * np.arange(DAYS) / DAYS)
    settings = SHORT_RUN if method == "nuts" else {"method": "mle"}
    fit = bg.model("semi-garch-t", trend=True).fit(returns + trend, **settings)
    assert np.sqrt(np.mean((fit.components()["trend"] - 0.05 - trend) ** 2)) < 0.1


@pytest.mark.slow
def test_the_test_finds_a_moving_scale_and_spares_constant_ones(fits):
    assert fits["two-step"].scale_test(19)["p_value"] <= 0.05
    model = bg.model("semi-garch-t")
    constant = (model.fit(clusters(seed, 600), method="mle", seed=seed) for seed in range(20))
    with pytest.warns(bg.FitWarning):  # a few of these short fits are at a boundary
        p_values = [fit.scale_test(19)["p_value"] for fit in constant]
    assert np.mean(np.array(p_values) <= 0.05) <= 3 / 20
    assert 0.35 < np.mean(p_values) < 0.7


@pytest.mark.parametrize("power", ["likelihood", 0, -0.5])
def test_the_scale_of_a_positive_series_is_recovered(power):
    values = 20 * TRUTH * np.random.default_rng(1).gamma(6, 1 / 6, DAYS)
    found = bg.Semiparametric("acd", power=power).two_steps.estimate(values)
    assert_allclose(found.relative * values.mean(), 20 * TRUTH, rtol=0.2)
    assert np.mean(values / found.relative) == pytest.approx(values.mean())
    if power == "likelihood":  # the cube root makes a gamma distribution normal
        assert found.power == pytest.approx(1 / 3, abs=0.1)


def test_stale_prices_do_not_move_the_power(returns):
    stale = np.where(np.random.default_rng(2).random(DAYS) < 0.1, 0.0, returns)
    method = bg.Semiparametric().two_steps
    fresh = method.estimate(returns.to_numpy())
    assert method.estimate(stale).power == pytest.approx(fresh.power, abs=0.03)


def test_an_iteration_that_does_not_settle_is_reported(returns, monkeypatch):
    monkeypatch.setattr(smoothing, "ROUNDS", 1)
    with pytest.warns(bg.FitWarning, match="bandwidth did not settle"):
        fit = bg.model("semi-garch-t").fit(returns, method="mle")
    assert fit.to_dict()["scale"]["settled"] is False
    assert "fit.unsettled" in [each.code for each in fit.findings]


def test_options_priors_and_fixed_values_reach_the_model_inside(returns):
    inner = bg.GARCH(2, innovations="t", priors={"nu": "Uniform(lower=4, upper=9)"})
    by_name = bg.model("semi-garch-t", p=2, priors=dict(inner.priors))
    assert bg.Semiparametric(inner) == by_name
    assert bg.Semiparametric(inner, fixed={"nu": 5}).priors == {}
    assert bg.Semiparametric("ewma").fixed == {"alpha": 0.06}
    fit = bg.model("semi-garch-t", fixed={"nu": 5}).fit(returns, method="mle")
    assert fit.summary().loc["nu", "estimate"] == 5


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"model": "semi-garch-t"}, "scale already"),
        ({"model": "historical"}, "goes around"),
        ({"model": "acd", "trend": True}, "Remove trend"),
        ({"changes": {"pp": 2}}, "Unknown option"),
        ({"form": "joint", "bandwidth": 0.1}, "belongs to the two steps"),
        ({"form": "two-step", "terms": 5}, "belongs to the joint form"),
        ({"bandwidth": 250}, "share of the sample"),
        ({"power": -0.5}, "from 0 to 2"),
        ({"power": "jb"}, "Unknown criterion"),
        ({"power": 0.5, "power_start": 1}, "nothing to start"),
        ({"lag_window": -1}, "whole number"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(bg.InputError, match=message):
        bg.Semiparametric(**options)


@pytest.mark.parametrize(
    ("options", "days", "message"),
    [
        ({}, 80, "too few for a bandwidth"),
        ({"bandwidth": 0.01}, 500, "Use at least 0.02"),
        ({"terms": 6}, 500, "need NUTS"),
    ],
)
def test_what_the_two_steps_cannot_do_is_refused(returns, options, days, message):
    with pytest.raises(bg.InputError, match=message):
        bg.Semiparametric(**options).fit(returns[:days], method="mle")


@pytest.mark.slow
def test_the_command_line_reports_the_scale(fits, returns, tmp_path, run):
    returns.rename("return").to_csv(file := tmp_path / "returns.csv", index_label="date")
    scale = run("fit", file, "--model", "semi-garch-t", "--method", "mle", "--json")["scale"]
    expected = fits["two-step"].smoothing()
    assert scale["lambda"] == expected["lambda"]
    assert scale["bandwidth"] == pytest.approx(expected["bandwidth"])
    assert scale["lambda_interval"][0] < scale["lambda"] < scale["lambda_interval"][1]
    assert scale["constant_test"]["p_value"] < 0.05
