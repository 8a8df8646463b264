"""Small numerical tools that several stages share."""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import logit

# The share of the draws that an interval holds, unless the user asks for another.
WIDTH = 0.9


def interval_ends(width: float) -> tuple[float, float]:
    """The probabilities at the ends of a central interval, rounded so that 0.9 gives just 0.05."""
    return round((1 - width) / 2, 12), round((1 + width) / 2, 12)


INTERVAL = interval_ends(WIDTH)


@cache
def half_line_rule(reach: float) -> tuple[np.ndarray, np.ndarray]:
    """Nodes and weights for an integral from 0 to infinity, with nodes as far out as `reach`.

    The double-exponential rule of Takahasi and Mori (1974) copes with a cusp at 0 and with
    tails that fall off as a power.
    """
    spacing = 1 / 16
    t = np.arange(-3.5, np.arcsinh(np.log(reach) * 2 / np.pi), spacing)
    nodes = np.exp(np.pi / 2 * np.sinh(t))
    return nodes, spacing * nodes * np.pi / 2 * np.cosh(t)


def invert_cdf(
    cdf: Callable[[np.ndarray], np.ndarray],
    probability: ArrayLike,
    guess: np.ndarray,
    scale: ArrayLike,
    density: Callable[[np.ndarray], np.ndarray] | None = None,
) -> np.ndarray:
    """Solve `cdf(x) = probability` for each element, by safeguarded steps on log-odds.

    Tails are nearly straight in log-odds, so a fair guess needs four or five secant steps, or two
    of Newton's given the `density`. SciPy's elementwise root finder needs three times as many
    evaluations or more, and they are the whole cost.
    """
    x = last_x = np.array(guess, dtype=float)
    low, high = np.full_like(x, -np.inf), np.full_like(x, np.inf)
    moving, last_gap = np.ones(x.shape, dtype=bool), None
    for _ in range(200):
        mass = np.clip(cdf(x), 1e-300, 1 - 1e-16)
        gap, reach = logit(mass) - logit(probability), np.abs(x - guess) + scale
        low, high = np.where(gap <= 0, x, low), np.where(gap >= 0, x, high)
        with np.errstate(all="ignore"):
            if density:
                slope = density(x) / (mass * (1 - mass))
            else:
                slope = 2 / reach if last_gap is None else (gap - last_gap) / (x - last_x)
            step = np.where(slope > 0, -gap / slope, -np.sign(gap) * reach)
            following = x + np.clip(step, -2 * reach, 2 * reach)
            inside = (low <= following) & (following <= high)
            following = np.where(inside, following, (low + high) / 2)
            last_x, last_gap, x = x, gap, np.where(moving, following, x)
            # A Newton step leaves an error of about its own square.
            solved = bool(density) & inside & (np.abs(gap) < 2e-5)
            moving &= ~solved & (np.abs(x - last_x) > 1e-9 * reach)
        if not moving.any():
            break
    return x


def winsorised(values: ArrayLike) -> np.ndarray:
    """With none further from the median than 2.5 times the fourth furthest. NaN stays NaN.

    That leaves ordinary data exactly as they are, heavy tails included, while up to three wild
    values cannot decide a mean or a variance.
    """
    values = np.asarray(values, dtype=float)
    known = values[~np.isnan(values)]
    if len(known) < 20:
        return values
    middle = np.median(known)
    reach = 2.5 * np.partition(np.abs(known - middle), -4)[-4]
    # A rare dummy has nothing but its wild values.
    return np.clip(values, middle - reach, middle + reach) if reach else values


def weighted_sum(weights: np.ndarray, values: Any) -> Any:
    """Over the first axis. The weights are shared by all columns, or have columns themselves."""
    return weights @ values if weights.ndim == 1 else (weights * values).sum(axis=0)


def weighted_quantiles(
    values: np.ndarray, weights: np.ndarray, probabilities: Any = INTERVAL
) -> np.ndarray:
    """Quantiles over the first axis. Each is one of the values, so infinities are safe."""
    if np.ptp(weights):
        found = np.quantile(values, probabilities, axis=0, weights=weights, method="inverted_cdf")
    else:
        # NumPy vectorises a sort, but not the selection of several ranks that `quantile` makes.
        ranks = np.quantile(np.arange(len(values)), probabilities, method="inverted_cdf")
        ordered = np.sort(values, axis=0)
        found = np.where(np.isnan(ordered[-1]), np.nan, ordered[ranks])[()]
    return found[()]  # a single one as a number, which a table can hold


def coarse(values: np.ndarray, step: float | np.ndarray) -> np.ndarray:
    """Rounded to multiples of `step`, so that the last bits of an optimiser's result are gone."""
    return np.round(values / step) * step


def resample(weights: np.ndarray, count: int) -> np.ndarray:
    """`count` evenly spread indices, each as often as its weight asks."""
    positions = (np.arange(count) + 0.5) / count
    return np.minimum(np.searchsorted(np.cumsum(weights), positions), len(weights) - 1)
