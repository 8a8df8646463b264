"""A market's trading hours: as the user states them, or as its time stamps show them."""

import re
from dataclasses import dataclass
from datetime import time
from typing import Any, Self
from zoneinfo import ZoneInfo, available_timezones

import numpy as np
import pandas as pd

from bayesgarch.support.errors import InputError, unknown

MINUTE, HOUR, DAY = 60, 3600, 86_400
# One zone for each calendar of summer time that the large markets follow.
_MARKET_ZONES = ("America/New_York", "Europe/London", "Australia/Sydney")
_RECENT = pd.Timedelta(days=731)  # markets change their hours, and the present ones count
_SLOT = 5 * MINUTE
_SHORTEST_NIGHT = 45 * MINUTE


@dataclass(frozen=True)
class Hours:
    """A day opens `open` seconds after midnight on the clock of `timezone`."""

    timezone: str | None
    open: int
    length: int

    @classmethod
    def stated(cls, timezone: Any, session: Any, roll: Any) -> Self | None:
        """The hours that these options spell out, or None if they leave them to be inferred."""
        check_zone(timezone)
        if session is not None and roll is not None:
            raise InputError("Give a session, or the roll of a 24-hour day, but not both.")
        if roll is not None:
            return cls(timezone, parse_time(roll, "roll") % DAY, DAY)
        if session is None:
            return None
        ends = re.split(r"\s*[-–]\s*", session) if isinstance(session, str) else session
        if not isinstance(ends, list | tuple) or len(ends) != 2:
            raise InputError(f'Cannot read the session {session!r}. Write it as "09:30-16:00".')
        start, end = (parse_time(each, "session") for each in ends)
        return cls(timezone, start % DAY, (end - start) % DAY or DAY)

    def options(self) -> dict[str, str | None]:
        """The options that state these hours."""
        if self.length == DAY:
            return {"timezone": self.timezone, "session": None, "roll": show_time(self.open)}
        session = f"{show_time(self.open)}-{self.label(self.length)}"
        return {"timezone": self.timezone, "session": session, "roll": None}

    def label(self, elapsed: int) -> str:
        return show_time((self.open + elapsed) % DAY or DAY)

    def __str__(self) -> str:
        clock = f"{self.timezone} time" if self.timezone else "by the clock of the time stamps"
        if self.length == DAY:
            return f"a 24-hour day that rolls at {show_time(self.open)} {clock}"
        return f"the session {self.options()['session']} {clock}"


def parse_time(text: Any, option: str) -> int:
    """Seconds since midnight."""
    written = text.isoformat() if isinstance(text, time) else str(text).strip()
    if found := re.fullmatch(r"(\d\d?)(?::([0-5]\d))?(?::([0-5]\d))?", written):
        hour, minute, second = (int(part or 0) for part in found.groups())
        if (seconds := hour * HOUR + minute * MINUTE + second) <= DAY:
            return seconds
    raise InputError(f'{text!r} in {option} is not a time of day. Write it as "17:00".')


def show_time(seconds: int) -> str:
    shown = f"{seconds // HOUR:02}:{seconds % HOUR // MINUTE:02}"
    return f"{shown}:{seconds % MINUTE:02}" if seconds % MINUTE else shown


def check_zone(name: Any) -> None:
    if name is None or re.fullmatch(r"UTC([-+](0\d|1[0-4]):[0-5]\d)?", str(name)):
        return
    try:
        ZoneInfo(name)
    except (KeyError, ValueError, TypeError, OSError):
        hint = str(unknown("timezone", name, available_timezones())).partition(" Choose")[0]
        raise InputError(f'{hint} Use an IANA name, such as "America/New_York".') from None


def zone_of(stamps: pd.DatetimeIndex) -> str | None:
    """The name of the stamps' own zone, or UTC if it has none that could be saved."""
    if stamps.tz is None:
        return None
    try:
        check_zone(str(stamps.tz))
    except InputError:
        return "UTC"
    return str(stamps.tz)


