"""Where a file's realized measure comes from: a column, its daily bars, or its intraday prices."""

from dataclasses import replace
from typing import Any, NamedTuple

import pandas as pd

from bayesgarch.data import measures
from bayesgarch.data.bars import USUAL_RANGE, bars_in
from bayesgarch.data.files.roles import BAR_ROLES
from bayesgarch.data.frames import as_series
from bayesgarch.data.prices import History
from bayesgarch.data.reading import Reading
from bayesgarch.data.sample import Sample, returns_sample, sample_in
from bayesgarch.support.errors import InputError

_USUAL_INTRADAY = "rv"


class Found(NamedTuple):
    """`realized` is a series, the name of an estimator for the `bars`, or None."""

    sample: Sample
    realized: Any = None
    bars: pd.DataFrame | None = None


def found_in(reading: Reading, realized: str | None, after: Sample | None) -> Found:
    """`realized` names a column or a measure to compute. Without it, the file decides."""
    history = after.history() if after else None
    if reading.input == "positive":
        return Found(returns_sample(reading.values, "positive"))  # which refuses them
    wanted = (realized or "").strip().lower().replace("-", "_")
    is_intraday = measures.is_intraday(reading.table.index)
    bars = _bars_of(reading) if reading.input == "prices" and not is_intraday else None
    is_computed = wanted in (*measures.RANGE, *measures.INTRADAY)
    if realized and (not is_computed or wanted in map(str.lower, reading.table)):
        return Found(sample_in(reading, history), column_of(reading, realized, after), bars)
    if is_intraday and reading.input == "prices":
        return _of_intraday(reading.table[reading.column].dropna(), wanted, history)
    # A range is no substitute for the realized variance that a fit was made with.
    if bars is not None and not (after and after.origin.get("measure") in measures.INTRADAY):
        return Found(sample_in(reading, history), wanted or USUAL_RANGE, bars)
    if realized and after is None:
        raise InputError(
            f"This file has no column {realized!r}, and neither bars nor intraday prices to "
            f"compute it from. Its columns are: {', '.join(reading.table)}."
        )
    return Found(sample_in(reading, history))


def _bars_of(reading: Reading) -> pd.DataFrame | None:
    """Columns that only have the headers of bars count too, so that their faults are named."""
    if reading.roles.keys() >= set(BAR_ROLES):
        return reading.bars()
    named = bars_in(reading.table)
    return named[1] if named else None


def header_for(kind: str, given: str | None, after: Sample | None) -> str | None:
    """The column that the user names, or else the one that was found for the fit."""
    return given or (after.origin.get("found", {}).get(kind) if after else None)


def column_of(reading: Reading, header: str, after: Sample | None) -> pd.Series | None:
    """A later file need not have a column that the fit was made with."""
    origin = after.origin if after else {}
    was_used = header in (*origin.get("options", {}).values(), *origin.get("found", {}).values())
    if was_used and header.strip().casefold() not in map(str.casefold, reading.table):
        return None
    return reading.columns([header]).iloc[:, 0]


def as_days(data: Any, further: dict[str, Any], after: Sample | None) -> tuple[Any, dict[str, Any]]:
    """Intraday prices that come without a measure become days with one. Other data stay."""
    made = after.origin.get("measure") if after else None
    name = further.get("realized")
    are_prices = made in measures.INTRADAY if after else further.get("input") == "prices"
    if not (are_prices and isinstance(data, pd.Series) and isinstance(name, str | None)):
        return data, further
    if not measures.is_intraday((prices := as_series(data, "the prices")).index):
        return data, further
    sample, realized, _ = _of_intraday(
        prices.dropna(), name or made, after.history() if after else None
    )
    return sample, further | {"input": None, "realized": realized}


def _of_intraday(prices: pd.Series, name: str | None, after: History | None) -> Found:
    """The returns from each day's last price to the next, with a measure of the day."""
    table, name = measures.intraday_measures(prices), name or _USUAL_INTRADAY
    if name not in measures.INTRADAY:
        known = ", ".join(measures.INTRADAY)
        raise InputError(f"Intraday prices cannot give {name}. Choose from: {known}.")
    sample = returns_sample(measures.daily_closes(prices), "prices", after=after)
    sample = replace(sample, warnings=(*sample.warnings, *table.attrs["warnings"]))
    return Found(sample.noting(*table.attrs["notes"], used(name), measure=name), table[name])


def used(name: str) -> str:
    return f"Used {measures.TITLES[name]} as the realized measure; --realized changes that."
