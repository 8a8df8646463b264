"""The order of dated rows, and rows that repeat a date: one rule for files and for pandas."""

import numpy as np
import pandas as pd

from bayesgarch.data.log import ReadLog
from bayesgarch.support.errors import InputError
from bayesgarch.support.wording import count, label

# Beyond this share of rows, clashing dates are no slips: the data mix several series.
MOSTLY_REPEATED = 0.2


def oldest_first(times: pd.Index, log: ReadLog) -> np.ndarray | slice:
    """The order to put the rows in. Rows of one time stamp stay in sequence."""
    if times.is_monotonic_increasing:
        return slice(None)
    steps = np.diff(times.asi8)
    forward, backward = (steps > 0).sum(), (steps < 0).sum()
    order = np.arange(len(times))
    if backward > forward:
        log.note("data.order", "The rows run from newest to oldest; reversed them.")
        order = order[::-1]
    if turns := min(forward, backward):
        log.warn(
            "data.order",
            f"The dates are out of order in {count(turns, 'place')}; sorted the rows. Check that "
            "no date is mistyped, and that the rows are of one series.",
        )
    return order[np.argsort(times.asi8[order], kind="stable")]


def last_of_each(
    times: pd.Index,
    values: np.ndarray,
    rows: np.ndarray,
    log: ReadLog,
    *,
    has_value: np.ndarray | None = None,
    events: bool = False,
) -> np.ndarray | slice:
    """The positions to keep, so that each of the sorted `times` has one row: its last with a value.

    `rows` numbers the rows as they were given. Several `events`, such as durations, may well share
    a time, so those lose only the odd repeat among daily dates.
    """
    is_daily = not isinstance(times, pd.DatetimeIndex) or times.is_normalized
    if times.is_unique or (events and not is_daily):
        return slice(None)
    table = values.reshape(len(times), -1)
    has_value = ~np.isnan(table).all(axis=1) if has_value is None else has_value
    ranked = np.lexsort((has_value, times.asi8))
    keep = ranked[~times[ranked].duplicated(keep="last")]
    kept = table[keep][np.searchsorted(times.asi8[keep], times.asi8)]
    clashing = has_value & ~np.isclose(table, kept, rtol=0, atol=0, equal_nan=True).all(axis=1)
    place = int((clashing if clashing.any() else times.duplicated()).argmax())
    first = label(times, place)
    # Trades share time stamps, but come in sequence; series that were stacked do not.
    steps = np.diff(rows)
    are_trades = not is_daily and ((steps > 0).all() or (steps < 0).all())
    # One corrected row among the few of a daily update is no second series.
    if clashing.sum() > max(1, MOSTLY_REPEATED * len(times)) and not are_trades:
        if events:
            return slice(None)
        raise InputError(
            f"{count(clashing.sum(), 'row')} repeat a date with another value, first on {first}. "
            "The rows seem to mix several series, or to lack the times of day. Keep one series; "
            "in a file, add a column 'symbol' and choose with --symbol."
        )
    outcome = "the values differ, and the last was kept" if clashing.any() else "the values agree"
    log.warn(
        "data.repeated_date",
        f"Dropped {count(len(times) - len(keep), 'row')} with a repeated date, such as {first}; "
        f"{outcome}.",
        times[place],
    )
    return keep
