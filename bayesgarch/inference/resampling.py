"""Turns weighted draws into draws of equal weight, and says what they are worth."""

import numpy as np
from scipy.special import ndtri

from bayesgarch.support.numerics import resample

_MOST_SWAPS, _CANDIDATES = 100, 600


def balanced_counts(
    weights: np.ndarray, figures: np.ndarray, total: int, rng: np.random.Generator
) -> np.ndarray:
    """How often to keep each draw: its share of `total`, rounded up or down.

    Rounding adds noise of its own. There is next to none in whatever the draws are sorted by. For
    the rows of `figures`, a few roundings are swapped until they keep their weighted means too.
    """
    exact = weights * (total / weights.sum())
    counts = np.bincount(resample(exact / total, total), minlength=len(weights))
    excess, sizes = figures @ (counts - exact), np.square(figures).sum(axis=0)
    # Those whose rounding did most, with some chance so that they are not all alike.
    harm = np.abs(counts - exact) * np.sqrt(sizes) * rng.random(len(exact))
    tried = np.argsort(harm)[-_CANDIDATES:]
    tried = tried[exact[tried] > 1e-9]
    figures, sizes, is_up = figures[:, tried], sizes[tried], (counts > exact)[tried]
    for _ in range(_MOST_SWAPS):
        losses = np.where(is_up, sizes - 2 * excess @ figures, np.inf)
        left = excess - figures[:, (down := losses.argmin())]
        gains = np.where(is_up, np.inf, sizes + 2 * left @ figures)
        if not losses[down] + gains[(up := gains.argmin())] < 0:
            break
        excess = left + figures[:, up]
        counts[tried[down]] -= 1
        counts[tried[up]] += 1
        is_up[down], is_up[up] = False, True
    return counts


def summaries(
    values: np.ndarray, counts: np.ndarray, in_first: np.ndarray
) -> dict[str, np.ndarray]:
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
