"""The assets' joint history: a return for each of them on each of the portfolio's days."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd

from bayesgarch.data.indexes import calendar_days, is_daily
from bayesgarch.data.sample import Sample
from bayesgarch.data.units import PER_UNIT, are_simple, log_returns, unit_of
from bayesgarch.portfolios.calendars import days_of
from bayesgarch.portfolios.filling import Filler

VOLATILITY_DECAY, CORRELATION_DECAY = 0.94, 0.99
# In standard deviations: the most that a day counts in a correlation, and what shows a lead.
_LARGEST_SHOCK, _CLEAR_LEAD = 4.0, 4.5
_ARRAYS = ("returns", "is_filled", "is_made_up", "is_stale", "noise", "ranges", "nights")


@dataclass(frozen=True, eq=False)
class JointHistory:
    """Arrays are (day, series). Returns are in each series' own unit, and have no gaps.

    A day `is_filled` where the series has no price of its own, and `is_made_up` where no later
    price tells its return either: before a listing, or on a missing day. Those days hold some
    random `noise`. One that `is_stale` was filled since its price was only repeated. `ranges` are
    standard deviations of the trading hours, and `nights` the return outside those hours. Both
    are NaN without a bar.
    """

    days: pd.Index
    names: list[str]
    returns: np.ndarray
    is_filled: np.ndarray
    is_made_up: np.ndarray
    is_stale: np.ndarray
    noise: np.ndarray
    ranges: np.ndarray
    nights: np.ndarray

    @classmethod
    def of(cls, samples: Mapping[str, Sample], days: pd.Index, known: int | None = None) -> Self:
        """Days after the first `known` are filled too, but nothing is learned from them."""
        returns, ranges, moves, is_closed = (
            np.array(each).T for each in zip(*(_on(days, x) for x in samples.values()), strict=True)
        )
        filler = Filler(returns, is_closed, known or len(days))
        numbers = calendar_days(days).astype(int) if is_daily(days) else np.arange(len(days))
        filler.fill(list(samples), numbers, [not each.origin.as_is for each in samples.values()])
        ranges[filler.is_filled] = moves[filler.is_filled] = np.nan
        filled = filler.is_filled, filler.is_made_up, filler.is_stale, filler.noise
        return cls(days, list(samples), returns, *filled, ranges, returns - moves)

    @property
    def table(self) -> pd.DataFrame:
        return pd.DataFrame(self.returns, self.days, self.names)

    @property
    def expected(self) -> np.ndarray:
        return self.returns - self.noise

    @cached_property
    def volatilities(self) -> np.ndarray:
        """Moving standard deviations, as known before each day. A last row is tomorrow's."""
        after = np.sqrt((self.table**2).ewm(alpha=1 - VOLATILITY_DECAY).mean().to_numpy())
        return np.r_[after[:1], after]

    @cached_property
    def standardised(self) -> np.ndarray:
        before = self.volatilities[:-1]
        shocks = np.divide(self.returns, before, out=np.zeros_like(before), where=before > 0)
        return np.clip(shocks, -_LARGEST_SHOCK, _LARGEST_SHOCK)

    def leads(self, known: int | None = None) -> np.ndarray:
        """The correlation of each series (row) with the next day of one that closes earlier.

        A reversal of the whole market works both ways, so only a clear excess of one way counts.
        """
        z = self.standardised[:known]
        z = z / np.maximum(np.linalg.norm(z, axis=0), 1e-9)
        excess = (lagged := z[:-1].T @ z[1:]) - lagged.T
        error = np.sqrt(2 * np.maximum(1 - (z.T @ z) ** 2, 1e-9) / len(z))
        return np.where(excess > _CLEAR_LEAD * error, excess, 0.0)

    def only(self, names: list[str]) -> Self:
        columns = pd.Index(self.names).get_indexer(names)
        return replace(self, names=names, **{x: getattr(self, x)[:, columns] for x in _ARRAYS})

    def beside(self, other: Self) -> Self:
        """With the series of another history of the same days."""
        arrays = {x: np.c_[getattr(self, x), getattr(other, x)] for x in _ARRAYS}
        return replace(self, names=[*self.names, *other.names], **arrays)

    def converted(self, rates: Mapping[str, tuple[str, float]]) -> Self:
        """`rates` name the series that converts each foreign one, and a factor between their units.

        No range shows the move of a currency, so it counts with the night.
        """
        returns, nights, place = self.returns.copy(), self.nights.copy(), self.names.index
        for name, (rate, factor) in rates.items():
            returns[:, place(name)] += factor * self.returns[:, place(rate)]
            nights[:, place(name)] += factor * self.returns[:, place(rate)]
        return replace(self, returns=returns, nights=nights)

    def after(self, moves: pd.DataFrame) -> Self:
        """With the made-up days of a scenario. A series that `moves` lacks stands still."""
        if moves.empty:
            return self
        returns = moves.reindex(columns=self.names).fillna(0.0).to_numpy(float)
        never, no_bars = np.zeros(returns.shape, bool), np.full(returns.shape, np.nan)
        added = zip(
            _ARRAYS, (returns, never, never, never, 0 * returns, no_bars, no_bars), strict=True
        )
        arrays = {name: np.r_[getattr(self, name), rows] for name, rows in added}
        return replace(self, days=self.days.append(moves.index), **arrays)


def _on(days: pd.Index, sample: Sample) -> tuple[np.ndarray, ...]:
    """Its returns, ranges and moves in trading hours, and the days on which it is closed.

    A row that is none of the `days`, such as a Sunday of a coin, is added to the next of them.
    """
    own, columns = days_of(sample), sample.columns()
    rows = slice(own.searchsorted(days[0]), own.searchsorted(days[-1], "right"))
    places = days.searchsorted(own[rows])
    no_bars, in_percent = np.full(len(own), np.nan), sample.origin.percent_per_unit or 1.0
    if are_simple(sample):
        columns["returns"] = log_returns(sample).to_numpy() / PER_UNIT[unit_of(sample)]
    # A measure of the user's own may be in any unit, so only bars are taken.
    variances = columns["realized"] / in_percent**2 if "night" in columns else no_bars
    moves = columns["returns"] - columns.get("night", no_bars)
    returns, variances, moves = (
        np.bincount(places, each[rows], len(days)).astype(float)
        for each in (columns["returns"], variances, moves)
    )
    is_early = days < own[0]
    returns[is_early] = np.nan
    is_closed = (np.bincount(places, minlength=len(days)) == 0) & ~is_early
    return returns, np.sqrt(variances), moves, is_closed
