"""Run the stages in turn, from a file to its numeric columns, oldest row first."""

from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from bayesgarch.data.files.calendars import with_western_years
from bayesgarch.data.files.cells import as_text
from bayesgarch.data.files.containers import Source, unpack
from bayesgarch.data.files.dates import ORDERS
from bayesgarch.data.files.decoding import to_utf8
from bayesgarch.data.files.layout import find_table
from bayesgarch.data.files.marks import without_marks
from bayesgarch.data.files.numbers import OTHER_MARK, Numbers, read_numbers
from bayesgarch.data.files.records import Column, Options, Table
from bayesgarch.data.files.series import Survey
from bayesgarch.data.files.symbols import select_symbol
from bayesgarch.data.files.text import split_again, split_text
from bayesgarch.data.files.timeline import beside_own_dates, read_timeline
from bayesgarch.data.files.vocabulary import subject
from bayesgarch.data.files.workbooks import read_parquet, read_workbook
from bayesgarch.data.log import ReadLog
from bayesgarch.data.ordering import oldest_first
from bayesgarch.support.errors import InputError, unknown
from bayesgarch.support.wording import listing, quote

# Options that some files have no use for. They are refused there, rather than ignored.
UNUSABLE = {
    "text": ("a text file", ["sheet"]),
    "workbook": ("a workbook", ["separator", "encoding"]),
    "parquet": ("a Parquet file", ["separator", "encoding", "sheet", "table"]),
    "undated": ("data without dates", ["start", "end", "weekdays", "date_order"]),
}


@dataclass(frozen=True)
class Loaded:
    """A file's numbers, with all that is needed to point at one of them in a message."""

    frame: pd.DataFrame
    column: str  # the one to model
    roles: dict[str, list[str]]
    percent: bool  # whether the cells of `column` carry a % sign
    rows: np.ndarray  # each row's number in the file
    unreadable: dict[int, str]  # by row number, the cells of `column` that are no numbers

    @property
    def values(self) -> np.ndarray:
        return self.frame[self.column].to_numpy()

    def keep(self, which: np.ndarray | slice) -> "Loaded":
        return replace(self, frame=self.frame.iloc[which], rows=self.rows[which])


@dataclass(frozen=True)
class Part:
    """One asset's share of a file that has been opened already. It is read as a file is."""

    table: Table
    times: pd.DatetimeIndex | None
    log: ReadLog
    named: Column | None = None  # the column to model, if that is settled
    numbers: dict[str, Numbers] | None = None  # if they were read for the whole file at once
    is_asset: bool = False  # whether the header of `named` is an asset's name, whatever its words
    beside: Collection[str] = ()  # the names of columns that only go with the series


def load(
    source: Source | Part,
    kind: str | None,
    options: Options,
    log: ReadLog,
    beside: Collection[str] = (),
    usual: str | None = None,
) -> Loaded:
    """The columns named in `beside`, such as regressors, are no candidates for the series.

    The `usual` column, that of an earlier fit, is taken if the file has it and none is asked for.
    """
    part = source if isinstance(source, Part) else only_part(source, options, beside)
    log += part.log
    table, times, named, numbers = part.table, part.times, part.named, part.numbers
    if named is None and (wanted := options.get("column")) is not None:
        named = table.find(wanted)
    if numbers is None:
        numbers = read_numbers(table, options.get("decimal"), log)
    if named is None and usual is not None and usual in numbers:
        named = table.find(usual)
    if named is not None and named.name not in numbers:
        raise InputError(
            f"Column {quote(named.name)} holds no series of numbers here; it starts with "
            f"{quote(as_text(named.cells)[0])}. Choose --column from: {listing(numbers)}."
        )
    if not numbers:
        raise InputError("The file has no column of numbers besides its dates. Check --separator.")
    order = _oldest_first(times, options, log)
    numbers, cleared = without_marks(table, numbers, kind)
    frame = pd.DataFrame({name: found.values[order] for name, found in numbers.items()}, copy=False)
    if times is not None:
        frame.index = times[order].rename("date")
    name, roles = _column_and_roles(frame, replace(part, named=named), kind, log)
    log += cleared[name]
    faulty = np.flatnonzero(numbers[name].unreadable)
    texts = table.find(name).cells.take(faulty).to_pylist()
    unreadable = dict(zip(table.rows[faulty].tolist(), texts, strict=True))
    return Loaded(frame, name, roles, numbers[name].percent, table.rows[order], unreadable)


def _column_and_roles(
    frame: pd.DataFrame, part: Part, kind: str | None, log: ReadLog
) -> tuple[str, dict[str, list[str]]]:
    if part.named and part.is_asset:
        return part.named.name, {}
    headers = {column.name: column.header for column in part.table.columns}
    survey = Survey(frame, headers, log)
    if part.named:
        return part.named.name, survey.roles_beside(part.named.name)
    beside = {name.strip().casefold() for name in part.beside}
    rest = [name for name in frame if name.casefold() not in beside]
    is_open = all(name.casefold() in beside and subject(name) for name in survey.fields(kind))
    if is_open and 0 < len(rest) < frame.shape[1]:
        name = Survey(frame[rest], headers, ReadLog()).choose(kind, log)
    else:
        name = survey.choose(kind, log)
        survey.warn_of_empty_adjusted(name, log)
    return name, survey.roles_beside(name)


def only_part(source: Source, options: Options, beside: Collection[str] = ()) -> Part:
    """The one asset that the options choose. Columns in `beside` are no candidates for it."""
    log = ReadLog()
    table = read_table(source, options, log)
    wanted = options.get("column")
    named = None if wanted is None else table.find(wanted)
    if options.get("date_column") is None:
        table = beside_own_dates(table, named, log)
    times, used = read_timeline(table, options, log)
    table, times = select_symbol(table.without(used), times, options.get("symbol"), log)
    return Part(table, times, log, named, beside=beside)


def check_options(options: Options) -> None:
    for name in options:
        if name not in Options.__annotations__:
            raise unknown("option", name, Options.__annotations__)
    if options.get("date_order") not in (None, *ORDERS):
        raise unknown("--date-order", options["date_order"], ORDERS)
    if options.get("decimal") not in (None, *OTHER_MARK):
        raise InputError(f"--decimal must be '.' or ',', not {quote(options['decimal'])}.")


def _refuse_unusable(options: Options, case: str) -> None:
    description, names = UNUSABLE[case]
    for name in names:
        if (value := options.get(name)) is not None and value is not False:
            flag = "--" + name.replace("_", "-")
            raise InputError(f"{flag} does not apply to {description}. Leave it out.")


def read_table(source: Source, options: Options, log: ReadLog) -> Table:
    check_options(options)
    content, kind = unpack(source, log)
    _refuse_unusable(options, kind)
    if kind == "parquet":
        return read_parquet(content)
    if kind == "workbook":
        grid = read_workbook(content, options.get("sheet"), log)
    else:
        content = to_utf8(content, options.get("encoding"), log)
        grid = split_text(content, options.get("separator"))
    if options.get("separator") is None:
        grid = split_again(grid)
    table = find_table(grid, options.get("table"), log)
    return with_western_years(table, options.get("date_order"), log)


def _oldest_first(
    times: pd.DatetimeIndex | None, options: Options, log: ReadLog
) -> np.ndarray | slice:
    if times is None:
        _refuse_unusable(options, "undated")
        log.note("data.undated", "Read no dates; the rows are taken to run from oldest to newest.")
        return slice(None)
    return oldest_first(times, log)
