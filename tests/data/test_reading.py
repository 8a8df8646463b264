"""What the reader makes of a column once it is found, and what it says about it."""

import json
import subprocess
import sys
from datetime import date

import numpy as np
import pandas as pd
import pytest

from bayesgarch.data.reading import read_prices, read_returns
from bayesgarch.support.errors import InputError
from bayesgarch.support.findings import DataWarning


def test_adjusted_close_is_chosen_and_announced(read_text, prices, returns):
    frame = pd.DataFrame({"Close": prices + 5, "Adj Close": prices, "Volume": 1000})
    reading = read_text(frame.to_csv())
    np.testing.assert_allclose(reading.values, returns)
    assert reading.values.attrs == {"unit": "percent"}
    assert reading.roles == {"close": "Close", "volume": "Volume"}
    assert "adjusted close" in reading.notes[0]
    assert reading.warnings == ()
    assert json.loads(json.dumps(reading.describe()))["sd"] == pytest.approx(returns.std())
    assert list(reading.columns(["VOLUME", "close"])) == ["Volume", "Close"]
    with pytest.raises(InputError, match="Close, Adj Close, Volume"):
        reading.columns(["rv"])


@pytest.mark.parametrize(
    ("form", "stated", "attrs"),
    [
        ("%.8f", None, {}),
        ("%.8f", "returns", {}),
        ("%.8f", "fraction", {"unit": "fraction", "compounding": "log"}),
        ("%.8f", "percent", {"unit": "percent", "compounding": "log"}),
        ("%.8f%%", None, {"unit": "percent"}),
    ],
)
def test_returns_keep_their_units(read_text, returns, form, stated, attrs):
    reading = read_text(returns.rename("x").to_csv(float_format=form), input=stated)
    np.testing.assert_allclose(reading.values, returns, atol=1e-8)
    assert (reading.input, reading.values.attrs) == ("returns", attrs)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda returns: 1 + returns / 100, "gross returns"),
        (lambda returns: returns.cumsum() - returns.cumsum().mean(), "cumulative"),
        (lambda returns: (returns.cumsum() + 100).rename("Return"), "never negative"),
        (lambda returns: returns**2, "too erratic"),
    ],
)
def test_neither_prices_nor_returns(read_text, returns, change, message):
    with pytest.raises(InputError, match=f"{message}.*--input"):
        read_text(change(returns.rename("x")).to_csv(), using=read_returns)


@pytest.mark.parametrize("hole", [np.nan, -99.99])
def test_a_hole_in_returns_is_a_missing_day(read_text, returns, hole):
    is_hole = returns.index == "2021-02-01"
    values = read_text(returns.mask(is_hole, hole).rename("r").to_csv()).values
    np.testing.assert_allclose(values, returns.mask(is_hole))


def test_an_infinite_return_is_an_error(read_text, returns):
    returns.loc["2021-02-01"] = np.inf
    text = returns.rename("r").to_csv()
    with pytest.raises(InputError, match=r"'r' has .* on 2021-02-01"):
        read_text(text)
    np.testing.assert_allclose(read_text(text, start="2021-02-02").values, returns["2021-02-02":])


def test_missing_prices_are_bridged_and_their_rows_kept(read_text, prices):
    prices.iloc[[5, -1]] = np.nan
    reading = read_text(prices.to_frame().assign(x=np.arange(120) / 7).to_csv())
    assert reading.values.iloc[4] == pytest.approx(100 * np.log(prices.iloc[6] / prices.iloc[4]))
    assert (len(reading.values), len(reading.table)) == (117, 120)
    assert "Skipped 2 rows without a price." in reading.notes


@pytest.mark.parametrize("start", ["2021-02", "2021-02-01", date(2021, 2, 1)])
def test_period_selects_returns_not_prices(read_text, prices, returns, start):
    prices.iloc[[2, -2]] = -1
    reading = read_text(prices.to_csv(), start=start, end="2021-03")
    np.testing.assert_allclose(reading.values, returns["2021-02":"2021-03"])
    assert reading.table.index.equals(reading.values.index)


def test_end_includes_the_whole_day(read_text, prices):
    text = prices.set_axis(pd.date_range("2021-01-04", periods=120, freq="h")).to_csv()
    assert read_text(text, end="2021-01-05").describe()["last"] == "2021-01-05 23:00:00"
    assert read_text(text, end="2021-01-05 10:00").describe()["last"] == "2021-01-05 10:00:00"


def test_the_hour_that_repeats_in_autumn_is_kept(read_text, prices, returns):
    hours = pd.date_range("2021-11-05", periods=120, freq="h", tz="America/New_York")
    text = prices.set_axis(hours).to_csv()
    np.testing.assert_allclose(read_text(text).values, returns)
    assert list(read_text(text, using=read_prices).values.index) == list(hours)


def test_undated_values_and_table_line_up(read_text, prices, returns):
    reading = read_text(prices.reset_index(drop=True).to_csv())
    pd.testing.assert_index_equal(reading.values.index, pd.RangeIndex(119), exact=True)
    np.testing.assert_allclose(reading.values, returns)
    np.testing.assert_allclose(reading.table["Close"].loc[reading.values.index], prices.iloc[1:])


@pytest.mark.parametrize("decimal", ".,")
def test_a_lone_column_without_header(read_text, returns, decimal):
    text = returns.to_csv(index=False, header=False, sep=";", decimal=decimal)
    np.testing.assert_allclose(read_text(text).values, returns)


@pytest.mark.parametrize(("header", "codes"), [("Ticker", "AB"), ("who", "AB"), ("key", [17, 4])])
def test_long_tables(read_text, prices, returns, header, codes):
    frame = pd.concat({codes[0]: prices, codes[1]: prices**2}, names=[header])
    with pytest.raises(InputError, match=r"2 symbols.*--symbol"):
        read_text(frame.to_csv())
    np.testing.assert_allclose(read_text(frame.to_csv(), symbol=str(codes[1])).values, 2 * returns)
    with pytest.raises(InputError, match="mix several series"):
        read_text(frame.droplevel(0).to_csv())


def scaled(prices, rows, factor):
    prices.iloc[rows] *= factor
    return prices


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (
            lambda prices: scaled(prices, slice(20, None), 1 / 4),
            "2021-02-01 is like a split of 4 for 1",
        ),
        (lambda prices: scaled(prices, -1, 0.013), "-99% at 2021-06-18"),
        (lambda prices: prices.round(), "exactly zero"),
        (lambda prices: pd.concat([prices[:21], prices[20:]]), "repeated date.*2021-02-01"),
        (lambda prices: pd.concat([prices[60:], prices[:60]]), "out of order in 1 place"),
    ],
)
def test_what_distorts_risk_is_warned_of(read_text, prices, change, message):
    with pytest.warns(DataWarning, match=message) as caught:
        returns = read_text(change(prices).to_csv(), using=read_returns)
    assert len(caught) == 1
    assert "Turned the prices into percent log returns." in returns.attrs["notes"]


def test_reading_a_csv_file_imports_nothing_heavy(tmp_path, prices):
    prices.to_csv(tmp_path / "prices.csv")
    script = (
        "import sys, bayesgarch.data.facts, bayesgarch.data.reading as reading;"
        "reading.read(sys.argv[1]); print(*sys.modules)"
    )
    command = [sys.executable, "-c", script, tmp_path / "prices.csv"]
    loaded = subprocess.run(command, capture_output=True, text=True, check=True).stdout.split()
    heavy = {"pymc", "pytensor", "arviz", "statsmodels", "python_calamine", "babel"}
    assert heavy.isdisjoint(loaded)
