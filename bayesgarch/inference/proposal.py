"""The distributions that importance sampling draws from. Points are columns, as (coordinate, draw).

The first is a Student t at the mode. Later ones are fitted to weighted draws, as a triangular map:
each whitened coordinate, given the earlier ones, has a curved mean, a moving scale and a shape of
its own. Only terms that the draws clearly show are kept, so that many parameters do not overfit.
"""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import ndtri

from bayesgarch.support.pareto import effective_count

# The degrees of freedom of the plain t, and of the t that goes through the map.
_HEAVY, _LIGHT = 4, 18
# The share of the plain t beside the map. It bounds the weights where the map bends the wrong way.
_DEFENCE = 0.12
# A term is kept if it is this many standard errors from 0.
_CLEAR = 2.8
_GRID = np.r_[-60, np.linspace(-5, 5, 41), 60]


@dataclass(frozen=True, eq=False)
class Ellipse:
    """A Student t: centre + factor @ t, where the factor is lower triangular."""

    centre: np.ndarray
    factor: np.ndarray

    @classmethod
    def fitted(cls, x: np.ndarray, weights: np.ndarray) -> Self:
        """With the mean and covariance of the draws. Raises a LinAlgError if they are too few."""
        centre = x @ weights
        centred = x - centre[:, None]
        return cls(centre, np.linalg.cholesky((centred * weights) @ centred.T))

    def draw(self, rng: np.random.Generator, count: int) -> tuple[np.ndarray, np.ndarray]:
        """Points, and the log density at each."""
        t = _student(rng, len(self.centre), np.full(count, _HEAVY))
        return self.placed(t), _log_student(t, _HEAVY) - self.log_volume

    def log_density(self, x: np.ndarray) -> np.ndarray:
        return _log_student(self.whitened(x), _HEAVY) - self.log_volume

    def placed(self, u: np.ndarray) -> np.ndarray:
        return self.centre[:, None] + self.factor @ u

    def whitened(self, x: np.ndarray) -> np.ndarray:
        return np.linalg.inv(self.factor) @ (x - self.centre[:, None])

    @property
    def log_volume(self) -> float:
        return float(np.log(np.diag(self.factor)).sum())


@dataclass(frozen=True, eq=False)
class _Conditional:
    """A coordinate is mean(terms) + exp(scale(earlier ones)) * shape(z)."""

    pairs: tuple[np.ndarray, np.ndarray]
    mean: np.ndarray
    log_scale: np.ndarray
    knots: np.ndarray
    offset: float

    def location_and_log_scale(self, u: np.ndarray, soft: np.ndarray) -> tuple[np.ndarray, ...]:
        """From the earlier coordinates, as they are and softened."""
        products = soft[self.pairs[0]] * soft[self.pairs[1]]
        location = self.offset + self.mean[: len(u)] @ u + self.mean[len(u) :] @ products
        return location, np.clip(self.log_scale @ soft, -1.5, 2.0)

    def log_slope(self, z: np.ndarray) -> np.ndarray:
        stretch = np.clip(np.searchsorted(_GRID, z) - 1, 0, len(_GRID) - 2)
        return np.log(np.diff(self.knots) / np.diff(_GRID))[stretch]


@dataclass(frozen=True, eq=False)
class TriangularMap:
    ellipse: Ellipse
    conditionals: list[_Conditional]

    @classmethod
    def fitted(cls, x: np.ndarray, weights: np.ndarray) -> Self:
        ellipse = Ellipse.fitted(x, weights)
        u, count = ellipse.whitened(x), effective_count(weights)
        soft = _softened(u)
        return cls(ellipse, [_fit(u, soft, i, weights, count) for i in range(len(u))])

    def draw(self, rng: np.random.Generator, count: int) -> tuple[np.ndarray, np.ndarray]:
        """Points, and the log density at each."""
        plain = round(_DEFENCE * count)
        u = _student(rng, len(self.conditionals), np.where(np.arange(count) < plain, _HEAVY, _LIGHT))
        log_density = self._mapped(u, plain)
        return self.ellipse.placed(u), log_density

    def log_density(self, x: np.ndarray) -> np.ndarray:
        return self._mapped(self.ellipse.whitened(x), x.shape[1])

    def _mapped(self, u: np.ndarray, given: int) -> np.ndarray:
        """The log density. The columns of `u` from `given` on are first put through the map."""
        z, soft, log_stretch = u.copy(), np.empty_like(u), np.zeros(u.shape[1])
        for i, each in enumerate(self.conditionals):
            location, log_scale = each.location_and_log_scale(u[:i], soft[:i])
            scale = np.exp(log_scale)
            u[i, given:] = location[given:] + scale[given:] * np.interp(z[i, given:], _GRID, each.knots)
            z[i, :given] = np.interp((u[i, :given] - location[:given]) / scale[:given], each.knots, _GRID)
            soft[i] = _softened(u[i])
            log_stretch += log_scale + each.log_slope(z[i])
        curved = math.log(1 - _DEFENCE) + _log_student(z, _LIGHT) - log_stretch
        plain = math.log(_DEFENCE) + _log_student(u, _HEAVY)
        return np.logaddexp(curved, plain) - self.ellipse.log_volume


