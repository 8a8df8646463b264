"""The intervals of the curve models count in what was learned besides the parameters."""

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


@pytest.mark.slow
def test_the_interval_of_rho_garch_holds_the_true_var():
    """With all that is learned taken as known, it did so one time in three."""
    held = 0
    for seed in range(30):
        curves, volatility = rho_curves(seed)
        risk = bg.model("rho-garch").fit(curves, method="mle").risk(0.99, 1).iloc[0]
        held += risk["var_lower"] < stats.norm.ppf(0.99) * volatility < risk["var_upper"]
    assert held >= 23


@pytest.mark.slow
@pytest.mark.parametrize("method", ["mle", "nuts"])
def test_the_errors_of_the_mean_and_of_the_variance_are_those_of_normal_theory(method):
    curves, volatility = rho_curves(1)
    settings = SHORT_RUN | {"draws": 2000} if method == "nuts" else {}

    def errors(**options):
        """Of the 99% VaR at each time. The dynamics, which are well known, add little."""
        model = bg.model("rho-garch", innovations="normal", **options)
        risk = model.fit(curves, method=method, **settings).risk_curve(0.99)
        return (risk["var_upper"] - risk["var_lower"]).to_numpy() / (2 * stats.norm.ppf(0.95))

    known = errors(covariance="brownian", mean="zero")
    of_mean = curves.std().to_numpy() / np.sqrt(400)
    of_variance = 2.326 * volatility * np.sqrt(np.arange(1, 21) / 20 / 800)
    # The bootstrap's 500 pairs leave a width an error of 4%, and 4,000 draws add 2%.
    assert_allclose(errors(covariance="brownian"), np.hypot(known, of_mean), rtol=4 * 0.045)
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


@pytest.mark.slow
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


def news(fit):
    """The share of tomorrow's variance that today's curve makes, on average."""
    beta = fit.summary()["estimate"].filter(like="beta").item()
    return fit.derived().loc["persistence", "estimate"] - beta


def by_rule(volatility, rng):
    prices = (volatility[:, None] * rng.standard_normal((len(volatility), 12))).cumsum()
    days = pd.DataFrame(prices.reshape(-1, 12) / np.sqrt(12)).T.agg(["max", "min", "mean"]).T
    days["last"] = prices[11::12] / np.sqrt(12)
    return days.diff()[1:].set_axis(["max", "min", "average", "point"], axis=1)


@pytest.mark.slow
def test_the_rules_of_a_random_walk_bring_no_news_and_real_clusters_do():
    """Taken for clustering, their overlap gave a weight of 0.28."""
    rng, model = np.random.default_rng(5), bg.model("rho-garch-rules")
    assert news(model.fit(by_rule(np.ones(3000), rng), method="mle")) < 0.06
    spells = np.repeat(rng.choice([0.6, 1.8], 100), 30)
    assert news(model.fit(by_rule(spells, rng), method="mle")) > 0.15


@pytest.mark.slow
@pytest.mark.parametrize("name", ["functional-garch", "rho-garch", "curve-garch"])
def test_the_overlap_of_a_table_that_does_not_say_its_kind_is_no_news_either(name):
    prices = np.random.default_rng(5).standard_normal(8001 * 6).cumsum().reshape(-1, 6)
    assert news(bg.model(name).fit(pd.DataFrame(np.diff(prices, axis=0)), method="mle")) < 0.07
    since_close = pd.DataFrame(prices[1:400] - prices[:399, -1:])
    assert bg.model(name).fit(since_close, method="mle").model.kind == "close"


@pytest.mark.slow
@pytest.mark.parametrize("shape", ["slide", "tick"])
@pytest.mark.parametrize("name", ["functional-garch", "rho-garch", "curve-garch"])
def test_one_wild_curve_long_ago_moves_no_var(table, name, shape):
    def var(curves):
        fit = bg.model(name).fit(curves, method="mle", seed=1)
        ten_days = fit.risk(0.99, 10, paths=20_000)["var"]
        return np.r_[fit.risk_curve(0.99)["var"], ten_days], fit

    odd = table.copy()
    odd.iloc[100] -= 200 * (np.arange(1, 7) / 6 if shape == "slide" else np.arange(6) == 2)
    clean, quiet = var(table)
    with pytest.warns(bg.DataWarning, match="scaled down for the fit: '2019-05-21'"):
        moved, fit = var(odd)
    assert_allclose(moved, clean, rtol=0.05)
    assert ("data.wild_curves", "2019-05-21") in [(x.code, x.date) for x in fit.findings]
    assert "scaled down" not in " ".join(quiet.warnings)


@pytest.mark.parametrize("days", [1, 30])
def test_a_wild_last_day_and_a_lasting_break_count_in_full(table, days):
    broken = table.copy()
    broken.iloc[-days:] *= 30
    before, after = (bg.model("rho-garch").fit(x, method="mle") for x in (table, broken))
    assert after.risk(0.99, 1)["var"].item() > 5 * before.risk(0.99, 1)["var"].item()
    assert "scaled down" not in " ".join(after.warnings)


@pytest.mark.parametrize("name", ["rho-garch", "curve-garch"])
def test_too_few_days_for_the_covariance_are_refused_with_the_number_needed(table, name):
    for use in (bg.model(name).fit, bg.model(name).build, bg.model(name).prior_summary):
        with pytest.raises(bg.InputError, match="at least 50"):
            use(table[:4])
