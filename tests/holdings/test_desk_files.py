"""Files of a desk that could give a wrong figure with no word, against sums worked out by hand."""

import re

import pandas as pd
import pytest

import bayesgarch as bg
from tests.holdings.conftest import book_of

EXPORTS = {
    "contracts": "Symbol,Quantity,Multiplier\nAAA,100,\nBBB,-2,10",
    "contracts and values": "Symbol,Position,Mult,Value\nAAA,1,100,5000\nBBB,-2,10,-4000",
    "thousands": "Ticker,Market Value ($000)\nAAA,5\nBBB,-4",
    "millions": "Ticker,Exposure (USD m)\nAAA,0.005\nBBB,-0.004",
    "lots of one day": "date,asset,position\n2019-11-22,AAA,2000\n2019-11-22,AAA,3000\n"
    "2019-11-22,BBB,-4000\nTotal,,1000",
    "a rule under the header": "asset,position\n-----,--------\nAAA,5000\nBBB,-4000",
    "days of purchase": "date,asset,position\n2019-01-02,AAA,5000\n2019-03-01,BBB,-4000",
    "Schwab's empty rows": "Symbol,Qty,Price,Mkt Val\nAAA,100,$50,$5000\nBBB,-20,$200,-$4000\n"
    "Futures Cash,--,--,--\nFutures Positions Market Value,--,--,--\nPositions Total,--,--,$1000",
    "Fidelity's shifted row": "Account,Symbol,Quantity,Last Price Change,Current Value\n"
    "Z1,AAA,100,$0.10,$5000\nZ1,BBB,-20,$0.10,-$4000\nZ1,Pending Activity,,-$120.00,",
    "Interactive Brokers' statement": "Statement,Data,BrokerName,Interactive Brokers\n"
    "Open Positions,Header,DataDiscriminator,Asset Category,Currency,Symbol,Quantity,Value\n"
    "Open Positions,Data,Summary,Stocks,USD,AAA,100,5000\n"
    "Open Positions,Data,Summary,Stocks,USD,BBB,-20,-4000\nOpen Positions,Total,,Stocks,USD,,,1000",
}


@pytest.mark.parametrize("text", EXPORTS.values(), ids=EXPORTS)
def test_an_export_gives_the_money_that_it_means(market, text):
    assert book_of(market, text).holdings.amounts == pytest.approx({"AAA": 5000, "BBB": -4000})


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("ReportDate,Symbol,Quantity\n20191121,AAA,90\n20191122,AAA,100", "'ReportDate' has"),
        ("Symbol,Quantity,LevelOfDetail\nAAA,100,SUMMARY\nAAA,100,LOT", "'SUMMARY', 'LOT'"),
        ("Symbol,Quantity,Value\nAAA,--,--\nBBB,1,200", "'AAA' has no amount"),
    ],
)
def test_a_holding_is_neither_counted_twice_nor_left_out(market, text, message):
    with pytest.raises(bg.InputError, match=message):
        book_of(market, text)


@pytest.mark.parametrize(
    "held",
    [
        {"positions": {"7203.T": 7e5, "AAA": 5000}, "currency": "USD"},
        {"weights": {"7203.T": 0.5, "AAA": 0.5}, "currency": "USD"},
        {"text": "Symbol,Market Value\n7203.T,$7000\nAAA,$5000"},
    ],
)
def test_a_stock_of_a_foreign_exchange_is_not_taken_for_one_at_home(market, held):
    with pytest.raises(bg.InputError, match=r"--currencies 7203.T=JPY"):
        book_of(market, **held)
    assert book_of(market, **held, currencies={"7203.T": "JPY"}).currencies == {"7203.T": "JPY"}


