"""The entry point: `load` gives one series of a file, and `split_assets` all its assets."""

from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
import pyarrow as pa

from bayesgarch.data.alignment import oldest_first
from bayesgarch.data.files.cells import Column, Options, Table, as_text, sample
from bayesgarch.data.files.containers import Source, unpack
from bayesgarch.data.files.dates import ORDERS, with_western_years
from bayesgarch.data.files.layout import find_table
from bayesgarch.data.files.numbers import (
    OTHER_MARK,
    Numbers,
    is_number,
    read_numbers,
    without_marks,
)
from bayesgarch.data.files.series import Survey, rows_by_symbol, select_symbol, symbol_columns
from bayesgarch.data.files.text import split_again, split_text, to_utf8
from bayesgarch.data.files.timeline import beside_own_dates, read_timeline, side_by_side
from bayesgarch.data.files.typed import in_pandas, read_frame, read_parquet
from bayesgarch.data.files.vocabulary import concepts, role_of, subject
from bayesgarch.data.files.workbooks import read_workbook
from bayesgarch.data.log import ReadLog
from bayesgarch.support.errors import InputError, unknown
from bayesgarch.support.findings import Finding
from bayesgarch.support.wording import count, listing, quote

# Options that some files have no use for. They are refused there, rather than ignored.
UNUSABLE = {
    "text": ("a text file", ["sheet"]),
    "workbook": ("a workbook", ["separator", "encoding"]),
    "parquet": ("a Parquet file", ["separator", "encoding", "sheet", "table"]),
    "frame": ("a table in memory", ["separator", "encoding", "sheet", "table"]),
    "undated": ("data without dates", ["start", "end", "weekdays", "date_order"]),
}
# Beside this many plain headers for each, one that reads like "last" is just another ticker.
_TICKERS_PER_ROLE = 20
_FIT_ONE = " --column fits one of them."


@dataclass(frozen=True)
class Loaded:
    """A table's numbers, oldest first, with what is needed to point at one in a message."""

    frame: pd.DataFrame
    column: str  # the one to model
    roles: dict[str, list[str]]
    percent: bool  # whether the cells of `column` carry a % sign
    rows: np.ndarray  # each row's number in the file
    unreadable: dict[int, str]  # by row number, the cells of `column` that are no numbers
    # Only a file may end in rows without a value, since they can hold tomorrow's regressors.
    in_file: bool = True

    @classmethod
    def of(cls, series: pd.Series) -> "Loaded":
        """A series in memory."""
        name, rows = "" if series.name is None else str(series.name), np.arange(len(series))
        return cls(series.to_frame(name), name, {}, False, rows, {}, in_file=False)

    @property
    def role(self) -> str | None:
        return next((role for role, names in self.roles.items() if self.column in names), None)

    @property
    def is_filled(self) -> np.ndarray:
        """Where `column` has a cell, be it a number or not."""
        return ~np.isnan(self.values) | np.isin(self.rows, list(self.unreadable))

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
    name: str | None = None  # the asset's, unless it is the file's only one
    choice: Options = field(default_factory=Options)  # what would pick it from the file


def load(
    source: Source | Part,
    kind: str | None,
    options: Options,
    log: ReadLog,
    *,
    beside: Collection[str] = (),
    usual: str | None = None,
    near: pd.Timestamp | None = None,
) -> Loaded:
    """One series of a file, which is expected to be of this `kind`, with the table around it.

    The columns named in `beside`, such as regressors, are no candidates for the series. The `usual`
    column, that of an earlier fit, is taken if the file has it and none is asked for. `near` is
    that fit's last day, for dates that leave their order open.
    """
    part = source if isinstance(source, Part) else _only_part(source, options, near, log)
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
    name, roles = _column_and_roles(frame, replace(part, named=named), kind, beside, log)
    log += cleared[name]
    faulty = np.flatnonzero(numbers[name].unreadable)
    texts = table.find(name).cells.take(faulty).to_pylist()
    unreadable = dict(zip(table.rows[faulty].tolist(), texts, strict=True))
    loaded = Loaded(frame, name, roles, numbers[name].percent, table.rows[order], unreadable)
    if not options.get("weekdays"):
        return loaded
    weekend = frame.index.day_of_week >= 5
    log.note("data.weekends", f"Dropped {count(weekend.sum(), 'row')} on Saturdays and Sundays.")
    return loaded.keep(~weekend)


