"""Turns weighted draws into draws of equal weight, and says what they are worth."""

import numpy as np
from scipy.special import ndtri

from bayesgarch.support.numerics import resample

_MOST_SWAPS = 100


def balanced_counts(
    weights: np.ndarray, values: np.ndarray, total: int, rng: np.random.Generator
) -> np.ndarray:
    """How often to keep each draw: its weight times `total`, rounded up or down.

    Rounding at random would add noise of its own. So a few roundings are then swapped, until the
    rows of `values`, which are standardised, and their squares keep their weighted means.
    """
    exact = weights * total
    counts = np.bincount(resample(weights, total), minlength=len(weights))
    # The draws that were nearest to being rounded the other way, in a sense that chance decides.
    doubt = np.abs(counts - exact) * rng.random(len(exact))
    candidates = np.argpartition(doubt, -min(600, len(exact)))[-600:]
    features = np.r_[values, np.square(values) / 2]
    excess, features = features @ (counts - exact), features[:, candidates]
    sizes, is_up = np.square(features).sum(axis=0), (counts > exact)[candidates]
    for _ in range(_MOST_SWAPS):
        losses = np.where(is_up, sizes - 2 * excess @ features, np.inf)
        left = excess - features[:, (down := losses.argmin())]
        gains = np.where(is_up | (exact[candidates] == 0), np.inf, sizes + 2 * left @ features)
        if not losses[down] + gains[(up := gains.argmin())] < 0:
            break
        excess = left + features[:, up]
        counts[candidates[[down, up]]] += [-1, 1]
        is_up[[down, up]] = False, True
    return counts


def summaries(values: np.ndarray, counts: np.ndarray, in_first: np.ndarray) -> dict[str, np.ndarray]:
    """R-hat between two independent halves, and the bulk and tail ESS, for each row of `values`.

    They are defined as for chains (Vehtari et al. 2021), but with the error that repeated draws
    cause in the place of that from autocorrelation.
    """
    weights, order = counts / counts.sum(), np.argsort(values, axis=1)
    ranks = np.empty_like(values)
    np.put_along_axis(ranks, order, weights[order].cumsum(axis=1) - weights[order] / 2, axis=1)

    def worth(figures: np.ndarray) -> np.ndarray:
        squares = np.square(figures - (figures @ weights)[:, None])
        return squares @ weights / (squares @ weights**2)

    def r_hat(figures: np.ndarray) -> np.ndarray:
        half_gap = figures @ np.where(in_first, weights, -weights)
        within = np.square(figures) @ weights - (figures @ weights) ** 2 - half_gap**2
        return np.sqrt(1 + 2 * half_gap**2 / within)

    scores = ndtri(ranks)
    with np.errstate(all="ignore"):
        return {
            "r_hat": np.maximum(r_hat(scores), r_hat(np.abs(scores))),
            "ess_bulk": worth(scores),
            "ess_tail": np.minimum(worth(1.0 * (ranks < 0.05)), worth(1.0 * (ranks > 0.95))),
        }
