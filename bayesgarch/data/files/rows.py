"""Which rows count: repeated dates, weekends, and the period that the user asks for."""

import re
from dataclasses import replace
from datetime import date, datetime

import numpy as np
import pandas as pd

from bayesgarch.data.files.loading import Loaded
from bayesgarch.data.files.records import Options
from bayesgarch.data.log import ReadLog
from bayesgarch.support.errors import InputError
from bayesgarch.support.wording import count, label, quote


def without_weekends(loaded: Loaded, log: ReadLog) -> Loaded:
    weekday = loaded.frame.index.day_of_week < 5
    log.note("data.weekends", f"Dropped {count((~weekday).sum(), 'row')} on Saturdays and Sundays.")
    return loaded.keep(weekday)


def without_zone(loaded: Loaded, log: ReadLog) -> Loaded:
    """Times by the file's own clock, or in UTC if that clock is ever set back."""
    index = loaded.frame.index
    if getattr(index, "tz", None) is None:
        return loaded
    if (np.diff(index.tz_localize(None).asi8) < np.sign(np.diff(index.asi8))).any():
        index = index.tz_convert("UTC")
    log.note("data.time_zone", f"Times are in {index.tz}.")
    return replace(loaded, frame=loaded.frame.set_axis(index.tz_localize(None)))


def period(index: pd.Index, options: Options) -> tuple[int, int]:
    """The positions of the first row from `start`, and of the first row after `end`."""
    start, end = options.get("start"), options.get("end")
    first, stop = 0, len(index)
    if start is not None:
        first = int((index < _moment(start, "--start", index)).sum())
    if end is not None:
        stop = int((index <= _moment(end, "--end", index)).sum())
    if first >= stop:
        span = f" It runs from {label(index, 0)} to {label(index, -1)}." if len(index) else ""
        raise InputError(
            f"The file has no rows in the period asked for.{span} Check --start and --end."
        )
    return first, stop


def _moment(bound: object, flag: str, index: pd.DatetimeIndex) -> pd.Timestamp:
    """The instant that a bound means. A day, a month or a year counts in whole."""
    text = str(bound).strip()
    try:
        if isinstance(bound, datetime | np.datetime64):
            moment = pd.Timestamp(bound)
            is_whole_day = moment == moment.normalize() and moment.tz is None
            span = moment.to_period("D") if is_whole_day else None
        elif isinstance(bound, date) or re.fullmatch(r"\d{4}(-\d\d?){0,2}|\d{8}", text):
            span = pd.Period(text)
        else:
            moment, span = pd.Timestamp(datetime.fromisoformat(text)), None
    except (ValueError, AttributeError) as error:
        raise InputError(
            f"{flag} {quote(bound)} is not a date. Write it as 2024-01-31 or '2024-01-31 16:00'."
        ) from error
    if span is not None:
        moment = span.start_time if flag == "--start" else span.end_time
    if moment.tz is None:
        return moment.tz_localize(index.tz, ambiguous=True, nonexistent="shift_forward")
    if index.tz is None:
        raise InputError(f"{flag} has a time zone, but the file's times have none. Leave it out.")
    return moment