def _fit(u: np.ndarray, soft: np.ndarray, i: int, weights: np.ndarray, count: float) -> _Conditional:
    """Coordinate `i`, from draws that are worth `count` independent ones."""
    earlier, value = soft[:i], u[i]
    # Whitened, the coordinates are uncorrelated, and so nearly are their products.
    moments = (earlier * (weights * value)) @ earlier.T / np.sqrt(1 + np.eye(i))
    pairs = np.nonzero(np.triu(np.abs(moments) * math.sqrt(count) > _CLEAR * 0.8))
    terms = np.r_[u[:i], earlier[pairs[0]] * earlier[pairs[1]]]
    mean, log_scale, residual = np.zeros(len(terms)), np.zeros(i), value
    if len(terms) > i:
        mean = _regression(terms, value, weights)
        residual = value - mean @ terms
    offset = residual @ weights
    if i:
        for _ in range(2):
            sizes = np.abs(residual - offset) * np.exp(-log_scale @ earlier)
            step = earlier @ (weights * (sizes / (sizes @ weights) - 1))
            log_scale += step
        log_scale *= np.abs(log_scale) * math.sqrt(count) > 0.75 * _CLEAR * 0.8
    standard = (residual - offset) * np.exp(-log_scale @ earlier)
    return _Conditional(pairs, mean, log_scale, _shape(standard, weights), offset)


def _shape(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """At each normal score of the grid, a smoothed quantile of the values."""
    order = np.argsort(values)
    weights = weights[order]
    scores = ndtri(np.clip(np.cumsum(weights) - weights / 2, 1e-4, 1 - 1e-4))

    def terms(z: np.ndarray) -> np.ndarray:
        bend = np.sqrt(z**2 + 4)
        return np.array([z, bend, z * bend])

    slopes = _regression(terms(scores), values[order], weights)
    intercept = (values[order] - slopes @ terms(scores)) @ weights
    knots = intercept + slopes @ terms(_GRID[1:-1])
    steps = np.diff(knots) / np.diff(_GRID[1:-1])
    steps = np.maximum(np.r_[steps[0], steps, steps[-1]], 0.5 * abs(steps[len(steps) // 2]) + 1e-3)
    rising = np.r_[0, np.cumsum(steps * np.diff(_GRID))]
    return rising - rising[len(rising) // 2] + knots[len(knots) // 2]


def _regression(terms: np.ndarray, values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The slopes of weighted least squares with an intercept."""
    centred = terms - (terms @ weights)[:, None]
    weighted = centred * weights
    return np.linalg.solve(weighted @ centred.T + 1e-4 * np.eye(len(terms)), weighted @ values)


def _softened(u: np.ndarray) -> np.ndarray:
    """Like u near 0, and like its root far out, so that products grow no faster than u itself."""
    return u / np.sqrt(np.sqrt(1 + u**2 / 9))


def _student(rng: np.random.Generator, size: int, degrees: np.ndarray) -> np.ndarray:
    """From a Latin hypercube, which covers each coordinate more evenly than chance does."""
    count = len(degrees)
    strata = rng.permuted(np.broadcast_to(np.arange(count), (size, count)), axis=1)
    normal = ndtri((strata + rng.uniform(1e-9, 1 - 1e-9, strata.shape)) / count)
    return normal / np.sqrt(rng.chisquare(degrees) / degrees)


def _log_student(t: np.ndarray, degrees: int) -> np.ndarray:
    power = (degrees + len(t)) / 2
    height = math.lgamma(power) - math.lgamma(degrees / 2) - len(t) / 2 * math.log(math.pi * degrees)
    return height - power * np.log1p(np.einsum("ij,ij->j", t, t) / degrees)
