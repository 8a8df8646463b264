"""Cells become numbers: decimal and thousands marks, signs, currencies and percentages."""

from collections import Counter
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from bayesgarch.data.files.cells import (
    LETTER_CODE,
    is_filled,
    is_missing,
    is_text,
    matches,
    plain,
    rewrite,
    sample,
)
from bayesgarch.data.files.records import Column, Table
from bayesgarch.data.log import ReadLog
from bayesgarch.support.errors import InputError
from bayesgarch.support.wording import quote

CURRENCY = (
    r"(?:[A-Z]{0,3}\p{Sc}|USD|EUR|GB[PXp]|JPY|CHF|CNY|RMB|HKD|[CA][AU]D|NZD|SGD|INR|KRW|BRL|MXN"
    r"|[SND][EOK]K|PLN|CZK|HUF|RUB|TRY|TL|ZAR|kr\.?|zł|Kč|Ft|Fr\.|Rs\.?|Rp|руб\.?|円|元|원)"
)
MAGNITUDES = {"[kK]": "e3", "M": "e6", "B": "e9"}
OTHER_MARK = {".": ",", ",": "."}


def _grammar(mark: str) -> str:
    """A number with this decimal mark, its thousands grouped the Western or the Indian way."""
    group = f"[{OTHER_MARK[mark]} ']"
    whole = rf"(\d+|[1-9]\d{{0,2}}({group}\d{{3}})+|[1-9]\d?({group}\d\d)+{group}\d{{3}})"
    usual = rf"({whole}([{mark}]\d*)?|[{mark}]\d+)([eE][-+]?\d+)?"
    # A workbook's numbers arrive with a point and an exponent, whatever its text cells use.
    return rf"^[-+]?({usual}|\d+\.\d+e[-+]?\d+|(?i:inf|infinity))$"


GRAMMARS = {mark: _grammar(mark) for mark in OTHER_MARK}
PLAIN = r"^-?\d+(\.\d+)?$"
TWO_FACED = r"^[-+]?[1-9]\d{0,2}[.,]\d{3}$"


@dataclass(frozen=True)
class Numbers:
    """A numeric column. Missing and unreadable cells are NaN."""

    values: np.ndarray
    unreadable: np.ndarray  # true where a cell is neither a number nor a word for "missing"
    percent: bool = False  # whether the cells carry a % sign


def is_number(cells: pa.Array) -> np.ndarray:
    """Which cells are numbers under either decimal mark."""
    found = matches(cells, PLAIN)
    if not found.all():
        found[~found] = matches(_bare(cells.filter(~found)), "|".join(GRAMMARS.values()))
    return found


def read_numbers(table: Table, decimal: str | None, log: ReadLog) -> dict[str, Numbers]:
    """Each column that holds mostly numbers, by name."""
    samples = {
        column.name: sample(column.cells) for column in table.columns if is_text(column.cells)
    }
    numeric = [
        column for column in table.columns if _holds_numbers(samples.get(column.name, column.cells))
    ]
    texts = [column for column in numeric if is_text(column.cells)]
    shown = {
        column.name: decimal or _shown_mark(samples[column.name]) or _shown_mark(column.cells)
        for column in texts
    }
    votes = Counter(filter(None, shown.values()))
    usual = votes.most_common(1)[0][0] if votes else _assumed_mark(texts, table, log)
    if "," in (usual, *votes):
        log.note("data.decimal", "Read the comma as the decimal mark.")
    return {
        column.name: _parse(column.cells, shown[column.name] or usual)
        if is_text(column.cells)
        else _complete(column.cells)
        for column in numeric
    }


def _holds_numbers(cells: pa.Array) -> bool:
    if is_text(cells):
        found = is_number(cells)
        if found.any() and not found.all():
            found = found[~matches(cells, LETTER_CODE)]
        return len(found) > 0 and found.mean() >= 0.5
    kinds = (pa.types.is_integer, pa.types.is_floating, pa.types.is_decimal)
    return any(kind(cells.type) for kind in kinds) and cells.null_count < len(cells)


def _bare(cells: pa.Array) -> pa.Array:
    """The cells with only their sign, digits, marks and exponent left."""
    if not matches(cells, r"[^-\d.,]|\d-$").any():
        return cells
    return rewrite(
        plain(cells),
        (r"^\((.*\d.*)\)$", r"-\1"),
        (rf"^([-+]?) ?(?:{CURRENCY}|%) ?", r"\1"),
        (rf" ?(?:{CURRENCY}|%)$", ""),
        (r"^\((.*\d)\)$", r"-\1"),
        (r"^([\d., ]*\d)-$", r"-\1"),
        (r"^([-+]) ", r"\1"),
        *((rf"(\d) ?{letter}$", rf"\1{exponent}") for letter, exponent in MAGNITUDES.items()),
    )


def _shown_mark(cells: pa.Array) -> str | None:
    """The decimal mark that more cells can be read with, if there is one."""
    marked = _bare(cells.filter(matches(cells, "[.,]")))
    point, comma = (matches(marked, GRAMMARS[mark]).sum() for mark in ".,")
    return None if point == comma else "." if point > comma else ","


def _assumed_mark(columns: list[Column], table: Table, log: ReadLog) -> str:
    """The decimal mark of a file in which no number settles it."""
    for column in columns:
        cells = _bare(column.cells)
        doubtful = np.flatnonzero(matches(cells, TWO_FACED))
        if doubtful.size == 0:
            continue
        example = cells[doubtful[0]].as_py()
        if "," in example:
            customary = table.separator == ","
        else:  # 998 beside 1.002 suggests that the point groups thousands
            customary = table.separator != ";" and not matches(cells, r"^\d{3}$").any()
        if not customary:
            raise InputError(
                f"{quote(example)} (column {quote(column.name)}, row {table.rows[doubtful[0]]}) "
                "may have a decimal mark or a thousands mark, and no other number tells which. "
                "Name the decimal mark with --decimal . or --decimal ,"
            )
        log.note(
            "data.decimal",
            f"Read {quote(example)} as {example.replace(',', '')}, with the point as the decimal "
            "mark; --decimal changes that.",
        )
        break
    return "."


def _parse(cells: pa.Array, mark: str) -> Numbers:
    if mark == ".":
        try:
            return _complete(pc.if_else(is_filled(cells), cells, None))
        except pa.ArrowInvalid:
            pass  # some cell is more than a plain number
    bare = _bare(cells)
    readable = matches(bare, GRAMMARS[mark])
    digits = bare.filter(readable)
    if mark == ",":
        digits = rewrite(digits, (r"^([-+]?\d+)\.(\d+e)", r"\1,\2"))
    digits = rewrite(digits, (f"[{OTHER_MARK[mark]} ']", ""), (",", "."))
    values = np.full(len(cells), np.nan)
    values[readable] = digits.cast(pa.float64()).to_numpy()
    percent = matches(cells, "[%％]")
    unreadable = ~readable & ~is_missing(cells)
    if percent.any():  # a bare 0.01 among percentages may be 1% or 0.01%
        unreadable |= readable & (values != 0) & (percent != (percent.sum() > readable.sum() / 2))
        values[unreadable] = np.nan
    return Numbers(values, unreadable, bool((percent & ~unreadable).any()))


def _complete(cells: pa.Array) -> Numbers:
    values = pc.cast(cells, pa.float64(), safe=False).to_numpy(zero_copy_only=False)
    return Numbers(values, np.zeros(len(cells), dtype=bool))
