"""Whatever an asset is called it is found, and no column goes missing without a word."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bayesgarch as bg
from bayesgarch.batch.assets import assets_in, chosen_assets
from bayesgarch.data.reading import read
from bayesgarch.support.errors import InputError
from bayesgarch.support.findings import DataWarning, collected_findings, warning_texts

MODEL = bg.model("garch")
FORMS = Path(__file__).parent / "forms"
NAMES = [
    "Apple,T. Rowe Price",
    "Gold,DAX Total Return",
    "Apple,Close Brothers",
    "Apple,Siemens,DAX Close",
    "Gold Price,Oil Price,Siemens",
    "Gold Price,DAX Close,S&P 500 Total Return Index",
    "iShares Core,Value Line,High Yield,Low Volatility,Short Duration,Time Warner",
    "Brookfield Asset,Open Text,Absolute Return Fund,Prior Corp",
    "Interest Rate Fund,T. Rowe Price",
    "AAPL,SIZE",
    "AAPL,VAR",
    "LOW,OPEN,SIZE,VAR,MAX,CHG",
    "AAPL,NAV,MSFT,PX,TS,DT,DAY,RIC",
    "Apple,Siemens,VOL,LOW",
    "aapl,low,open,size,var",
    "贵州茅台,黄金价格,招商银行",
]


def walks(names):
    names = names.split(",")
    steps = np.random.default_rng(len(names)).normal(0, 0.012, (150, len(names)))
    days = pd.bdate_range("2021-01-04", periods=150, name="Date")
    return pd.DataFrame(40 * np.arange(1, len(names) + 1) * np.exp(steps.cumsum(0)), days, names)


@pytest.fixture
def assets_of(tmp_path):
    """The samples of a table saved as a file, by name, and all warnings as one text."""

    def found(table, **options):
        table.to_csv(path := tmp_path / "table.csv")
        with collected_findings() as said:
            samples = {x.name: x.read() for x in assets_in(path, MODEL, options)}
        return samples, " ".join(warning_texts(said))

    return found


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "stated"), [("prices", False), ("returns", False), ("returns", True)]
)
@pytest.mark.parametrize("names", NAMES)
def test_every_column_is_an_asset_whatever_its_name(assets_of, tmp_path, names, kind, stated):
    if (names, kind) == ("Gold,DAX Total Return", "returns"):
        names += ",Brent"  # alone, Gold might be the regressor of those returns
    prices = walks(names)
    returns = 100 * np.log(prices).diff()[1:]
    options = {"input": kind} if stated else {}
    samples, said = assets_of(prices if kind == "prices" else returns, **options)
    assert (list(samples), said) == (list(prices), "")
    for name, sample in samples.items():
        assert_allclose(sample.observed, returns[name], atol=1e-9)
    for name in list(prices)[1::2]:
        alone = read(tmp_path / "table.csv", column=name, **options)
        assert_allclose(alone.values, returns[name], atol=1e-9)
    with pytest.raises(InputError, match=f"{len(samples)} series.*--column"):
        read(tmp_path / "table.csv", **options)


@pytest.mark.parametrize("path", sorted(FORMS.glob("wide-*")), ids=lambda path: path.stem)
def test_the_wide_forms(path):
    table = pd.read_csv(path, index_col=0)
    samples = {x.name: x.read() for x in assets_in(path, MODEL, {})}
    assert list(samples) == list(table)
    for name, sample in samples.items():
        assert_allclose(sample.observed, 100 * np.diff(np.log(table[name])), atol=1e-9)
    with pytest.raises(InputError, match=".*".join(table)):
        read(path)


def test_factors_named_like_fields(assets_of):
    returns = 100 * np.log(walks("Market,Size,Value,Low,High")).diff()[1:]
    assert list(assets_of(returns)[0]) == list(returns)


def test_prices_in_whole_yen_are_no_symbols(assets_of):
    prices = walks("Toyota,Nomura Asset").round()
    assert list(assets_of(prices)[0]) == list(prices)


@pytest.mark.parametrize(
    "names", ["Close,VIX", "SPX Close,VIX", "Close,VIX,Gold", "CLOSE,VIX,DXY", "Close,EUR"]
)
def test_a_close_beside_other_series_is_chosen_and_they_are_named(assets_of, tmp_path, names):
    samples, said = assets_of(table := walks(names))
    assert list(samples) == ["table"]
    assert all(repr(name) in said for name in table)
    assert read(tmp_path / "table.csv").column == table.columns[0]
    assert assets_of(table, exog=list(table)[1:])[1] == ""


def test_the_fields_of_one_asset_raise_no_alarm(assets_of):
    close = walks("x")["x"]
    fields = {
        "Open": close.shift().bfill(),
        "Close": close,
        "VWAP": close + 0.1,
        "Cap": 3e6 * close,
    }
    samples, said = assets_of(
        pd.DataFrame(fields).assign(Volume=close.round() ** 3, Currency="EUR")
    )
    assert (list(samples), said) == (["table"], "")


def test_each_asset_gives_its_best_field(assets_of):
    table = walks("A.Adjusted,B.Close")
    table = table.assign(**{"A.Close": 1.2 * table["A.Adjusted"], "B.Volume": 500})
    samples, said = assets_of(table)
    assert (list(samples), said) == (["A", "B"], "")
    assert [each.origin.column for each in samples.values()] == ["A.Adjusted", "B.Close"]


def test_what_is_no_asset_is_named_and_does_not_fail(assets_of):
    table = walks("A,B").assign(Remarks="", Desk="rates", row=range(150), open_day=[0, 1] * 75)
    samples, said = assets_of(table)
    assert list(samples) == ["A", "B"]
    assert all(repr(name) in said for name in table.columns[2:])


def test_remarks_in_a_table_in_memory():
    returns = 100 * np.log(walks("A,B")).diff()[1:]
    with pytest.warns(DataWarning, match="'Why'"):
        assets = list(assets_in(returns.assign(Why="checked"), MODEL, {}))
    assert [asset.name for asset in assets] == ["A", "B"]


@pytest.mark.parametrize("cells", ["#N/A", ["12.5", "halted", "halted"] * 50])
def test_an_asset_without_usable_values_fails_aloud(assets_of, cells):
    with pytest.raises(InputError, match="'C'"):
        assets_of(walks("A,B").assign(C=cells))


@pytest.mark.parametrize(
    "name", ["\x1b[31mA\x1b[0m", "\x1b]0;title\x07A", "A\x00\u202e", "\x9b2JA"]
)
def test_control_characters_are_removed_from_names(name):
    prices = walks("A,B").set_axis([name, "B"], axis=1)
    long = prices.reset_index().melt("Date", var_name="ticker", value_name="close")
    for data in (dict(prices.items()), prices, prices.reset_index(), long):
        assets = chosen_assets(assets_in(data, MODEL, {"input": "prices"}), [name, "B"])
        assert [asset.name for asset in assets] == ["A", "B"]


@pytest.mark.parametrize("form", ["index", "column", "long", "twice"])
def test_tables_in_memory_with_packed_dates_newest_first(form):
    prices = walks("A,B")
    table = prices.set_axis(prices.index.strftime("%Y%m%d").astype(int).rename(None))[::-1]
    forms = {
        "index": table,
        "column": table.reset_index(),
        "long": table.melt(var_name="ticker", value_name="close", ignore_index=False),
        "twice": pd.concat([table, table]),
    }
    samples = {x.name: x.read() for x in assets_in(forms[form], MODEL, {"input": "prices"})}
    assert list(samples) == ["A", "B"]
    assert_allclose(samples["B"].observed, 100 * np.diff(np.log(prices["B"])))


def test_levels_with_holidays_of_their_own_from_a_file_and_from_memory(assets_of):
    yields = np.log(walks("Bund,Gilt,Spread Value"))
    yields -= yields.mean()
    yields.iloc[[7, 30], 1] = np.nan
    in_memory = {x.name: x.read() for x in assets_in(yields, MODEL, {"input": "levels"})}
    for samples in (assets_of(yields, input="levels")[0], in_memory):
        assert list(samples) == list(yields)
        for name, sample in samples.items():
            assert_allclose(sample.observed, np.diff(yields[name].dropna()), atol=1e-12)


def test_a_regressor_is_no_candidate_for_the_series(tmp_path):
    walks("Gold Price,VIX").to_csv(path := tmp_path / "table.csv")
    assert MODEL.read(path, exog=["vix"]).describe()["column"] == "Gold Price"


def test_a_column_with_the_week_of_each_row_does_not_split_the_table(assets_of):
    table = walks("A,B")
    table.insert(1, "week", table.index.to_period("W").start_time)
    samples, said = assets_of(table)
    assert len(samples["A"]) == len(samples["B"]) == 149
    assert "'week'" in said
