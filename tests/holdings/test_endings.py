"""A delisting is named at once, and another market's holiday is none."""

import numpy as np
import pandas as pd
import pytest

from tests.holdings.conftest import book_of, codes, trading_days, walk

HELD = {"AAA": 1, "BBB": 1}


@pytest.mark.parametrize(
    ("nights", "found"),
    [
        (1, ("warning", "portfolio.ends_early")),
        *((x, ("failure", "portfolio.delisted")) for x in (2, 30)),
    ],
)
@pytest.mark.parametrize("held", [HELD, {"AAA": 1}])
def test_an_asset_without_prices_is_named_on_the_first_night(market, held, nights, found):
    data = market[["AAA", "BBB"]].copy()
    data.iloc[-nights:, 0] = np.nan
    afresh = book_of(data, positions=held)
    updated = book_of(data[: -nights - 1], positions=held).updated(data)
    for book in (afresh, updated):
        (only,) = book.findings
        assert (only.severity, only.code, only.asset) == (*found, "AAA")
        assert only.date == f"{data.index[-1 - nights]:%Y-%m-%d}"
        assert "remove it from the holdings" in only.text


def test_a_last_price_that_a_vendor_repeats_is_no_price(market):
    data = market[["AAA", "BBB"]].copy()
    data.iloc[-3:, 0] = data.iloc[-4, 0]
    assert ("failure", "portfolio.delisted") in codes(book_of(data, positions=HELD))


@pytest.mark.parametrize("is_filled", [False, True])
@pytest.mark.parametrize("night", ["2019-04-29", "2019-05-02", "2019-05-06"])
def test_the_ten_days_of_golden_week_are_a_holiday(night, is_filled):
    tokyo, york = trading_days("XTKS", night), trading_days("XNYS", night)
    series = {"OLD": walk(tokyo, 900), "NEW": walk(tokyo[-9:], 500), "US": walk(york, 50, seed=1)}
    data = pd.DataFrame(series)
    book = book_of(data.ffill() if is_filled else data, positions=dict.fromkeys(data, 1))
    assert not [
        each
        for each in book.findings
        if each.code.startswith("portfolio.") and each.severity != "note"
    ]


def test_stocks_are_not_behind_a_coin_at_the_weekend(market):
    coin = walk(pd.date_range(market.index[0], "2019-11-24"), 7000)
    book = book_of({"AAA": market["AAA"], "COIN": coin}, positions={"AAA": 1, "COIN": 1})
    assert codes(book) == [("note", "portfolio.holiday")]


def test_a_rate_that_has_stopped_is_named_too(market):
    data = market[["SAP", "EURUSD=X"]].copy()
    data.iloc[-4:, 1] = np.nan
    book = book_of(data, positions={"SAP": 1}, currency="USD", currencies={"SAP": "EUR"})
    assert [(x.code, x.asset) for x in book.findings] == [("portfolio.delisted", "EURUSD=X")]
