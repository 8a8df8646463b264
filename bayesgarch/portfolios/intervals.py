"""Intervals for a portfolio's VaR and ES, from the errors of its margins and of its dependence."""

from collections.abc import Mapping
from functools import partial, reduce

import numpy as np
import pandas as pd

from bayesgarch.inference.pipeline import FitState
from bayesgarch.inference.spread import in_order
from bayesgarch.portfolios.calendars import calendar
from bayesgarch.portfolios.constant import SameDay
from bayesgarch.portfolios.dependence import Dependence
from bayesgarch.portfolios.dependence_errors import (
    REWEIGHTINGS,
    Replayed,
    deciding,
    of_tails,
    spread_ratios,
    tail_influences,
)
from bayesgarch.portfolios.holdings import Exposures
from bayesgarch.portfolios.margin_errors import MarginErrors
from bayesgarch.portfolios.scenarios import simulation_errors
from bayesgarch.risk.tails import empirical_risk
from bayesgarch.support.numerics import interval_ends

# Neighbouring days share a weight if there are more than this.
_MOST_WEIGHTS = 8000
# The draws of all margins together, and the least and the most of each.
_MARGIN_DRAWS, _LEAST_DRAWS, _MOST_DRAWS = 2000, 100, 400
# So many ranks stand for an asset's in the deciding scenarios.
_RANKS = 16
_LEAST_PATHS, _TAIL_PATHS = 500, 10


class Intervals:
    """`days` are those of the dependence."""

    def __init__(
        self,
        margins: Mapping[str, FitState],
        exposures: Exposures,
        dependence: Dependence,
        days: pd.Index,
        seed: int,
    ) -> None:
        self._exposures, self._dependence, self._seed = exposures, dependence, seed
        spreads = {name: each.spread for name, each in margins.items()}
        count = int(np.clip(_MARGIN_DRAWS // len(spreads), _LEAST_DRAWS, _MOST_DRAWS))
        uncertain = {name: each for name, each in spreads.items() if np.ptp(each.draws, 0).any()}
        self._margins = {name: MarginErrors(each, count) for name, each in uncertain.items()}
        calendars = {name: calendar(x.inputs.sample.frame.index) for name, x in uncertain.items()}
        every = reduce(lambda left, right: left.union(right), calendars.values(), days)
        kept = min(len(every), _MOST_WEIGHTS)
        self._rows = {n: every.get_indexer(x) * kept // len(every) for n, x in calendars.items()}
        self._weights = np.random.default_rng([seed, 21]).standard_exponential((kept, REWEIGHTINGS))
        self._of_days = every.get_indexer(days) * kept // len(every)
        self._tails = None
        if found := len(margins) > 1 and tail_influences(dependence, days, margins.values()):
            nu, daily = found
            rows = every.get_indexer(daily.index) * kept // len(every)
            # No tail is lighter than the normal one, and none has a nu under 2.
            changes = np.clip(self._tilted(rows, daily.to_numpy()), -1 / nu, 1 / 2 - 1 / nu)
            self._tails = nu, changes

    def of(self, losses: np.ndarray, horizon: int, levels: list[float], width: float) -> np.ndarray:
        """The ends, as (level, VaR or ES, end), for the scenarios `losses`: (asset, path)."""
        total = losses.sum(axis=0)
        figures = np.ravel([empirical_risk(total, level) for level in levels])
        draws = figures[:, None] + self._errors(losses, total, figures, horizon, levels)
        if len(losses) > 1:  # the figure of a single asset needs no scenarios
            noise = np.ravel([simulation_errors(total, level) for level in levels])
            normal = np.random.default_rng([self._seed, 23]).standard_normal(REWEIGHTINGS)
            draws += np.outer(noise, normal)
        lower, upper = np.quantile(draws, interval_ends(width), axis=1)
        ends = np.c_[np.minimum(lower, figures), np.maximum(upper, figures)].reshape(-1, 2, 2)
        return np.array([in_order(*each) for each in ends])

    def _errors(
        self,
        losses: np.ndarray,
        total: np.ndarray,
        figures: np.ndarray,
        horizon: int,
        levels: list[float],
    ) -> np.ndarray:
        """Those of each level's VaR and ES in turn, as (figure, reweighting)."""
        dependence, order = self._dependence, np.argsort(total)
        ranges = np.array([each for level in levels for each in deciding(level)])
        scenarios = [order[int(low * len(order)) : int(high * len(order))] for low, high in ranges]
        even = (np.arange(_RANKS) + 0.5) / _RANKS
        is_replayed = isinstance(dependence, SameDay) and horizon == 1 and len(losses) > 1
        replayed = Replayed(self._weights, self._of_days) if is_replayed else None
        paths = min(max(_LEAST_PATHS, round(_TAIL_PATHS / (1 - max(levels)))), len(total))

        errors, sizes, ranks = np.zeros((len(figures), REWEIGHTINGS)), [], []
        for row, (name, amount) in enumerate(self._exposures.holdings.amounts.items()):
            rising, side = np.sort(losses[row]), np.sign(amount)
            typical = [np.quantile(losses[row, each], even) for each in scenarios]
            ranks.append((rising.searchsorted(typical).clip(max=len(total) - 1) + 0.5) / len(total))
            # From the 5% points, which for a t lie about as far out as for a normal.
            sizes.append(side * (rising[-len(total) // 20] - rising[len(total) // 20]) / 3.2)
            if replayed and isinstance(dependence, SameDay):
                replayed.add(-side * dependence.residuals[row], rising)
            if margin := self._margins.get(name):
                below = 1 - ranks[-1] if side > 0 else ranks[-1]
                returns = margin.returns_at(below, horizon, paths, self._seed)
                effects = self._exposures.loss(name, returns).mean(axis=-1)
                errors += margin.coupled(effects, partial(self._tilted, self._rows[name]))
        if replayed:
            return errors + replayed.changes(levels)
        if len(losses) > 1:
            tilted = partial(self._tilted, self._of_days)
            ratios = spread_ratios(dependence, np.array(sizes), horizon, tilted)
            errors += np.outer(figures - np.median(total), ratios - 1)
        if self._tails:
            (nu, changes), each = self._tails, np.array(sizes)
            spread = np.sqrt(max(each @ dependence.correlation @ each, 0))
            own_ranks = ranges[:, :1] + np.diff(ranges) * even
            # Over several days the kurtosis of a sum falls in proportion.
            slopes = of_tails(nu, spread, each, np.array(ranks), own_ranks) / horizon
            errors += np.outer(slopes, changes)
        return errors

    def _tilted(self, rows: np.ndarray, influences: np.ndarray) -> np.ndarray:
        """The sums under each reweighting, along the last axis, which holds the first days."""
        sums = np.zeros((len(self._weights), *influences.shape[:-1]))
        np.add.at(sums, rows[: influences.shape[-1]], influences.T)
        return sums.T @ self._weights
