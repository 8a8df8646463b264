"""Layouts, dates, numbers and containers: each gives the right values or a clear refusal."""

import bz2
import gzip
import io
import lzma
import sys
import zipfile
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import xlsxwriter

from bayesgarch.data.files import containers
from bayesgarch.data.reading import read, read_prices
from bayesgarch.support.errors import InputError

A, B, C = "2024-01-29", "2024-01-30", "2024-01-31"
CLEAN = f"Date,Close\n{A},10.5\n{B},11\n{C},12.25\n"

# Each of these holds the prices 10.5, 11 and 12.25, on the days A, B and C.
LAYOUTS = {
    "spaces": f"Date  Adj Close\n{A}   10.5\n{B}     11\n{C}  12.25\n",
    "single spaces": f"Date Close\n{A} 10.5\n{B} 11\n{C} 12.25\n",
    "markdown": f"| Date | Close |\n|---|---|\n| {A} | 10.5 |\n| {B} | 11 |\n| {C} | 12.25 |\n",
    "declared separator": "sep=~\n" + CLEAN.replace(",", "~"),
    "space before quotes": f'"Date", "Close"\n"{A}", "10,5"\n"{B}", "11"\n"{C}", "12,25"\n',
    "row names": f'"Close"\n"{A}" 10.5\n"{B}" 11\n"{C}" 12.25\n',
    "row numbers": f",Date,X\n0,{A},10.5\n1,{B},11\n2,{C},12.25\n",
    "date as title": f"2024-02-01\n\n{CLEAN}",
    "totals and footer": f"{CLEAN}Total,33.75\n\nCopyright 2024, all rights reserved, see terms\n",
    "joined files": f"Date,Close\n{A},10.5\nDate,Close\n{B},11\n{C},12.25\n",
    "remark": f"Date,Close\n{A},10.5\n# checked\n{B},11\n{C},12.25\n",
    "numeric ticker": CLEAN.replace("Close", "7203"),
    "header over two lines": CLEAN.replace("Close", '"Closing\nprice"'),
    "trailing separators": f"Date,Close\n{A},10.5,\n{B},11,\n{C},12.25,\n",
    "previous close": f"Date,Prev Close,Close\n{A},9,10.5\n{B},10.5,11\n{C},11,12.25\n",
    "expiry first": f"Expiry,Day,Settle\n{C},{A},10.5\n{C},{B},11\n{C},{C},12.25\n",
    "year, month, day": "Year,Month,Day,X\n2024,1,29,10.5\n2024,1,30,11\n2024,1,31,12.25\n",
    "dividend row": f"Date,Open,Close\n{A},1,10.5\n{B},2,11\n{B},0.2 Dividend,\n{C},3,12.25\n",
    "whole lines quoted": "".join(f'"{line}"\n' for line in CLEAN.split()),
    "guarded cells": f'Date,Close\n="{A}",="10.5"\n="{B}",="11"\n="{C}",="１２.２５"\n',
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_layouts(read_text, layout):
    prices = read_text(LAYOUTS[layout], using=read_prices).values
    assert prices.to_dict() == dict(zip(pd.to_datetime([A, B, C]), [10.5, 11, 12.25], strict=True))


@pytest.mark.parametrize(
    ("written", "meant"),
    [
        ("31. März 2024", "2024-03-31"),
        ("5 de enero de 2024", "2024-01-05"),
        ("5 мая 2024 г.", "2024-05-05"),
        ("Jan 2nd, 2024", "2024-01-02"),
        ("31JAN2024", "2024-01-31"),
        ("2024. 1. 31. 오후 3:30:00", "2024-01-31 15:30"),
        ("2024년 01월 31일", "2024-01-31"),
        ("1/31/2024 12:05 AM", "2024-01-31 00:05"),
        ("2024.01.31 9:30", "2024-01-31 09:30"),
        ("20240131 093000123", "2024-01-31 09:30:00.123"),
        ("202401310930", "2024-01-31 09:30"),
        ("Wed Jan 31 09:30:00 2024", "2024-01-31 09:30"),
        ("Wed Jan 31 2024 09:30:00 GMT+0100 (CET)", "2024-01-31 09:30+01:00"),
        ("31/01/2024 17h30", "2024-01-31 17:30"),
        ("990131", "1999-01-31"),
        ("31012024", "2024-01-31"),
        ("31.01.2024 09:30:00.000 GMT+0100", "2024-01-31 09:30+01:00"),
        ("1706693400000000", "2024-01-31 09:30Z"),
        ("45322.5", "2024-01-31 12:00"),
        ("2024-02", "2024-02-01"),
        ("202402", "2024-02-01"),
        ("2024M02", "2024-02-01"),
        ("Feb-99", "1999-02-01"),
        ("02/2024", "2024-02-01"),
        ("1871.1", "1871-10-01"),
        ("2024Q3", "2024-07-01"),
        ("2024", "2024-01-01"),
        ("2024-01-31;16:30", "2024-01-31 16:30"),
        ("20240131;93000", "2024-01-31 09:30"),
    ],
)
def test_date_spellings(read_text, written, meant):
    header = "Date;Time;Close" if ";" in written else "Date;Close"
    prices = read_text(f"{header}\n{written};10.5\n", using=read_prices).values
    assert list(prices.index) == [pd.Timestamp(meant)]


@pytest.mark.parametrize(
    ("written", "meant"),
    [
        ("(1.25)", -1.25),
        ("1.25-", -1.25),
        ("−1,25 %", -1.25),
        ("-$1,234.5", -1234.5),
        ("1,23,456.7", 123456.7),
        ("1'234.5", 1234.5),
        ("1.234.567", 1234567),
        ("1,5E-03", 0.0015),
        ("2.5M", 2.5e6),
        ("R$ 12,5", 12.5),
    ],
)
def test_number_spellings(read_text, written, meant):
    assert list(read_text(f"Date;X\n{A};{written}\n", input="returns").values) == [meant]


@pytest.mark.parametrize("spelling", ["%d/%m/%Y", "%m/%d/%Y"])
def test_month_starts_are_not_taken_for_days_in_january(read_text, spelling):
    months = pd.date_range("2020-01-01", periods=30, freq="MS")
    text = pd.Series(np.arange(30) + 100.5, months).to_csv(date_format=spelling)
    assert list(read_text(text, using=read_prices).values.index) == list(months)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Date,Close\n01/02/2024,10\n01/03/2024,11\n01/04/2024,12\n", "--date-order dmy"),
        (f"Date;Close\n{A};1.234\n{B};1.236\n", r"'1\.234'.*--decimal"),
        (f"Date,Close\n{A},998\n{B},1.002\n", "--decimal"),
        (f"Date,Close\n{A},998.5\n{B},1,002.5\n{C},999\n", "Row 3.*3 fields where 2"),
        (f"Date,X\n{A},10,5\n{B},11,2\n", "3 fields where 2"),
        (CLEAN.replace(B, "2024-02-30"), "'2024-02-30'.*row 3"),
        (CLEAN.replace(B, ""), "row 3.* not a valid date"),
        (CLEAN.replace("11", "about 11"), f"'about 11' on {B}"),
        (CLEAN.replace("11", "11;5").replace(",", "\t").replace(";", ","), f"'11,5' on {B}"),
        (CLEAN.replace("12.25", "0"), f"0 on {C}.*positive"),
        (CLEAN.replace("11", '"11') + "2024-02-01,13\n", "never closed"),
        (CLEAN.replace("2024-01-", "day no. "), "--date-column"),
        (f"Date Open Close\n{A} 1 10\n{B} 11\n{C} 3 12\n", "too few fields"),
        (f"Date,Close,Close\n{A},1,2\n{B},2,3\n", "2 series.*--column"),
        (f"{CLEAN}\nOther\n{CLEAN.replace('Close', 'Last')}", "several tables.*--table"),
        (CLEAN.replace(f"{B},", f"{B};"), "row 3.* not a valid date"),
        (CLEAN * 4 + "2024-02-01;13\n" * 4, "not like the other rows"),
        (f"X,{A},{B},{C}\nABC,1,2,3\n", "Transpose"),
        ("t,Close\n" + "".join(f"{9 - t},1{t}.5\n" for t in range(9)), "oldest to newest"),
        ("r\n0.1\n-0.2\nabc\n0.3\n", r"'abc' \(row 4\)"),
        ("Date,Close\n", "no rows of numbers"),
        ("", "empty"),
        ("<!DOCTYPE html><html>Sign in</html>", "web page"),
        ('{"error": 429}', "JSON"),
        ("\x00\x01\x02\x03 binary", "not text"),
    ],
)
def test_refusals_name_the_cause(read_text, text, message):
    with pytest.raises(InputError, match=message):
        read_text(text)


