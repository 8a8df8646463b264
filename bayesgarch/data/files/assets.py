"""Split a file into all its assets, in one pass over it."""

from collections.abc import Collection, Iterator
from copy import deepcopy
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesgarch.data.files.containers import Source
from bayesgarch.data.files.loading import Part, read_table
from bayesgarch.data.files.numbers import Numbers, read_numbers
from bayesgarch.data.files.records import Account, Column, Options, Table
from bayesgarch.data.files.roles import PREFERENCES, assign_roles, is_counter, role_of
from bayesgarch.data.files.symbols import rows_by_symbol, select_symbol, symbol_columns
from bayesgarch.data.files.timeline import beside_own_dates, read_timeline, side_by_side
from bayesgarch.wording import count

# Beside this many plain headers for each, one that reads like "last" is just another ticker.
_TICKERS_PER_ROLE = 20


class Share(NamedTuple):
    """`name` is None for a file's only asset. `choice` would pick the asset from the file."""

    name: str | None
    part: Part
    choice: Options


def split_assets(
    source: Source, kind: str | None, options: Options, shared: Collection[str] = ()
) -> Iterator[Share]:
    """Each symbol of a long table, each ticker or column of a wide one, or the only series.

    The columns named in `shared`, such as regressors, are no assets: they go with each one.
    """
    account = Account()
    table = read_table(source, options, account)
    wanted = options.get("column")
    groups = side_by_side(table) if options.get("date_column") is None else []
    if not groups or wanted is not None:
        if groups:
            table = beside_own_dates(table, table.find(str(wanted)), account)
        yield from _split_table(table, kind, options, shared, account)
        return
    for group in groups:
        own = deepcopy(account)
        beside = beside_own_dates(table, group[1], own)
        for name, part, choice in _split_table(beside, kind, options, shared, own):
            name = name or group[1].name
            yield Share(name, part, choice or {"column": name})


def _split_table(
    table: Table, kind: str | None, options: Options, shared: Collection[str], account: Account
) -> Iterator[Share]:
    times, used = read_timeline(table, options, account)
    table, symbol = table.without(used), options.get("symbol")
    if symbol is None:
        labels = symbol_columns(table, times)
        for column in labels:
            if rows := rows_by_symbol(column, times):
                yield from _by_rows(table.without(labels), times, rows, account)
                return
    table, times = select_symbol(table, times, symbol, account)
    if symbol is None and (tickers := _columns_by_ticker(table)):
        for ticker, columns in tickers.items():
            own = replace(table, columns=columns)
            named = _under_header(columns, options.get("column"))
            choice: Options = {"column": named.name} if named else {}
            yield Share(ticker, Part(own, times, account, named), choice | {"symbol": ticker})
        return
    numbers = read_numbers(table, options.get("decimal"), account)
    beside = [table.find(name) for name in shared if _has(table, name)]
    choosing = symbol is None and options.get("column") is None
    series = _series(table.without(beside), numbers, kind) if choosing else []
    if len(series) < 2:
        yield Share(symbol, Part(table, times, account, None, numbers), {})
        return
    for column in series:
        columns = [column, *beside]
        found = {each.name: numbers[each.name] for each in columns if each.name in numbers}
        part = Part(replace(table, columns=columns), times, account, column, found)
        yield Share(column.name, part, {"column": column.name})


def _by_rows(
    table: Table, times: pd.DatetimeIndex | None, rows: dict[str, np.ndarray], account: Account
) -> Iterator[Share]:
    if (unnamed := rows.pop("", None)) is not None:
        account.warnings.append(
            f"Left out {count(len(unnamed), 'row')} without a symbol, the first being row "
            f"{table.rows[unnamed[0]]}."
        )
    for symbol, positions in rows.items():
        columns = [replace(column, cells=column.cells.take(positions)) for column in table.columns]
        own = replace(table, columns=columns, rows=table.rows[positions])
        part = Part(own, None if times is None else times[positions], account)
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


def _series(table: Table, numbers: dict[str, Numbers], kind: str | None) -> list[Column]:
    """The columns that are assets. An empty or constant one counts, so that it fails aloud."""
    headers = {column.name: column.header for column in table.columns if column.name in numbers}
    frame = pd.DataFrame({name: numbers[name].values for name in headers}, copy=False)
    roles = assign_roles(frame, headers, Account())
    if len(headers) >= _TICKERS_PER_ROLE * sum(map(len, roles.values())):
        roles = {}
    for role in PREFERENCES[kind]:
        if role in roles:
            return [
                column
                for column in table.columns
                if column.name in roles[role] or role_of(column.header) == role
            ]

    def is_series(column: Column) -> bool:
        if column.name not in frame:
            return bool(column.header)
        values = frame[column.name].dropna().to_numpy()
        is_flag = set(np.unique(values[:10_000])) == {0, 1}
        is_numbering = len(values) > 2 and is_counter(values)
        return not (is_flag or is_numbering or column.name in roles.get("volume", []))

    return list(filter(is_series, table.columns))
