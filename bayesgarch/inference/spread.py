"""The draws from which the confidence intervals of an MLE are made."""

from typing import Any, Self

import numpy as np
from scipy.special import chdtri

from bayesgarch.inference.posterior import Posterior
from bayesgarch.support.numerics import resample, weighted_quantiles

# A draw is left out if a likelihood-ratio test rejects it at this significance.
_REJECTION = 1e-4
# On so many days the approximation is mostly good and testing it is slow, so first every tenth
# draw is tried.
_LONG, _TRIED_OF_LONG = 2000, 10
_MOST_DRAWS, _LEAST_DRAWS, _HALVINGS = 1000, 200, 8


class AsymptoticDraws(Posterior):
    """Equally weighted draws around an MLE, which is itself the first of them."""

    @classmethod
    def around(cls, estimate: Posterior, draws: np.ndarray, free: int) -> Self:
        """From draws of the estimate's normal distribution, with `free` parameters.

        That distribution is only an approximation. It also reaches parameters that the data rule
        out, such as those of a filter that explodes, and these must not decide an interval.
        """
        on_fitted_days = estimate.on_fitted_days()
        lowest = on_fitted_days.log_likelihood()[0] - chdtri(free, _REJECTION) / 2

        def plausible(rows: np.ndarray) -> np.ndarray:
            return on_fitted_days.of_draws(rows).log_likelihood() >= lowest

        all_pass = estimate.inputs.fitted >= _LONG and plausible(draws[::_TRIED_OF_LONG]).all()
        kept, wanted = estimate.draws, min(len(draws), _LEAST_DRAWS)
        for _ in range(_HALVINGS):
            passes = np.full(len(draws), True) if all_pass else plausible(draws)
            kept = np.r_[kept, draws[passes]]
            if len(kept) > wanted:
                break
            # The approximation is far too wide, so the rest are tried nearer to the estimate.
            draws = (draws[~passes] + estimate.draws) / 2
        return cls(estimate.inputs, kept[:_MOST_DRAWS], None, estimate.width).with_errors()

    def with_errors(self) -> Self:
        """The estimate itself has none: it keeps what was learned, and NaN under other names."""
        spread = super().with_errors()
        for name, each in spread.errors.items():
            each[0] = self.inputs.learned[name] if name in self.model.constant_names else np.nan
        return spread

    def __reduce__(self) -> tuple[Any, ...]:
        return AsymptoticDraws, *super().__reduce__()[1:]

    @property
    def restated(self) -> np.ndarray:
        return np.r_[self.draws[:1], super().restated[1:]]

    def interval(self, values: np.ndarray) -> np.ndarray:
        return interval_around_first(values, self.width)

    def thinned(self, count: int) -> Posterior:
        if len(self.draws) <= count:
            return self
        return self.take(np.r_[0, resample(self.weights, count - 1)])

    def at_mean(self) -> Posterior:
        return Posterior(self.inputs, self.draws[:1], None, self.width)


def interval_as(spread: Posterior, values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """As `spread.interval`, for a selection of its draws that begins with the first."""
    if isinstance(spread, AsymptoticDraws):
        return interval_around_first(values, spread.width)
    return weighted_quantiles(values, weights, spread.ends)


def in_order(var_ends: np.ndarray, es_ends: np.ndarray) -> np.ndarray:
    """Both intervals, widened so that neither end of the ES lies below that of the VaR.

    Central ones never do, but one-sided ones may lean opposite ways.
    """
    lower, upper = np.fmin(var_ends[0], es_ends[0]), np.maximum(var_ends[1], es_ends[1])
    return np.array([[lower, var_ends[1]], [es_ends[0], upper]])


def interval_around_first(values: np.ndarray, width: float) -> np.ndarray:
    """The ends that take in the share `width` of the rows on each side of the first row.

    With half of them on each side, this is the central interval. At a bound of the parameters it
    is one-sided, as a likelihood-ratio interval is.
    """
    values = np.asarray(values)
    ordered, outside = np.sort(values, axis=0), round(1 - width, 12)
    below, above = (values < values[0]).sum(axis=0), (values > values[0]).sum(axis=0)
    ranks = np.array([below * outside // 1, len(values) - 1 - above * outside // 1], dtype=int)
    return np.where(np.isnan(ordered[-1]), np.nan, np.take_along_axis(ordered, ranks, axis=0))
