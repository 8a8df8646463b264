"""Which rows of two series belong together: by date wherever there are dates."""

import numpy as np
import pandas as pd

from bayesgarch.data.indexes import (
    calendar_days,
    days_skipped,
    has_one_row_a_day,
    is_dated,
    labels_ahead,
    spacing_in_days,
    trading_week,
    wall_clock,
)
from bayesgarch.errors import InputError
from bayesgarch.limits import MAX_HORIZON
from bayesgarch.wording import label

# So many equal values in a row show that undated data repeat the fitted ones.
_LEAST_REPEATED = 3


def in_form_of(own: pd.Index, other: pd.Index, what: str) -> pd.Index:
    """The dates `other`, written as `own` would have them, so that equal days are equal labels."""
    if isinstance(own, pd.PeriodIndex):
        matched = wall_clock(other).to_period(own.freq)
    else:
        matched = _on_clock_of(own, other)
    if matched.nunique() < other.nunique():
        raise InputError(
            f"There are several rows in {what} for {label(matched, matched.duplicated().argmax())}"
            ", where the returns have one. Give both at the same frequency."
        )
    return matched.rename(own.name)


def _on_clock_of(own: pd.DatetimeIndex, other: pd.Index) -> pd.DatetimeIndex:
    clock, is_daily = wall_clock(own), has_one_row_a_day(own)
    times_of_day = clock - clock.normalize()
    if own.tz and getattr(other, "tz", None):
        converted = other.tz_convert(own.tz)
        local = wall_clock(converted)
        if not is_daily or (local - local.normalize()).isin(times_of_day).any():
            return converted
    times = wall_clock(other)
    if isinstance(other, pd.PeriodIndex) and (periods := clock.to_period(other.freq)).is_unique:
        places = periods.get_indexer(other)
        times = clock[places].where(places >= 0, times)
    elif is_daily and clock.is_unique and (len(own) > 1 or has_one_row_a_day(other)):
        # Daily rows belong to their date, whatever time of day a vendor puts on them.
        places = clock.normalize().get_indexer(times.normalize())
        if has_one_row_a_day(other) or clock.is_normalized:
            usual = times.normalize() + times_of_day[-1] if times_of_day.nunique() == 1 else times
            times = clock[places].where(places >= 0, usual)
    # Of an hour that comes twice in autumn, the first is summer time.
    return times.tz_localize(own.tz, ambiguous=~times.duplicated(), nonexistent="shift_forward")


def by_position(
    other: pd.DataFrame, index: pd.Index, kept: np.ndarray | None, what: str, known_ahead: bool
) -> pd.DataFrame:
    """Undated rows, put on the returns' index. `kept` is as in `Sample`."""
    if kept is None:
        raise InputError(
            f"The returns had to be sorted by date, and {what} has no dates to be sorted by. "
            "Index both by date."
        )
    is_row_number = pd.api.types.is_integer_dtype(index) and index[0] == kept.argmax()
    if is_row_number and index.is_unique and known_ahead and len(other) > index[-1]:
        return other  # its further rows are the days ahead
    if len(other) not in (len(index), len(kept)):
        raise InputError(
            f"There are {len(index):,} returns but {len(other):,} undated rows in {what}. "
            "Give as many rows as returns, or index both by date."
        )
    return (other if len(other) == len(index) else other[kept]).set_axis(index)


