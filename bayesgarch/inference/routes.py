"""Chooses the coordinates in which NUTS moves, and how boldly.

A few rounds of importance sampling find coordinates in which the posterior is close to a standard
normal. nutpie can follow the normal part of the dynamics exactly, so that there about three long
steps make an independent draw. Without such coordinates it takes ordinary steps, in those that the
curvature at the mode whitens.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bayesgarch.inference.adaptation import Adaptation
from bayesgarch.inference.bend import TransportMap
from bayesgarch.inference.optimise import Mode
from bayesgarch.inference.proposal import Bent, StudentProposal

# Acceptance rates in the bend: where the posterior is smooth far out, and where it has walls.
# Any second run takes the small steps of the third.
_BOLD, _WARY, _CAREFUL = 0.83, 0.98, 0.99
# The bend is used if its proposal is at least so efficient within these rounds. One that is good
# needs no further round. With more parameters, compiling it takes longer than it saves.
_ROUNDS, _USABLE, _GOOD, _MOST_PARAMETERS = 4, 0.4, 0.7, 21
# Up to the first steepness long steps hardly ever diverge. From the second, plain ones do better.
_SMOOTH, _STEEP = 12.0, 50.0
# With a step near a half turn of the normal's dynamics, a chain would only change its sign.
_LONGEST_STEP = 1.3
# In posterior sds.
_FAR_FROM_FOLD = 6.0


@dataclass(frozen=True)
class NutsPlan:
    """A chain's position z stands for the point `ellipse.placed(bend.forward(z))`."""

    ellipse: StudentProposal
    bend: TransportMap | None
    acceptance: float

    @property
    def options(self) -> dict[str, Any]:
        """Those of nutpie."""
        in_bend = {"exact_normal_trajectory": True, "max_step_size": _LONGEST_STEP}
        return {"target_accept": self.acceptance} | (in_bend if self.bend else {})

    def points(self, z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For rows of z, rows of points and the log determinant that the bend adds at each."""
        u, determinant = self.bend.forward(z.T) if self.bend else (z.T, np.ones(len(z)))
        return self.ellipse.placed(u).T, np.log(determinant)

    def positions(self, x: np.ndarray) -> np.ndarray:
        u = self.ellipse.whitened(x.T)
        return (self.bend.backward(u)[0] if self.bend else u).T


def routes(adaptation: Adaptation, rivals: list[Mode], acceptance: float | None) -> list[NutsPlan]:
    """The route to take and, unless the user chose the `acceptance`, one for a second run."""
    if acceptance is not None:
        return [NutsPlan(adaptation.at_mode, None, acceptance)]
    model = adaptation.target.objective.model
    plain = NutsPlan(adaptation.at_mode, None, model.acceptance)
    careful = replace(plain, acceptance=_CAREFUL)
    if not (bent := _pilot(adaptation, rivals)) or _is_near_its_fold(adaptation, bent.ellipse):
        return [plain, careful]
    bold = NutsPlan(bent.ellipse.rounded(), bent.bend.rounded(), _BOLD)
    if (steepness := _steepness(adaptation, bold)) < _SMOOTH:
        return [bold, replace(bold, acceptance=_CAREFUL)]
    # Between several modes, what looks like a wall is mostly a valley, which jumps will cross.
    wary = replace(bold, acceptance=model.acceptance if model.has_several_modes else _WARY)
    return [wary if steepness < _STEEP else plain, careful]


def _pilot(adaptation: Adaptation, rivals: list[Mode]) -> Bent | None:
    """The posterior's shape, if importance sampling can learn it."""
    if len(adaptation.mode) > _MOST_PARAMETERS:
        return None
    for _ in range(_ROUNDS):
        drawn = adaptation.draw(adaptation.round_size)
        was_bent = isinstance(adaptation.proposal, Bent)
        is_usable = drawn.efficiency > _USABLE and adaptation.covers(rivals, drawn)
        adaptation.learn(drawn)
        if was_bent and is_usable and drawn.efficiency > _GOOD:
            break
    return adaptation.proposal if is_usable and isinstance(adaptation.proposal, Bent) else None


def _is_near_its_fold(adaptation: Adaptation, ellipse: StudentProposal) -> bool:
    """Then chains cross into the posterior's mirror image, which the bend was not made for."""
    objective = adaptation.target.objective
    if not objective.model.sign_free:
        return False
    pivot = objective.pivot(adaptation.mode)
    return bool(abs(ellipse.centre[pivot]) < _FAR_FROM_FOLD * np.linalg.norm(ellipse.factor[pivot]))


def _steepness(adaptation: Adaptation, route: NutsPlan) -> float:
    """How far the log density falls below a normal's, at one in twenty points twice as far out."""
    usual, far = 100, 400
    z = adaptation.rng.standard_normal((usual + far, len(adaptation.mode)))
    z[usual:] *= 2
    x, log_stretch = route.points(z)
    excess = adaptation.target.heights_and_states(x)[0] + log_stretch + np.square(z).sum(axis=1) / 2
    with np.errstate(invalid="ignore"):
        return float(np.median(excess[:usual]) - np.sort(excess[usual:])[far // 20])
