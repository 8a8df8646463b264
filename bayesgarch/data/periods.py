"""Rules that make each row one whole trading period: none unfinished, filled in or skipped."""

from dataclasses import replace

import numpy as np
import pandas as pd

from bayesgarch.data.alignment import in_form_of
from bayesgarch.data.days import Days
from bayesgarch.data.doubts import after_halts
from bayesgarch.data.files.loading import Loaded
from bayesgarch.data.files.vocabulary import bar_columns
from bayesgarch.data.indexes import (
    DAY,
    calendar_days,
    days_skipped,
    is_dated,
    trading_week,
    wall_clock,
)
from bayesgarch.data.log import ReadLog
from bayesgarch.data.quality import LONG_RUN, days_between, longest_pause, runs_in
from bayesgarch.support.wording import count, label

_FRIDAY, _SATURDAY, _SUNDAY = 4, 5, 6
_RECENT_ROWS = 60
# By their clocks, hardly any market closes before this.
_EARLIEST_CLOSE = np.timedelta64(15, "h")
# No market has more of its weekdays as holidays. Further zeros are those of thin trading.
_MOST_HOLIDAYS = 0.08
# A price that stands still more often, or for a greater share of its days, is thin or pegged.
_MOST_HALTS, _MOST_HALTED = 3, 0.3
# After so many missing days, a model has forgotten all that came before.
_LONGEST_FILLED = 260
# In days.
_NIGHT, _WEEK, _YEAR = 4 / 24, 5, 240


def with_last_period(table: Loaded, earlier: pd.Index | None, log: ReadLog) -> tuple[Loaded, bool]:
    """With one row for the last period, and whether that is unfinished. `earlier` is a fit's."""
    index, filled = table.frame.index, np.flatnonzero(table.is_filled)[-_RECENT_ROWS:]
    if not isinstance(index, pd.DatetimeIndex) or not filled.size:
        return table, False
    own = times = wall_clock(index[filled])
    if isinstance(earlier, pd.DatetimeIndex):
        before = wall_clock(earlier[-_RECENT_ROWS:])
        times = before[before.normalize() < own[0].normalize()].append(own)
    if len(times) < 5 or (usual := np.median(steps := days_between(times)[:-1])) < 0.8:
        return table, False
    last, previous = times[-1], times[-2]
    stamps = times.to_numpy()[-max(len(own), 2) :]
    clocks = stamps - stamps.astype("M8[D]")
    clocks, clock = clocks[:-1], clocks[-1]
    # Beside few rows, only odd minutes show that a time of day is not just the vendor's habit.
    is_odd = clock != clocks[0] and bool(clock) and not np.ptp(clocks)
    is_live = is_odd and (last != last.floor("30min") or (len(own) > 2 and not clocks[0]))
    period = "D"
    if usual >= 4 and np.mean(np.abs(steps / usual - 1) < 0.25) > 0.9:
        period = "W-SAT" if usual < 27 else "M" if usual < 80 else "Q" if usual < 300 else "Y"
    is_short = period != "D" and (last - previous) / DAY < 0.75 * usual
    if (is_live or is_short) and last.to_period(period) == previous.to_period(period):
        day = label(pd.DatetimeIndex([previous]), 0)
        log.note("mended.unfinished", f"Merged a second row for {day} into the first.", previous)
        table = _relabelled(table, filled[-1], previous)
        if len(filled) > 1:
            table = _with_bars_merged(table, filled[-2:-1], filled[-1:])
            table = table.keep(np.arange(len(index)) != filled[-2])
        return table, False
    if is_live:
        table = _relabelled(table, filled[-1], last.normalize() + (previous - previous.normalize()))
    return table, is_short or (is_live and clock < _EARLIEST_CLOSE) or _is_thin(table, filled)


def _is_thin(table: Loaded, filled: np.ndarray) -> bool:
    """Whether the last row has next to no volume. A day at a price limit has none, but a move."""
    if (header := bar_columns(table.roles).get("volume")) is None or len(filled) < 20:
        return False
    volumes, steps = table.frame[header].to_numpy()[filled], np.abs(np.diff(table.values[filled]))
    if not (volumes > 0).all():
        return False
    logs = np.log(volumes)
    least = logs[:-1].mean() - max(6 * logs[:-1].std(), np.log(10))
    return bool(logs[-1] < least and steps[-1] < 3 * np.median(steps))


def unfinished_period(days: Days) -> None:
    days.mended("unfinished", "Left out {}, which is not finished.", np.array([-1]))
    days.drop(np.arange(len(days.rows)) == len(days.rows) - 1)