def test_options_settle_what_is_open(read_text):
    text = "Date;Close\n01/02/2024;1.234\n01/03/2024;1.236\n"
    prices = read_text(text, using=read_prices, date_order="dmy", decimal=",").values
    assert prices.to_dict() == {pd.Timestamp("2024-02-01"): 1234, pd.Timestamp("2024-03-01"): 1236}
    tables = f"{CLEAN}\nOther\nDate,Last\n{A},1.5\n{B},2.5\n{C},2\n"
    assert list(read_text(tables, using=read_prices, table=2).values) == [1.5, 2.5, 2]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"sheet": "1"}, "--sheet does not apply"),
        ({"symbol": "ABC"}, "--symbol 'ABC'"),
        ({"column": "Clsoe"}, "Did you mean 'Close'"),
        ({"column": "Date"}, "no series of numbers"),
        ({"colum": "Close"}, "Did you mean 'column'"),
        ({"input": "price"}, "Did you mean 'prices'"),
        ({"date_order": "dmy"}, "not a valid date when read day first"),
        ({"date_column": "none", "end": A}, "--end does not apply"),
        ({"encoding": "klingon"}, "Unknown --encoding"),
        ({"separator": "ab"}, "--separator must"),
        ({"table": 2}, "no --table 2"),
        ({"start": "01/02/2024"}, "--start '01/02/2024' is not a date"),
        ({"start": "2025"}, f"runs from {A} to {C}"),
    ],
)
def test_no_option_is_ignored(read_text, options, message):
    with pytest.raises(InputError, match=message):
        read_text(CLEAN, **options)


