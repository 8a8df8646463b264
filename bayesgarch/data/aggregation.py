"""The prices of each trading day, summed up at the points of a grid."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import timedelta
from typing import Any

import numpy as np
import pandas as pd

from bayesgarch.data.hours import HOUR, MINUTE, Hours
from bayesgarch.data.log import CheckedData, ReadLog
from bayesgarch.data.sessions import SHORT, TradingDays
from bayesgarch.support.errors import InputError, unknown
from bayesgarch.support.wording import count, label

RULES = ("point", "max", "min", "average")
KINDS = ("close", "open", "day-over-day")
MAX_CELLS = 50_000_000  # days times grid points
# Prices that span less than this share of a day are strays, as on the eve of a holiday.
_LEAST_SPAN = 0.25


@dataclass(frozen=True, eq=False)
class Gridded(CheckedData):
    """`prices` is p_t(s), as days by times of day. `is_early` marks points before a day's open."""

    prices: pd.DataFrame
    is_early: np.ndarray
    open: np.ndarray
    close: np.ndarray

    def on(self, dates: pd.Index) -> "Gridded":
        kept = self.prices.index.isin(dates)
        names = ("prices", "is_early", "open", "close")
        return replace(self, **{name: getattr(self, name)[kept] for name in names})

    def last_day(self) -> dict[str, Any]:
        """What the next day's curve is measured from, as plain values."""
        prices, close = self.prices.iloc[-1].tolist(), float(self.close[-1])
        return {"date": label(self.prices.index, -1), "prices": prices, "close": close}

    def log_returns(self, kind: str, last_day: Mapping[str, Any] | None = None) -> pd.DataFrame:
        """The curves, as fractions. Without a `last_day`, the first may only serve as a base."""
        now = self.prices.to_numpy()
        if kind == "open":
            returns = np.where(self.is_early, 0.0, np.log(now / self.open[:, None]))
        elif kind == "close":
            before = np.r_[last_day["close"] if last_day else np.nan, self.close[:-1]]
            returns = np.log(now / before[:, None])
        else:
            returns = np.log(
                now / np.r_[[last_day["prices"] if last_day else np.nan * now[0]], now[:-1]]
            )
        whole = ~np.isnan(returns).any(axis=1)
        if not whole.any():
            raise InputError(
                f"A curve of the kind {kind!r} needs a whole day before it too. Give more days."
            )
        return pd.DataFrame(returns[whole], self.prices.index[whole], self.prices.columns)


def check_recipe(recipe: Mapping[str, Any]) -> None:
    for name, choices in (("rule", RULES), ("kind", KINDS)):
        if recipe.get(name, choices[0]) not in choices:
            raise unknown(f"{name} of curve", recipe[name], choices)


def grid_name(grid: Any) -> str:
    """One spelling for each spacing."""
    seconds = grid_seconds(grid)
    unit, name = next(u for u in ((HOUR, "h"), (MINUTE, "min"), (1, "s")) if not seconds % u[0])
    return f"{seconds // unit}{name}"


def grid_seconds(grid: Any) -> int:
    """The spacing of a grid such as "15min"."""
    seconds = 0.0
    if isinstance(grid, timedelta) or (isinstance(grid, str) and not grid.strip().isdigit()):
        try:
            seconds = pd.Timedelta(grid).total_seconds()
        except (ValueError, OverflowError):
            seconds = 0.0
    if not seconds >= 1 or seconds % 1:
        raise InputError(f'Cannot use the grid {grid!r}. Write it as "30s", "15min" or "1h".')
    return int(seconds)


