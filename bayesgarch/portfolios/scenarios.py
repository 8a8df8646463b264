"""Scenarios in which each asset keeps its own predictive distribution, and their risk."""

from collections.abc import Iterable
from functools import lru_cache

import numpy as np
from scipy.interpolate import PchipInterpolator
from scipy.special import ndtri

from bayesgarch.modelling.distributions.mixture import Mixture
from bayesgarch.risk.tails import empirical_risk

_BATCHES = 20


def even_quantiles(distribution: Mixture, paths: int, knots: int = 129) -> np.ndarray:
    """The distribution as `paths` equally likely values, in rising order, with no random error.

    The distribution function is exact at the knots, and inverted between them.
    """
    low, middle, high = map(distribution.quantile, (0.25 / paths, 0.5, 1 - 0.25 / paths))
    width = distribution.weights @ distribution.scale
    first, last = np.arcsinh((np.array([low, high]) - middle) / width)
    stretched = np.linspace(first, last, knots)
    scores = ndtri(distribution.in_rows().cdf(middle + width * np.sinh(stretched)))
    rising = np.r_[True, np.diff(np.maximum.accumulate(scores)) > 0]
    inverse = PchipInterpolator(scores[rising], stretched[rising])
    return middle + width * np.sinh(inverse(_normal_scores(paths)))


@lru_cache(maxsize=1)
def _normal_scores(paths: int) -> np.ndarray:
    return ndtri((np.arange(paths) + 0.5) / paths)


def arranged(scores: np.ndarray, rising: Iterable[np.ndarray]) -> np.ndarray:
    """Each asset's values, put in the order of its scores (Iman–Conover), in place.

    Ties go the same way for every asset, so that an asset hedges its twin exactly.
    """
    # A stable sort would do that too, in five times the time.
    tie_breaks = 1e-15 * np.arange(scores.shape[1])
    for row, values in zip(scores, rising, strict=True):
        row[np.argsort(row + np.ptp(row) * tie_breaks)] = values
    return scores


def es_contributions(losses: np.ndarray, level: float) -> np.ndarray:
    """Each asset's mean loss over the scenarios that make up the portfolio's ES."""
    total = losses.sum(axis=0)
    at_var = min(int(len(total) * level + 1e-9), len(total) - 1)
    edge, *beyond = np.argpartition(total, at_var)[at_var:]
    # The scenario at the VaR lies only partly in the tail.
    excess = (losses[:, beyond] - losses[:, [edge]]).sum(axis=1)
    return losses[:, edge] + excess / (len(total) * (1 - level))


def simulation_errors(total: np.ndarray, level: float) -> list[float]:
    """Of VaR and ES, from batches. They err on the high side, as the margins are spread evenly."""
    batches = total[: len(total) // _BATCHES * _BATCHES].reshape(_BATCHES, -1)
    return [float(each.std(ddof=1) / _BATCHES**0.5) for each in empirical_risk(batches, level)]
