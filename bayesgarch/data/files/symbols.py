"""Pick one asset out of a table that holds several."""

from dataclasses import replace
from difflib import get_close_matches

import numpy as np
import pandas as pd

from bayesgarch.data.files.cells import as_text, matches, sample
from bayesgarch.data.files.records import Column, Table
from bayesgarch.data.files.vocabulary import concepts
from bayesgarch.data.log import ReadLog
from bayesgarch.support.errors import InputError
from bayesgarch.support.wording import listing, quote


def select_symbol(
    table: Table, times: pd.DatetimeIndex | None, symbol: str | None, log: ReadLog
) -> tuple[Table, pd.DatetimeIndex | None]:
    """One symbol's rows of a long table, or its columns of a wide one; no symbol column is left."""
    columns = symbol_columns(table, times)
    if symbol is None:
        for column in columns:
            _check_one_series(column, times, log)
        return table.without(columns), times
    wanted = str(symbol).strip().casefold()
    for column in columns:
        codes, names = _factorise(column)
        # Exact spelling wins, for share classes that differ only in letter case.
        hits = [code for code, name in enumerate(names) if name == symbol]
        hits = hits or [code for code, name in enumerate(names) if name.casefold() == wanted]
        if hits:
            keep = np.isin(codes, hits)
            log.note(
                "data.symbol", f"Kept the rows of {quote(names[hits[0]])} in {quote(column.name)}."
            )
            return table.without(columns).keep(keep), None if times is None else times[keep]
    if columns:
        names = _factorise(columns[0])[1]
        near = get_close_matches(str(symbol), names, n=3)
        raise InputError(
            f"There is no symbol {quote(symbol)} in column {quote(columns[0].name)}. Choose "
            f"--symbol from: {listing(dict.fromkeys(near + names))}."
        )
    labelled = [column for column in table.columns if wanted in map(str.casefold, column.labels)]
    if not labelled:
        raise InputError(
            f"--symbol {quote(symbol)} is in no symbol column or header row of the file. Its "
            f"columns are {listing(column.name for column in table.columns)}; choose with --column."
        )
    return replace(table, columns=labelled), times


def symbol_columns(table: Table, times: pd.DatetimeIndex | None) -> list[Column]:
    named = [column for column in table.columns if _is_named_symbol(column, times)]
    return named + _columns_that_part_repeats(table, times, named)


def rows_by_symbol(column: Column, times: pd.DatetimeIndex | None) -> dict[str, np.ndarray]:
    """The positions of each symbol's rows. Empty if the column marks only one series."""
    codes, names = _factorise(column)
    if len(list(filter(None, names))) < 2 or _follow_one_another(codes, times):
        return {}
    groups = np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))[:-1])
    return dict(zip(names, groups, strict=True))


def _is_named_symbol(column: Column, times: pd.DatetimeIndex | None) -> bool:
    """A header such as "Stock" or "Asset" may also stand over prices, which have decimals."""
    if concepts(column.header) - {"index"} != {"symbol"}:
        return False
    cells = sample(as_text(column.cells))
    is_whole = matches(cells, r"^\d+$").all() and len(cells.unique()) < 0.5 * len(cells)
    if is_whole and times is not None and times.is_unique and len(cells.unique()) > 5:
        return False  # prices in whole yen or won
    return len(cells) > 0 and bool(is_whole or matches(cells, r"\pL.*\pL|^\pL|\pL$").all())


def _factorise(column: Column) -> tuple[np.ndarray, list[str]]:
    encoded = as_text(column.cells).dictionary_encode()
    return encoded.indices.to_numpy(), encoded.dictionary.to_pylist()


def _columns_that_part_repeats(
    table: Table, times: pd.DatetimeIndex | None, named: list[Column]
) -> list[Column]:
    """Whatever its header, a column of few values that makes repeated dates distinct."""
    if times is None or times.is_unique or times.duplicated().mean() < 0.05:
        return []
    most_repeats = times.value_counts().max()
    found = []
    for column in table.without(named).columns:
        if len(column.cells.unique()) <= min(2 * most_repeats, len(times) // 3):
            pairs = pd.MultiIndex.from_arrays([times, _factorise(column)[0]])
            if pairs.duplicated().mean() < 0.002:
                found.append(column)
    return found


def _check_one_series(column: Column, times: pd.DatetimeIndex | None, log: ReadLog) -> None:
    codes, names = _factorise(column)
    if len(list(filter(None, names))) < 2:
        return
    if _follow_one_another(codes, times):
        log.warn(
            "data.symbol",
            f"{listing(names)} in {quote(column.name)} follow one another in time and were "
            "read as one series. If they are different assets, choose one with --symbol.",
        )
        return
    raise InputError(
        f"Column {quote(column.name)} holds {len(names):,} symbols: {listing(names)}. "
        "Choose one with --symbol."
    )


def _follow_one_another(codes: np.ndarray, times: pd.DatetimeIndex | None) -> bool:
    if times is None:
        return False
    spans = pd.Series(times).groupby(codes).agg(["min", "max"]).sort_values("min")
    return bool((spans["min"].array[1:] > spans["max"].array[:-1]).all())