def rows_ahead(index: pd.Index, other: pd.DataFrame) -> tuple[pd.DataFrame, dict[str, int]]:
    """The rows of `other` for the coming days of `index`, up to the first that it lacks.

    Also gives the days that were passed over as holidays, each with its number of steps ahead.
    """
    later = other[other.index > index[-1]] if index.is_monotonic_increasing else other[:0]
    holidays: dict[str, int] = {}
    if len(later) and is_dated(index) and len(index) >= 3 and 0.8 <= spacing_in_days(index) < 4:
        week = np.array(trading_week(index))
        later = later[week[wall_clock(later.index).day_of_week]][:MAX_HORIZON]
        days = calendar_days(index[-1:].append(later.index))
        skips = np.flatnonzero(days_skipped(days, week) > 0)
        if skips.size and _shares_holidays(index, other.index, week):
            closed = np.busday_offset(days[skips], 1, "backward", week)
            holidays = dict(zip(map(str, closed), (skips + 1).tolist(), strict=True))
        elif skips.size:
            later = later[: skips[0]]
    elif len(later) and is_dated(index) and spacing_in_days(index) >= 4:
        later = _nearest_rows(index, later)
    return later[later.notna().all(axis=1).cummin()].reset_index(drop=True), holidays


def _nearest_rows(index: pd.Index, later: pd.DataFrame) -> pd.DataFrame:
    """For weeks and months, whose next date is known only to within a few days."""
    targets = pd.Index(labels_ahead(index, range(1, min(len(later), 1000) + 1)))
    slack = pd.Timedelta(days=3 if spacing_in_days(index) < 27 else 5)
    places = wall_clock(later.index).get_indexer(wall_clock(targets), "nearest", tolerance=slack)
    return later.iloc[places[np.minimum.accumulate(places >= 0)]]


def _shares_holidays(index: pd.Index, other: pd.Index, week: np.ndarray) -> bool:
    """Whether the returns have had holidays, on which `other` had no rows either."""
    own = calendar_days(index[-500:])
    span = np.arange(own[0], own[-1], np.timedelta64(1, "D"))
    closed = np.setdiff1d(span[np.is_busday(span, week)], own)
    return bool(closed.size and np.isin(closed, calendar_days(other)).mean() < 0.25)


def placed_after(own: pd.Index, new: pd.Index) -> pd.Index | None:
    """The labels of new rows, comparable with those of a fit. None if they only count the rows."""
    if is_dated(own) != is_dated(new):
        cure = "Give the new data the same kind of index, so that their order can be checked"
        example = ', as in pd.Series({"2024-01-31": value})' if is_dated(own) else ""
        holder, other = ("fit has", "new data") if is_dated(own) else ("new data have", "fit")
        raise InputError(f"The {holder} dates, and the {other} none. {cure}{example}.")
    if is_dated(own):
        return in_form_of(own, new, "the new data")
    kinds = {own.dtype.kind, new.dtype.kind}
    is_ordered = own.is_monotonic_increasing and new.is_monotonic_increasing
    # The first price gives no return, so those of an array are numbered from 1.
    if is_ordered and (kinds == {"m"} or (kinds <= set("iuf") and new[0] > 1)):
        return new
    return None


def rows_seen(own: pd.Series, new: pd.Series) -> int:
    """How many of the first rows of `new` are for days that a fit of `own` has passed."""
    labels = placed_after(own.index, new.index)
    if labels is None:
        return repeated_values(own.to_numpy(), new.to_numpy())
    last = own.index[-1]
    before, at_last = int((labels < last).sum()), labels == last
    if own.index.is_unique and labels.is_unique:
        return before + int(at_last.sum())
    # Events that share the last time stamp may be old or new.
    old, given = own[own.index == last].to_numpy(), new[at_last].to_numpy()
    both = min(len(old), len(given))
    return before + both if before or np.array_equal(old[:both], given[:both]) else 0


def repeated_values(own: np.ndarray, new: np.ndarray) -> int:
    """The length of the end of `own` with which `new` begins, if most of the values agree."""
    if len(new) < _LEAST_REPEATED:
        return 0
    earliest = max(len(own) - len(new), 0)
    starts = earliest + np.flatnonzero(np.isclose(own[earliest:], new[0], rtol=1e-9, atol=0))
    for start in starts[:1000].tolist():
        old = own[start:]
        agree = np.isclose(old, new[: len(old)], rtol=1e-9, atol=0) & (old != 0)
        if agree.sum() >= max(_LEAST_REPEATED, 0.75 * np.count_nonzero(old)):
            return len(old)
    return 0
