"""The power whose Box-Cox transform is most nearly normal (Box and Cox 1964)."""

import warnings
from collections.abc import Callable

import numpy as np
from scipy import stats
from scipy.optimize import minimize_scalar
from scipy.special import exprel, ndtri

from bayesgarch.support.numerics import INTERVAL

_RESAMPLES = 199


def _unlikelihood(values: np.ndarray) -> float:
    # The logarithms were centred, so the Jacobian is 1 at every power.
    return float(np.log(values.var()))


def _jarque_bera(values: np.ndarray) -> float:
    z = (values - values.mean()) / values.std()
    squares = z * z
    return float(np.mean(squares * z) ** 2 + (np.mean(squares * squares) - 3) ** 2 / 4)


def _shapiro_wilk(values: np.ndarray) -> float:
    with warnings.catch_warnings(action="ignore"):  # about the p-value, which is not used
        return -float(stats.shapiro(values).statistic)


def _qq_regression(values: np.ndarray) -> float:
    scores = ndtri((np.arange(len(values)) + 0.5) / len(values))
    return -float(np.corrcoef(values, scores)[0, 1])


# Each takes values in rising order, and is least where they are most nearly normal.
CRITERIA: dict[str, Callable[[np.ndarray], float]] = {
    "likelihood": _unlikelihood,
    "jarque-bera": _jarque_bera,
    "shapiro-wilk": _shapiro_wilk,
    "qq": _qq_regression,
}


def best_power(sizes: np.ndarray, criterion: str, limits: tuple[float, float]) -> float:
    logs = np.sort(np.log(sizes))
    logs -= logs.mean()
    found = minimize_scalar(
        lambda power: CRITERIA[criterion](logs * exprel(power * logs)),
        bounds=limits,
        method="bounded",
        options={"xatol": 1e-5},
    )
    return float(found.x)


def power_interval(
    sizes: np.ndarray,
    criterion: str,
    limits: tuple[float, float],
    rng: np.random.Generator,
    ends: tuple[float, float] = INTERVAL,
) -> np.ndarray:
    """An interval by the moving-block bootstrap (Künsch 1989), with blocks of n^(1/3)."""
    count = len(sizes)
    blocks = np.lib.stride_tricks.sliding_window_view(sizes, round(count ** (1 / 3)))
    needed = -(-count // blocks.shape[1])
    powers = [
        best_power(rng.choice(blocks, needed).ravel()[:count], criterion, limits)
        for _ in range(_RESAMPLES)
    ]
    return np.quantile(powers, ends)
