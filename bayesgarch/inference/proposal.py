"""The distributions that importance sampling draws from. Points are columns, as (coordinate, draw).

The first is a Student t at the mode. Later ones are fitted to weighted draws, with a transport map.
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

# The degrees of freedom of the plain t, and of the t that is transported.
_HEAVY, _LIGHT = 4, 18
# The share of the plain t in the mixture. It bounds the weights where the map goes wrong.
_DEFENCE = 0.12
# Weights are raised to the first of these powers that leaves this share of the draws effective.
# A proposal that is far off then moves part of the way, and not onto a handful of draws.
_POWERS, _LEAST_SHARE = (1, 0.8, 0.6, 0.45, 0.3, 0.2, 0.1, 0.03, 0.01), 0.1
_ROUNDS_KEPT = 3
# A mode is covered if a draw there would weigh no more than so many average ones.
_COVERED = 20.0
# Drawing and fitting hold all the terms of the map for each draw.
_MOST_AT_ONCE = 20_000


@dataclass(frozen=True, eq=False)
class StudentProposal:
    """A Student t: centre + factor @ t, where the factor is lower triangular."""

    centre: np.ndarray
    factor: np.ndarray
    degrees: int = _HEAVY

    @classmethod
    def fitted(cls, x: np.ndarray, weights: np.ndarray) -> Self:
        """The t with the draws' mean and covariance. Raises a LinAlgError if they are too few."""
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
        """Drops the last bits, so that a seed gives the same draws for returns in any unit."""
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
class TransportProposal:
    """A light-tailed t that is transported and then placed as the `plain` t, mixed with that t."""

    plain: StudentProposal
    transport: TransportMap

    @classmethod
    def fitted(cls, x: np.ndarray, weights: np.ndarray) -> Self:
        plain = StudentProposal.fitted(x, weights)
        return cls(plain, TransportMap.fitted(plain.whitened(x), weights))

    def draw(self, rng: np.random.Generator, count: int) -> tuple[np.ndarray, np.ndarray]:
        """Points, and the log density at each."""
        split = round(_DEFENCE * count)
        degrees = np.where(np.arange(count) < split, _HEAVY, _LIGHT)
        z = _student(rng, len(self.plain.centre), degrees)
        u, log_jacobian = z.copy(), np.empty(count)
        u[:, split:], determinant = self.transport.forward(z[:, split:])
        log_jacobian[split:] = np.log(determinant)
        z[:, :split], log_jacobian[:split] = self.transport.backward(u[:, :split])
        return self.plain.placed(u), self._log_density(u, z, log_jacobian, split / count)

    def log_density(self, x: np.ndarray) -> np.ndarray:
        u = self.plain.whitened(x)
        return self._log_density(u, *self.transport.backward(u), _DEFENCE)

    def _log_density(
        self, u: np.ndarray, z: np.ndarray, log_jacobian: np.ndarray, defence: float
    ) -> np.ndarray:
        transported = math.log(1 - defence) + _log_student(z, _LIGHT) - log_jacobian
        plain = math.log(defence) + _log_student(u, _HEAVY)
        return np.logaddexp(transported, plain) - self.plain.log_volume


def _student(rng: np.random.Generator, size: int, degrees: np.ndarray) -> np.ndarray:
    """Draws from a Latin hypercube, which covers each coordinate more evenly than chance does."""
    count = len(degrees)
    strata = rng.permuted(np.broadcast_to(np.arange(count), (size, count)), axis=1)
    normal = ndtri((strata + rng.uniform(1e-9, 1 - 1e-9, strata.shape)) / count)
    return normal / np.sqrt(rng.chisquare(degrees) / degrees)


def _log_student(t: np.ndarray, degrees: int) -> np.ndarray:
    power = (degrees + len(t)) / 2
    top = math.lgamma(power) - math.lgamma(degrees / 2) - len(t) / 2 * math.log(math.pi * degrees)
    return top - power * np.log1p(np.einsum("ij,ij->j", t, t) / degrees)