def filler_rows(days: Days) -> None:
    """Weekends, holidays and gaps whose rows only repeat the last price, or have no return."""
    is_idle = ~(np.abs(days.returns) > 0)
    if not (is_idle & days.is_open).any() or not _are_days(days.index):
        return
    dates = wall_clock(days.index)
    weekday = dates.day_of_week.to_numpy()
    rows, idle = np.bincount(weekday, minlength=7), np.bincount(weekday, is_idle, minlength=7)
    is_shut = (np.arange(7) >= _FRIDAY) & (idle >= 0.9 * rows)
    # Only a market that trades on Sundays is shut on Fridays.
    is_shut[_FRIDAY] &= not is_shut[_SUNDAY]
    is_weekend = is_shut[weekday]
    if (~is_weekend).sum() < 5 or is_idle[~is_weekend].mean() > 0.8:
        return
    # A bar with a range of its own was traded, though the price ended where it began.
    high, low = days.bar("high"), days.bar("low")
    is_idle &= ~((high > low) & (np.diff(high, prepend=0) != 0) & (np.diff(low, prepend=0) != 0))
    is_gap = np.full(len(is_idle), False)
    for start, stop in (runs := runs_in(is_idle)).T[runs[1] - runs[0] >= LONG_RUN]:
        # A halt that still lasts is for the checks of the forecast.
        is_idle[start:stop], is_gap[start:stop] = False, stop < len(is_idle)
    is_filler = is_weekend & ~(np.abs(days.returns) > 0)
    is_liquid, given = is_idle[~is_weekend].mean() < _MOST_HOLIDAYS, days.rows >= 0
    if is_liquid and _fills_holidays(dates[given], is_idle[given], is_shut):
        # Published series of returns keep their zeros, of which many are days of trading.
        is_filler |= is_idle & (
            days.kind != "returns" or is_weekend.any() or np.isnan(days.returns)
        )
    is_habit = runs_in(is_gap).shape[1] > _MOST_HALTS or is_gap.mean() > _MOST_HALTED
    if is_liquid and not is_habit and days.kind != "levels":
        is_filler |= is_gap & (days.returns == 0)
    if not (is_filler := is_filler & days.is_open).any():
        return
    if (repeats := np.flatnonzero(is_filler & (days.returns == 0))).size:
        text = f"Dropped {count(repeats.size, 'row')} without trading or a move: {{}}."
        days.mended("filler", text, repeats)
    if blanks := is_filler.sum() - repeats.size:
        days.log.note("data.missing", f"Skipped {count(blanks, 'blank weekend or holiday row')}.")
    days.drop(is_filler)


def _fills_holidays(dates: pd.DatetimeIndex, is_idle: np.ndarray, is_shut: np.ndarray) -> bool:
    """Whether every weekday has a row, and so have weekends, or New Year's Day or Christmas."""
    days, is_weekday = calendar_days(dates), ~is_shut[dates.day_of_week]
    if not is_shut.any() or is_weekday.sum() < 0.99 * np.busday_count(days[0], days[-1], ~is_shut):
        return False
    month, day = dates.month, dates.day
    feasts = [is_idle[is_weekday & (month == m) & (day == d)] for m, d in ((1, 1), (12, 25))]
    return not is_weekday.all() or any(each.size and each.all() for each in feasts)


def sunday_stubs(days: Days) -> None:
    """The first hours of a currency's week belong to Monday."""
    if not _are_days(days.index):
        return
    weekday = wall_clock(days.index).day_of_week.to_numpy()
    rows, is_sunday = np.bincount(weekday, minlength=7), weekday == _SUNDAY
    is_stub = is_sunday & days.is_open
    if not is_stub.any() or rows[_FRIDAY] < max(2, rows[0] / 2) or rows[_SATURDAY] > rows[0] / 10:
        return
    sizes = np.nan_to_num(np.abs(days.returns))
    if is_sunday.sum() >= 8 and np.median(sizes[is_sunday]) > 0.7 * np.median(sizes[~is_sunday]):
        return
    places = np.flatnonzero(is_stub[:-1] & (days.rows[1:] >= 0))
    days.table = _with_bars_merged(days.table, days.rows[places], days.rows[places + 1])
    days.mended("filler", "Counted Sunday's few hours towards Monday: {}.", np.flatnonzero(is_stub))
    days.drop(is_stub)


def blank_returns(days: Days) -> None:
    if (places := np.flatnonzero(np.isnan(days.returns) & days.is_open)).size:
        days.mended("missing", "Took each day without a return as missing: {}.", places)


