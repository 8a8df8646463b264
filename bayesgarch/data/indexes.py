"""The calendar of a series: the days on which it trades, and those that come next."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

DAY = pd.Timedelta(days=1)
_ONE_DAY = np.timedelta64(1, "D")
_WEEK = 7 * DAY
_RECENT_ROWS = 60


def is_dated(index: pd.Index) -> bool:
    return isinstance(index, pd.DatetimeIndex | pd.PeriodIndex)


def wall_clock(index: pd.Index) -> pd.DatetimeIndex:
    """Dates or periods as plain times on their own clock."""
    return index.to_timestamp() if isinstance(index, pd.PeriodIndex) else index.tz_localize(None)


def calendar_days(index: pd.Index) -> np.ndarray:
    return wall_clock(index).to_numpy().astype("M8[D]")


def days_skipped(days: np.ndarray, week: Any) -> np.ndarray:
    """How many trading days of this `week` lie between each of the calendar days and the next."""
    return np.busday_count(days[:-1] + _ONE_DAY, days[1:], week)


def has_one_row_a_day(index: pd.Index) -> bool:
    """Or fewer. A date that is repeated exactly still counts as one."""
    times = wall_clock(index)
    return times.is_normalized or times.normalize().nunique() == times.nunique()


def spacing_in_days(index: pd.Index) -> float:
    """The usual step between the latest dates."""
    recent = wall_clock(index[-_RECENT_ROWS:])
    return float((recent[1:] - recent[:-1]).median() / DAY) if len(recent) > 1 else np.nan


def trading_week(index: pd.Index) -> list[bool]:
    """For Monday to Sunday, whether these daily data trade. An odd extra session does not count."""
    counts = np.bincount(wall_clock(index[-_RECENT_ROWS:]).day_of_week, minlength=7)
    if counts.sum() < 10:
        return [True] * 5 + [bool(each) for each in counts[5:]]
    return (3 * counts > counts.max()).tolist()


def labels_ahead(index: pd.Index, steps: Sequence[int]) -> list[Any]:
    """Labels for periods after the last. Dates follow the recent pattern, and know no holidays."""
    last = index[-1]
    if isinstance(index, pd.PeriodIndex) and index.freqstr == "D" and len(index) >= 3:
        return [each.to_period("D") for each in labels_ahead(index.to_timestamp(), steps)]
    if isinstance(index, pd.PeriodIndex) or pd.api.types.is_integer_dtype(index):
        return [last + step for step in steps]
    if not isinstance(index, pd.DatetimeIndex) or len(index) < 3:
        return [f"{last} + {step}" for step in steps]
    days, times = spacing_in_days(index), wall_clock(index)
    if days < 0.8:
        ahead = _bars_ahead(times, np.asarray(steps))
    else:
        dates = _dates_ahead(times[-_RECENT_ROWS:].normalize(), days, np.asarray(steps))
        ahead = None if dates is None else dates + (times[-1] - times[-1].normalize())
    if ahead is None:
        recent = index[-_RECENT_ROWS:]
        return [last + step * (recent[1:] - recent[:-1]).median() for step in steps]
    in_summer = np.full(len(ahead), True)
    return list(ahead.tz_localize(index.tz, ambiguous=in_summer, nonexistent="shift_forward"))


def _dates_ahead(
    recent: pd.DatetimeIndex, days: float, steps: np.ndarray
) -> pd.DatetimeIndex | None:
    last = calendar_days(recent)[-1]
    if days >= 27:
        dates = _months_ahead(recent, round(days / 30.4) * steps)
    elif round(days) % 7 == 0:
        # A holiday may have moved the last one off the usual day of the week.
        usual = np.bincount(recent.day_of_week).argmax()
        dates = last + _ONE_DAY * (
            (usual - recent[-1].day_of_week + 3) % 7 - 3 + round(days) * steps
        )
    elif days < 4:
        dates = np.busday_offset(last, steps, "backward", trading_week(recent))
    else:
        return None
    return pd.DatetimeIndex(dates.astype("M8[us]"))


def _months_ahead(recent: pd.DatetimeIndex, months: np.ndarray) -> np.ndarray:
    month = recent[-1].to_datetime64().astype("M8[M]") + months.astype("m8[M]")
    first, final = month.astype("M8[D]"), month + np.timedelta64(1, "M") - _ONE_DAY
    if (recent.day == recent.days_in_month).all():
        return final
    if recent.day.nunique() == 1:
        return np.minimum(first + _ONE_DAY * (recent[-1].day - 1), final)
    traded = np.isin(range(7), recent.day_of_week)
    # A few months do not show every day of the week.
    week = traded if len(recent) >= 24 else traded | (np.arange(7) < 5)
    if np.median(recent.days_in_month - recent.day) <= 2:
        return np.busday_offset(final, 0, "backward", week)
    day = 1 if np.median(recent.day) <= 3 else int(np.bincount(recent.day).argmax())
    return np.busday_offset(np.minimum(first + _ONE_DAY * (day - 1), final), 0, "forward", week)


def _bars_ahead(times: pd.DatetimeIndex, steps: np.ndarray) -> pd.DatetimeIndex | None:
    """The times of the week at which there were bars lately. None if the times are irregular."""
    recent = times[times > times[-1] - 2 * _WEEK].unique()
    pauses = recent[1:] - recent[:-1]
    if len(recent) < 3 or recent[-1] - recent[0] < _WEEK or pauses.median() != pauses.min():
        return None
    # Counted from the last bar, whose own time thus comes first.
    slots = ((recent - recent[-1]) % _WEEK).unique().sort_values()
    weeks, slot = np.divmod(steps, len(slots))
    return recent[-1] + slots[slot] + pd.to_timedelta(7 * weeks, unit="D")
