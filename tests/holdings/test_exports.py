"""Holdings as brokers export them, against amounts that are worked out by hand."""

import pandas as pd
import polars as pl
import pytest

import bayesgarch as bg
from tests.holdings.conftest import DIRTY, book_of, codes, walk

HELD = {"AAA": 5000, "BBB": -4000}
EXPORTS = {
    "a side": "asset,side,position\nAAA,Long,5000\nBBB,Short,4000",
    "a side and a sign": "Ticker;L/S;Market Value\naaa;L;5.000,00\nbbb;S;-4.000,00",
    "the side under Position": "Symbol,Position,Quantity\nAAA,Long,100\nBBB,Short,20",
    "a side under any header": "asset,Type,position\nAAA,LONG,5000\nBBB,SHORT,4000",
    "lots": "asset,position\nAAA,2000\nBBB,-4500\nAAA,3000\nBBB,500",
    "buys and sales": "Symbol,Side,Qty\nAAA,Buy,150\nAAA,Sell,50\nBBB,Sell,20",
    "brackets": 'Symbol,Market Value\nAAA,"$5,000.00"\nBBB,"($4,000.00)"\nTotal,"$1,000.00"',
    "a short by its shares": "Symbol,Quantity,Market Value\nAAA,100,5000\nBBB,-20,4000",
    "shares or value, by line": "Symbol,Shares,Market Value\nAAA,100,\nBBB,,-4000",
    "a closed position": "Symbol,Quantity\nAAA,100\nGONE,0\nBBB,-20",
    "a weight too": "Ticker,Weight (%),Market Value,% Value\nAAA,56,5000,56\nBBB,-44,-4000,44",
    "the index of a frame": ",shares\nAAA,100\nBBB,-20",
    "ISIN first": "ISIN,Ticker,Shares\nUS0000000001,AAA,100\nUS0000000002,BBB,-20",
    "a title, a total and a footer": (
        '"Positions for account Individual ...123 as of 04:00 PM ET, 2019/11/22"\n\n'
        '"Symbol","Description","Qty (Quantity)","Price","Mkt Val (Market Value)","Cost Basis",\n'
        '"AAA","CASH CONVERTERS","100","$50.00","$5,000.00","$1.00",\n'
        '"BBB","TOTAL SYSTEMS","-20","$200.00","-$4,000.00","$1.00",\n'
        '"Account Total","--","--","--","$1,000.00","$2.00",\n\n"Prices are delayed."\n'
    ),
    "headings and subtotals": (
        "Symbol,Quantity,Market Value\nLong stocks,,\nAAA,60,3000\nAAA,40,2000\nTotal long,,5000\n"
        "Short stocks,,\nBBB,-20,-4000\nSubtotal,,-4000\nGrand Total,,1000"
    ),
    "a total of every column": "Symbol,Qty,Price,Value\nAAA,100,50,5000\n"
    "BBB,-20,200,-4000\nTotal,80,250,1000",
    "full-width forms": "asset,position\nＡＡＡ,５０００．０\nBBB,－４０００",
    "a cash account": (
        "Account Name,Symbol,Quantity,Last Price,Current Value,Type\n"
        "Mine,AAA,100.000,$50.00,$5000.00,Cash\nMine,BBB,-20.000,$200.00,-$4000.00,Short\n"
    ),
}


@pytest.mark.parametrize("text", EXPORTS.values(), ids=EXPORTS)
def test_an_export_gives_the_positions_that_it_means(market, text):
    book = book_of(market, text)
    assert book.holdings.amounts == pytest.approx(HELD)
    assert (book.holdings.kind, book.value) == ("position", pytest.approx(1000))
    assert all(severity == "note" for severity, _ in codes(book))


@pytest.mark.parametrize("name", ["broker", "hundred", "shares"])
def test_the_dirty_holdings_read_as_their_clean_copies(name):
    clean = pd.read_csv(DIRTY / f"held-{name}.clean.csv", index_col=0).iloc[:, 0]
    file = DIRTY / f"held-{name}.csv"
    for held in (file, pd.read_csv(file), pl.read_csv(file)):
        source = {"holdings": held}
        book = bg.portfolio(DIRTY / "held-prices.csv", **source, model="garch", method="mle")
        assert book.to_dict()[f"{clean.name}s"] == pytest.approx(clean.to_dict())
        assert not book.warnings


@pytest.mark.parametrize(
    "line",
    [
        "Cash,,,250",
        "USD,US Dollar,250,250",
        "Cash & Cash Investments,--,--,$250",
        "SPAXX**,HELD IN MONEY MARKET,,250",
        "CASH_USD,,250,",
        ",Cash balance,,250",
    ],
)
def test_cash_counts_in_the_value_and_has_no_risk(market, line):
    book = book_of(market, f"Symbol,Description,Quantity,Market Value\nAAA,,100,5000\n{line}")
    assert (book.holdings.amounts, book.cash, book.value) == ({"AAA": 5000}, 250, 5250)


def test_a_ticker_that_the_data_have_is_neither_cash_nor_a_total(market):
    data = market.rename(columns={"BBB": "CASH", "SAP": "TOTAL"})
    book = book_of(data, "asset,position\nAAA,5\nCASH,5\nTOTAL,10")
    assert book.holdings.amounts == {"AAA": 5, "CASH": 5, "TOTAL": 10}


def test_tickers_match_whatever_their_case_and_punctuation_but_not_without_it(market):
    assert list(book_of(market, positions={"brk.b": 1, "Aaa": 1}).samples) == ["AAA", "BRK-B"]
    assert list(book_of({"0700.HK": market["AAA"]}, weights={"700.hk": 1}).samples) == ["0700.HK"]
    with pytest.raises(bg.InputError, match="Unknown asset 'VODL'"):
        book_of(market, positions={"VODL": 1})


