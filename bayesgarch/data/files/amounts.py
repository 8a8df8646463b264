"""A table of what is held: each asset's name, and its weight or position.

It has its own way to find the rows. The search for a series would take a stock such as
"TotalEnergies" for a line of totals.
"""

import re
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from bayesgarch.data.files.cells import Column, Grid, Table, as_text
from bayesgarch.data.files.containers import Source, unpack
from bayesgarch.data.files.numbers import read_numbers
from bayesgarch.data.files.text import split_again, split_text, to_utf8
from bayesgarch.data.files.vocabulary import concepts, fold
from bayesgarch.data.files.workbooks import read_parquet, read_workbook
from bayesgarch.data.log import ReadLog
from bayesgarch.support.errors import InputError
from bayesgarch.support.findings import Finding
from bayesgarch.support.wording import count, quote

_KINDS = ("weight", "position")
_NAMES = ("asset", "symbol", "ticker")
_MAX_TITLE_ROWS = 50
# Weights whose sizes add up to more than this are percentages: no portfolio is leveraged so far.
_MOST_GROSS = 10


class Amounts(NamedTuple):
    """`kind` is "weight" or "position". A name may come twice."""

    kind: str
    pairs: list[tuple[str, float]]
    findings: list[Finding]


class _Header(NamedTuple):
    row: int
    names: int
    amounts: int
    kind: str


def read_amounts(
    source: Source, decimal: str | None = None, encoding: str | None = None
) -> Amounts:
    log = ReadLog()
    grid = _grid_in(source, encoding, log)
    headers = (_as_header(grid.row(row), row) for row in range(min(len(grid), _MAX_TITLE_ROWS)))
    if (header := next(filter(None, headers), None)) is None:
        raise InputError(
            "The file needs a header that names the column asset, and either weight or position."
        )
    rows = _rows_of_assets(grid, header, log)
    names = [" ".join(name.split()) for name in grid.columns[header.names].take(rows).to_pylist()]
    values = _values(grid, header, rows, decimal, log)
    is_total = re.fullmatch(r"(grand )?(totals?|sum)\W*", fold(names[-1])) or not names[-1]
    if len(names) > 1 and is_total and np.isclose(values[-1], values[:-1].sum(), rtol=0.01):
        log.note("data.skipped_rows", f"Skipped the total in row {rows[-1] + 1}.")
        names, values = names[:-1], values[:-1]
    if "" in names:
        raise InputError(f"Row {rows[names.index('')] + 1} names no asset. Add one, or delete it.")
    return Amounts(header.kind, list(zip(names, values.tolist(), strict=True)), log)


def _grid_in(source: Source, encoding: str | None, log: ReadLog) -> Grid:
    content, format = unpack(source, log)
    if format == "parquet":
        return _as_grid(read_parquet(content))
    if format == "workbook":
        return split_again(read_workbook(content, None, log))
    text = to_utf8(content, encoding, log)
    # Names may hold digits, so it is the header that shows the separator, not the numbers.
    lines = text.replace(b'"', b"").decode().split("\n", _MAX_TITLE_ROWS)[:_MAX_TITLE_ROWS]
    shown = (mark for line in lines for mark in ";\t,|" if _as_header(line.split(mark), 0))
    return split_again(split_text(text, next(shown, None)))


def _as_header(titles: list[str], row: int) -> _Header | None:
    cells = [fold(title).strip() for title in titles]
    amounts = [
        (place, kind)
        for place, cell in enumerate(cells)
        for kind in _KINDS
        if re.fullmatch(rf"\W*{kind}s?\W*(\([^()]*\))?", cell)
    ]
    names = [cells.index(name) for name in _NAMES if name in cells]
    names += [place for place, cell in enumerate(cells) if concepts(cell) == {"symbol"}]
    return _Header(row, names[0], *amounts[0]) if len(amounts) == 1 and names else None


def _as_grid(table: Table) -> Grid:
    headed = ([pa.array([each.header]), as_text(each.cells)] for each in table.columns)
    return Grid([pa.concat_arrays(parts) for parts in headed])


def _rows_of_assets(grid: Grid, header: _Header, log: ReadLog) -> np.ndarray:
    """All below the header, but for empty rows, remarks, and a footer that is set apart."""
    titles, rows, skipped = grid.row(header.row), [], 0
    width = max(place for place, title in enumerate(titles) if title) + 1
    is_set_apart = False
    for row in range(header.row + 1, len(grid)):
        cells = grid.row(row)
        if not any(cells):
            is_set_apart = True
        elif cells[0].startswith("#") or cells == titles or (is_set_apart and not any(cells[1:])):
            skipped += 1
        elif any(cells[width:]):
            raise InputError(
                f"Row {row + 1} ({grid.shown(row)}) has more fields than the header. If a name or "
                "a number holds the separator, put it in quotes."
            )
        else:
            rows.append(row)
            is_set_apart = False
    if not rows:
        raise InputError("There is no row under the header. Add one for each asset.")
    if skipped:
        log.note("data.skipped_rows", f"Skipped {count(skipped, 'line')} of text below the header.")
    return np.array(rows)


def _values(
    grid: Grid, header: _Header, rows: np.ndarray, decimal: str | None, log: ReadLog
) -> np.ndarray:
    """Weights as fractions, or positions."""
    title, cells = grid.row(header.row)[header.amounts], grid.columns[header.amounts].take(rows)
    table = Table([Column(title, title, cells, header.amounts + 1)], rows + 1, grid.separator)
    numbers = read_numbers(table, decimal, log).get(title)
    if numbers is None or not np.isfinite(numbers.values).all():
        row = rows[0 if numbers is None else np.isfinite(numbers.values).argmin()]
        raise InputError(
            f"Row {row + 1} ({grid.shown(row)}) has no {header.kind} that is a number like the "
            "others. Correct or delete that row."
        )
    if not numbers.percent and "%" not in title:
        return numbers.values
    if header.kind == "position":
        raise InputError("A position is money, not a percentage. Name that column weight.")
    # A spreadsheet stores 60% as 0.6, so a sign in the header alone does not settle it.
    if not numbers.percent and np.abs(numbers.values).sum() <= _MOST_GROSS:
        raise InputError(
            f"The weights under {quote(title)} may be percentages or fractions. Put the % sign "
            "after each number, or take it out of the header."
        )
    log.note("data.unit", "Read the weights as percentages.")
    return numbers.values / 100