class WeightedDraws(NamedTuple):
    """Points and their last states as columns, the log posterior, and that less the proposal's."""

    x: np.ndarray
    states: np.ndarray
    log_density: np.ndarray
    log_weights: np.ndarray

    @property
    def count(self) -> int:  # type: ignore[override]
        return len(self.log_density)

    @property
    def efficiency(self) -> float:
        """The effective draws for each one that was drawn."""
        if not np.isfinite(self.log_weights).any():
            return 0.0
        return effective_count(smoothed_weights(self.log_weights)[0]) / self.count

    def joined(self, other: "WeightedDraws") -> "WeightedDraws":
        pairs = zip(self, other, strict=True)
        return WeightedDraws(*(np.concatenate(pair, axis=-1) for pair in pairs))


class Adaptation:
    """A proposal, which each call of `learn` brings nearer to the posterior."""

    def __init__(self, target: Target, mode: np.ndarray, rng: np.random.Generator) -> None:
        self.target, self.mode, self.rng = target, mode, rng
        self.at_mode = laplace(target, mode)
        self.proposal: StudentProposal | TransportProposal = self.at_mode
        self.proposed = 0
        self._rounds: list[tuple[np.ndarray, np.ndarray]] = []

    @property
    def round_size(self) -> int:
        return max(1000, 100 * len(self.mode))

    def draw(self, count: int) -> WeightedDraws:
        if count > _MOST_AT_ONCE:
            return self.draw(count // 2).joined(self.draw(count - count // 2))
        x, log_proposal = self.proposal.draw(self.rng, count)
        log_density, states = self.target.log_density_and_states(x.T)
        self.proposed += count
        log_weights = log_density - self._with_mirror_image(x, log_proposal)
        return WeightedDraws(x, states.T, log_density, log_weights)

    def _with_mirror_image(self, x: np.ndarray, log_density: np.ndarray) -> np.ndarray:
        """Where signs are free, a point and its mirror image are one draw, and either may come."""
        objective = self.target.objective
        if not objective.model.hints.sign_free:
            return log_density
        return np.logaddexp(log_density, self.proposal.log_density(objective.mirrored(x.T).T))

    def learn(self, drawn: WeightedDraws) -> None:
        """Refit the proposal to these draws and those of the last rounds, each by its worth."""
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
                self.proposal = TransportProposal.fitted(x, weights / weights.sum())

    def further_modes(self, modes: list[Mode]) -> list[Mode]:
        """The modes after the first that are more than an sd from all that come before them."""
        found = modes[:1]
        for mode in modes[1:]:
            x = self.target.objective.unmirrored(mode.x, self.mode)
            places = self.at_mode.whitened(np.transpose([x, *(each.x for each in found)]))
            if (np.linalg.norm(places[:, 1:] - places[:, :1], axis=0) > 1).all():
                found.append(Mode(x, mode.log_density))
        return found[1:]

    def covers(self, modes: Sequence[Mode], drawn: WeightedDraws) -> bool:
        """Whether the proposal, from which `drawn` came, reaches these further modes."""
        if not modes:
            return True
        x, at_modes = np.transpose([each.x for each in modes]), [each.log_density for each in modes]
        log_weights = at_modes - self._with_mirror_image(x, self.proposal.log_density(x))
        usual = logsumexp(drawn.log_weights) - np.log(drawn.count)
        return bool((log_weights - usual < np.log(_COVERED)).all())


def laplace(target: Target, mode: np.ndarray) -> StudentProposal:
    """The t with a mode's curvature. Where that is poor or negative, a scale of 2 stands in."""
    values, vectors = np.linalg.eigh(curvature(target, mode))
    # By QR, since the inverse itself can be too ill-conditioned for a Cholesky factor.
    upper = np.linalg.qr((vectors / np.sqrt(np.maximum(np.abs(values), 0.25))).T, mode="r")
    factor = StudentProposal(mode, upper.T * np.sign(np.diag(upper))).rounded().factor
    return StudentProposal(mode, factor)
