"""Small numerical tools that several stages share."""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import logit

INTERVAL = (0.05, 0.95)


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
) -> np.ndarray:
    """Solve `cdf(x) = probability` for each element, by safeguarded secant steps on log-odds.

    Tails are nearly straight in log-odds, so a fair guess needs four or five evaluations.
    SciPy's elementwise root finder needs about three times as many, and they are the whole cost.
    """

    def excess(x: np.ndarray) -> np.ndarray:
        return logit(np.clip(cdf(x), 1e-300, 1 - 1e-16)) - logit(probability)

    x = np.array(guess, dtype=float)
    low, high = np.full_like(x, -np.inf), np.full_like(x, np.inf)
    gap, slope = excess(x), 2 / np.asarray(scale)
    for _ in range(200):
        low, high = np.where(gap <= 0, x, low), np.where(gap >= 0, x, high)
        reach = np.abs(x - guess) + scale
        with np.errstate(all="ignore"):
            step = np.where(slope > 0, -gap / slope, -np.sign(gap) * reach)
            following = x + np.clip(step, -2 * reach, 2 * reach)
            inside = (low <= following) & (following <= high)
            following = np.where(inside, following, (low + high) / 2)
            moving = np.abs(following - x) > 1e-9 * reach
            if not moving.any():
                break
            following_gap = excess(following)
            slope = np.where(moving, (following_gap - gap) / (following - x), slope)
        x, gap = following, following_gap
    return following


def weighted_quantiles(
    values: np.ndarray, weights: np.ndarray, probabilities: Any = INTERVAL
) -> np.ndarray:
    """Quantiles over the first axis. Each is one of the values, so infinities are safe."""
    equal = np.ptp(weights) == 0
    return np.quantile(
        values, probabilities, axis=0, weights=None if equal else weights, method="inverted_cdf"
    )


def resample(weights: np.ndarray, count: int) -> np.ndarray:
    """`count` evenly spread indices, each as often as its weight asks."""
    positions = (np.arange(count) + 0.5) / count
    return np.minimum(np.searchsorted(np.cumsum(weights), positions), len(weights) - 1)
