"""Residual curves, simulated curves, higher orders at each time, and the vector of rules."""

import numpy as np
import pandas as pd
import pytest
from arch import arch_model
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.stats.diagnostic import acorr_ljungbox

import bayesgarch as bg
from bayesgarch.families.functional.covariance import curve_tests

pytestmark = pytest.mark.filterwarnings("ignore::bayesgarch.FitWarning")
S = np.arange(1, 7) / 6
BROWNIAN = np.minimum.outer(S, S)
KNOWN = {"omega": 0.1, "alpha": 0.25, "beta": 0.65}
MODELS = ["functional-garch", "rho-garch", "curve-garch", "pointwise-garch"]


def known_rho(**fixed):
    innovations = "t" if fixed else "normal"
    options = {"covariance": "brownian", "mean": "zero", "innovations": innovations}
    return bg.model("rho-garch", fixed=KNOWN | fixed, **options)


def variances(curves, first):
    found = [first]
    for curve in curves:
        found.append(0.1 + 0.25 * np.sum(np.diff(curve, prepend=0) ** 2) + 0.65 * found[-1])
    return np.array(found)


def brownian(seed, days=400):
    return np.random.default_rng(seed).standard_normal((days, 6)).cumsum(axis=1) / np.sqrt(6)


def test_residual_curves_match_a_plain_loop(table):
    fit = known_rho().fit(table, method="mle")
    expected = variances(table.to_numpy(), 0.1 + 0.9 * np.mean(table["15:00"] ** 2))[:-1]
    assert_allclose(fit.residual_curves(), table / np.sqrt(expected)[:, None])
    ranks = np.square(fit.residual_curves()).sum(axis=1).rank()
    peer = acorr_ljungbox(ranks, [5]).iloc[0]
    assert_allclose(fit.residual_curve_tests().loc["Portmanteau, sizes"].iloc[:2].tolist(), peer)
    with pytest.raises(bg.InputError, match="need at least 600"):
        fit.residual_curve_tests(60)
    assert known_rho().fit(table[:8], method="mle")._sections(None) == []


@pytest.mark.slow
def test_the_tests_of_residual_curves_hold_their_level_under_heavy_tails():
    rng = np.random.default_rng(0)
    heavy = (brownian(seed, 200) * np.sqrt(4 / rng.chisquare(6, (200, 1))) for seed in range(40))
    p_values = pd.DataFrame([curve_tests(each, BROWNIAN, 3, rng)["p_value"] for each in heavy])
    assert all(stats.kstest(p_values[test], "uniform").pvalue > 0.005 for test in p_values)


def test_each_test_of_residual_curves_finds_its_fault():
    curves, calm = brownian(1), np.repeat([1.0, 0.5], 200)[:, None]
    later_mornings = np.r_[curves[:200], curves[200:] + 2 * curves[200:, :1]]
    faults = {
        "Portmanteau": curves[1:] + 0.4 * curves[:-1],
        "Portmanteau, sizes": curves * calm,
        "Constant covariance": later_mornings,
        "Stated covariance": curves * S**0.5,
    }
    for test, faulty in faults.items():
        table = curve_tests(faulty, BROWNIAN, 5, np.random.default_rng(2))
        assert table.loc[test, "p_value"] < 0.01, test


def test_simulated_curves_follow_the_recursion(table):
    curves = known_rho(nu=8).simulate_curves(5000, like=table, seed=1).to_pandas()
    assert list(curves) == list(table)
    shocks = (curves / np.sqrt(variances(curves.to_numpy(), 1.0)[:-1, None]))[50:]
    assert_allclose(shocks.cov(), BROWNIAN, rtol=0.08)  # three standard errors
    squares = np.sum(np.diff(shocks, prepend=0) ** 2, axis=1)
    assert stats.kstest(squares * 8 / 6, stats.f(6, 8).cdf).pvalue > 0.01
    assert abs(stats.spearmanr(squares[1:], squares[:-1]).statistic) < 0.04


@pytest.mark.slow
@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize("method", ["mle", "nuts"])
def test_sampled_curves_have_the_risk_of_the_exact_forecast(table, name, method):
    settings = {"chains": 2, "draws": 200, "tune": 200} if method == "nuts" else {}
    fit = bg.model(name).fit(table.iloc[:, 1::2], method=method, seed=1, **settings)
    curves = fit.sample_curves(3, paths=30_000)
    assert_allclose(-curves.sel(step=1).quantile(0.05, "path"), fit.risk_curve(0.95)["var"], 0.04)
    closes = curves.isel(time=-1).sum("step").quantile(0.05)
    assert -closes == pytest.approx(fit.risk(0.95, 3)["var"][0], rel=0.04)
    assert_allclose(fit.residual_curves().iloc[:, -1].std(), 1, atol=0.1)
    again = [fit.model.simulate_curves(3, seed=1, like=table.iloc[:, 1::2]) for _ in range(2)]
    assert again[0].to_pandas().equals(again[1].to_pandas())


