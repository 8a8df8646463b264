"""Learns the shape of a posterior from weighted draws, starting at its mode."""

from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from bayesgarch.inference.objective import Target
from bayesgarch.inference.optimise import Mode, curvature
from bayesgarch.inference.proposal import Bent, StudentProposal
from bayesgarch.support.numerics import resample
from bayesgarch.support.pareto import effective_count, smoothed_weights

# Weights are raised to the first of these powers that leaves this share of the draws effective.
# A proposal that is far off then moves part of the way, and not onto a handful of draws.
_POWERS, _LEAST_SHARE = (1, 0.8, 0.6, 0.45, 0.3, 0.2, 0.1, 0.03, 0.01), 0.1
_ROUNDS_KEPT = 3
# A mode is covered if a draw there would weigh no more than so many average ones.
_COVERED = 20.0
# Drawing and fitting hold all the terms of the bend for each draw.
_MOST_AT_ONCE = 20_000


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
