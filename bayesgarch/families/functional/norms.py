"""The functionals ρ, and their distributions for a Brownian motion seen on a grid."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache, reduce
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable
from scipy.special import gammaln, softmax

from bayesgarch.families.functional import spherical

# Each takes paths as (day, time), with the value at s = 0 first, and the widths of the steps.
NORMS: dict[str, Callable[[np.ndarray, np.ndarray], np.ndarray]] = {
    "euclidean": lambda paths, _: np.sqrt(np.square(np.diff(paths)).sum(axis=1)),
    "l2": lambda paths, widths: np.sqrt(np.square(paths[:, 1:]) @ widths),
    "range": lambda paths, _: np.ptp(paths, axis=1),
    "max": lambda paths, _: np.maximum(paths.max(axis=1), 0.0),
    "min": lambda paths, _: np.maximum(-paths.min(axis=1), 0.0),
    "increment": lambda paths, _: np.abs(paths[:, -1] - paths[:, 0]),
}
_PATHS, _MOST_STEPS = 100_000, 30_000_000
_PARTS, _ROUNDS, _QUANTILES = 3, 300, 2000


@dataclass(frozen=True, eq=False)
class BrownianNorm:
    """ρ(W) over its root mean square: an atom at zero, and a mixture of chi distributions.

    Each of `parts` is a weight, the degrees of freedom and a scale. `draws` pairs simulated values
    with W(1).
    """

    mean_square: float
    atom: float
    parts: tuple[tuple[float, float, float], ...]
    draws: np.ndarray

    @property
    def is_half_normal(self) -> bool:
        return [degrees for _, degrees, _ in self.parts] == [1]

    def log_density(self, x: Any, nu: Any = None) -> TensorVariable:
        """At x > 0. With `nu` the path has the random scale of a t vector."""
        terms = []
        for weight, degrees, scale in self.parts:
            sphere = math.log(2) + degrees / 2 * math.log(math.pi) - math.lgamma(degrees / 2)
            shell = sphere - degrees * math.log(scale)
            if degrees != 1:
                shell += (degrees - 1) * pt.log(x)
            point = spherical.log_density((x / scale) ** 2, degrees, nu)
            terms.append(math.log(weight) + shell + point)
        return reduce(lambda total, term: total + pt.softplus(term - total), terms)

    def draw(self, rng: np.random.Generator, count: int, nu: Any = None) -> list[np.ndarray]:
        """Values with their closes."""
        scale = spherical.common_scale(rng, count, nu)
        return [scale * row for row in self.draws[:, rng.integers(self.draws.shape[1], size=count)]]


@lru_cache(maxsize=32)
def brownian_norm(name: str, points: int) -> BrownianNorm:
    """Simulating on the grid itself allows for a maximum that is 0, or short of the true one."""
    rng, widths = np.random.default_rng(0), np.full(points, 1 / points)
    found = []
    for _ in range(min(_PATHS, _MOST_STEPS // points) // 1000):
        steps = rng.standard_normal((500, points)) * np.sqrt(widths)
        paths = np.c_[np.zeros(1000), np.r_[steps, -steps].cumsum(axis=1)]
        found.append([NORMS[name](paths, widths), paths[:, -1]])
    draws = np.concatenate(found, axis=1)
    sizes = np.mean(draws**2, axis=1)
    draws /= np.sqrt(sizes)[:, None]

    if name in ("euclidean", "increment") or (points == 1 and name in ("l2", "range")):
        degrees = points if name == "euclidean" else 1
        return BrownianNorm(1.0, 0.0, ((1.0, degrees, degrees**-0.5),), draws)
    positive = draws[0][draws[0] > 0]
    share = len(positive) / draws.shape[1]
    parts = tuple((share * weight, *chi) for weight, *chi in _chi_mixture(positive))
    return BrownianNorm(float(sizes[0] / sizes[1]), 1 - share, parts, draws)  # type: ignore[arg-type]


def _chi_mixture(values: np.ndarray) -> list[list[float]]:
    """Weights, degrees of freedom and scales, by EM on the gamma distributions of the squares."""
    squares = np.quantile(values, (np.arange(_QUANTILES) + 0.5) / _QUANTILES) ** 2
    logs = np.log(squares)
    shares = np.eye(_PARTS)[:, np.arange(_QUANTILES) * _PARTS // _QUANTILES] + 0.1
    for _ in range(_ROUNDS):
        totals = shares.sum(axis=1)
        mean = shares @ squares / totals
        gap = np.log(mean) - shares @ logs / totals
        shape = (3 - gap + np.sqrt((gap - 3) ** 2 + 24 * gap)) / (12 * gap)  # Minka (2002)
        rate = shape / mean
        height = np.log(totals) + shape * np.log(rate) - gammaln(shape)
        shares = softmax(height[:, None] + np.outer(shape, logs) - np.outer(rate, squares), axis=0)
    return np.c_[totals / totals.sum(), 2 * shape, (2 * rate) ** -0.5].tolist()
