"""Intervals for a portfolio's VaR and ES, from the errors of its margins and of its dependence.

To first order, an asset's parameters move a figure by the change in its mean loss over the
scenarios that decide that figure (Gouriéroux, Laurent and Scaillet 2000).

The assets were fitted apart, but on the same days, so their errors go together: a sample that is
too calm for one is too calm for all. Independent draws would cancel, and leave the interval of a
large portfolio far too narrow. So all draws are ordered by one random reweighting of the days.
"""

from collections.abc import Callable, Mapping
from functools import partial, reduce

import numpy as np
import pandas as pd
from scipy.special import ndtri

from bayesgarch.inference.filtering import fitted_term
from bayesgarch.inference.pipeline import FitState
from bayesgarch.inference.posterior import Posterior
from bayesgarch.inference.spread import AsymptoticDraws, in_order
from bayesgarch.portfolios.calendars import calendar
from bayesgarch.portfolios.dependence import Dependence, SameDay
from bayesgarch.portfolios.dependence_errors import (
    REWEIGHTINGS,
    Replayed,
    deciding,
    of_tails,
    spread_ratios,
    tail_influences,
)
from bayesgarch.portfolios.holdings import Exposures
from bayesgarch.portfolios.scenarios import simulation_errors
from bayesgarch.risk.paths import cumulative_returns_by_draw
from bayesgarch.risk.table import next_day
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


class MarginErrors:
    """`spread` holds the draws that give the asset's intervals, of which `count` are used."""

    def __init__(self, spread: Posterior, count: int) -> None:
        self._few = few = spread.thinned(count)
        self._is_plug_in = isinstance(spread, AsymptoticDraws)
        values = spread.values[:, is_free := np.ptp(few.values, axis=0) > 0]
        centre, size = spread.weights @ values, values.std(axis=0)
        self._design = (few.values[:, is_free] - centre) / size
        standard = (values - centre) / size
        self._covariance = standard.T @ (spread.weights[:, None] * standard)
        self._solver = np.linalg.pinv(np.c_[self._design, np.ones(len(few.draws))], rtol=1e-6)[:-1]
        # The slopes of each day's log-likelihood over the draws: its scores, as (parameter, day).
        terms = (block["log_likelihood"] for block in few.blocks(fitted_term))
        scores = np.hstack([self._solver @ np.nan_to_num(x, neginf=0) for x in terms])
        self._scores = scores[:, : scores.shape[1] - few.inputs.sample.made_up]

    def returns_at(self, below: np.ndarray, horizon: int, paths: int, seed: int) -> np.ndarray:
        """Each draw's quantiles at these probabilities, as (draw, *below.shape)."""
        few = self._few
        if horizon > 1:
            rising = np.sort(cumulative_returns_by_draw(few, [horizon], paths, seed, 1)[0])
            return rising[:, np.minimum(below * paths, paths - 1).astype(int)]
        distribution = next_day(few)
        if len(distribution.weights) < len(few.draws):  # some recursion has broken down
            distribution = distribution.subset(
                np.resize(np.arange(len(distribution.weights)), len(few.draws))
            )
        return distribution.in_rows().each_quantile(below.reshape(1, -1)).reshape(-1, *below.shape)

    def coupled(
        self, effects: np.ndarray, tilted: Callable[[np.ndarray], np.ndarray]
    ) -> np.ndarray:
        """The errors of the `effects`, which are (draw, figure), as (figure, reweighting).

        `tilted` takes each day's influence on each figure, and gives its sums under the weights.
        """
        ranks = effects.argsort(axis=0).argsort(axis=0)
        slopes = self._solver @ ndtri((ranks + 0.5) / len(ranks))
        shifts = tilted(slopes.T @ self._covariance @ self._scores)
        places = (shifts.argsort(axis=1).argsort(axis=1) + 0.5) / shifts.shape[1]
        centre = effects[0] if self._is_plug_in else np.median(effects, axis=0)
        rising = np.sort(effects - centre, axis=0).T
        return np.take_along_axis(rising, (places * len(effects)).astype(int), axis=1)
