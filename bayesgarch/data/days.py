"""The returns of a table as the gate's rules see them, and the ways in which a rule mends them."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd

from bayesgarch.data.files.loading import Loaded
from bayesgarch.data.files.vocabulary import PRICE_ROLES, bar_columns
from bayesgarch.data.indexes import calendar_days
from bayesgarch.data.log import ReadLog
from bayesgarch.support.wording import label

# The usual size of a return is that of so many days before it.
_USUAL_DAYS = 40
# As a log ratio, by how much rounding may put a close outside its bar.
_ROUNDING = 0.01
_MOST_NAMED = 3


@dataclass
class Days:
    """One entry for each return. In an update, the fit's earlier days come first.

    `rows` is each day's position in `table`, or -1 if it has none. Rules act only on days that are
    `is_open`: those that a fit has not already accepted as they stand. `per_log` is the return
    whose log is 1, so 100 for percent, and `splits` holds the known ones by date.
    """

    table: Loaded
    kind: str
    index: pd.Index
    returns: np.ndarray
    rows: np.ndarray
    is_open: np.ndarray
    per_log: float
    log: ReadLog
    symbol: str | None = None
    splits: dict[str, float] = field(default_factory=dict)
    left_out: list[int] = field(default_factory=list)

    @property
    def moves(self) -> np.ndarray:
        """The returns as fractions."""
        return self.returns / self.per_log

    @cached_property
    def _bars(self) -> dict[str, np.ndarray]:
        headers = bar_columns(self.table.roles).items()
        return {role: self.table.frame[header].to_numpy() for role, header in headers}

    def column(self, header: str) -> np.ndarray:
        """A column of the table on these days. It is NaN on those that have no row."""
        return np.append(self.table.frame[header].to_numpy(), np.nan)[self.rows]

    def bar(self, role: str) -> np.ndarray:
        """The open, high, low, close or volume, before any mending. NaN where there is none."""
        if role not in self._bars:
            return np.full(len(self.rows), np.nan)
        return np.append(self._bars[role], np.nan)[self.rows]

    def ranges(self) -> tuple[np.ndarray, np.ndarray]:
        """As log ratios, each bar's range, and how far its close lies outside that.

        The latter is NaN after a close that lay outside too, as adjusted ones do.
        """
        high, low, close = (np.log(self.bar(role)) for role in ("high", "low", "close"))
        outside = np.maximum(close - high, low - close) - _ROUNDING
        return high - low, np.where(np.r_[False, outside[:-1] > 0], np.nan, outside)

    def are_real(self, places: np.ndarray) -> np.ndarray:
        """Whether the user has vouched for these moves, by a split with a ratio of 1."""
        if not (real := [day for day, ratio in self.splits.items() if ratio == 1]):
            return np.full(len(places), False)
        return np.isin(calendar_days(self.index[places]), np.array(real, "M8[D]"))

    def take(self, which: np.ndarray | slice) -> None:
        self.index, self.returns = self.index[which], self.returns[which]
        self.rows, self.is_open = self.rows[which], self.is_open[which]

    def drop(self, which: np.ndarray) -> None:
        """Leave these days out. The next return, if there is one, spans them."""
        kept, places = np.flatnonzero(~which), np.flatnonzero(which & ~np.isnan(self.returns))
        places = places[places < kept.max(initial=0)]
        np.add.at(self.returns, kept[np.searchsorted(kept, places)], self.returns[places])
        self.left_out += self.rows[which & (self.rows >= 0)].tolist()
        self.take(kept)

    def shift(self, places: np.ndarray, logs: np.ndarray, anchor_days: int = 1) -> None:
        """Add to these log returns, and restate the table's prices to suit.

        The prices stay as they are on most of the last `anchor_days`.
        """
        steps = np.bincount(places, logs, len(self.rows))
        self.returns = self.returns + self.per_log * steps
        offsets = np.r_[0, steps.cumsum()]
        offsets -= np.quantile(offsets[-anchor_days:], 0.5, method="nearest")
        given = np.flatnonzero(self.rows >= 0)
        before = np.searchsorted(self.rows[given], np.arange(len(self.table.rows)), "right")
        self._rescale(np.exp(offsets[np.r_[given[:1], given + 1][before]]))

    def _rescale(self, factors: np.ndarray) -> None:
        """Where the close alone was wrong, the rest of its bar stays."""
        frame, roles = self.table.frame.copy(), self.table.roles
        bars = bar_columns(roles)
        is_apart = np.full(len(frame), False)
        if bars.keys() >= {"high", "low", "close"}:
            high, low, close = (np.log(frame[bars[x]].to_numpy()) for x in ("high", "low", "close"))
            is_apart = np.maximum(close - high, low - close) > _ROUNDING
        closes = {self.table.column, *(name for x in PRICE_ROLES for name in roles.get(x, []))}
        for name in closes:
            frame[name] *= factors
        for name in {bars[role] for role in bars.keys() & {"open", "high", "low"}} - closes:
            frame[name] *= np.where(is_apart, 1, factors)
        self.table = replace(self.table, frame=frame)

    def mended(self, kind: str, text: str, places: np.ndarray) -> None:
        """Say what was done. `{}` in the text stands for the days."""
        days = self.index[np.sort(places)]
        latest = ", ".join(str(label(days, -n)) for n in range(1, min(len(days), _MOST_NAMED) + 1))
        latest += f" and {len(days) - _MOST_NAMED:,} earlier" * (len(days) > _MOST_NAMED)
        self.log.note(f"mended.{kind}", latest.join(text.rsplit("{}", 1)), days[-1])


def typical_size(returns: np.ndarray) -> float:
    """A standard deviation that neither jumps nor stale prices affect. NaN if nothing moves."""
    sizes = np.abs(returns)
    return 1.5 * float(np.median(sizes[sizes > 0])) if (sizes > 0).any() else np.nan


def jumps_in(moves: np.ndarray, least: float) -> tuple[np.ndarray, np.ndarray]:
    """The places of the moves that stand out and exceed `least`, and the usual size before each."""
    if not (places := np.flatnonzero(np.abs(moves) > least)).size:
        return places, np.empty(0)
    typical = typical_size(moves)
    places = places[np.abs(moves[places]) > 3 * typical]
    sizes = 1.25 * np.abs(around(moves, places, range(-_USUAL_DAYS, 0)))
    usual = np.minimum(np.nan_to_num(sizes, nan=typical), 10 * typical).mean(axis=1)
    return places, np.maximum(usual, 0.3 * typical)


def around(values: np.ndarray, places: np.ndarray, offsets: range) -> np.ndarray:
    """A row for each place, of the values so many days from it. Past the ends they are NaN."""
    wanted = places[:, None] + np.array(offsets)
    return np.where(
        (wanted >= 0) & (wanted < len(values)), values.take(wanted, mode="clip"), np.nan
    )
