"""Tests that residual curves are independent, and have one covariance."""

import numpy as np
import pandas as pd
from scipy.stats import chi2, rankdata

from bayesgarch.data.facts import SIGNIFICANCE
from bayesgarch.families.functional.covariance import NEGLIGIBLE
from bayesgarch.support.errors import InputError, check_count

_COMPONENTS, DAYS_PER_LAG, _RESAMPLES = 3, 10, 999


def curve_tests(
    residuals: np.ndarray, stated: np.ndarray | None, lags: int, rng: np.random.Generator
) -> pd.DataFrame:
    """On the first principal components. `stated` is Q, if the model takes it as known."""
    days, lags = len(residuals), check_count("lags", lags, 1, 1000)
    if days < DAYS_PER_LAG * lags:
        raise InputError(
            f"{days} days are too few for {lags} lags, which need at least "
            f"{DAYS_PER_LAG * lags:,}. Give more days, or set lags lower."
        )
    values, vectors = np.linalg.eigh(residuals.T @ residuals / days if stated is None else stated)
    kept = np.flatnonzero(values > NEGLIGIBLE * values[-1])[-_COMPONENTS:]
    scores = residuals @ vectors[:, kept] / np.sqrt(values[kept])
    # Ranks and directions, since the tails of real curves are too heavy for fourth moments.
    sizes = rankdata(np.square(residuals).sum(axis=1))[:, None]
    directions = scores / np.maximum(np.linalg.norm(scores, axis=1, keepdims=True), 1e-300)
    tests = {
        "Portmanteau": (*_portmanteau(directions, lags), "autocorrelation is left", "none found"),
        "Portmanteau, sizes": (*_portmanteau(sizes, lags), "clustering is left", "none found"),
        "Constant covariance": (
            *_break_test(_products(directions), rng),
            "the covariance changes",
            "no change found",
        ),
    }
    if stated is not None:
        gaps = _products(scores) - np.eye(len(kept)).ravel()
        verdicts = "the covariance is not Q", "the covariance agrees with Q"
        tests["Stated covariance"] = (*_zero_mean_test(gaps, rng), *verdicts)
    rows = {
        name: (statistic, p_value, found if p_value < SIGNIFICANCE else absent)
        for name, (statistic, p_value, found, absent) in tests.items()
    }
    columns = ["statistic", "p_value", "verdict"]
    return pd.DataFrame.from_dict(rows, orient="index", columns=columns).rename_axis("test")


def _portmanteau(values: np.ndarray, lags: int) -> tuple[float, float]:
    """Hosking's (1980) statistic, which for one column is that of Ljung and Box."""
    days = len(values)
    white = np.linalg.qr(values - values.mean(axis=0))[0]
    terms = (np.sum((white[k:].T @ white[:-k]) ** 2) / (days - k) for k in range(1, lags + 1))
    statistic = float(days * (days + 2) * sum(terms))
    return statistic, float(chi2.sf(statistic, lags * values.shape[1] ** 2))


def _products(scores: np.ndarray) -> np.ndarray:
    return (scores[:, :, None] * scores[:, None, :]).reshape(len(scores), -1)


def _break_test(terms: np.ndarray, rng: np.random.Generator) -> tuple[float, float]:
    """The mean square of the cumulative sums, among those of the days in other orders."""

    def wandering(rows: np.ndarray) -> float:
        return float(np.sum(rows.cumsum(axis=0) ** 2)) / len(rows) ** 2

    centred = terms - terms.mean(axis=0)
    return _ranked(
        wandering(centred), [wandering(rng.permutation(centred)) for _ in range(_RESAMPLES)]
    )


def _zero_mean_test(terms: np.ndarray, rng: np.random.Generator) -> tuple[float, float]:
    """The squared length of the mean, among those under random signs."""

    def length(signs: np.ndarray) -> float:
        return float(np.sum((signs @ terms) ** 2)) / len(terms)

    flipped = [length(rng.choice([-1.0, 1.0], len(terms))) for _ in range(_RESAMPLES)]
    return _ranked(length(np.ones(len(terms))), flipped)


def _ranked(statistic: float, resampled: list[float]) -> tuple[float, float]:
    return statistic, (1 + sum(each >= statistic for each in resampled)) / (1 + len(resampled))
