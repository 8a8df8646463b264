"""The matrices to which Q returns, from residuals with gaps and from more assets than days."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.linalg import eigh

from bayesgarch.support.errors import InputError
from bayesgarch.support.wording import listing

# The least eigenvalue of a usable correlation matrix. Two assets reach it at a correlation of
# 0.99999, where the likelihood is all about rounding in the prices.
_SINGULAR = 1e-5
_MOST_ROUNDS, _SETTLED = 30, 1e-3


class Targets(NamedTuple):
    """The covariances of the residuals z and of the falls min(z, 0), as the recursion uses them.

    Missing residuals are filled in under the covariance `for_gaps`.
    """

    target: np.ndarray
    falls: np.ndarray
    for_gaps: np.ndarray

    @classmethod
    def of(cls, table: pd.DataFrame, is_shrunk: bool) -> "Targets":
        z, days = table.to_numpy(), len(table)
        target, for_gaps = _covariance_despite_gaps(z)
        falls = np.cov(np.minimum(filled(z, for_gaps), 0), rowvar=False)
        if is_shrunk:
            # Shrinkage may hide twins, and would then give their perfect hedge a risk.
            likeness = np.abs(np.triu(correlations(target), 1))
            pair = list(np.unravel_index(likeness.argmax(), likeness.shape))
            require_definite(target[np.ix_(pair, pair)], table.columns[pair])
            target, falls = shrunk(target, days), shrunk(falls, days)
        require_definite(target, table.columns)
        return cls(target, falls, for_gaps)

    @property
    def delta(self) -> float:
        """The intercept of Q is positive definite while a + b + delta g < 1."""
        return float(eigh(self.falls, self.target, eigvals_only=True)[-1])


def correlations(q: np.ndarray) -> np.ndarray:
    """Matrices scaled to a unit diagonal."""
    roots = np.sqrt(np.diagonal(q, axis1=-2, axis2=-1))
    return q / (roots[..., :, None] * roots[..., None, :])


def require_definite(matrix: np.ndarray, names: pd.Index, least: float = _SINGULAR) -> None:
    values, vectors = np.linalg.eigh(correlations(matrix))
    if not values[0] > least:
        loadings = np.abs(vectors[:, 0])
        raise InputError(
            f"The residuals of {listing(np.array(names)[loadings > 0.2 * loadings.max()])} move "
            "as one, so their correlation matrix is singular. Hold only one copy of an asset, with "
            "the sum of its amounts, or use the dependence 'resample'."
        )


def shrunk(covariance: np.ndarray, days: int) -> np.ndarray:
    """By quadratic-inverse shrinkage of the correlations' eigenvalues (Ledoit and Wolf 2022).

    Unlike a pull towards one matrix, it leaves a close hedge as close as it is.
    """
    size, spread = len(covariance), np.sqrt(np.maximum(np.diag(covariance), 1e-12))
    values, vectors = np.linalg.eigh(covariance / np.outer(spread, spread))
    ratio, rank = size / (days - 1), min(size, days - 1)
    inverse = 1 / np.maximum(values[-rank:], 1e-12)
    width = (min(ratio, 1 / ratio) ** 2 / size) ** 0.35
    # A smoothed Stieltjes transform of the inverse eigenvalues, at each of them.
    transform = (inverse / (inverse * (1 - 1j * width) - inverse[:, None])).mean(axis=1)
    if ratio <= 1:
        values = 1 / (inverse * np.abs(1 - ratio + ratio * transform) ** 2)
    else:
        unseen = np.full(size - rank, 1 / ((ratio - 1) * inverse.mean()))
        values = np.r_[unseen, 1 / (inverse * np.abs(transform) ** 2)]
    # With about as many days as assets, the smallest eigenvalues are near 0 by chance alone.
    values = np.maximum(values, np.median(values) / 2 * np.clip(2 * ratio - 1, 0, 1) ** 2)
    return correlations((vectors * values) @ vectors.T) * np.outer(spread, spread)


def filled(z: np.ndarray, covariance: np.ndarray) -> np.ndarray:
    """Each missing residual as a draw given that day's others. Later days change no earlier one."""
    if not np.isnan(z).any():
        return z
    z, noise = z.copy(), np.random.default_rng(0).standard_normal(z.shape)
    for cells, means, rest in _given_the_others(z.copy(), covariance):
        z[cells] = means + noise[cells] @ np.linalg.cholesky(rest).T
    return z


def _given_the_others(
    z: np.ndarray, covariance: np.ndarray
) -> Iterator[tuple[tuple[np.ndarray, ...], np.ndarray, np.ndarray]]:
    """For each pattern of gaps: its cells, their conditional means, and their covariance."""
    missing, precision = np.isnan(z), np.linalg.inv(covariance)
    pull = np.nan_to_num(z) @ precision
    days_of: dict[bytes, list[int]] = {}
    for day in np.flatnonzero(missing.any(axis=1)).tolist():
        days_of.setdefault(missing[day].tobytes(), []).append(day)
    for days in days_of.values():
        assets = np.flatnonzero(missing[days[0]])
        cells, rest = np.ix_(days, assets), np.linalg.inv(precision[np.ix_(assets, assets)])
        yield cells, -pull[cells] @ rest, rest


def _covariance_despite_gaps(z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """By EM from the pairs' own days; and the same with the ridge under which gaps are filled.

    Without a ridge (Schneider 2001), a short series would be explained exactly by many others.
    """
    (days, size), present = z.shape, ~np.isnan(z)
    ridge = np.clip((size / present.sum(axis=0).min()) ** 2, 1e-6, 1.0)
    if present.all():
        covariance = np.cov(z, rowvar=False)
        return covariance, covariance + ridge * np.eye(size)
    centred = z - np.nanmean(z, axis=0)
    known, counts = np.nan_to_num(centred), present.T @ (1.0 * present)
    values, vectors = np.linalg.eigh(known.T @ known / (counts - 1))
    covariance = (vectors * np.abs(values)) @ vectors.T
    for _ in range(_MOST_ROUNDS):
        unexplained = np.zeros((size, size))
        for cells, means, rest in _given_the_others(centred, covariance + ridge * np.eye(size)):
            known[cells], assets = means, cells[1][0]
            unexplained[np.ix_(assets, assets)] += len(means) * (rest - ridge * np.eye(len(rest)))
        before, covariance = covariance, (known.T @ known + unexplained) / (days - 1)
        if np.abs(covariance - before).max() < _SETTLED * present.mean(axis=0).min():
            break
    return covariance, covariance + ridge * np.eye(size)