def clock_seconds(stamps: pd.DatetimeIndex, timezone: str | None) -> np.ndarray:
    """Seconds since 1970 by the wall clock. Stamps without a zone are on that clock already."""
    local = stamps.tz_convert(timezone).tz_localize(None) if stamps.tz else stamps
    return local.asi8 / (np.timedelta64(1, "s") / np.timedelta64(1, local.unit))


def infer_hours(stamps: pd.DatetimeIndex, timezone: str | None) -> Hours:
    """Take the longest quiet stretch of the clock as the night, if there is one."""
    stamps = stamps[stamps.searchsorted(stamps[-1] - _RECENT) :]
    universal = clock_seconds(stamps, "UTC")
    steps = np.diff(universal)
    spacing = float(np.median(steps[steps > 0]))
    width = _SLOT * max(round(spacing / _SLOT), 1)
    firsts = np.flatnonzero(np.diff(universal // width, prepend=-np.inf))
    counts = np.diff(firsts, append=len(stamps))

    own = timezone or zone_of(stamps)
    # Stamps in UTC hide the market's summer time. In its own zone the open is sharpest.
    zones = [own, *(_MARKET_ZONES if timezone is None and own == "UTC" else ())]
    slots = {z: (clock_seconds(stamps[firsts], z) % DAY // width).astype(int) for z in zones}
    days = {zone: np.bincount(slots[zone], minlength=-(-DAY // width)) for zone in zones}
    zone = max(zones, key=lambda z: np.sum(days[z] ** 2.0) * (1.01 if z == own else 1))
    prices = np.bincount(slots[zone], counts, minlength=len(days[zone]))
    usual = days[zone] >= days[zone].max() / 2
    busy = np.flatnonzero(usual & (prices >= np.median(prices[usual]) / 5))
    quiet = np.diff(busy, append=busy[0] + len(prices)) - 1
    if quiet.max() * width < _SHORTEST_NIGHT:
        return _round_the_clock(stamps, steps, spacing, zones)

    last = int(quiet.argmax())
    opening, length = int(busy[(last + 1) % len(busy)]) * width, DAY - int(quiet[last]) * width
    elapsed = (clock_seconds(stamps, zone) - opening) % DAY
    if spacing < MINUTE:
        return Hours(zone, opening, length)
    # Bars need not start on a slot, and may be stamped with their start or with their end.
    inside = elapsed[elapsed < length]
    first, final = int(inside.min()) // _SLOT * _SLOT, opening + round(inside.max())
    close = max(-(-(final + 1) // _SLOT) * _SLOT, final + round(spacing) // _SLOT * _SLOT)
    close = max(close, final, key=_roundness)
    return Hours(zone, (opening + first) % DAY, min(close - opening - first, DAY))


def _round_the_clock(
    stamps: pd.DatetimeIndex, steps: np.ndarray, spacing: float, zones: list[str | None]
) -> Hours:
    """The day rolls at the hour at which the week ends, or at midnight if it never does."""
    closes = stamps[:-1][steps > DAY]
    if not len(closes):
        return Hours(zones[0], 0, DAY)

    def weeks_by_hour(zone: str | None) -> np.ndarray:
        # An hourly bar stamped 16:00 runs to 17:00.
        ends = np.ceil((clock_seconds(closes, zone) + (spacing >= HOUR)) / HOUR)
        return np.bincount(ends.astype(int) % 24)

    zone = max(zones, key=lambda each: weeks_by_hour(each).max())
    # The convention of currency markets, also where the sample spans no change of the clocks.
    if _MARKET_ZONES[0] in zones and weeks_by_hour(_MARKET_ZONES[0]).argmax() == 17:
        zone = _MARKET_ZONES[0]
    return Hours(zone, int(weeks_by_hour(zone).argmax()) * HOUR, DAY)


def _roundness(seconds: int) -> int:
    return sum(seconds % (minutes * MINUTE) == 0 for minutes in (5, 15, 30, 60))