def test_a_rate_is_found_by_its_ticker_in_a_file_of_another_name(market, tmp_path):
    files = [tmp_path / "stocks.csv", tmp_path / "fx.csv"]
    market[["AAA", "7203.T"]].to_csv(files[0])
    market["JPY=X"].rename("close").to_frame().assign(symbol="JPY=X").to_csv(files[1])
    book = book_of(files, "asset,shares,currency\n7203.T,100,JPY", currency="USD")
    assert book.holdings.amounts == pytest.approx({"7203.T": 7000})


@pytest.mark.slow
def test_the_cure_for_a_yield_leaves_the_prices_beside_it_as_prices(market):
    data = pd.DataFrame({"Yield": market["BBB"] / 100, "AAA": market["AAA"]})
    asked = {"positions": {"Yield": -1e5, "AAA": 1e6}, "model": "garch", "method": "mle"}
    with pytest.raises(bg.InputError) as refusal:
        bg.portfolio(data, **asked)
    cure = re.search(r"--input (\S+)", str(refusal.value))[1]
    for stated in (cure, {"Yield": "levels"}):
        portfolio = bg.portfolio(data[:-1], **asked, input=stated).update(data[-1:])
        before, after = data.iloc[-2], data.iloc[-1]
        losses = [1e6 * (1 - after.AAA / before.AAA), 1e5 * (after.Yield - before.Yield)]
        assert portfolio.replay(after.name, after.name)["loss"].tolist() == pytest.approx(losses)
    with pytest.raises(bg.InputError, match="Unknown asset 'Yeild'"):
        bg.portfolio(data, **asked, input="Yeild=levels")


def test_a_plot_of_a_fit_refuses_a_portfolio(market):
    portfolio = bg.portfolio(market, {"AAA": 1}, model="garch", method="mle")
    with pytest.raises(bg.InputError, match="given a Portfolio"):
        bg.plot.residuals(portfolio)


@pytest.mark.parametrize("header", ["symbol", "Code"])
def test_one_night_of_a_long_table_updates_stocks_whose_tickers_are_numbers(market, header):
    closes = market[["AAA", "BBB", "SAP"]].set_axis(["AAA", "7203", "9984"], axis=1)
    table = closes.reset_index().melt("date", var_name=header, value_name="close")
    is_new = table["date"] == closes.index[-1]
    book = book_of(table[~is_new], shares={"AAA": 1, "7203": 2, "9984": 3}).updated(table[is_new])
    assert book.holdings.amounts == pytest.approx({"AAA": 50, "7203": 400, "9984": 360})


def test_a_night_on_which_only_a_rate_trades_revalues_the_holdings(market, tmp_path):
    held = {"shares": {"SAP": 10}, "currency": "USD", "currencies": {"SAP": "EUR"}}
    (night := tmp_path / "night.csv").write_text("date,symbol,close\n2019-11-25,EURUSD=X,1.26")
    book = book_of(market, **held).updated(night)
    assert book.holdings.amounts == pytest.approx({"SAP": 10 * 120 * 1.26})


@pytest.mark.parametrize("others", [{}, {"SAP": 1e-3}])
def test_foreign_cash_has_the_risk_of_its_rate(market, others):
    asked = {"currency": "USD", "model": "ewma", "method": "mle"}
    as_cash = bg.portfolio(market, positions={"EUR cash": 800} | others, **asked)
    as_rate = bg.portfolio(market, positions={"EURUSD=X": 1000}, **asked)
    figures = [each.risk(0.99, 1)["var"].item() for each in (as_cash, as_rate)]
    assert figures[0] == pytest.approx(figures[1], rel=1e-3)


def test_lots_in_two_groups_are_not_all_put_in_the_last(market):
    book = book_of(market, "asset,position,strategy\nAAA,9,Value\nAAA,1,Growth\nBBB,5,Growth")
    assert book.groups == {"AAA": "Growth + Value", "BBB": "Growth"}


def test_a_ticker_whose_download_failed_is_named(market):
    with pytest.raises(bg.InputError, match="'BBB': It has no values"):
        book_of(market.assign(BBB=float("nan")), positions={"AAA": 1, "BBB": 1})
