"""The default portfolio: its properties, and its figures against single series and plain loops."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bayesgarch as bg
from tests.portfolios.loops import bars_of, one_volatility

QUICK = {"draws": 300, "seed": 1}
HELD = {"S0": 7e5, "S1": 5e5, "S2": -2e5}


def direct(data, positions, **options):
    return bg.portfolio(data, positions=positions, **QUICK | options)


def var(book, horizon=1):
    return book.risk(0.99, horizon, paths=20_000)["var"].to_numpy()


def basket_of(prices):
    """The price of equal amounts that are restored each night."""
    return 100 * (1 + prices.pct_change().fillna(0).mean(axis=1)).cumprod()


@pytest.fixture(scope="module")
def bars(returns):
    return bars_of(returns)


@pytest.fixture(scope="module")
def twenty(shared_data):
    panel = pd.read_csv(shared_data / "us_stocks_panel.csv.gz", parse_dates=["date"])
    return panel.pivot_table("close", "date", "symbol").loc["2015":"2020-03-13"]


@pytest.mark.slow
def test_twenty_stocks_in_a_crash_have_the_risk_of_their_basket(twenty):
    held, basket = dict.fromkeys(twenty.columns[:20], 1e6), basket_of(twenty.iloc[:, :20])
    fit = bg.model("auto").fit(basket, input="prices", method="importance", **QUICK)
    own = fit.risk(0.99, [1, 10], position=2e7, paths=20_000)["var_money"]
    assert_allclose(var(direct(twenty, held), [1, 10]), own, rtol=0.04)
    assert own[0] == pytest.approx(2.16e6, rel=0.06)
    hedged = direct(twenty.assign(basket=basket), held | {"basket": -2e7})
    assert (var(hedged, [1, 10]) == 0).all()


@pytest.mark.slow
@pytest.mark.parametrize("days", [20, 30, 85, 110])
def test_a_little_of_a_new_listing_changes_nothing(twenty, days):
    held = dict.fromkeys(twenty.columns[:20], 3.85e6)
    data = twenty.assign(new=twenty["TPR"][-days:])
    before, after = (
        direct(data, each, method="mle", draws=None) for each in (held, held | {"new": 1e3})
    )
    assert after.fit.data.index.equals(before.fit.data.index)
    assert var(after) == pytest.approx(var(before), rel=1e-3)


@pytest.mark.parametrize("digits", [None, 5])
@pytest.mark.parametrize("kind", ["weights", "positions"])
def test_a_perfect_hedge_has_no_risk(prices, kind, digits):
    data = prices.assign(basket=basket_of(prices))
    held = dict.fromkeys(prices, 1.0) | {"basket": -3.0}
    book = bg.portfolio(data.round(digits) if digits else data, **{kind: held})
    assert (book.risk().filter(regex="^(var|es)") == 0).all(axis=None)
    assert book.converged
    assert [each.code for each in book.findings] == ["portfolio.hedged"]


def test_the_command_ends_well_for_a_perfect_hedge(run, prices, tmp_path):
    prices.assign(twin=2 * prices["S0"]).to_csv(file := tmp_path / "twins.csv")
    found = run("portfolio", file, "--position", "S0=1e6", "--position", "twin=-1e6", "--json")
    assert {row["var"] for row in found["risk"]} == {0}


@pytest.mark.slow
def test_risk_is_in_proportion_to_the_holdings_however_they_are_split(bars):
    table = direct(bars, HELD).risk(paths=5000).filter(regex="^(var|es)")
    larger = direct(bars, {name: 7.3 * each for name, each in HELD.items()})
    assert_allclose(larger.risk(paths=5000)[table.columns], 7.3 * table, rtol=1e-6)
    lots = pd.DataFrame({"asset": ["S0", "S1", "S2", "S0"], "position": [3e5, 5e5, -2e5, 4e5]})
    split = bg.portfolio(bars, holdings=lots, **QUICK)
    assert_allclose(split.risk(paths=5000)[table.columns], table, rtol=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("with_bars", "nets"), [(False, (0.55, 0.35, 0, -0.35, -0.45, -0.55)), (True, (0,))]
)
def test_var_has_no_jump_from_long_to_short(prices, bars, with_bars, nets):
    for net in nets:  # as a share of the gross exposure
        short = 2 * (1 - net) / (1 + net)
        below, above = (
            var(direct(bars if with_bars else prices, {"S0": 1, "S1": 1, "S2": -short * each}))
            for each in (0.9999, 1.0001)
        )
        assert below == pytest.approx(above, rel=0.015)


@pytest.mark.slow
def test_a_tiny_position_changes_neither_the_days_nor_the_measure(bars):
    every_day = pd.date_range("1999-01-01", bars["date"].max() + pd.Timedelta(days=1))
    walk = np.exp(np.random.default_rng(1).normal(0, 0.03, len(every_day)).cumsum())
    data = pd.concat([bars, pd.DataFrame({"date": every_day, "symbol": "coin", "close": walk})])
    plain, with_coin = direct(data, HELD), direct(data, HELD | {"coin": 10})
    assert with_coin.fit.data.index.equals(plain.fit.data.index)
    assert var(with_coin) == pytest.approx(var(plain), rel=0.015)
    half = direct(data, {"S0": 1e6, "coin": 1e6})
    assert with_coin.fit.model.title == half.fit.model.title == "bar-garch"


@pytest.mark.slow
@pytest.mark.parametrize("amount", [1e6, -1e6])
def test_one_asset_has_its_own_risk(bars, amount):
    alone = bars[bars["symbol"] == "S0"].set_index("date").drop(columns="symbol")
    fit = bg.model("auto").fit(alone, method="importance", **QUICK)
    own = fit.risk(position=amount, paths=5000)
    in_money, weighted = (
        direct(bars, {"S0": amount}),
        bg.portfolio(bars, {"S0": amount / 1e6}, **QUICK),
    )
    names = ["var", "var_lower", "var_upper", "es"]
    money = ["var_money", "var_money_lower", "var_money_upper", "es_money"]
    assert_allclose(in_money.risk(paths=5000)[names], own[money], rtol=1e-4)
    names += ["var_simple", "es_simple"]
    assert_allclose(weighted.risk(paths=5000)[names], own[names], rtol=1e-4)


@pytest.mark.filterwarnings("ignore:At the MLE")
def test_a_level_is_held_by_the_unit(returns):
    rates = 5 + returns[["S0"]].cumsum() / 30
    options = {"input": "levels", "method": "mle", "seed": 1}
    own = bg.model("garch-t").fit(rates["S0"], **options).risk(0.99, 1, position=-800)
    book = bg.portfolio(rates, positions={"S0": -800}, model="garch-t", **options)
    assert var(book) == pytest.approx(own["var_money"][0], rel=1e-4)


@pytest.mark.filterwarnings("ignore:At the MLE")
def test_the_series_and_its_measure_are_those_of_a_plain_loop(bars):
    book = direct(bars, HELD, method="mle", draws=None)
    o, h, low, c = (
        np.log(bars.pivot_table(x, "date", "symbol")) for x in ("open", "high", "low", "close")
    )
    returns, amounts = c.diff()[1:], np.array([*HELD.values()])
    gains = np.expm1(returns) @ amounts
    assert_allclose(book.backtest(3, level=0.99).forecasts["return"], gains[-3:])
    ranges = np.sqrt((h - low) ** 2 / 2 - (2 * np.log(2) - 1) * (c - o) ** 2)
    sds = np.sqrt((returns**2).ewm(alpha=0.06).mean().shift().bfill())
    q = np.zeros((3, 3))
    for z in (returns / sds).clip(-4, 4).to_numpy()[:-1]:
        q = 0.99 * q + np.outer(z, z)
    s = 100 * ranges.to_numpy()[-1] * amounts / np.abs(amounts).sum()
    x = s @ (q / np.sqrt(np.outer(np.diag(q), np.diag(q)))) @ s
    found = book.fit._state.sample.frame["realized"].iloc[-1]
    assert found == pytest.approx(x**0.7 * np.abs(s).sum() ** 0.6, rel=0.005)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:These data show no clear")
def test_the_interval_holds_the_true_var():
    rng, weights, covered = np.random.default_rng(7), np.array([1.0, 0.5, -0.8]), []
    for seed in range(30):
        returns, true = one_volatility(rng, weights, 800, 0.99)
        held = dict(zip(returns, weights, strict=True))
        book = bg.portfolio(returns, held, model="garch-t", input="percent", draws=200, seed=seed)
        row = book.risk(0.99, 1).iloc[0]
        covered.append((row["var_lower"] < true < row["var_upper"], row["var"] / true))
    assert np.mean(covered, axis=0)[0] >= 0.7
    assert np.mean(covered, axis=0)[1] == pytest.approx(1, abs=0.06)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::bayesgarch.FitWarning")
@pytest.mark.parametrize("model", ["gjr-t", "realized-garch", "bar-garch", "cgarch-s"])
def test_any_daily_model_of_returns_serves(prices, bars, model):
    usual = var(direct(prices, HELD, model="garch", method="mle", draws=None))
    for data in (prices, bars):
        book = direct(data, HELD, model=model, method="mle", draws=None)
        assert book.fit.model.title == model
        assert var(book) == pytest.approx(usual, rel=0.35)


def test_the_options_reach_the_fit(prices, tmp_path):
    options = {"fixed": {"rho": 0.97}, "priors": {"beta": "Uniform(lower=0.5, upper=0.6)"}}
    book = direct(prices, HELD, dependence_days=400, interval=0.5, **options)
    fit, draws = book.fit, book.fit.idata["posterior"]
    assert (fit.method, fit.interval, len(fit.data), fit.model.fixed) == (
        "importance",
        0.5,
        400,
        {"rho": 0.97},
    )
    assert 0.5 <= draws["beta"].min() < draws["beta"].max() <= 0.6
    fit.save(tmp_path / "fit.nc")
    assert bg.load(tmp_path / "fit.nc").risk(0.99, 1).equals(fit.risk(0.99, 1))
    for model, words in (("historical", "no parameters"), ("acd", "no daily model")):
        with pytest.raises(bg.InputError, match=words):
            direct(prices, HELD, model=model)


def test_fits_lend_the_model_that_was_named_for_them(returns):
    fits = {x: bg.model("garch").fit(y, input="percent", method="mle") for x, y in returns.items()}
    assert direct(fits, HELD).fit.model.title == "garch"
    alone = direct(fits, {"S0": 1e6}, method="mle", draws=None)
    assert var(alone) == pytest.approx(fits["S0"].risk(0.99, 1, position=1e6)["var_money"][0])


@pytest.mark.slow
def test_an_update_reweights_the_draws_unless_the_past_has_changed(bars):
    is_new = bars["date"] > bars["date"].iloc[-3]
    book, whole = direct(bars[~is_new], HELD), direct(bars, HELD)
    later = book.update(bars[is_new])
    assert_allclose(later.fit.data, whole.fit.data)
    assert later.fit._state.estimate is book.fit._state.estimate
    assert var(later) == pytest.approx(var(whole), rel=0.02)
    assert var(book.update(bars[is_new], refit=True)) == pytest.approx(var(whole), rel=1e-6)
    counted = {"shares": {"S0": 100, "S1": -30}, **QUICK}
    revalued = bg.portfolio(bars[~is_new], **counted).update(bars[is_new])
    assert var(revalued) == pytest.approx(var(bg.portfolio(bars, **counted)), rel=1e-6)


@pytest.mark.parametrize("amount", [1e6, -1e6])
@pytest.mark.filterwarnings("ignore:At the MLE")
def test_a_backtest_of_one_asset_is_that_assets(prices, amount):
    asked, fitting = {"test_days": 8, "horizon": [1, 3]}, {"method": "mle", "seed": 1}
    book = bg.portfolio(prices, positions={"S0": amount}, model="gjr-t", **fitting)
    own = bg.backtest("gjr-t", prices["S0"], input="prices", position=amount, **asked, **fitting)
    expected = own.forecasts[["return_money", "var_money", "es_money", "pit"]]
    assert_allclose(
        book.backtest(**asked).forecasts[["return", "var", "es", "pit"]], expected, rtol=1e-4
    )


def test_a_doubt_about_an_asset_is_a_failure_of_the_portfolio(prices):
    split = prices.copy()
    split.iloc[-1, 0] /= 2
    with pytest.warns(bg.DataWarning, match="S0"):
        book = direct(split, HELD)
    assert not book.converged
    assert {each.asset for each in book.findings if each.severity == "failure"} == {"S0"}