@contextmanager
def encoding_as_cure(log: ReadLog) -> Iterator[None]:
    """A refusal also names an encoding that was guessed, since a wrong guess may be its cause."""
    try:
        yield
    except InputError as error:
        if guesses := [each.text for each in log if each.code == "data.encoding"]:
            raise InputError(f"{error} {guesses[0]}") from error
        raise


def _column_and_roles(
    frame: pd.DataFrame, part: Part, kind: str | None, beside: Collection[str], log: ReadLog
) -> tuple[str, dict[str, list[str]]]:
    if part.named and part.is_asset:
        return part.named.name, {}
    headers = {column.name: column.header for column in part.table.columns}
    survey = Survey(frame, headers, log)
    if part.named:
        return part.named.name, survey.roles_beside(part.named.name)
    beside = {name.strip().casefold() for name in beside}
    rest = [name for name in frame if name.casefold() not in beside]
    is_open = all(name.casefold() in beside and subject(name) for name in survey.fields(kind))
    if is_open and 0 < len(rest) < frame.shape[1]:
        name = Survey(frame[rest], headers, ReadLog()).choose(kind, log)
    else:
        name = survey.choose(kind, log)
        survey.warn_of_empty_adjusted(name, log)
    return name, survey.roles_beside(name)


def _only_part(source: Source, options: Options, near: pd.Timestamp | None, log: ReadLog) -> Part:
    """The one asset that the options choose."""
    table, wanted = _read_table(source, options, log), options.get("column")
    named = None if wanted is None else table.find(wanted)
    if options.get("date_column") is None:
        table = beside_own_dates(table, named, log)
    times, used = read_timeline(table, options, log, near)
    table, times = select_symbol(table.without(used), times, options.get("symbol"), log)
    return Part(table, times, ReadLog(), named)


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


def _read_table(source: Source, options: Options, log: ReadLog) -> Table:
    check_options(options)
    if isinstance(source := in_pandas(source), pd.DataFrame | pd.Series):
        _refuse_unusable(options, "frame")
        return read_frame(pd.DataFrame(source))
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


def split_assets(
    source: Source,
    kind: str | None,
    options: Options,
    shared: Collection[str],
    omitted: ReadLog,
) -> Iterator[Part]:
    """Each symbol of a long table, each ticker or column of a wide one, or the only series.

    The columns named in `shared`, such as regressors, are no assets: they go with each one.
    `omitted` is told of the columns that go with none, before the assets beside them are given.
    """
    with encoding_as_cure(log := ReadLog()):
        table, wanted = _read_table(source, options, log), options.get("column")
        groups = side_by_side(table) if options.get("date_column") is None else []
        if not groups or wanted is not None:
            if groups:
                table = beside_own_dates(table, table.find(str(wanted)), log)
            yield from _split_table(table, kind, options, shared, log, omitted)
            return
        undated = table.without(column for group in groups for column in group)
        omitted += left_out([each.name for each in undated.columns if each.header], "without dates")
        for group in groups:
            beside = beside_own_dates(table, group[1], own := ReadLog(log))
            for part in _split_table(beside, kind, options, shared, own, omitted):
                name = part.name or group[1].name
                yield replace(part, name=name, choice=part.choice or {"column": name})


def _split_table(
    table: Table,
    kind: str | None,
    options: Options,
    shared: Collection[str],
    log: ReadLog,
    omitted: ReadLog,
) -> Iterator[Part]:
    times, used = read_timeline(table, options, log)
    table, symbol = table.without(used), options.get("symbol")
    if symbol is None:
        labels = symbol_columns(table, times)
        for column in labels:
            if rows := rows_by_symbol(column, times):
                yield from _by_rows(table.without(labels), times, rows, log)
                return
    table, times = select_symbol(table, times, symbol, log)
    if symbol is None and (tickers := _columns_by_ticker(table)):
        unlabelled = [each.name for each in table.columns if not each.labels]
        omitted += left_out(unlabelled, "without a ticker")
        for ticker, columns in tickers.items():
            named = _under_header(columns, options.get("column"))
            choice: Options = {"column": named.name} if named else {}
            own = replace(table, columns=columns)
            yield Part(own, times, log, named, name=ticker, choice=choice | {"symbol": ticker})
        return
    numbers = read_numbers(table, options.get("decimal"), log)
    beside = [table.find(name) for name in shared if _has(table, name)]
    is_chosen = symbol is not None or options.get("column") is not None
    series, names = (
        ([], ()) if is_chosen else _series(table.without(beside), numbers, kind, omitted)
    )
    if len(series) < 2:
        yield Part(table, times, log, numbers=numbers, name=symbol)
        return
    for column in series:
        own, name = replace(table, columns=[column, *beside]), column.name
        found = {each.name: numbers[each.name] for each in own.columns if each.name in numbers}
        yield Part(own, times, log, column, found, name in names, name, {"column": name})


