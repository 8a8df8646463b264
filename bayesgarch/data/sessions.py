"""Time-stamped prices sorted into trading days."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from bayesgarch.data.frames import as_dates
from bayesgarch.data.hours import DAY, HOUR, Hours, clock_seconds, infer_hours, zone_of
from bayesgarch.data.log import CheckedData, ReadLog
from bayesgarch.data.ordering import oldest_first
from bayesgarch.support.errors import InputError
from bayesgarch.support.findings import Finding
from bayesgarch.support.wording import count, label

# A day that opens late or closes early by this share of its length counts as short.
SHORT = 0.1


@dataclass(frozen=True, eq=False)
class TradingDays(CheckedData):
    """Prices in order of time, inside the session, on the local clock.

    `day` is each price's trading date, and `elapsed` its seconds since that day's open, by the wall
    clock. Within a day they never fall: a repeated hour stands still at its end.
    """

    prices: pd.Series
    day: pd.DatetimeIndex
    elapsed: np.ndarray
    hours: Hours

    @property
    def length(self) -> int:
        """The seconds in a full day."""
        return self.hours.length

    def bounds(self) -> tuple[np.ndarray, np.ndarray]:
        """The positions of each day's first and last price."""
        first = np.flatnonzero(np.r_[True, self.day.asi8[1:] != self.day.asi8[:-1]])
        return first, np.r_[first[1:], len(self.day)] - 1

    def ends_early(self) -> bool:
        """Whether the last day stops well before the close, as in a file saved during the day."""
        final = self.elapsed[self.day.searchsorted(self.day[-1]) :]
        spacing = np.median(np.diff(final)) if len(final) > 1 else 0.0
        return bool(final[-1] + spacing < (1 - SHORT) * self.length)

    def last_stop(self) -> str:
        time = self.hours.label(int(self.elapsed[-1]))
        return f"The last day, {label(self.day, -1)}, stops at {time}"