def test_groups_come_from_a_column_or_an_argument(market):
    text = "Ticker,Sector,Weight\nAAA,Tech,0.5\nBBB,,0.2\nSAP,Tech,0.3"
    assert book_of(market, text).groups == {"AAA": "Tech", "BBB": "other", "SAP": "Tech"}
    assert book_of(market, text, groups={"sap": "Europe"}).groups["SAP"] == "Europe"
    assert book_of(market, weights={"AAA": 1}).groups == {}


@pytest.mark.parametrize(
    ("weights", "expected"),
    [((65, 35), (0.65, 0.35)), ((130, -30), (1.3, -0.3)), ((100, -100), (1, -1)), ((3, 2), (3, 2))],
)
def test_weights_that_make_a_hundred_are_percentages(market, weights, expected):
    named = dict(zip(HELD, weights, strict=True))
    text = "asset,weight\n" + "\n".join(f"{name},{x}" for name, x in named.items())
    for book in (book_of(market, text), book_of(market, weights=named)):
        assert list(book.holdings.amounts.values()) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("asset\tposition\nAAA\t100.000\nBBB\t250.000", "'position'.* or a thousands mark"),
        ("Symbol,Position,Mark Price\nAAA,100,50", "'Mark Price', 'Position' may be money or"),
        ("Symbol,Position,Market Value\nAAA,1000000,1200", "'Market Value', 'Position' disagree"),
        ("Symbol,Shares,Value\nAAA,100000,5000", "disagree: for 'AAA'"),
        ("Symbol,Value (A),Value (B)\nAAA,1,2", r"'Value \(A\)', 'Value \(B\)' may each"),
        ("asset,weight\nAAA,20\nBBB,15", "under 'weight' add up to 35"),
        ("asset,side,position\nAAA,Long,-5\nBBB,Flat,5", "Row 2.*negative.*Row 3.*neither long"),
        ("asset,position\nAAA,5\nBBB,6\nTotal,20", "Unknown asset 'Total'"),
        ("Symbol,Quantity,Value\nAAA,,\nBBB,1,200", "'AAA' has no amount"),
        ("Symbol,Underlying Symbol,Quantity\nAAA 200320C50,AAA,5", "Unknown asset 'AAA 2003"),
        ("Symbol,Quantity,Value,Type\nXYZ,1,200,Cash", "Unknown asset 'XYZ'"),
        ("asset,position\nCash,5", "but cash"),
        ("asset,position\nA,1\nB,1\nC,1\nD,1\nE,1\nF,1", "^Unknown assets: 'A', .*'F'. The data"),
    ],
)
def test_what_is_ambiguous_is_refused_with_its_columns(market, text, message):
    with pytest.raises(bg.InputError, match=message):
        book_of(market, text)


def test_all_faults_are_listed_before_anything_is_fitted(market, monkeypatch):
    monkeypatch.setattr("bayesgarch.portfolios.book.run_batch", pytest.fail)
    data = {name: market[name] for name in ("AAA", "SAP")}
    data |= {"RET": market["BBB"].pct_change().dropna(), "EMPTY": market["BBB"] * float("nan")}
    with pytest.raises(bg.InputError, match="have 5 faults") as error:
        bg.portfolio(
            data,
            positions={"AAA": 1, "AAB": 1, "EMPTY": 1, "SAP": 1},
            shares={"RET": 5},
            currency="USD",
            currencies={"SAP": "EUR", "SAPP": "EUR"},
            dependence="t",
        )
    for fault in ("'AAB'", "'SAPP'", "'EMPTY': ", "'RET' is held in shares", "EUR and USD"):
        assert fault in str(error.value)


def long_table(wide):
    return wide.rename_axis(columns="symbol").stack().dropna().rename("close").reset_index()


@pytest.mark.parametrize(
    "form",
    [
        lambda wide: wide,
        long_table,
        lambda wide: pl.from_pandas(wide.reset_index()),
        lambda wide: pd.concat({"Close": wide}, axis=1, names=["Price", "Ticker"]),
        lambda wide: {name: each.dropna() for name, each in wide.items()},
    ],
    ids=["wide", "long", "polars", "yfinance", "dict"],
)
def test_every_source_passes_an_asset_of_twenty_days_or_of_two(market, form):
    days = market.index
    wide = market[["AAA", "BBB"]].assign(NEW=walk(days[-21:], 30), IPO=walk(days[-2:], 3.5))
    book = book_of(form(wide), shares={"AAA": 1, "NEW": 2, "IPO": 4})
    assert book.holdings.amounts == pytest.approx({"AAA": 50, "IPO": 14, "NEW": 60})
    assert [len(each) for each in book.samples.values()] == [399, 1, 20]
    assert len(book.series["BBB"]) == 399
    assert not book.findings


def test_a_bad_series_that_is_not_held_does_no_harm(market):
    book = book_of(market.assign(BAD=float("nan"))[["BAD", "AAA"]], positions={"AAA": 1})
    assert not book.findings
    with pytest.raises(bg.InputError, match="'BAD'"):
        book.series["BAD"]


def test_a_doubt_voids_the_figure_unless_the_position_is_negligible(market):
    data = market.copy()
    data.iloc[-1, 0] /= 2
    assert codes(book_of(data, positions={"AAA": 1e6, "BBB": 77e6})) == [("failure", "data.split")]
    (found,) = book_of(data, positions={"AAA": 1e3, "BBB": 77e6}).findings
    assert (found.severity, found.asset) == ("warning", "AAA")
