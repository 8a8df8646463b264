"""Cut the table out of its grid, making sure that each field stands under the right header."""

import numpy as np

from bayesgarch.data.files.cells import is_filled
from bayesgarch.data.files.dates import is_date
from bayesgarch.data.files.headers import named_columns
from bayesgarch.data.files.records import Grid, Table
from bayesgarch.data.files.vocabulary import concepts
from bayesgarch.data.log import ReadLog
from bayesgarch.support.errors import InputError
from bayesgarch.support.wording import count, listing


def cut_table(grid: Grid, header: list[int], rows: np.ndarray, log: ReadLog) -> Table:
    header_rows = [grid.row(row) for row in header]
    if grid.widths is not None:
        widths = grid.widths[rows]
        width = grid.widths[header].max() if header else np.bincount(widths).argmax()
        one_more = (widths == width + 1).all() and is_filled(grid.columns[width].take(rows)).any()
        if header and one_more and _has_row_names(grid, rows, header_rows[-1]):
            header_rows, width = [["", *cells[:-1]] for cells in header_rows], width + 1
        rows = _check_widths(grid, grid.widths, rows, int(width), log)
    if not header:
        log.note("data.header", "The file has no header; its columns are numbered from 1.")
    is_unbroken = rows[-1] - rows[0] + 1 == len(rows)
    cells = [
        column[rows[0] : rows[-1] + 1] if is_unbroken else column.take(rows)
        for column in grid.columns
    ]
    columns = named_columns(header_rows, cells)
    used = [column for column in columns if column.header or is_filled(column.cells).any()]
    return Table(used, rows + 1, grid.separator)


def _has_row_names(grid: Grid, rows: np.ndarray, header: list[str]) -> bool:
    """Whether the header lacks its first field, as R writes it, rather than its last."""
    first = grid.columns[0].take(rows[:20])
    counts_up = first.to_pylist() == [str(number + 1) for number in range(len(first))]
    is_headed = bool(concepts(header[0]) & {"date", "time"})
    # With commas, an unknown header and a number cut in two at its comma look just the same.
    is_clear = grid.separator != "," or bool(concepts(header[0]))
    return counts_up or (bool(is_date(first).all()) and not is_headed and is_clear)


def _check_widths(
    grid: Grid, widths: np.ndarray, rows: np.ndarray, width: int, log: ReadLog
) -> np.ndarray:
    """A row with more or fewer fields than the header has its values under the wrong names."""
    long = rows[widths[rows] > width]
    for column in grid.columns[width:]:
        if (spilled := long[is_filled(column.take(long))]).size:
            raise InputError(
                f"Row {spilled[0] + 1} ({grid.shown(spilled[0])}) has {widths[spilled[0]]} "
                f"fields where {width} are expected. If numbers hold the separator, put them in "
                "quotes; otherwise correct the row, or give --separator."
            )
    usual = min(width, np.bincount(widths[rows]).argmax())
    short = rows[widths[rows] < usual]
    if short.size and short[-1] == len(grid) - 1 and not grid.ends_cleanly:
        log.warn(
            "data.short_rows", f"The last row ({grid.shown(short[-1])}) is cut off; skipped it."
        )
        rows, short = rows[:-1], short[:-1]
    if short.size and grid.separator in (" ", "  "):
        raise InputError(
            f"Row {short[0] + 1} ({grid.shown(short[0])}) has too few fields, and spaces do not "
            "show which is missing. Write NA in its place."
        )
    if short.size:
        log.warn(
            "data.short_rows",
            f"Fields are missing from {count(short.size, 'row')} ({listing(short + 1, 3)}); "
            "they were taken to be the last ones of the row.",
        )
    return rows