def test_cut_off_last_row_is_dropped(read_text):
    reading = read_text(f"Date,Close,Volume\n{A},100.5,7\n{B},101.5,8\n{C},10", using=read_prices)
    assert list(reading.values) == [100.5, 101.5]
    assert "cut off" in reading.warnings[0]


def test_bars_are_recognised_under_unknown_headers(read_text, prices):
    opening = prices.shift().bfill()
    bars = {"w": prices, "x": np.maximum(prices, opening) + 0.2, "y": opening}
    bars["z"] = np.minimum(prices, opening) - 0.2
    reading = read_text(pd.DataFrame(bars).to_csv())
    assert reading.roles == {"open": "y", "high": "x", "low": "z", "close": "w"}
    assert reading.column == "w"


def test_tickers_in_a_second_header_row(read_text, prices, returns):
    columns = {(field, "ABC"): prices for field in ("Close", "Open")}
    columns |= {(field, "XYZ"): prices**2 for field in ("Close", "Open")}
    text = pd.DataFrame(columns).rename_axis(columns=["Price", "Ticker"]).to_csv()
    with pytest.raises(InputError, match="'Close ABC', 'Close XYZ'"):
        read_text(text)
    np.testing.assert_allclose(read_text(text, symbol="xyz").values, 2 * returns)


def zipped(**members):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(f"{name}.csv", content)
    return file.getvalue()


def workbook(**sheets):
    file = io.BytesIO()
    with xlsxwriter.Workbook(file, {"default_date_format": "dd/mm/yyyy"}) as book:
        for name, series in sheets.items():
            sheet = book.add_worksheet(name)
            sheet.write_column(2, 1, ["Date", *series.index])
            sheet.write_column(2, 2, ["Close", *series])
    return file.getvalue()


