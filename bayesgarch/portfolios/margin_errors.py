"""How much the uncertainty about one asset's parameters moves the portfolio's VaR and ES.

To first order, a figure moves by the change in the asset's mean loss over the scenarios that
decide that figure (Gouriéroux, Laurent and Scaillet 2000).

The assets were fitted apart, but on the same days, so their errors go together: a sample that is
too calm for one is too calm for all. Independent draws would cancel, and leave the interval of a
large portfolio far too narrow. So all draws are ordered by one random reweighting of the days.
"""

from collections.abc import Callable

import numpy as np
from scipy.special import ndtri

from bayesgarch.inference.filtering import fitted_term
from bayesgarch.inference.posterior import Posterior
from bayesgarch.inference.spread import AsymptoticDraws
from bayesgarch.risk.paths import cumulative_returns_by_draw
from bayesgarch.risk.table import next_day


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
