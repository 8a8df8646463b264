"""New listings, unlike calendars and hours, and missing prices, against the whole history."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import bayesgarch as bg
from tests.portfolios.loops import bars_of

DIRTY = Path(__file__).parents[1] / "data" / "dirty"
# A constant variance, so that a figure is a multiple of the standard deviation.
STEADY = {"model": "garch", "fixed": {"mu": 0, "alpha": 0, "beta": 0}, "method": "mle", "seed": 1}
Z = stats.norm.ppf(0.99)


def var(book, horizon=1):
    return book.risk(0.99, horizon, paths=40_000)["var"].item()


def codes(result):
    return {each.code: each for each in result.findings}


def priced(returns):
    return 100 * np.exp(returns.cumsum() / 100)


@pytest.fixture(scope="module")
def twins(prices):
    """A fund that follows S0 with a daily error of 0.05%."""
    errors = pd.Series(np.random.default_rng(3).normal(0, 0.05, len(prices)), prices.index)
    return prices.assign(fund=prices["S0"] * priced(errors) / 100)


@pytest.mark.filterwarnings("ignore:.*filled from similar assets")
def test_new_listings_have_the_risk_of_their_whole_history(make_returns):
    ratios = []
    for seed in range(20):
        whole = make_returns(4, 400, seed=seed) * [1, 1, 1, 2]
        held, options = dict.fromkeys(whole, 0.25), STEADY | {"input": "percent"}
        book = bg.portfolio(whole.assign(S3=whole["S3"][-20:]), held, **options)
        assert len(book.fit.data) == 400
        ratios.append(var(book) / (Z * whole.mean(axis=1).std()))
    # Without its own noise or without its beta, the listing would leave under 0.9.
    assert np.mean(ratios) == pytest.approx(1, abs=0.08)


def test_the_filled_days_are_told_and_stay_from_night_to_night(prices):
    data, held = prices.assign(S2=prices["S2"][-41:]), dict.fromkeys(prices, 1e6)
    tonight, last_night = (
        bg.portfolio(each, positions=held, **STEADY | {"seed": len(each)})
        for each in (data, data[:-1])
    )
    assert tonight.fit.data[:600].corr(last_night.fit.data[:600]) > 0.995
    told = codes(tonight)["portfolio.filled"]
    assert (told.severity, "'S2' has 40 days" in told.text) == ("note", True)
    assert 15 < int(told.text.partition("%")[0]) < 40  # a third, on 210 of the last 250 days


def test_a_portfolio_of_new_listings_borrows_a_past_or_stops(prices):
    data = prices.assign(S2=prices["S2"][-21:])
    with pytest.warns(bg.FitWarning, match="filled from similar assets"):
        book = bg.portfolio(data, {"S2": 1}, **STEADY)
    assert var(book) == pytest.approx(Z * book.fit.data[-20:].std(), rel=0.25)
    with pytest.raises(bg.InputError, match="listed too late"):
        book.backtest(20)
    with pytest.raises(bg.InputError, match=r"only 20 days of history.*older series"):
        bg.portfolio(data[["S2"]].dropna(), {"S2": 1}, input="prices")
    with pytest.warns(bg.FitWarning, match="too few to tell"):
        book = bg.portfolio(data.assign(S2=data["S2"][-3:]), {"S0": 0.8, "S2": 0.2}, **STEADY)
    assert not book.converged


def test_two_listings_of_one_day_hedge_each_other(twins):
    data = twins.assign(S0=twins["S0"][-40:], fund=twins["fund"][-40:])
    with pytest.warns(bg.FitWarning, match="filled from similar assets"):
        book = bg.portfolio(data, {"S0": 1, "fund": -1}, **STEADY)
    assert var(book) == pytest.approx(Z * 0.05, rel=0.4)


@pytest.mark.slow
def test_a_coin_hedges_its_fund_across_weekends():
    held = {"COIN": 1e6, "FUND": -1e6}
    book, clean = (
        bg.portfolio(DIRTY / name, positions=held, seed=1)
        for name in ("weekend-hedge.csv", "weekend-hedge.clean.csv")
    )
    assert_allclose(book.fit.data, clean.fit.data, atol=1e-9)
    assert (len(book.fit.data), book.converged) == (785, True)
    # The fund's error is one of its price, so it does not pile up.
    assert [var(book), var(book, 10)] == pytest.approx([3425, 3425], rel=0.27)
    assert var(bg.portfolio(DIRTY / "weekend-hedge.csv", positions=held, **STEADY)) == (
        pytest.approx(3425, rel=0.01)
    )
    fitting = {"dependence": "resample", "model": "garch", "method": "mle", "workers": 1}
    with pytest.warns(bg.FitWarning, match="Use the dependence 'direct'"):
        assert not bg.portfolio(DIRTY / "weekend-hedge.csv", positions=held, **fitting).converged


@pytest.mark.parametrize("fault", ["absent", "repeated", "gap"])
@pytest.mark.filterwarnings("ignore::bayesgarch.DataWarning")
def test_missing_prices_do_not_break_a_hedge(twins, fault):
    data = twins.copy()
    data.iloc[slice(300, 400) if fault == "gap" else slice(30, 690, 30), -1] = np.nan
    data.iloc[45:690:90, 0] = np.nan
    data = data.ffill() if fault == "repeated" else data
    book = bg.portfolio(data, {"S0": 1, "fund": -1}, **STEADY)
    assert len(book.fit.data) == len(twins) - 1
    assert ("mended.stale" in codes(book)) == (fault == "repeated")
    assert var(book) == pytest.approx(Z * 0.05, rel=0.1)


def test_closes_are_matched_by_date_whatever_their_hours(prices):
    zones = zip(prices, (15, 16, 17), ("Asia/Tokyo", "America/New_York", None), strict=True)
    stamped = {x: prices[x].shift(hour, "h").tz_localize(zone) for x, hour, zone in zones}
    ours, plain = (bg.portfolio(x, dict.fromkeys(prices, 1), **STEADY) for x in (stamped, prices))
    assert_allclose(ours.fit.data, plain.fit.data)


def test_weeks_are_not_added_to_days(prices):
    with pytest.raises(bg.InputError, match="'S1' has prices far less often"):
        bg.portfolio({"S0": prices["S0"], "S1": prices["S1"][::-5]}, {"S0": 0.1, "S1": 0.9})


def test_an_asset_that_ends_early_cuts_no_other_history(prices):
    with pytest.warns(bg.FitWarning, match="S2"):
        book = bg.portfolio(
            prices.assign(S2=prices["S2"][:-30]), dict.fromkeys(prices, 1), **STEADY
        )
    assert book.fit.data.index.equals(prices.index[1:])
    assert codes(book)["portfolio.delisted"].asset == "S2"


@pytest.mark.parametrize("weights", [(1, 1), (1, -1)])
def test_ten_days_allow_for_a_market_that_closes_first(weights):
    rng = np.random.default_rng(2)
    first, second, own, other = rng.standard_normal((4, 3001))
    early = first[1:] + second[:-1] + own[1:] / 2  # it sees the second half of a day too late
    days = pd.bdate_range("2001-01-01", periods=3000)
    returns = pd.DataFrame({"early": early, "late": (first + second + other / 2)[1:]}, days)
    book = bg.portfolio(
        returns, dict(zip(returns, weights, strict=True)), input="percent", **STEADY
    )
    variance, lagged = 4.5 + 2 * weights[1], weights[1]
    assert var(book) == pytest.approx(Z * variance**0.5, rel=0.05)
    assert var(book, 10) == pytest.approx(Z * (10 * variance + 18 * lagged) ** 0.5, rel=0.1)
    assert book.backtest(10, level=0.99, horizon=10).forecasts["var"].item() == pytest.approx(
        var(book, 10), rel=0.07
    )


@pytest.mark.slow
def test_new_york_and_tokyo_have_the_risk_of_ten_days(shared_data):
    panel = pd.read_csv(shared_data / "oxfordman_panel_2000_2021.csv.gz", parse_dates=["date"])
    both = panel.pivot_table("return_pct", "date", "symbol").loc[
        "2010":"2018-12-28", ["sp500", "n225"]
    ]
    book = bg.portfolio(both.dropna(how="all"), dict.fromkeys(both, 0.5), input="percent", **STEADY)
    ten_days = both.dropna(how="all").fillna(0).mean(axis=1).rolling(10).sum()
    assert var(book, 10) == pytest.approx(Z * ten_days.std(), rel=0.1)


def test_a_backtest_tests_the_days_on_which_one_asset_lacks_a_price(prices):
    data = prices.copy()
    data.iloc[-50:-5:5, 1] = np.nan
    held = {"S0": 1, "S1": 1}
    tested = bg.portfolio(data, held, **STEADY).backtest(60, level=0.99).forecasts
    assert list(tested["target"]) == list(prices.index[-60:])
    whole = 100 * np.log(prices.iloc[-1] / prices.iloc[-61])[list(held)].sum()
    assert tested["return"].sum() == pytest.approx(whole)
    fits = {x: bg.model("garch").fit(data[x].dropna(), input="prices", method="mle") for x in held}
    joined = bg.portfolio(fits, held, dependence="resample").backtest(51, level=0.99)
    assert "9 days" in codes(joined)["backtest.missing_days"].text


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::bayesgarch.DataWarning")
@pytest.mark.filterwarnings("ignore:At the MLE")
def test_no_forecast_knows_a_later_day(returns):
    def forecasts(table):
        bars = bars_of(table).drop([*range(1400, 2060), *range(1370, 1400, 7)])
        book = bg.portfolio(bars, {"S0": 1, "S1": -0.7, "S2": 0.5}, method="mle", seed=1)
        return book.backtest(24, level=0.99, horizon=[1, 2], refit_every=10).forecasts

    wild = returns.copy()
    wild.iloc[-4:] = wild.iloc[-4:] * [2, -2, 3] - 2
    before, after = forecasts(returns), forecasts(wild)
    is_early = before["origin"] < returns.index[-4]
    assert_allclose(before["var"][is_early], after["var"][is_early], rtol=1e-7)
    assert (after["var"] > before["var"])[~is_early].all()


def test_the_other_kinds_leave_out_a_margins_missing_days(returns):
    gappy = returns["S1"].mask(returns.index.isin(returns.index[300:330]))
    series = {"S0": returns["S0"], "S1": gappy}
    fits = {x: bg.model("garch").fit(y, input="percent", method="mle") for x, y in series.items()}
    book = bg.portfolio(fits, {"S0": 1, "S1": 1}, dependence="resample")
    assert len(book.residuals) == 670
    assert book.correlation().iloc[0, 1] == pytest.approx(0.5, abs=0.1)
