"""Parquet files and frames in memory, whose columns have names and types, become a table."""

import io
import re
from collections.abc import Sequence
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from bayesgarch.data.files.cells import Table, as_text, cell_text
from bayesgarch.data.files.containers import check_shape, check_size
from bayesgarch.data.files.headers import named_columns
from bayesgarch.data.files.timeline import times_in_numbers
from bayesgarch.support.errors import InputError

_FAMILIAR = (pd.DataFrame, pd.Series, np.ndarray, list, tuple, dict, str, PathLike, io.IOBase)
_UNNAMED = re.compile(r"^(None|Unnamed: \d+(_level_\d+)?)$")


def in_pandas(data: Any) -> Any:
    """A frame or series of polars, Arrow or the like as one of pandas. Anything else stays."""
    if isinstance(data, _FAMILIAR):
        return data
    import narwhals as nw  # which only the users of those libraries wait for

    found = nw.from_native(data, pass_through=True, allow_series=True)
    found = found.collect() if isinstance(found, nw.LazyFrame) else found
    try:
        if isinstance(found, nw.Series):
            return found.to_pandas().rename(found.name or None)
        if isinstance(found, nw.DataFrame | pa.Array):
            return found.to_pandas()
        return pa.table(data).to_pandas() if hasattr(data, "__arrow_c_stream__") else data
    except (pa.ArrowException, ValueError) as error:
        raise InputError(f"Cannot use the table ({error}). Correct that column.") from error


def read_parquet(content: bytes) -> Table:
    import pyarrow.parquet

    try:
        file = pyarrow.parquet.ParquetFile(pa.BufferReader(content))
        about = file.metadata
        check_shape(about.num_rows, about.num_columns)
        groups = map(about.row_group, range(about.num_row_groups))
        check_size(sum(group.total_byte_size for group in groups), unpacked=True)
        stored = file.read()
        stored.validate(full=True)
        if stored.num_rows == 0 or stored.num_columns == 0:
            raise InputError("The Parquet file has no rows. Save it again.")
        names = [("" if x.startswith("__index_level_") else x,) for x in stored.column_names]
        return _typed_table(names, [cells.combine_chunks() for cells in stored.columns])
    except InputError:
        raise
    except (pa.ArrowException, OSError, ValueError) as error:
        raise InputError(f"Cannot read the Parquet file ({error}). Save it again.") from error


def read_frame(frame: pd.DataFrame) -> Table:
    """A table in memory, with its index among its columns unless that only numbers the rows."""
    if frame.empty:
        raise InputError("The table is empty. Give at least one row and one column.")
    index, depth = frame.index, frame.columns.nlevels
    levels = [index.get_level_values(place) for place in range(index.nlevels)]
    if isinstance(index, pd.RangeIndex) or (index.dtype.kind in "iu" and index.name is None):
        times = times_in_numbers(index, "the table")
        levels = [] if times is None else [times]
    headers = [(level.name,) + (None,) * (depth - 1) for level in levels]
    headers += [each if depth > 1 else (each,) for each in frame.columns]
    texts = [tuple(_UNNAMED.sub("", str(x)) for x in header) for header in headers]
    columns = [*map(_in_arrow, levels), *(_in_arrow(cells) for _, cells in frame.items())]
    return _typed_table(texts, columns)


def _in_arrow(cells: pd.Series | pd.Index) -> pa.Array:
    """Cells of mixed types become text, as they would in a file."""
    try:
        found = pa.array(cells, from_pandas=True)
    except (ValueError, TypeError, NotImplementedError, OverflowError):
        return pa.array([cell_text(cell).encode(errors="replace") for cell in cells], pa.string())
    return found.combine_chunks() if isinstance(found, pa.ChunkedArray) else found


def _typed_table(headers: Sequence[tuple[str, ...]], columns: list[pa.Array]) -> Table:
    """`headers` has a column's name at each level."""
    kept = [
        (header, cells)
        for header, cells in zip(headers, map(_simple, columns), strict=True)
        if not (pa.types.is_nested(cells.type) or "binary" in str(cells.type))
    ]
    rows = [list(row) for row in zip(*(header for header, _ in kept), strict=True)]
    named = named_columns(rows, [cells for _, cells in kept])
    return Table(named, np.arange(1, len(columns[0]) + 1))


def _simple(cells: pa.Array) -> pa.Array:
    """Text in the one form that the later stages expect; numbers and times as they are."""
    if isinstance(cells.type, pa.BaseExtensionType):
        if cells.type.extension_name != "pandas.period":  # which pandas stores as bare counts
            return _simple(cells.storage)
        return pa.array(cells.type.to_pandas_dtype().__from_arrow__(cells).to_timestamp())
    if pa.types.is_timestamp(cells.type):
        as_text(cells.drop_null()[:1])  # raises here if the time zone is unknown
    if pa.types.is_dictionary(cells.type):
        cells = cells.dictionary_decode()
    if cells.type in (pa.string(), pa.large_string(), pa.string_view()):
        return pc.utf8_trim_whitespace(cells.cast(pa.string()).fill_null(""))
    return cells
