"""The distributions that importance sampling draws from. Points are columns, as (coordinate, draw).

The first is a Student t at the mode. Later ones are fitted to weighted draws, and bent like them.
"""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import ndtri

from bayesgarch.inference.bend import TransportMap
from bayesgarch.support.numerics import coarse

# The degrees of freedom of the plain t, and of the t that is bent.
_HEAVY, _LIGHT = 4, 18
# The share of the plain t beside the bent one. It bounds the weights where the bend goes wrong.
_DEFENCE = 0.12


@dataclass(frozen=True, eq=False)
class StudentProposal:
    """A Student t: centre + factor @ t, where the factor is lower triangular."""

    centre: np.ndarray
    factor: np.ndarray
    degrees: int = _HEAVY

    @classmethod
    def fitted(cls, x: np.ndarray, weights: np.ndarray) -> Self:
        """With the mean and covariance of the draws. Raises a LinAlgError if they are too few."""
        centre = x @ weights
        centred = x - centre[:, None]
        return cls(centre, np.linalg.cholesky((centred * weights) @ centred.T))

    def draw(self, rng: np.random.Generator, count: int) -> tuple[np.ndarray, np.ndarray]:
        """Points, and the log density at each."""
        t = _student(rng, len(self.centre), np.full(count, self.degrees))
        return self.placed(t), _log_student(t, self.degrees) - self.log_volume

    def log_density(self, x: np.ndarray) -> np.ndarray:
        return _log_student(self.whitened(x), self.degrees) - self.log_volume

    def rounded(self) -> "StudentProposal":
        """Without its last bits, so that a seed gives the same draws for returns in any unit."""
        steps = 2.0 ** (np.floor(np.log2(np.diag(self.factor))) - 6)
        return StudentProposal(coarse(self.centre, steps), coarse(self.factor, steps[:, None]))

    def placed(self, u: np.ndarray) -> np.ndarray:
        return self.centre[:, None] + self.factor @ u

    def whitened(self, x: np.ndarray) -> np.ndarray:
        return np.linalg.inv(self.factor) @ (x - self.centre[:, None])

    @property
    def log_volume(self) -> float:
        return float(np.log(np.diag(self.factor)).sum())


@dataclass(frozen=True, eq=False)
class Bent:
    """A light-tailed t that is bent and then placed in the ellipse, mixed with the plain t."""

    ellipse: StudentProposal
    bend: TransportMap

    @classmethod
    def fitted(cls, x: np.ndarray, weights: np.ndarray) -> Self:
        ellipse = StudentProposal.fitted(x, weights)
        return cls(ellipse, TransportMap.fitted(ellipse.whitened(x), weights))

    def draw(self, rng: np.random.Generator, count: int) -> tuple[np.ndarray, np.ndarray]:
        """Points, and the log density at each."""
        plain = round(_DEFENCE * count)
        degrees = np.where(np.arange(count) < plain, _HEAVY, _LIGHT)
        z = _student(rng, len(self.ellipse.centre), degrees)
        u, log_stretch = z.copy(), np.empty(count)
        u[:, plain:], determinant = self.bend.forward(z[:, plain:])
        log_stretch[plain:] = np.log(determinant)
        z[:, :plain], log_stretch[:plain] = self.bend.backward(u[:, :plain])
        return self.ellipse.placed(u), self._log_density(u, z, log_stretch, plain / count)

    def log_density(self, x: np.ndarray) -> np.ndarray:
        u = self.ellipse.whitened(x)
        return self._log_density(u, *self.bend.backward(u), _DEFENCE)

    def _log_density(
        self, u: np.ndarray, z: np.ndarray, log_stretch: np.ndarray, defence: float
    ) -> np.ndarray:
        bent = math.log(1 - defence) + _log_student(z, _LIGHT) - log_stretch
        plain = math.log(defence) + _log_student(u, _HEAVY)
        return np.logaddexp(bent, plain) - self.ellipse.log_volume


def _student(rng: np.random.Generator, size: int, degrees: np.ndarray) -> np.ndarray:
    """From a Latin hypercube, which covers each coordinate more evenly than chance does."""
    count = len(degrees)
    strata = rng.permuted(np.broadcast_to(np.arange(count), (size, count)), axis=1)
    normal = ndtri((strata + rng.uniform(1e-9, 1 - 1e-9, strata.shape)) / count)
    return normal / np.sqrt(rng.chisquare(degrees) / degrees)


def _log_student(t: np.ndarray, degrees: int) -> np.ndarray:
    power = (degrees + len(t)) / 2
    height = (
        math.lgamma(power) - math.lgamma(degrees / 2) - len(t) / 2 * math.log(math.pi * degrees)
    )
    return height - power * np.log1p(np.einsum("ij,ij->j", t, t) / degrees)