def test_each_time_may_have_a_garch_of_any_order(sp500):
    table = pd.DataFrame({"12:00": sp500[:2000].to_numpy(), "16:00": sp500[-2000:].to_numpy()})
    model = bg.model("pointwise-garch", p=2, q=1, mean="zero", innovations="normal")
    found = model.fit(table, method="mle").by_time()
    for time, returns in table.items():
        peer = arch_model(returns, mean="Zero", p=2).fit(disp="off", backcast=np.mean(returns**2))
        estimates = found.loc[time, ["omega", "alpha_1", "alpha_2", "beta"]].astype(float)
        assert_allclose(estimates, peer.params, atol=5e-4)


def returns_by_rule(minutes):
    days = minutes.groupby(minutes.index.normalize()).agg(["max", "min", "mean", "last"])
    return 100 * np.log(days).diff().dropna().set_axis(["max", "min", "average", "point"], axis=1)


def test_the_vector_of_rules_matches_a_plain_loop(minutes):
    """These vectors overlap, so the likelihood is that of the close."""
    fixed = {"omega": 0.2, "alpha": 0.05, "beta": 0.6, "nu": 9.0}
    fit = bg.model("rho-garch-rules", mean="zero", fixed=fixed).fit(minutes, method="mle")
    vectors, q = returns_by_rule(minutes).to_numpy(), fit._posterior.inputs.learned["covariance"]
    variance, total = 0.2 + (0.05 * np.trace(q) + 0.6) * np.mean(vectors[:, -1] ** 2), 0
    for vector in vectors:
        total += stats.t.logpdf(vector[-1], 9, scale=np.sqrt(variance * 7 / 9))
        variance = 0.2 + 0.05 * vector @ vector + 0.6 * variance
    assert fit.log_likelihood == pytest.approx(total)
    risk = fit.risk_curve(0.99).set_index("time")["var"]
    assert list(risk.index) == ["max", "min", "average", "point"]
    assert_allclose(risk, stats.t.ppf(0.99, 9) * np.sqrt(variance * np.diag(q) * 7 / 9))


def test_a_saved_vector_of_rules_is_updated_by_one_day_of_prices(minutes, tmp_path):
    model = bg.model("rho-garch-rules", rules=["min", "point"])
    model.fit(minutes[:-390], method="mle").save(tmp_path / "fit.nc")
    later = bg.load(tmp_path / "fit.nc").update(minutes[-390:])
    assert_allclose(later._sample.frame.iloc[:, 1:], returns_by_rule(minutes)[["min", "point"]])


def test_unusable_rules_are_refused(table):
    for options, reason in [
        ({"rules": ["point"]}, "two or more"),
        ({"rules": ["max", "max"]}, "each once"),
        ({"rules": ["mean", "point"]}, "Unknown rule"),
        ({"rules": "point"}, "must be a list"),
        ({"grid": "5min"}, "remove grid"),
    ]:
        with pytest.raises(bg.InputError, match=reason):
            bg.model("rho-garch-rules", **options)
    model = bg.model("rho-garch-rules", rules=["max", "point"])
    with pytest.raises(bg.InputError, match="needs the columns max, point"):
        model.fit(table)
    with pytest.raises(bg.InputError, match="the same returns"):
        model.fit(pd.DataFrame({"max": table["15:00"], "point": table["15:00"]}), method="mle")


def test_a_failure_at_an_earlier_time_fails_a_pointwise_fit(table):
    fit = bg.model("pointwise-garch").fit(table, method="mle")
    assert fit.converged
    failed = fit._earlier.fits["11:00"].with_findings(bg.Finding.failure("fit.optimiser", "Stuck."))
    again = type(fit)(fit._state)
    again._earlier = type(fit._earlier)({**fit._earlier.fits, "11:00": failed})
    first = again.findings[0]
    assert not again.converged
    assert (first.severity, first.code) == ("failure", "fit.optimiser")
    assert first.text.endswith(
        "1 of 6 times of day failed their checks. The first, at 11:00: Stuck."
    )
