"""Yen are never added to dollars."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bayesgarch as bg
from tests.holdings.conftest import book_of, trading_days, walk

IN_DOLLARS = {"7203.T": 7000, "AAA": 5000, "SAP": 1500}
QUICK = {"model": "garch", "method": "mle", "seed": 1}


@pytest.mark.parametrize(
    "text",
    [
        "asset,position,currency\nAAA,5000,USD\n7203.T,700000,jpy\nSAP,1200,EUR",
        'asset,position\nAAA,$5000\n7203.T,"¥700,000"\nSAP,1200 €',
        "asset,shares,currency\nAAA,100,\n7203.T,100,JPY\nSAP,10,EUR",
        "Symbol,Qty,Last\nAAA,100,$50\n7203.T,100,¥7000\nSAP,10,€120",
        "Symbol,Ccy,Value (Local),Value (USD)\nAAA,USD,5000,5000\n7203.T,JPY,7e5,7000\n"
        "SAP,EUR,1200,1500",
        "Symbol,Ccy,Value in base\nAAA,USD,5000\n7203.T,JPY,7000\nSAP,EUR,1500\nTotal,USD,13500",
        # Only the prices show which currency these values are in.
        "Symbol,Ccy,Qty,Price,Value\nAAA,USD,100,50,5000\n7203.T,JPY,100,7000,7000\n"
        "SAP,EUR,10,120,1500",
        "Symbol,Ccy,Qty,Price,Value\nAAA,USD,100,50,5000\n7203.T,JPY,100,7000,700000\n"
        "SAP,EUR,10,120,1200\nTotal,USD,,,13500",
    ],
)
def test_money_and_shares_are_converted(market, text):
    book = book_of(market, text, currency="usd")
    assert book.holdings.amounts == pytest.approx(IN_DOLLARS)
    assert (book.currency, book.currencies) == ("USD", {"7203.T": "JPY", "SAP": "EUR"})


@pytest.mark.parametrize("name", ["EURUSD", "EUR/USD", "eurusd=x", "USDEUR", "EUR=X"])
def test_a_rate_may_be_quoted_either_way_round(market, name):
    rate = market["EURUSD=X"]
    data = market[["SAP"]].assign(**{name: rate if name[3:].upper().count("USD") else 1 / rate})
    book = book_of(data, positions={"SAP": 100}, currency="USD", currencies={"SAP": "EUR"})
    assert book.value == pytest.approx(125)
    assert_allclose(book.rates["EUR"].observed, 100 * np.log(rate).diff()[1:], atol=1e-10)


def test_a_rate_is_crossed_through_a_third_on_the_days_of_both(market):
    data = market.copy()
    data.iloc[100, data.columns.get_loc("JPY=X")] = np.nan
    book = book_of(data, shares={"7203.T": 1}, currency="EUR", currencies={"7203.T": "JPY"})
    assert book.value == pytest.approx(7000 / 100 / 1.25)
    cross = 1 / (data["JPY=X"].ffill() * data["EURUSD=X"])
    assert_allclose(book.rates["JPY"].observed, 100 * np.log(cross).diff()[1:], atol=1e-10)


def test_the_risk_is_that_of_the_prices_converted_by_hand(market):
    held = {"shares": {"AAA": 100, "SAP": 40}, "positions": {"Cash EUR": 4000, "Cash": 9}}
    ours = bg.portfolio(market, **held, currency="USD", currencies={"SAP": "EUR"}, **QUICK)
    rate = market["EURUSD=X"]
    converted = pd.DataFrame({"AAA": market["AAA"], "SAP": market["SAP"] * rate, "E": rate})
    plain = bg.portfolio(converted, positions={"AAA": 5000, "SAP": 6000, "E": 5000}, **QUICK)
    assert (ours.currency, ours.value) == ("USD", pytest.approx(16_009))
    assert_allclose(*(x.risk(0.99, 1)[["var", "es"]] for x in (ours, plain)), rtol=1e-4)


def test_a_trade_and_an_update_keep_money_in_its_own_currency(market):
    held = {"currency": "USD", "currencies": {"SAP": "EUR", "7203.T": "JPY"}}
    book = book_of(market[:-1], positions={"SAP": 100}, **held).updated(market[-1:])
    assert book.holdings.amounts == pytest.approx({"SAP": 125})
    after = book.traded({"sap": 100, "7203.T": -1000})
    assert after.holdings.amounts == pytest.approx({"7203.T": -10, "SAP": 250})
    assert after.value == pytest.approx(book.value)


@pytest.mark.parametrize("line", ["EUR,,800,1000", "EUR CASH,USD,800,$1000", "Cash,EUR,800,800"])
def test_foreign_cash_is_held_as_its_rate(market, line):
    book = book_of(market, f"asset,ccy,qty,value\nAAA,USD,1,50\n{line}", currency="USD")
    assert book.holdings.amounts == pytest.approx({"AAA": 50, "EUR cash": 1000})
    assert_allclose(book.samples["EUR cash"].observed, book.series["EURUSD=X"].observed)


def test_a_dollar_sign_is_the_portfolios_own_dollar(market):
    assert book_of(market, "asset,position\nAAA,$5\nBBB,6").currency == "USD"
    assert book_of(market, "asset,position\nAAA,$5\nBBB,$6", currency="CAD").value == 11


@pytest.mark.parametrize(
    ("held", "message"),
    [
        ({"text": "asset,Value\nAAA,$5\nBBB,¥500"}, "JPY and USD, by the column 'Value'"),
        (
            {"text": "asset,position,Ccy\nAAA,5,\nSAP,5,EUR"},
            "unnamed currency, by the column 'Ccy'",
        ),
        ({"text": "asset,position\nAAA,$5\nBBB,₹500", "currency": "USD"}, "between INR and USD"),
        ({"text": "asset,position\nAAA,5 kr"}, "'kr' does not say which"),
        ({"text": "asset,position,ccy\nSAP,1,EUR\nSAP,1,USD", "currency": "USD"}, "EUR and in USD"),
        ({"shares": {"AAA": 1, "7203.T": 1}}, "'7203.T' quotes in JPY"),
        ({"text": "asset,shares,value\nAAA,1,50\n7203.T,1,7000"}, "'7203.T' quotes in JPY"),
        ({"weights": {"AAA": 1}, "currency": "dollars"}, "Give a code"),
    ],
)
def test_currencies_that_cannot_be_converted_are_refused(market, held, message):
    with pytest.raises(bg.InputError, match=message):
        book_of(market, **held)


def test_the_other_dependences_refuse_a_foreign_currency_with_the_cure(market):
    held = {"positions": {"AAA": 1, "SAP": 1}, "currency": "USD", "currencies": {"SAP": "EUR"}}
    with pytest.raises(bg.InputError, match=r"Only the dependence 'direct'.*convert their prices"):
        bg.portfolio(market, **held, dependence="dcc")


def test_a_number_of_a_rate_counts_only_in_the_currency_of_its_price(market):
    with pytest.raises(bg.InputError, match="priced in JPY"):
        book_of(market, shares={"JPY=X": 1000, "AAA": 10})
    assert book_of(market, shares={"EURUSD=X": 1000}).value == pytest.approx(1250)


def test_two_markets_forecast_is_not_dated_on_their_common_holiday():
    prices = {
        name: walk(trading_days(name, "2019-12-31"), 100, seed=seed)
        for seed, name in enumerate(("XNYS", "XTKS"))
    }
    book = bg.portfolio(prices, dict.fromkeys(prices, 0.5), input="prices", **QUICK)
    assert not book.risk(0.99, 1)["target"][0] < pd.Timestamp("2020-01-02")