def _by_rows(
    table: Table, times: pd.DatetimeIndex | None, rows: dict[str, np.ndarray], log: ReadLog
) -> Iterator[Part]:
    if (unnamed := rows.pop("", None)) is not None:
        log.warn(
            "data.left_out",
            f"Left out {count(len(unnamed), 'row')} without a symbol, the first being row "
            f"{table.rows[unnamed[0]]}.",
        )
    for symbol, positions in rows.items():
        own_times = None if times is None else times[positions]
        yield Part(table.take(positions), own_times, log, name=symbol, choice={"symbol": symbol})


def _columns_by_ticker(table: Table) -> dict[str, list[Column]]:
    """Where a further header row tells apart the closes of several assets."""
    priced = [column for column in table.columns if role_of(column.header) and column.labels]
    if len({column.header for column in priced}) == len(priced):
        return {}
    tickers: dict[str, list[Column]] = {}
    for column in (column for column in table.columns if column.labels):
        tickers.setdefault(column.labels[-1], []).append(column)
    return tickers if len(tickers) > 1 else {}


def _under_header(columns: list[Column], header: str | None) -> Column | None:
    wanted = str(header).casefold()
    return next((each for each in columns if header and each.header.casefold() == wanted), None)


def _has(table: Table, name: str) -> bool:
    return any(column.name.casefold() == name.strip().casefold() for column in table.columns)


def _series(
    table: Table, numbers: dict[str, Numbers], kind: str | None, omitted: ReadLog
) -> tuple[list[Column], Collection[str]]:
    """The columns that are assets, and those whose headers only sound like fields.

    An empty or constant column counts, so that it fails aloud.
    """
    headers = {column.name: column.header for column in table.columns if column.name in numbers}
    frame = pd.DataFrame({name: numbers[name].values for name in headers}, copy=False)
    survey = Survey(frame, headers, ReadLog())
    fields, names = survey.fields(kind), survey.names
    peers = list(survey.peers(fields[0])) if fields else []
    if fields and len(set(peers) - set(fields)) >= _TICKERS_PER_ROLE * len(fields):
        fields, names = [], set(headers)
    texts = [
        each
        for each in table.columns
        if each.name not in headers and is_remarks(each.header, each.cells)
    ]
    rest = table.without(texts).columns
    if fields:
        series, lost = _with_fields(rest, headers, fields, peers)
        omitted += left_out(lost, f"not of the form of {listing(fields, 3)}", _FIT_ONE)
    else:
        unused = [name for name in headers if not survey.is_series(name)]
        named = (each for each in rest if each.name in headers or each.header)
        series = [each for each in named if each.name not in unused]
        if len(series) > 1:
            omitted += left_out(unused, "of row numbers, flags or volumes", _FIT_ONE)
    if len(series) > 1:
        omitted += left_out([each.name for each in texts], "of text")
    return series, names


def _with_fields(
    columns: list[Column], headers: dict[str, str], fields: list[str], peers: list[str]
) -> tuple[list[Column], list[str]]:
    """The assets of a table that names fields, and the columns that may be further assets."""
    roles = {role_of(headers[name]) for name in fields} - {None}
    series = [
        each
        for each in columns
        if each.name in fields or (each.name not in headers and role_of(each.header) in roles)
    ]
    # The other fields of an asset, such as its volume, are not missed.
    taken = {subject(each.header) for each in series}
    strangers = {each.name for each in columns if subject(each.header) not in taken}
    strangers |= {name for name in peers if headers[name] and not role_of(headers[name])}
    if len(series) == 1:
        strangers &= set(peers)
    strangers -= set(fields)
    return series, [each.name for each in columns if each.name in strangers]


def is_remarks(header: str, cells: pa.Array) -> bool:
    """Whether a column holds words, rather than a series with faults or with no values yet."""
    cells = sample(as_text(cells))
    is_headed = "remark" in concepts(header)
    return bool(is_number(cells).mean() < (0.5 if is_headed else 0.1)) if len(cells) else is_headed


def left_out(names: list[str], why: str, cure: str = "") -> tuple[Finding, ...]:
    """The warning about these columns, if there are any."""
    text = f"Left out {count(len(names), 'column')} {why}: {listing(names, 30)}.{cure}"
    return (Finding.warning("data.left_out", text),) if names else ()
