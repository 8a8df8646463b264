"""The modes of a posterior, from which its chains start."""

import numpy as np
from scipy.special import expit

from bayesgarch.data.sample import Sample
from bayesgarch.inference.objective import Target, objective_of
from bayesgarch.inference.optimise import Mode, find_peaks
from bayesgarch.inference.posterior import Inputs
from bayesgarch.inference.proposal import StudentProposal
from bayesgarch.modelling.model import Model
from bayesgarch.support.numerics import coarse

# As the sampler's density is rounded, so are the modes, and for the same reason.
_STEP, _MOST_LOST = 2.0**-9, 1000.0


def posterior_modes(target: Target, also_from: np.ndarray | None = None) -> list[Mode]:
    """The highest comes first. From an earlier mode, one more search is enough for most models."""
    model = target.objective.model
    searches = max(model.searches, 4) if also_from is None or model.has_several_modes else 1
    peaks = find_peaks(target, searches, also_from)
    return [_rounded(target, peak) for peak in peaks]


def further_modes(target: Target, peaks: list[Mode], highest: StudentProposal) -> list[Mode]:
    """Those after the first that are more than a standard deviation from all before them."""
    found = peaks[:1]
    for peak in peaks[1:]:
        x = target.objective.unmirrored(peak.x, highest.centre)
        places = highest.whitened(np.transpose([x, *(each.x for each in found)]))
        if (np.linalg.norm(places[:, 1:] - places[:, :1], axis=0) > 1).all():
            found.append(Mode(x, peak.value))
    return found[1:]


def _rounded(target: Target, peak: Mode) -> Mode:
    """Unless the filter is so unstable that the mode is lost by it."""
    x = coarse(peak.x, _STEP)
    return Mode(x, peak.value) if target(x)[0] > peak.value - _MOST_LOST else peak


def target_of(inputs: Inputs) -> Target:
    """The log posterior on the fitted days."""
    objective = objective_of(inputs.model, True, "compiled")
    return objective.on(inputs.constants, inputs.series[:, : inputs.fitted])


def positive_side(model: Model, sample: Sample) -> tuple[str, dict[str, float]]:
    """Which of the model's `sign_free` parameters a fit keeps positive, and each at the mode."""
    target = target_of(Inputs.of(model, sample))
    free, mode = target.objective.free, posterior_modes(target)[0].x
    standard = {name: float(expit(mode[free.index(name)])) for name in model.sign_free}
    return free[target.objective.pivot(mode)], standard
