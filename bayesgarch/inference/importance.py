"""Adaptive importance sampling from the mode, which checks itself and says where it fails."""

import math
from dataclasses import dataclass

import numpy as np

from bayesgarch.inference.adaptation import Adaptation, Weighted, laplace
from bayesgarch.inference.estimate import SamplerOutput
from bayesgarch.inference.halves import LEAST_EFFICIENCY, Halves
from bayesgarch.inference.modes import further_modes, posterior_modes
from bayesgarch.inference.objective import Target
from bayesgarch.inference.optimise import Mode
from bayesgarch.inference.posterior import Inputs
from bayesgarch.modelling.settings import Settings

_MOST_ROUNDS, _TOP_UPS, _ATTEMPTS = 5, 4, 3
# Refitting the proposal is taken to raise its efficiency by half, but no further than this.
_BEST_EFFICIENCY = 0.85
# A further mode matters if it holds this share of the highest one's mass.
_RIVAL_MASS = 1e-3


@dataclass(frozen=True)
class Shortfall:
    """Why importance sampling gave up, in words that follow "since"."""

    reason: str
    pareto_k: float


def sample_by_importance(
    target: Target, inputs: Inputs | None, settings: Settings, also_from: np.ndarray | None = None
) -> SamplerOutput | Shortfall:
    peaks = posterior_modes(target, also_from)
    adaptation = Adaptation(target, peaks[0].x, np.random.default_rng([settings.seed, 12]))
    rivals, drawn = _rivals(adaptation, peaks), adaptation.draw(adaptation.round_size)
    for attempts_left in reversed(range(_ATTEMPTS)):
        halves = _adapted(adaptation, drawn, inputs, settings.draws)
        if (efficiency := halves.drawn.efficiency) < LEAST_EFFICIENCY:
            return Shortfall(f"only {efficiency:.1%} of its draws counted", halves.pareto_k)
        for _ in range(_TOP_UPS):
            if missing := halves.missing:
                halves = halves.extended(missing)
        if not (reason := halves.failure(rivals, is_choosy=attempts_left > 0)):
            return halves.estimate()
        drawn = halves.drawn
        shortfall = Shortfall(reason, halves.pareto_k)
    return shortfall


def _adapted(adaptation: Adaptation, drawn: Weighted, inputs: Inputs | None, wanted: int) -> Halves:
    """Refits the proposal for as long as that saves draws. Gives the first draws from the last."""
    size = adaptation.round_size
    for _ in range(_MOST_ROUNDS):
        adaptation.learn(drawn)
        halves = Halves(adaptation, inputs, wanted, *(adaptation.draw(size // 2) for _ in range(2)))
        drawn, size = halves.drawn, max(size, round(halves.aim / 6))
        now = max(drawn.efficiency, 1e-9)
        saved = halves.aim * (1 / now - 1 / min(1.5 * now, _BEST_EFFICIENCY))
        if saved < 1.5 * size and now >= LEAST_EFFICIENCY:
            break
    return halves


def _rivals(adaptation: Adaptation, peaks: list[Mode]) -> list[Mode]:
    """The further modes that may hold real mass, by Laplace's approximation."""
    target, highest = adaptation.target, adaptation.at_mode

    def log_mass(peak: Mode) -> float:
        return peak.value - peaks[0].value + laplace(target, peak.x).log_volume - highest.log_volume

    further = further_modes(target, peaks, highest)
    return [each for each in further if log_mass(each) > math.log(_RIVAL_MASS)]
