"""The trading days of exchanges, from the package exchange_calendars."""

from collections.abc import Sequence
from difflib import get_close_matches
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd

from bayesgarch.data.indexes import (
    calendar_days,
    has_one_row_a_day,
    is_dated,
    labels_ahead,
    spacing_in_days,
    wall_clock,
)
from bayesgarch.data.log import ReadLog
from bayesgarch.support.errors import InputError
from bayesgarch.support.findings import Finding
from bayesgarch.support.wording import count

NO_CALENDAR = "Holidays are not known, so a date ahead may be one; --calendar names the exchange."
# The library has no regular holidays before the first, and pandas no dates past the last.
_FIRST_YEAR, _LAST_YEAR = 1970, 2200
_MOST_NAMED = 3


def checked_calendar(name: Any) -> str:
    """The exchange's own code, also for another name of it such as NYSE."""
    import exchange_calendars  # slow to import

    names = {each.upper(): each for each in exchange_calendars.get_calendar_names()}
    if isinstance(name, str) and (known := names.get(name.strip().upper())):
        return str(exchange_calendars.resolve_alias(known))
    near = [names[each] for each in get_close_matches(str(name).upper(), names, 5, 0.4)]
    hint = f" Near names: {', '.join(near)}." if near else ""
    raise InputError(
        f"Unknown calendar {name!r:.40}.{hint} Give an exchange's ISO 10383 code, such as XNYS, "
        "XLON, XETR or XTKS, or 24/5 or 24/7."
    )


def is_daily(index: pd.Index) -> bool:
    return is_dated(index) and has_one_row_a_day(index) and not spacing_in_days(index) >= 4


def trading_days_ahead(index: pd.Index, steps: Sequence[int], calendar: str | None) -> list[Any]:
    """As `labels_ahead`, with the holidays of a calendar, as far as it reaches."""
    if calendar is None:
        return labels_ahead(index, steps)
    last, most = wall_clock(index[-1:])[0], max(steps)
    days = sessions(calendar, last.year, last.year + 1 + most // 200)
    days = days[days > np.datetime64(last.date())]
    week = np.isin(range(7), pd.DatetimeIndex(days).day_of_week) if len(days) > 20 else "1111100"
    known_until = days[-1] if len(days) else np.datetime64(last.date())
    further = np.busday_offset(known_until, np.arange(most - len(days)) + 1, "backward", week)
    dates = pd.DatetimeIndex(np.r_[days, further][np.subtract(steps, 1)].astype("M8[us]"))
    if isinstance(index, pd.PeriodIndex):
        return list(dates.to_period(index.freqstr))
    times, in_summer = dates + (last - last.normalize()), np.full(len(dates), True)
    return list(times.tz_localize(index.tz, ambiguous=in_summer, nonexistent="shift_forward"))


def reach_findings(index: pd.Index, horizon: int, calendar: str | None) -> list[Finding]:
    """Some exchanges announce their holidays only a year ahead."""
    if calendar is None:
        return []
    last = calendar_days(index[-1:])[0]
    year = wall_clock(index[-1:])[0].year
    if (sessions(calendar, year, year + 1 + horizon // 200) > last).sum() >= horizon:
        return []
    text = f"The calendar {calendar} ends before the last date ahead, which may be a holiday."
    return [Finding.warning("forecast.calendar", text)]


def calendar_findings(index: pd.Index, calendar: str) -> list[Finding]:
    """Trading days that these rows lack, and rows on days when the exchange was closed."""
    days, years = calendar_days(index), wall_clock(index[[0, -1]]).year
    traded = sessions(calendar, int(years[0]), int(years[1]))
    if not len(traded):
        return []
    log, known = ReadLog(), days[(days >= traded[0]) & (days <= traded[-1])]
    if len(missing := np.setdiff1d(traded[(traded > days[0]) & (traded < days[-1])], days)):
        log.warn(
            "data.missing_sessions",
            f"The data lack {count(len(missing), 'trading day')} of {calendar}: "
            f"{_latest(missing)}. The model treats a gap as one ordinary period. Add those days, "
            "or check the calendar.",
            missing[-1].item(),
        )
    if len(closed := np.setdiff1d(known, traded)):
        log.warn(
            "data.closed_days",
            f"The data have {count(len(closed), 'row')} on days when {calendar} was closed: "
            f"{_latest(closed)}. Remove filled holidays, or check the calendar.",
            closed[-1].item(),
        )
    return log


def sessions(calendar: str, first_year: int, last_year: int) -> np.ndarray:
    """The trading days of these years that the calendar knows."""
    # Whole decades, so that the series of a batch share one calendar, which is slow to make.
    days = _sessions(calendar, first_year // 10 * 10, last_year // 10 * 10 + 9)
    years = days.astype("M8[Y]").astype(int) + 1970
    return days[(years >= first_year) & (years <= last_year)]


@lru_cache(maxsize=64)
def _sessions(calendar: str, first_year: int, last_year: int) -> np.ndarray:
    import exchange_calendars

    start = pd.Timestamp(min(max(first_year, _FIRST_YEAR), _LAST_YEAR), 1, 1)
    end = pd.Timestamp(min(max(last_year, _FIRST_YEAR - 1), _LAST_YEAR - 1), 12, 31)
    try:
        found = exchange_calendars.get_calendar(calendar, start, end)
    except ValueError:  # it has bounds, which only an instance of it tells
        usual = exchange_calendars.get_calendar(calendar)
        start, end = max(start, usual.bound_min() or start), min(end, usual.bound_max() or end)
        if start >= end:
            return np.empty(0, "M8[D]")
        found = exchange_calendars.get_calendar(calendar, start, end)
    return found.sessions.to_numpy().astype("M8[D]")


def _latest(days: np.ndarray) -> str:
    earlier = f" and {len(days) - _MOST_NAMED:,} earlier" if len(days) > _MOST_NAMED else ""
    return ", ".join(map(str, days[-_MOST_NAMED:][::-1])) + earlier
