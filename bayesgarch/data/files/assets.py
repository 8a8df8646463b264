"""Split a file into all its assets, in one pass over it."""

from collections.abc import Collection, Iterator
from copy import deepcopy
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from bayesgarch.data.files.cells import as_text, sample
from bayesgarch.data.files.containers import Source
from bayesgarch.data.files.loading import Part, read_table
from bayesgarch.data.files.numbers import Numbers, is_number, read_numbers
from bayesgarch.data.files.records import Column, Options, Table
from bayesgarch.data.files.roles import role_of
from bayesgarch.data.files.series import Survey
from bayesgarch.data.files.symbols import rows_by_symbol, select_symbol, symbol_columns
from bayesgarch.data.files.timeline import beside_own_dates, read_timeline, side_by_side
from bayesgarch.data.files.vocabulary import concepts, subject
from bayesgarch.data.log import ReadLog
from bayesgarch.support.findings import Finding
from bayesgarch.support.wording import count, listing

# Beside this many plain headers for each, one that reads like "last" is just another ticker.
_TICKERS_PER_ROLE = 20
_FIT_ONE = " --column fits one of them."


class Share(NamedTuple):
    """`name` is None for a file's only asset. `choice` would pick the asset from the file.

    `findings` are about the table as a whole, and come with its first asset.
    """

    name: str | None
    part: Part
    choice: Options
    findings: tuple[Finding, ...] = ()


def split_assets(
    source: Source, kind: str | None, options: Options, shared: Collection[str] = ()
) -> Iterator[Share]:
    """Each symbol of a long table, each ticker or column of a wide one, or the only series.

    The columns named in `shared`, such as regressors, are no assets: they go with each one.
    """
    log = ReadLog()
    table = read_table(source, options, log)
    wanted = options.get("column")
    groups = side_by_side(table) if options.get("date_column") is None else []
    if not groups or wanted is not None:
        if groups:
            table = beside_own_dates(table, table.find(str(wanted)), log)
        yield from _split_table(table, kind, options, shared, log)
        return
    undated = table.without(column for group in groups for column in group)
    omitted = left_out([each.name for each in undated.columns if each.header], "without dates")
    for group in groups:
        own = deepcopy(log)
        beside = beside_own_dates(table, group[1], own)
        for share in _split_table(beside, kind, options, shared, own):
            name = share.name or group[1].name
            yield Share(
                name, share.part, share.choice or {"column": name}, omitted + share.findings
            )
            omitted = ()


def _split_table(
    table: Table, kind: str | None, options: Options, shared: Collection[str], log: ReadLog
) -> Iterator[Share]:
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
        omitted = left_out(
            [each.name for each in table.columns if not each.labels], "without a ticker"
        )
        for ticker, columns in tickers.items():
            own = replace(table, columns=columns)
            named = _under_header(columns, options.get("column"))
            choice: Options = {"column": named.name} if named else {}
            yield Share(ticker, Part(own, times, log, named), choice | {"symbol": ticker}, omitted)
            omitted = ()
        return
    numbers = read_numbers(table, options.get("decimal"), log)
    beside = [table.find(name) for name in shared if _has(table, name)]
    whole = Part(table, times, log, None, numbers, beside=shared)
    if symbol is not None or options.get("column") is not None:
        yield Share(symbol, whole, {})
        return
    series, names, omitted = _series(table.without(beside), numbers, kind)
    if len(series) < 2:
        yield Share(None, whole, {}, omitted)
        return
    for column in series:
        columns = [column, *beside]
        found = {each.name: numbers[each.name] for each in columns if each.name in numbers}
        own = replace(table, columns=columns)
        part = Part(own, times, log, column, found, is_asset=column.name in names)
        yield Share(column.name, part, {"column": column.name}, omitted)
        omitted = ()


def _by_rows(
    table: Table, times: pd.DatetimeIndex | None, rows: dict[str, np.ndarray], log: ReadLog
) -> Iterator[Share]:
    if (unnamed := rows.pop("", None)) is not None:
        log.warn(
            "data.left_out",
            f"Left out {count(len(unnamed), 'row')} without a symbol, the first being row "
            f"{table.rows[unnamed[0]]}.",
        )
    for symbol, positions in rows.items():
        columns = [replace(column, cells=column.cells.take(positions)) for column in table.columns]
        own = replace(table, columns=columns, rows=table.rows[positions])
        part = Part(own, None if times is None else times[positions], log)
        yield Share(symbol, part, {"symbol": symbol})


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
    table: Table, numbers: dict[str, Numbers], kind: str | None
) -> tuple[list[Column], Collection[str], tuple[Finding, ...]]:
    """The columns that are assets; those whose headers only sound like fields; and warnings.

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
        omitted = left_out(lost, f"not of the form of {listing(fields, 3)}", _FIT_ONE)
    else:
        unused = [name for name in headers if not survey.is_series(name)]
        named = (each for each in rest if each.name in headers or each.header)
        series = [each for each in named if each.name not in unused]
        omitted = (
            left_out(unused, "of row numbers, flags or volumes", _FIT_ONE)
            if len(series) > 1
            else ()
        )
    if len(series) > 1:
        omitted += left_out([each.name for each in texts], "of text")
    return series, names, omitted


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
