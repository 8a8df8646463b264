"""The intervals of the curve models count in what was learned besides the parameters."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import bayesgarch as bg

pytestmark = pytest.mark.filterwarnings("ignore::bayesgarch.FitWarning")
SHORT_RUN = {"chains": 2, "draws": 500, "seed": 1}


def rho_curves(seed, steps=np.random.Generator.standard_normal, days=400, points=20):
    """Curves of ρ-GARCH with the mean 0, and tomorrow's volatility."""
    moves, variance = steps(np.random.default_rng(seed), (days, points)) / np.sqrt(points), 1.0
    for day in moves:
        day *= np.sqrt(variance)
        variance = 0.1 + 0.25 * day @ day + 0.65 * variance
    return pd.DataFrame(moves.cumsum(axis=1)), np.sqrt(variance)


def test_the_interval_of_rho_garch_holds_the_true_var():
    """With all that is learned taken as known, it did so one time in three."""
    held = 0
    for seed in range(30):
        curves, volatility = rho_curves(seed)
        risk = bg.model("rho-garch").fit(curves, method="mle").risk(0.99, 1).iloc[0]
        held += risk["var_lower"] < stats.norm.ppf(0.99) * volatility < risk["var_upper"]
    assert held >= 23


@pytest.mark.parametrize("method", ["mle", "nuts"])
def test_the_errors_of_the_mean_and_of_the_variance_are_those_of_normal_theory(method):
    curves, volatility = rho_curves(1)
    settings = SHORT_RUN if method == "nuts" else {}

    def errors(**options):
        """Of the 99% VaR at each time. The dynamics, which are well known, add little."""
        model = bg.model("rho-garch", innovations="normal", **options)
        risk = model.fit(curves, method=method, **settings).risk_curve(0.99)
        return (risk["var_upper"] - risk["var_lower"]).to_numpy() / (2 * stats.norm.ppf(0.95))

    known = errors(covariance="brownian", mean="zero")
    of_mean = curves.std().to_numpy() / np.sqrt(400)
    of_variance = 2.326 * volatility * np.sqrt(np.arange(1, 21) / 20 / 800)
    assert_allclose(errors(covariance="brownian"), np.hypot(known, of_mean), rtol=0.12)
    assert_allclose(errors(mean="zero"), np.hypot(known, of_variance), rtol=0.25)


def test_each_time_has_the_tail_of_its_own_returns():
    """One step of a t with 3 degrees is far heavier in the tail than the sum of twenty."""
    curves, _ = rho_curves(2, lambda rng, size: rng.standard_t(3, size) / np.sqrt(3), days=2000)
    risk = bg.model("rho-garch").fit(curves, **SHORT_RUN).risk_curve(0.99)
    closes = np.sort(np.random.default_rng(0).standard_t(3, (200_000, 20)).sum(axis=1))[:2000]
    first = stats.t(3).expect(lb=stats.t.isf(0.01, 3), conditional=True) / stats.t.isf(0.01, 3)
    ratios = (risk["es"] / risk["var"]).iloc[[0, -1]]
    assert_allclose(ratios, [first, closes.mean() / closes[-1]], rtol=0.09)


def test_a_time_at_which_the_price_mostly_stands_still_keeps_its_variance():
    steps = np.random.default_rng(1).standard_normal((600, 4))
    steps[:, 0] *= np.arange(600) % 10 == 0
    curves = pd.DataFrame(steps.cumsum(axis=1))
    fit = bg.model("rho-garch").fit(curves, **SHORT_RUN)
    sizes = fit.risk_curve(0.99)["var"] / curves.std().to_numpy()
    assert_allclose(sizes[0], sizes[3], rtol=0.15)


def test_the_error_of_kappa_widens_the_interval_of_alpha():
    fit = bg.model("rho-garch").fit(rho_curves(3)[0], **SHORT_RUN)
    row, draws = fit.summary().loc["alpha"], fit.idata["posterior"]["alpha"].to_numpy()
    # The variance of 400 normal closes has a relative error of sqrt(2 / 400).
    expected = np.hypot(draws.std(), draws.mean() * np.sqrt(2 / 400))
    assert (row["upper"] - row["lower"]) / 3.29 == pytest.approx(expected, rel=0.06)
    assert row["upper"] - row["lower"] > np.ptp(np.quantile(draws, [0.05, 0.95]))


@pytest.mark.parametrize("name", ["functional-garch", "curve-garch"])
def test_the_curve_ends_in_the_risk_of_the_close_after_saving_and_updating(table, name, tmp_path):
    bg.model(name).fit(table[:-3], **SHORT_RUN).save(tmp_path / "fit.nc")
    fit = bg.load(tmp_path / "fit.nc").update(table[-3:], refit=False)
    figures = ["var", "var_lower", "var_upper", "es", "es_lower", "es_upper"]
    assert_allclose(fit.risk_curve(0.99)[figures].iloc[-1], fit.risk(0.99, 1)[figures].iloc[0])
    assert not [said for said in fit.warnings if "earlier release" in said]


def test_a_fit_of_the_first_format_says_that_its_intervals_are_too_narrow():
    fit = bg.load(Path(__file__).parents[2] / "saved_fits" / "format1-functional-garch.nc")
    assert [said for said in fit.warnings if "too narrow. Fit it again" in said]


@pytest.mark.parametrize("name", ["functional-garch", "rho-garch", "curve-garch"])
def test_the_overlap_of_a_random_walk_is_named_as_the_whole_of_its_clustering(name):
    prices = np.random.default_rng(5).standard_normal(501 * 12).cumsum().reshape(501, 12)
    overlapping = pd.DataFrame(np.diff(prices, axis=0))
    overlapping.attrs["kind"] = "day-over-day" if name == "rho-garch" else None  # else it is seen
    (said,) = (w for w in bg.model(name).fit(overlapping, method="mle").warnings if "overlap" in w)
    found, inflation = map(float, re.search(r"at (\S+), .* up to (\S+):", said).groups())
    assert found > 0.1
    assert inflation == pytest.approx(found, abs=0.07)
    since_close = pd.DataFrame(prices[1:] - prices[:-1, -1:])
    assert not [w for w in bg.model(name).fit(since_close, method="mle").warnings if "overlap" in w]


@pytest.mark.parametrize("name", ["rho-garch", "curve-garch"])
def test_too_few_days_for_the_covariance_are_refused_with_the_number_needed(table, name):
    for use in (bg.model(name).fit, bg.model(name).build, bg.model(name).prior_summary):
        with pytest.raises(bg.InputError, match="at least 50"):
            use(table[:4])
