"""The Markov chain of the regimes. `p_i_j` is the probability of going from regime i to j."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from pytensor.tensor import TensorVariable

from bayesgarch.modelling.parameters import Parameters

# The optimiser's box would otherwise let a regime become one that is never left.
_LONGEST_STAY = 1 - 1e-6


def declare_transitions(p: Parameters, regimes: int, prior: str) -> None:
    """Of three regimes, one is left for the first of the other two with a free probability."""
    for i in range(1, regimes + 1):
        *free, last = (f"p_{i}_{j}" for j in range(1, regimes + 1) if j != i)
        upper = _LONGEST_STAY - p.reserved(free)
        left = 1 - p.add(f"p_{i}_{i}", prior, lower=0, upper=upper, start=0.98)
        for name in free:
            left -= p.add(name, "Beta(alpha=2, beta=2)", lower=0, upper=left)
        (p.define if free else p.keep)(last, left)


def transitions(p: Parameters, regimes: int) -> list[list[TensorVariable]]:
    numbers = range(1, regimes + 1)
    return [[p[f"p_{i}_{j}"] for j in numbers] for i in numbers]


def moved(probabilities: Sequence[Any], matrix: Sequence[Sequence[Any]]) -> list[Any]:
    """The probabilities one day on."""
    columns = zip(*matrix, strict=True)
    return [sum(x * y for x, y in zip(probabilities, each, strict=True)) for each in columns]


def long_run_shares(matrix: Sequence[Sequence[Any]]) -> list[Any]:
    """The stationary distribution, by the Markov chain tree theorem."""
    if len(matrix) == 2:
        trees = [matrix[1][0], matrix[0][1]]
    else:
        trees = [
            matrix[j][i] * (matrix[k][i] + matrix[k][j]) + matrix[j][k] * matrix[k][i]
            for i, j, k in ((0, 1, 2), (1, 2, 0), (2, 0, 1))
        ]
    return [each / sum(trees) for each in trees]


def smooth(filtered: np.ndarray, matrices: np.ndarray) -> None:
    """Turn filtered probabilities, as (day, draw, regime), into smoothed ones (Kim 1994)."""
    for day in range(len(filtered) - 2, -1, -1):
        predicted = np.einsum("di,dij->dj", filtered[day], matrices)
        surprise = filtered[day + 1] / np.maximum(predicted, 1e-300)
        filtered[day] *= np.einsum("dij,dj->di", matrices, surprise)