def trading_days(
    prices: pd.Series, *, timezone: str | None = None, session: Any = None, roll: Any = None
) -> TradingDays:
    """Give each price its trading day and its time within it.

    `timezone` is the market's: stamps with a zone are converted to it, and those without one are
    taken to be on its clock. `session` is such as "09:30-16:00"; `roll` is the time at which a
    24-hour day ends. With neither, they are inferred. Prices that share a stamp keep their order.
    """
    hours = Hours.stated(timezone, session, roll)
    log = ReadLog()
    prices = _in_order(prices, log)
    stamps = pd.DatetimeIndex(prices.index)
    _require_intraday(stamps)
    if (faulty := ((prices <= 0) | np.isinf(prices)).to_numpy()).any():
        raise InputError(
            f"The price at {label(stamps, int(faulty.argmax()))} is not positive and finite. "
            "Give intraday prices, not returns, and drop faulty rows."
        )
    if hours is None:
        hours = infer_hours(stamps, timezone)
        advice = "the options timezone, session and roll change that"
        log.note("data.hours", f"Inferred {hours}; {advice}.")
    else:
        hours = replace(hours, timezone=timezone or zone_of(stamps))
        log.note("data.hours", f"Used {hours}.")

    # In place: on millions of rows, fresh arrays cost more than the arithmetic.
    since_open = clock_seconds(stamps, hours.timezone)
    np.maximum.accumulate(since_open, out=since_open)
    since_open -= hours.open
    number = since_open / DAY
    np.floor(number, out=number)
    elapsed = -DAY * number
    elapsed += since_open
    if hours.length == DAY and _ends_on_the_roll(since_open, elapsed):
        closing = (elapsed == 0) & (np.diff(since_open, prepend=-np.inf) < DAY / 2)
        number, elapsed = number - closing, elapsed + DAY * closing
    inside = elapsed <= hours.length
    if not inside.any():
        raise InputError(f"No price falls in {hours}. Check the session and the time zone.")
    if outside := int(np.count_nonzero(~inside)):
        text = f"Left out {count(outside, 'price')} outside the session"
        if outside > len(inside) / 2:
            log.warn("data.hours", f"{text}, more than half. Check the session and the time zone.")
        else:
            log.note("data.hours", f"{text}.")
        prices, number, elapsed = prices[inside], number[inside], elapsed[inside]
    if stamps.tz:
        prices = prices.tz_convert(hours.timezone)

    # A day that spans midnight takes the date on which most of it lies.
    dates = number.astype(np.int64)
    dates += (hours.open + hours.length // 2) // DAY
    dates *= DAY * 10**6
    day = pd.DatetimeIndex(dates.view("M8[us]"), name="date", copy=False)
    days = TradingDays(prices, day, elapsed, hours)
    return replace(days, findings=(*log, Finding.note("data.trading_days", _summary(days))))


def _in_order(prices: Any, log: ReadLog) -> pd.Series:
    if isinstance(prices, pd.Series):
        times = as_dates(prices.index, "the prices")
        prices = prices.set_axis(
            times.to_timestamp() if isinstance(times, pd.PeriodIndex) else times
        )
    if not isinstance(prices, pd.Series) or not isinstance(prices.index, pd.DatetimeIndex):
        raise InputError(
            "Intraday prices need their dates and times. Give a Series with a DatetimeIndex, or a "
            "file with a column of time stamps."
        )
    try:
        prices = prices.astype(float)
    except (TypeError, ValueError) as error:
        raise InputError(f"Cannot use the prices as numbers ({error}). Convert them.") from None
    if (missing := prices.isna().to_numpy() | prices.index.isna()).any():
        log.note(
            "data.missing", f"Skipped {count(missing.sum(), 'row')} without a price or a time."
        )
        prices = prices[~missing]
    prices = prices.iloc[oldest_first(prices.index, log)]
    if repeats := np.count_nonzero(prices.index.asi8[1:] == prices.index.asi8[:-1]):
        text = f"Kept {count(repeats, 'price')} with a repeated time stamp, in their order."
        log.note("data.repeated_time", text)
    return prices


def _require_intraday(stamps: pd.DatetimeIndex) -> None:
    steps = np.diff(stamps.asi8).view(f"m8[{stamps.unit}]")
    moves, nights = np.count_nonzero(steps), np.count_nonzero(steps >= np.timedelta64(12, "h"))
    if moves - nights < max(moves / 3, 1):
        raise InputError(
            "These data have one price a day or fewer, so there is nothing to see within the day. "
            "Give ticks or intraday bars, or choose a daily model such as garch-t."
        )


def _ends_on_the_roll(since_open: np.ndarray, elapsed: np.ndarray) -> bool:
    """Whether bars bear the time of their end, as the last one before each break shows."""
    before_break = np.diff(since_open, append=np.inf) > DAY / 2
    return bool(np.mean(elapsed[before_break] == 0) > 0.5)


def _summary(days: TradingDays) -> str:
    first, last = days.bounds()
    dates, slack = days.day[first], SHORT * days.length
    pauses = np.diff(days.elapsed, append=0.0)
    usual = np.median(pauses[pauses > 0], overwrite_input=True) if (pauses > 0).any() else 0.0
    is_short = np.maximum(days.elapsed[first], days.length - days.elapsed[last]) > slack + usual
    trades_daily = np.mean(dates.day_of_week > 4) > 0.2
    calendar = pd.date_range(dates[0], dates[-1], freq="D" if trades_daily else "B")
    found = {
        "short day": int(is_short.sum()),
        "holiday": len(calendar.difference(dates)),
        "gap": int(np.count_nonzero(pauses > max(HOUR / 4, 5 * usual))),
        "clock change": _clock_changes(dates, days.hours.timezone),
    }
    listed = ", ".join(count(number, noun) for noun, number in found.items() if number)
    return f"Found {count(len(dates), 'trading day')}{f', with {listed}' if listed else ''}."


def _clock_changes(dates: pd.DatetimeIndex, timezone: str | None) -> int:
    if timezone is None:
        return 0
    noons = (dates + pd.Timedelta(hours=12)).tz_localize("UTC")
    offsets = clock_seconds(noons, timezone) - clock_seconds(noons, "UTC")
    return int(np.count_nonzero(np.diff(offsets)))
