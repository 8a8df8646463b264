"""Trades, scenarios and replays of a portfolio."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bayesgarch as bg
from tests.desk.test_attribution import AMOUNTS, GROUPS, book_of, days_of, recent_covariance

ASKED = {"level": 0.99, "horizon": [1, 5], "paths": 10_000}
KINDS = ["direct", "resample", "t", "dcc"]


@pytest.fixture(scope="module")
def table():
    return days_of()


@pytest.fixture(scope="module")
def book(table):
    return book_of(table, groups=GROUPS)


def prices_of(returns):
    return 100 * np.exp(returns.cumsum() / 100)


@pytest.mark.parametrize("kind", KINDS)
def test_a_trade_starts_from_todays_risk_and_has_no_noise(table, kind):
    book = book_of(table, kind)
    risk, tiny = book.risk(**ASKED), book.what_if({"S004": 100}, **ASKED)
    assert_allclose(tiny[["var_before", "es_before"]], risk[["var", "es"]])
    assert_allclose(tiny["es_after"] - tiny["es_before"], tiny["es_change"])
    assert tiny["es_change"].between(0.1, 20).all()
    more = book.what_if({name: x / 5 for name, x in AMOUNTS.items()}, **ASKED)
    assert_allclose(more[["var_after", "es_after"]], 1.2 * risk[["var", "es"]], rtol=1e-6)
    closed = book.what_if({name: -x for name, x in AMOUNTS.items()}, **ASKED)
    assert not closed[["var_after", "es_after"]].to_numpy().any()


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["direct", "t"])
def test_marginal_var_is_near_what_a_trade_does(table, kind):
    book = book_of(table, kind)
    marginal = book.contributions(0.99, 1).set_index("asset")["marginal_var"]
    for name, amount in AMOUNTS.items():
        up, down = (book_of(table, kind, AMOUNTS | {name: amount + x}) for x in (1e5, -1e5))
        slope = (up.risk(0.99, 1)["var"][0] - down.risk(0.99, 1)["var"][0]) / 2e5
        assert marginal[name] == pytest.approx(slope, abs=0.25 * marginal.max())
    if kind == "direct":
        change = book.what_if({"S002": 1000}, 0.99, 1)["var_change"][0]
        assert change == pytest.approx(1000 * marginal["S002"], rel=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize(("amount", "tolerance"), [(1e5, 0.015), (4e5, 0.02), (3e6, 1e-9)])
def test_the_risk_after_a_trade_is_that_of_the_new_portfolio(table, amount, tolerance):
    book, later = (
        book_of(table, amounts=x, method="importance")
        for x in (AMOUNTS, AMOUNTS | {"S004": amount})
    )
    found = book.what_if({"S004": amount}, 0.99, 1)[["var_after", "es_after"]]
    assert_allclose(found, later.risk(0.99, 1)[["var", "es"]], rtol=tolerance)


@pytest.mark.slow
def test_the_change_does_not_depend_on_the_seed(table):
    books = (book_of(table, method="importance", draws=1000, seed=seed) for seed in (1, 2))
    one, other = (x.what_if({"S000": 3e5, "S002": -3e5}, 0.99, 1).iloc[0] for x in books)
    assert one["var_before"] != other["var_before"]
    assert one["var_change"] / one["var_before"] == pytest.approx(
        other["var_change"] / other["var_before"], rel=1e-4
    )


def test_a_trade_into_and_out_of_a_perfect_hedge(table):
    twins = table.assign(twin=table["S000"])
    long, hedged = (book_of(twins, amounts={"S000": 1e6, "twin": x}) for x in (0, -1e6))
    assert long.what_if({"twin": -1e6}, 0.99, 1)["var_after"][0] == 0
    opened = hedged.what_if({"twin": 1e6}, 0.99, 1)
    assert opened["var_change"][0] == pytest.approx(long.risk(0.99, 1)["var"][0])


@pytest.mark.parametrize(
    ("trade", "words"),
    [({"S09": 1}, "Unknown asset 'S09'"), ({"S000": "a"}, "must be a number"), (5, "by name")],
)
def test_a_bad_trade_is_refused(book, trade, words):
    with pytest.raises(bg.InputError, match=words):
        book.what_if(trade)


@pytest.mark.parametrize("kind", KINDS)
def test_a_scenario_on_a_series_that_is_not_held(table, kind):
    book = book_of(table, kind)
    after, recent = book.scenario({"S004": [-4, -3]}), recent_covariance(table.to_numpy())
    moves = np.outer([-4, -3], recent[4, :4] / recent[4, 4])
    assert_allclose(after.scenario_returns, moves, rtol=0.04)
    totals, losses = after.scenario_returns.sum(), after.scenario_losses.set_index("asset")
    assert_allclose(losses["loss"], -pd.Series(AMOUNTS) * np.expm1(totals / 100))
    assert after.scenario_loss == pytest.approx(losses["loss"].sum())
    assert after.risk(0.99, 1)["var"][0] > 1.2 * book.risk(0.99, 1)["var"][0]
    with pytest.raises(bg.InputError, match="This is a scenario"):
        after.what_if({"S000": 1})


def test_a_basket_hedges_its_members_in_any_scenario(table):
    weights = dict.fromkeys(AMOUNTS, 0.25) | {"basket": -1, "S004": 0.1}
    data = table.assign(basket=table[list(AMOUNTS)].mean(axis=1))
    book = bg.portfolio(data, weights, input="percent", method="mle", model="garch-t")
    for shocks in ({"basket": -10}, {"S000": -10, "S001": 5}):
        losses = book.scenario(shocks).scenario_losses.set_index("asset")["loss"]
        assert losses.drop("S004").sum() == pytest.approx(0, abs=1e-9)


def test_a_rate_of_exchange_moves_what_is_held_in_its_currency(table):
    rate = 0.5 * np.random.default_rng(1).standard_normal(len(table))
    prices = prices_of(table.assign(EURUSD=rate))
    options = {"currency": "USD", "currencies": {"S001": "EUR"}, "model": "garch-t"}
    book = bg.portfolio(prices, positions={"S000": 1e6, "S001": 1e4}, method="mle", **options)
    moves = book.scenario({"EUR/USD": -5}).scenario_returns.iloc[0]
    assert_allclose(moves, [0, -5], atol=1.3)  # three standard errors of betas from 700 days
    both = book.scenario({"EURUSD": "-5%", "S001": "-10%"}).scenario_losses.iloc[1]
    assert both["loss"] == pytest.approx(both["position"] * (1 - 0.95 * 0.9))


def test_a_scenario_on_a_stale_series_is_refused(table):
    book = book_of(table.assign(old=table["S004"][:300]))
    with pytest.raises(bg.InputError, match="'old' has no price on most of the latest 40 days"):
        book.scenario({"old": -5})


def test_a_doubt_about_the_series_of_a_scenario_voids_it(table):
    prices = prices_of(table)
    prices.iloc[-1, 4] = prices.iloc[-2, 4] / 2
    book = bg.portfolio(prices, positions=AMOUNTS, model="garch-t", method="mle")
    with pytest.warns(bg.DataWarning, match="S004: .*split"):
        after = book.scenario({"S004": -5})
    assert book.converged
    assert not after.converged


@pytest.mark.slow
@pytest.mark.parametrize("first", [0, 20])
def test_stocks_that_are_hedged_with_spy_lose_nothing_in_its_crash(shared_data, first):
    stocks, funds = (
        pd.read_csv(shared_data / f"{name}_panel.csv.gz", parse_dates=["date"]).pivot_table(
            "close", "date", "symbol"
        )
        for name in ("us_stocks", "ohlc")
    )
    prices = stocks.iloc[:, first : first + 20].join(funds["SPY"]).loc["2015":"2020-03-13"]
    book = bg.portfolio(prices, positions=dict.fromkeys(prices, 1e6) | {"SPY": -2e7}, seed=1)
    # Either side alone moves by 2.2 million.
    assert abs(book.scenario({"SPY": "-10.94%"}).scenario_loss) < 3e5


@pytest.mark.parametrize("kind", ["direct", "resample"])
def test_a_replay_is_the_change_in_value_of_holdings_left_alone(table, kind):
    book, prices = book_of(table, kind, groups=GROUPS), prices_of(table[list(AMOUNTS)])
    values = prices["2011-02-28":"2011-03-31"] / prices.loc["2011-02-28"] * pd.Series(AMOUNTS)
    assets = book.replay("2011-03-01", pd.Timestamp("2011-03-31"))
    assert_allclose(assets["loss"], values.iloc[0] - values.iloc[-1])
    assert assets.attrs == {"start": "2011-03-01", "end": "2011-03-31"}
    days = book.replay("2011-03", "2011-03", by="day")
    assert_allclose(days["loss"], -values.sum(axis=1).diff()[1:])
    assert days["cumulative_loss"].iloc[-1] == pytest.approx(assets["loss"].sum())
    groups = book.replay("2011-03", "2011-03", by="group").set_index("group")["loss"]
    assert groups["pair"] == pytest.approx(assets["loss"][:2].sum())


def test_a_replay_of_weights_gives_the_loss_in_value_too(table):
    prices = prices_of(table)
    book = bg.portfolio(prices, {"S000": 0.6, "S001": 0.4}, model="garch-t", method="mle")
    growth = prices.loc["2011-12-30"] / prices.loc["2010-12-31"]
    expected = [60 * (1 - growth["S000"]), 40 * (1 - growth["S001"])]
    assert_allclose(book.replay("2011", "2011")["loss_simple"], expected)


def test_an_asset_that_did_not_exist_is_estimated_and_named(table):
    noise = 0.2 * np.random.default_rng(3).standard_normal(len(table))
    late = table.assign(new=(2 * table["S000"] + noise)[400:])
    book = book_of(late, amounts={"S000": 3e6, "new": 1e6})
    with pytest.warns(bg.FitWarning, match="no prices of 'new' .* 25.0% of the replay"):
        found = book.replay("2010-06", "2010-08")
    assert list(found["estimated_days"]) == [0, 66]
    # The days' noise, which adds up to 1.6, is left out.
    assert found["return"][1] == pytest.approx(2 * found["return"][0], rel=0.03, abs=0.1)


@pytest.mark.parametrize(
    ("start", "end", "words"),
    [
        ("2008", "2008", "run from 2010-01-04 to 2012-09-07"),
        ("2012-09-03", "2012-09-10", "reaches beyond"),
        ("2011-03-31", "2011-03-01", "runs backwards"),
        ("03/02/2011", "2011-04-01", "Write two dates as 2020-02-20"),
        ("2011-02-30", None, "Write two dates"),
        ("2011-03-05", "2011-03-06", "were closed"),
    ],
)
def test_days_that_cannot_be_replayed_are_refused(book, start, end, words):
    with pytest.raises(bg.InputError, match=words):
        book.replay(start, end)


def test_a_replay_needs_dates(table):
    with pytest.raises(bg.InputError, match="needs dates"):
        book_of(table.reset_index(drop=True)).replay("2011", "2011")


@pytest.mark.parametrize("kind", ["direct", "resample"])
def test_simple_returns_are_compounded_as_such(table, kind):
    fit = bg.model("garch-t").fit(table["S000"], input="simple-percent", method="mle")
    book = bg.portfolio({"a": fit}, positions={"a": 1000}, dependence=kind)
    assert book.scenario({"a": [-10, "-10%"]}).scenario_loss == pytest.approx(190)
    growth = (1 + table.loc["2011", "S000"] / 100).prod()
    assert book.replay("2011", "2011")["loss"][0] == pytest.approx(1000 * (1 - growth))