CONTAINERS = {
    "bzip2": lambda prices: bz2.compress(prices.to_csv().encode()),
    "xz": lambda prices: lzma.compress(prices.to_csv().encode()),
    "zip": lambda prices: zipped(readme="About", prices=prices.to_csv()),
    "workbook": lambda prices: workbook(few=prices[:2], prices=prices),
    "parquet": lambda prices: prices.to_frame().to_parquet(),
    "parquet, zoned": lambda prices: prices.tz_localize("Asia/Tokyo").to_frame().to_parquet(),
    "parquet, periods": lambda prices: prices.to_period("D").to_frame().to_parquet(),
    "parquet, days": lambda prices: prices.set_axis(prices.index.date).to_frame().to_parquet(),
}


@pytest.mark.parametrize("container", CONTAINERS)
def test_containers_whole_and_cut_off(prices, returns, container):
    content = CONTAINERS[container](prices)
    assert read(io.BytesIO(content)).values.to_dict() == pytest.approx(returns.to_dict())
    with pytest.raises(InputError, match="again"):
        read(io.BytesIO(content[: len(content) // 2]))


def test_several_sheets_or_members_need_a_choice(prices, returns):
    content = workbook(one=prices, two=prices**2)
    with pytest.raises(InputError, match=r"'one', 'two'.*--sheet"):
        read(io.BytesIO(content))
    np.testing.assert_allclose(read(io.BytesIO(content), sheet="TWO").values, 2 * returns)
    with pytest.raises(InputError, match=r"'a\.csv', 'b\.csv'"):
        read(io.BytesIO(zipped(a=CLEAN, b=CLEAN)))


def test_standard_input_and_paths(monkeypatch, tmp_path):
    piped = SimpleNamespace(buffer=io.BytesIO(gzip.compress(CLEAN.encode())), isatty=lambda: False)
    monkeypatch.setattr(sys, "stdin", piped)
    assert list(read_prices("-").values) == [10.5, 11, 12.25]
    for source in (tmp_path, tmp_path / "absent.csv"):
        with pytest.raises(InputError, match="Cannot open"):
            read(source)


@pytest.mark.parametrize(
    ("limit", "value", "container", "message"),
    [
        ("MAX_BYTES", 1000, "text", "holds more than"),
        ("MAX_BYTES", 1500, "xz", "unpacks to"),
        ("MAX_BYTES", 1500, "zip", "unpacks to"),
        ("MAX_BYTES", 15_000, "workbook", "unpacks to"),
        *[("MAX_ROWS", 99, name, "99 rows") for name in ("text", "zip", "workbook", "parquet")],
        *[("MAX_CELLS", 200, name, "200 cells") for name in ("text", "workbook", "parquet")],
    ],
)
def test_limits(monkeypatch, tmp_path, prices, limit, value, container, message):
    path = tmp_path / "prices"
    path.write_bytes(CONTAINERS.get(container, lambda series: series.to_csv().encode())(prices))
    monkeypatch.setattr(containers, limit, value)
    with pytest.raises(InputError, match=message):
        read(path)


def test_control_characters_never_reach_a_message(read_text):
    reading = read_text("\x1b[2Jtitle\n\n" + CLEAN.replace("Close", "\x1b[31mClose"))
    assert all(text.isprintable() for text in (reading.column, *reading.notes))


def test_series_side_by_side_keep_their_own_dates(read_text, prices, returns):
    parts = [prices[30:].rename("ABC").reset_index(), prices.rename("XYZ").reset_index()]
    text = pd.concat(parts, axis=1).to_csv(index=False)
    with pytest.raises(InputError, match=r"side by side.*'ABC', 'XYZ'"):
        read_text(text)
    for column, expected in {"ABC": returns[30:], "XYZ": returns}.items():
        assert read_text(text, column=column).values.to_dict() == pytest.approx(expected.to_dict())
