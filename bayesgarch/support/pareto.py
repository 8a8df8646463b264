"""Pareto smoothing of importance weights (Vehtari et al. 2024).

ArviZ gives the same figures, but its import takes several times as long as a whole fit.
"""

import math

import numpy as np
from scipy.special import exprel, softmax

_LEAST_TAIL = 5


def pareto_k_limit(count: int) -> float:
    """Above this, so many draws are too few for importance sampling."""
    return min(1 - 1 / math.log10(max(count, 10)), 0.7)


def smoothed_weights(log_weights: np.ndarray) -> tuple[np.ndarray, float]:
    """Weights that sum to 1, and the shape k of their tail: infinite where none can be fitted."""
    count = len(log_weights)
    if not np.isfinite(log_weights).any():
        return np.full(count, 1 / count), math.inf
    weights = softmax(np.where(np.isfinite(log_weights), log_weights, -np.inf))
    size = int(3 * math.sqrt(count) if count > 225 else count / 5)
    if size < _LEAST_TAIL:
        return weights, math.inf
    largest = np.argpartition(weights, -size - 1)[-size - 1 :]
    largest = largest[np.argsort(weights[largest])]
    threshold, tail = weights[largest[0]], largest[1:]
    with np.errstate(all="ignore"):
        k, scale = _generalised_pareto(weights[tail] - threshold)
        if not (math.isfinite(k) and scale > 0):
            return weights, math.inf
        depths = -np.log1p(-(np.arange(size) + 0.5) / size)
        weights[tail] = np.minimum(threshold + scale * depths * exprel(k * depths), weights.max())
    return weights / weights.sum(), k


def effective_count(weights: np.ndarray) -> float:
    """How many draws of equal weight these are worth (Kish 1965)."""
    return float(weights.sum() ** 2 / np.square(weights).sum())


def _generalised_pareto(excesses: np.ndarray) -> tuple[float, float]:
    """Shape and scale of sorted values (Zhang and Stephens 2009), with k drawn towards 0.5."""
    size = len(excesses)
    quartile, points = excesses[int(size / 4 - 0.5)], 30 + int(math.sqrt(size))
    if quartile <= excesses[0]:
        return math.inf, math.nan
    # The likelihood is profiled over a grid of k / scale, and that ratio is averaged by it.
    ratios = (np.sqrt(points / (np.arange(points) + 0.5)) - 1) / (3 * quartile) - 1 / excesses[-1]
    shapes = np.log1p(np.outer(ratios, excesses)).mean(axis=1)
    ratio = softmax(size * (np.log(ratios / shapes) - shapes)) @ ratios
    k = float(np.log1p(ratio * excesses).mean())
    return (size * k + 5) / (size + 10), float(k / ratio)
