"""The distributions that importance sampling draws from. Points are columns, as (coordinate, draw).

The first is a Student t at the mode. Later ones are fitted to weighted draws, and bent like them.
"""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from scipy.special import logsumexp, ndtri

from bayesgarch.inference.modes import Mode, curvature
from bayesgarch.inference.objective import Target
from bayesgarch.inference.transport import TransportMap
from bayesgarch.support.numerics import coarse, resample
from bayesgarch.support.pareto import effective_count, smoothed_weights

# The degrees of freedom of the plain t, and of the t that is bent.
_HEAVY, _LIGHT = 4, 18
# The share of the plain t beside the bent one. It bounds the weights where the bend goes wrong.
_DEFENCE = 0.12
# Weights are raised to the first of these powers that leaves this share of the draws effective.
# A proposal that is far off then moves part of the way, and not onto a handful of draws.
_POWERS, _LEAST_SHARE = (1, 0.8, 0.6, 0.45, 0.3, 0.2, 0.1, 0.03, 0.01), 0.1
_ROUNDS_KEPT = 3
# A mode is covered if a draw there would weigh no more than so many average ones.
_COVERED = 20.0
# Drawing and fitting hold all the terms of the bend for each draw.
_MOST_AT_ONCE = 20_000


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


class Weighted(NamedTuple):
    """Points and their last states as columns, the log posterior, and that less the proposal's."""

    x: np.ndarray
    states: np.ndarray
    heights: np.ndarray
    log_weights: np.ndarray

    @property
    def count(self) -> int:  # type: ignore[override]
        return len(self.heights)

    @property
    def efficiency(self) -> float:
        """The effective draws for each one that was drawn."""
        if not np.isfinite(self.log_weights).any():
            return 0.0
        return effective_count(smoothed_weights(self.log_weights)[0]) / self.count

    def joined(self, other: "Weighted") -> "Weighted":
        return Weighted(*(np.concatenate(pair, axis=-1) for pair in zip(self, other, strict=True)))


class Adaptation:
    """A proposal, which each call of `learn` brings nearer to the posterior."""

    def __init__(self, target: Target, mode: np.ndarray, rng: np.random.Generator) -> None:
        self.target, self.mode, self.rng = target, mode, rng
        self.at_mode = laplace(target, mode)
        self.proposal: StudentProposal | Bent = self.at_mode
        self.proposed = 0
        self._rounds: list[tuple[np.ndarray, np.ndarray]] = []

    @property
    def round_size(self) -> int:
        return max(1000, 100 * len(self.mode))

    def draw(self, count: int) -> Weighted:
        if count > _MOST_AT_ONCE:
            return self.draw(count // 2).joined(self.draw(count - count // 2))
        x, log_density = self.proposal.draw(self.rng, count)
        heights, states = self.target.heights_and_states(x.T)
        self.proposed += count
        return Weighted(x, states.T, heights, heights - self._with_mirror_image(x, log_density))

    def _with_mirror_image(self, x: np.ndarray, log_density: np.ndarray) -> np.ndarray:
        """Where signs are free, a point and its mirror image are one draw, and either may come."""
        objective = self.target.objective
        if not objective.model.sign_free:
            return log_density
        return np.logaddexp(log_density, self.proposal.log_density(objective.mirrored(x.T).T))

    def learn(self, drawn: Weighted) -> None:
        """From these draws and those of the last rounds, each round by what it is worth."""
        if not drawn.efficiency:
            return
        smoothed = smoothed_weights(drawn.log_weights)[0]
        for power in _POWERS:
            weights = smoothed**power / np.sum(smoothed**power)
            if (worth := effective_count(weights)) >= _LEAST_SHARE * drawn.count:
                break
        x = drawn.x
        if drawn.count > _MOST_AT_ONCE:
            rows, counts = np.unique(resample(weights, _MOST_AT_ONCE), return_counts=True)
            x, weights = x[:, rows], counts / _MOST_AT_ONCE
        self._rounds = [*self._rounds[1 - _ROUNDS_KEPT :], (x, worth * weights)]
        x, weights = (np.concatenate(each, axis=-1) for each in zip(*self._rounds, strict=True))
        if effective_count(weights) > 2 * len(x):
            with suppress(np.linalg.LinAlgError):
                self.proposal = Bent.fitted(x, weights / weights.sum())

    def covers(self, peaks: Sequence[Mode], drawn: Weighted) -> bool:
        """Whether the proposal, from which `drawn` came, reaches these further modes."""
        if not peaks:
            return True
        x, heights = np.transpose([each.x for each in peaks]), [each.value for each in peaks]
        log_weights = heights - self._with_mirror_image(x, self.proposal.log_density(x))
        usual = logsumexp(drawn.log_weights) - np.log(drawn.count)
        return bool((log_weights - usual < np.log(_COVERED)).all())


def laplace(target: Target, mode: np.ndarray) -> StudentProposal:
    """From the curvature at a mode. Where that is poor or negative, a width of 2 stands in."""
    values, vectors = np.linalg.eigh(curvature(target, mode))
    # By QR, since the inverse itself can be too ill-conditioned for a Cholesky factor.
    upper = np.linalg.qr((vectors / np.sqrt(np.maximum(np.abs(values), 0.25))).T, mode="r")
    return StudentProposal(
        mode, StudentProposal(mode, upper.T * np.sign(np.diag(upper))).rounded().factor
    )


def further_modes(target: Target, peaks: list[Mode], highest: StudentProposal) -> list[Mode]:
    """Those after the first that are more than a standard deviation from all before them."""
    found = peaks[:1]
    for peak in peaks[1:]:
        x = target.objective.unmirrored(peak.x, highest.centre)
        places = highest.whitened(np.transpose([x, *(each.x for each in found)]))
        if (np.linalg.norm(places[:, 1:] - places[:, :1], axis=0) > 1).all():
            found.append(Mode(x, peak.value))
    return found[1:]
