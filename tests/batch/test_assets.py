"""Every layout of many assets gives what the reader gives for each asset alone."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bayesgarch as bg
from bayesgarch.batch.assets import assets_in

MODEL = bg.model("garch")


def read_all(data, model=MODEL, **options):
    return {x.name: x.read() for x in assets_in(data, model, options)}


def long_form(prices):
    return prices.reset_index().melt("date", var_name="ticker", value_name="close")


def write_wide(prices, path):
    prices.to_csv(path)


def write_german(prices, path):
    prices.iloc[::-1].to_csv(path, sep=";", decimal=",", date_format="%d.%m.%Y")


def write_long(prices, path):
    long_form(prices).sort_values("date", kind="stable").assign(volume=7).to_csv(path, index=False)


def write_yfinance(prices, path):
    fields = {"Close": prices, "High": prices + 1, "Volume": prices.round() * 1000}
    pd.concat(fields, axis=1, names=["Price", "Ticker"]).rename_axis("Date").to_csv(path)


def write_grouped(prices, path):
    groups = {name: pd.DataFrame({"Open": x + 1, "Close": x}) for name, x in prices.items()}
    pd.concat(groups, axis=1, names=["Ticker", "Price"]).rename_axis("Date").to_csv(path)


@pytest.mark.parametrize(
    "write", [write_wide, write_german, write_long, write_yfinance, write_grouped]
)
def test_a_table_gives_each_asset_and_the_options_that_find_it_again(
    write, returns, prices, tmp_path
):
    write(prices, path := tmp_path / "book.csv")
    samples = read_all(path)
    assert list(samples) == list(returns)
    for name, sample in samples.items():
        assert_allclose(sample.observed, returns[name][1:], atol=1e-9)
        assert sample.observed.index.equals(returns.index[1:])
        assert MODEL.read(path, **sample.origin.options).frame.equals(sample.frame)


def test_series_side_by_side_keep_their_own_dates(prices, tmp_path):
    early, late = prices["S0"][:500].reset_index(), prices["S1"][100:].reset_index()
    pd.concat([early, late], axis=1).to_csv(path := tmp_path / "book.csv", index=False)
    samples = read_all(path)
    assert samples["S0"].frame.index.equals(prices.index[1:500])
    assert samples["S1"].frame.index.equals(prices.index[101:])


def test_a_file_of_one_series_is_named_after_the_file(prices, tmp_path):
    bars = pd.DataFrame({"Open": prices["S0"] + 1, "Close": prices["S0"], "Volume": 5})
    bars.to_csv(tmp_path / "BRK.B.csv.gz")
    prices[["S1"]].assign(row=range(len(prices))).to_csv(tmp_path / "other.txt")
    assert list(read_all([tmp_path / "BRK.B.csv.gz", tmp_path / "other.txt"])) == ["BRK.B", "other"]


def test_a_ticker_that_reads_like_a_header_does_not_hide_the_others(make_returns, tmp_path):
    table = 100 * np.exp(make_returns(45, 60).cumsum() / 100)
    table.rename(columns={"S7": "LAST", "S9": "LOW"}).to_csv(path := tmp_path / "book.csv")
    assert len(read_all(path)) == 45


def test_a_regressor_goes_with_every_asset_and_is_none_itself(prices, tmp_path):
    prices.assign(signal=np.sin(np.arange(len(prices)))).to_csv(path := tmp_path / "book.csv")
    samples = read_all(path, exog=["signal"])
    assert list(samples) == list(prices)
    assert all(sample.frame.shape[1] == 2 for sample in samples.values())


def test_tables_in_memory_may_be_long_or_hold_their_dates_in_a_column(returns, prices):
    long = long_form(prices)
    tables = long, long.set_index("date"), long.set_index(["ticker", "date"]), prices.reset_index()
    for table in tables:
        samples = read_all(table)
        assert list(samples) == list(returns)
        assert_allclose(samples["S2"].observed, returns["S2"][1:], atol=1e-9)


def test_a_wide_table_in_memory_may_have_assets_of_different_spans(returns, prices):
    ragged = returns.assign(S1=returns["S1"][100:600])
    assert read_all(ragged)["S1"].frame.index.equals(returns.index[100:600])
    holidays = prices.assign(S1=prices["S1"].drop(prices.index[[5, 9]]))
    assert len(read_all(holidays, input="prices")["S1"]) == len(prices) - 3


def test_further_data_may_differ_by_asset(returns):
    measures = returns.abs() + 1
    samples = read_all(returns, bg.model("realized-garch"), realized=measures)
    assert_allclose(samples["S1"].frame["realized"], measures["S1"])