def gaps(days: Days) -> None:
    """No return spans a long gap or, within days, a night. The days of a gap are missing."""
    if not is_dated(days.index) or len(days.index) < 3:
        return
    times, table = wall_clock(days.index), days.table
    steps = np.r_[0, days_between(times)]
    if days.kind != "returns" and days.rows[0] > 0:  # the first return has its own start
        start = np.flatnonzero(~np.isnan(table.values[: days.rows[0]]))[-1:]
        steps[0] = days_between(wall_clock(table.frame.index[[*start, days.rows[0]]])).sum()
    if (usual := np.median(steps[1:])) < _NIGHT:
        if (is_night := (steps > max(_NIGHT, 3 * usual)) & days.is_open).any():
            text = (
                f"Left out {count(is_night.sum(), 'return')} across a night or a weekend, so the "
                f"figures are for steps of {1440 * usual:.4g} minutes within the trading hours."
            )
            days.log.note("data.nights", text)
            days.take(~is_night)
        return
    is_long = steps > longest_pause(usual)
    if usual < 4 and len(steps) > _YEAR and steps[-_YEAR:].max() > _WEEK:
        # A week is no holiday in a market that has never closed for half as long. Over a year
        # ago, one return that spans it does little harm.
        skipped = np.r_[0, days_skipped(calendar_days(times), trading_week(times))] * ~is_long
        is_long[-_YEAR:] |= skipped[-_YEAR:] >= max(_WEEK, 2 * np.sort(skipped)[-2] + 1)
    is_long &= days.is_open & ~np.isnan(days.returns)
    if usual < 0.8 or not (ends := np.flatnonzero(is_long)).size:
        return
    days.log += after_halts(days, ends, steps[ends] / usual)
    since = len(steps) - 1 - ends[-1]
    few = f" The model has seen {count(since, 'return')} since." * int(since < _RECENT_ROWS)
    days.mended("gap", "Took the days of a gap as missing, up to {}." + few, ends)
    days.returns[ends] = np.nan
    lacking = [_periods_between(times, end, usual) if end else times[:0] for end in ends.tolist()]
    places, size = np.repeat(ends, [len(each) for each in lacking]), len(times)
    added = in_form_of(days.index, lacking[0].append(lacking[1:]), "the gaps")
    days.index, days.returns = days.index.append(added), np.r_[days.returns, places * np.nan]
    days.rows = np.r_[days.rows, np.full(len(places), -1)]
    days.is_open = np.r_[days.is_open, np.full(len(places), True)]
    days.take(np.insert(np.arange(size), places, size + np.arange(len(places))))


def _periods_between(times: pd.DatetimeIndex, end: int, usual: float) -> pd.DatetimeIndex:
    first, last = times[end - 1], times[end]
    if usual < 4:
        dates = pd.date_range(first, periods=min((last - first).days, 2 * _LONGEST_FILLED))[1:]
        dates = dates[np.array(trading_week(times))[dates.day_of_week]]
        return dates[dates.normalize() < last.normalize()][:_LONGEST_FILLED]
    months, periods = round(usual / 30.4), round((last - first) / DAY / usual)
    step = pd.DateOffset(days=round(usual)) if usual < 27 else pd.DateOffset(months=months)
    dates = pd.DatetimeIndex([first + step * n for n in range(1, min(periods, _LONGEST_FILLED))])
    dates += pd.offsets.MonthEnd(0) if months and times.is_month_end.all() else pd.Timedelta(0)
    return dates[dates < last]


def _are_days(index: pd.Index) -> bool:
    if not is_dated(index) or len(index) < 3:
        return False
    return bool(0.8 <= np.median(days_between(wall_clock(index[-_RECENT_ROWS:]))) < 4)


def _relabelled(table: Loaded, row: int, time: pd.Timestamp) -> Loaded:
    index = table.frame.index
    index = index.delete(row).insert(row, time.tz_localize(index.tz, ambiguous=True))
    return replace(table, frame=table.frame.set_axis(index))


def _with_bars_merged(table: Loaded, earlier: np.ndarray, later: np.ndarray) -> Loaded:
    """Each `later` row stands for both, and takes from the `earlier` one what it lacks."""
    roles = {header: role for role, header in bar_columns(table.roles).items()}
    frame = table.frame.copy()
    for header in frame:
        values, role = frame[header].to_numpy(copy=True), roles.get(header, "")
        old, new = values[earlier], values[later]
        either = np.where(np.isnan(new) | ((role == "open") & ~np.isnan(old)), old, new)
        values[later] = {"high": np.fmax(old, new), "low": np.fmin(old, new)}.get(role, either)
        frame[header] = values
    return replace(table, frame=frame)