def on_grid(days: TradingDays, rule: str, grid: Any, earlier_close: float | None = None) -> Gridded:
    """Apply `rule` to the day's prices up to each grid point. The last point is the close.

    Until a day's first price, the close before it stands: nothing is filled from the future.
    """
    ends = _grid_points(days.hours, grid_seconds(grid))
    first, last = days.bounds()
    if len(first) * len(ends) > MAX_CELLS:
        raise InputError(
            f"{len(first):,} days of {len(ends):,} points are past the limit of {MAX_CELLS:,} "
            "values. Use a coarser grid."
        )
    # A bar stamped with its start closes after that time, so it belongs to the next grid point.
    stamped_at_end = np.mean(days.elapsed[last] == days.length) > 0.5
    point = np.searchsorted(ends[:-1], days.elapsed, side="left" if stamped_at_end else "right")
    cell = np.repeat(np.arange(len(first)) * len(ends), last - first + 1) + point
    values = days.prices.to_numpy()
    table = _running(rule, values, cell, (len(first), len(ends)))

    kept = _usable(days, first, last, log := ReadLog())
    table, close = table[kept], values[last[kept]]
    before = np.r_[np.nan if earlier_close is None else earlier_close, close[:-1]]
    is_early = np.isnan(table)
    table = np.where(is_early, before[:, None], table)
    traded = np.bincount(cell, minlength=len(first) * len(ends)).reshape(len(first), -1)[kept] > 0
    if empty := int(np.count_nonzero(~traded)):
        text = f"Carried the last price forward to {empty:,} of {traded.size:,} grid points"
        if empty > traded.size / 2:
            log.warn("data.grid", f"{text}: the grid is finer than the data. Use a coarser one.")
        else:
            log.note("data.grid", f"{text}.")
    times = pd.Index([days.hours.label(int(end)) for end in ends], name="time")
    prices = pd.DataFrame(table, days.day[first[kept]], times)
    return Gridded(prices, is_early, values[first[kept]], close, findings=tuple(log))


def _grid_points(hours: Hours, step: int) -> np.ndarray:
    return np.r_[np.arange(step, hours.length, step), hours.length]


def _running(rule: str, values: np.ndarray, cell: np.ndarray, shape: tuple[int, int]) -> np.ndarray:
    """The rule over each cell and all earlier ones of its day; NaN before the first price."""
    starts = np.flatnonzero(np.diff(cell, prepend=-1))
    stops = np.r_[starts[1:], len(values)]

    def table(by_cell: np.ndarray, otherwise: float) -> np.ndarray:
        filled = np.full(shape[0] * shape[1], otherwise)
        filled[cell[starts]] = by_cell
        return filled.reshape(shape)

    if rule == "point":
        return pd.DataFrame(table(values[stops - 1], np.nan)).ffill(axis=1).to_numpy()
    if rule == "average":
        sums, counts = table(np.add.reduceat(values, starts), 0.0), table(stops - starts, 0.0)
        with np.errstate(invalid="ignore"):
            return sums.cumsum(axis=1) / counts.cumsum(axis=1)
    extreme = np.fmax if rule == "max" else np.fmin
    return extreme.accumulate(table(extreme.reduceat(values, starts), np.nan), axis=1)


def _usable(days: TradingDays, first: np.ndarray, last: np.ndarray, log: ReadLog) -> np.ndarray:
    """Which days make a curve, with notes and warnings on the others."""
    kept = days.elapsed[last] - days.elapsed[first] >= _LEAST_SPAN * days.length
    kept[0] |= days.elapsed[last[0]] >= (1 - SHORT) * days.length  # it has its close, at least
    if strays := int(np.count_nonzero(~kept[:-1])):
        example = label(days.day, int(first[kept.argmin()]))
        text = f"Left out {count(strays, 'day')} with hardly any trading, such as {example}."
        log.note("data.thin_days", text)
    if days.ends_early() or not kept[-1]:
        kept[-1] = False
        log.warn(
            "data.unfinished_day",
            f"{days.last_stop()} and was left out as unfinished. If it was a half day, it counts "
            "once a later day follows.",
            days.day[-1],
        )
    if not kept.any():
        raise InputError(
            f"The prices cover no whole day of {days.hours}. Give more of them, or check the "
            "session and the time zone."
        )
    return kept
