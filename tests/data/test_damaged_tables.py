"""What fuzzing found: a damaged or odd table gives a result or an InputError, and no crash."""

import io
import struct
import zipfile

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet
import pytest
from numpy.testing import assert_allclose

import bayesgarch as bg


@pytest.fixture
def table(prices):
    return pa.Table.from_pandas(prices.reset_index())


def as_parquet(table):
    pyarrow.parquet.write_table(table, file := io.BytesIO(), compression=None, store_schema=True)
    return io.BytesIO(file.getvalue())


def test_a_zip_whose_members_lie_before_its_start(prices):
    prices.to_excel(file := io.BytesIO())
    content = bytearray(file.getvalue())
    (start,) = struct.unpack_from("<I", content, len(content) - 6)
    struct.pack_into("<I", content, len(content) - 6, start + 117)
    with pytest.raises(bg.InputError, match="damaged"):
        bg.read_returns(io.BytesIO(content))


def test_a_cell_far_outside_the_size_that_a_sheet_declares(prices):
    prices.to_excel(file := io.BytesIO())
    far = b'<row r="1048576"><c r="XFD1048576"><v>1</v></c></row></sheetData>'
    with zipfile.ZipFile(file) as old, zipfile.ZipFile(copy := io.BytesIO(), "w") as new:
        for name in old.namelist():
            new.writestr(name, old.read(name).replace(b"</sheetData>", far))
    with pytest.raises(bg.InputError, match="limit"):
        bg.read_returns(io.BytesIO(copy.getvalue()))


@pytest.mark.parametrize("word", [b"Close", b"NYSE"])
def test_parquet_whose_text_is_not_utf8(table, word):
    content = as_parquet(table.append_column("venue", pa.repeat("NYSE", len(table)))).getvalue()
    with pytest.raises(bg.InputError, match="Cannot read the Parquet file"):
        bg.read_returns(io.BytesIO(content.replace(word, b"\x93" + word[1:])))


@pytest.mark.parametrize(
    "kind", [pa.timestamp("ms", "Mars/Olympus"), pa.timestamp("ms"), pa.date64()], ids=str
)
def test_times_that_are_on_no_calendar(table, kind):
    odd = table.set_column(0, "Date", pa.array(np.arange(len(table)) * 864 * 10**12, kind))
    for source in (odd, as_parquet(odd)):
        with pytest.raises(bg.InputError):
            bg.read_returns(source)


@pytest.mark.parametrize("day", ["0001-01-01", "9999-12-31"])
def test_a_placeholder_for_a_date_is_named(prices, day):
    with pytest.raises(bg.InputError, match=f"{day}.*not a valid date"):
        bg.read_returns(io.BytesIO(f"{prices.to_csv()}{day},100\n".encode()))


def test_columns_of_unusual_types_are_passed_over(table, prices, returns):
    keys = table.append_column("key", pa.array([bytes(16)] * len(table), pa.uuid()))
    broken = prices.to_frame().assign(note=pd.Series("\ud800", prices.index, object))
    for source in (as_parquet(keys), broken):
        assert_allclose(bg.read_returns(source), returns)


def test_an_index_of_numbers_too_large_for_any_integer():
    table = pd.read_csv(io.StringIO("a,b\n" + "99999999999999999999,\n" * 2), index_col=0)
    with pytest.raises(bg.InputError):
        bg.model("auto").fit(table)
