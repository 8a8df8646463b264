"""Finds the modes of a target and the curvature there."""

from dataclasses import dataclass
from itertools import islice

import numpy as np

from bayesgarch.inference.ascent import ascend
from bayesgarch.inference.objective import Target
from bayesgarch.support.errors import InputError


@dataclass(frozen=True)
class Mode:
    x: np.ndarray
    value: float


def find_peaks(target: Target, searches: int, also_from: np.ndarray | None = None) -> list[Mode]:
    """Optimise from the model's starting point and others around it. The highest mode is first."""
    objective = target.objective
    # The starts do not depend on the user's seed, so that the MLE does not.
    jitters = np.random.default_rng(0).standard_normal((searches, len(objective.free)))
    jitters[: 1 + len(objective.model.further_starts)] = 0
    # A stored fit may have been made within other bounds.
    earlier = [] if also_from is None else [np.clip(also_from, *objective.box.T)]
    starts = [x for x in earlier if _is_finite(target, x)]
    for turn, jitter in enumerate(jitters):
        candidates = (objective.start(jitter * shrink, turn) for shrink in (1, 0.5, 0.2))
        starts += islice((x for x in candidates if _is_finite(target, x)), 1)
    if not starts:
        raise InputError(
            "The likelihood is not finite at any starting point. Check that the fixed values and "
            "priors are in the units of the data, and that the data hold no absurd value."
        )
    peaks = _highest_first(target, starts)
    exchanged = (objective.exchanged(peaks[0].x, pairs) for pairs in objective.model.twins)
    if further := [x for x in exchanged if _is_finite(target, x)]:
        peaks = sorted(peaks + _highest_first(target, further), key=lambda peak: -peak.value)
    return peaks


def _highest_first(target: Target, starts: list[np.ndarray]) -> list[Mode]:
    objective = target.objective
    if objective.bayesian and objective.free:
        found = zip(*ascend(target, np.array(starts)), strict=True)
        peaks = [Mode(objective.unmirrored(x), float(value)) for x, value in found]
    else:
        peaks = [climb(target, x) for x in starts]
    return sorted(peaks, key=lambda peak: -peak.value)


def climb(target: Target, x: np.ndarray) -> Mode:
    """Within the objective's box."""
    from scipy.optimize import minimize  # slow to import, and a posterior does without

    start_value = float(target(x)[0])
    if not x.size:
        return Mode(x, start_value)
    # Dividing by the days makes the first step a sensible one; the start's value carries the units.
    days = target.series.shape[1]

    def cost(x: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = target(x)
        if not np.isfinite(value + gradient.sum()):
            return 1e3, np.zeros_like(x)
        return (start_value - value) / days, -gradient / days

    options = {"ftol": 1e-7 / days, "maxiter": 200 + 30 * len(x)}
    found = minimize(
        cost, x, jac=True, method="SLSQP", bounds=target.objective.box, options=options
    )
    best = np.clip(found.x, *target.objective.box.T) if found.fun <= 0 else x
    return Mode(target.objective.unmirrored(best), float(target(best)[0]))


def polish(target: Target, peak: Mode) -> tuple[Mode, np.ndarray, float]:
    """Newton steps from a mode. Also gives the information there, and the height still to gain."""
    information = curvature(target, peak.x)
    for _ in range(20):
        gradient = target(peak.x)[1]
        inner = ~at_boundary(target, peak.x)
        values, vectors = np.linalg.eigh(information[np.ix_(inner, inner)])
        step = np.zeros_like(peak.x)
        step[inner] = vectors @ (vectors.T @ gradient[inner] / np.maximum(np.abs(values), 1.0))
        remaining = float(step @ gradient) / 2
        if remaining < 1e-14:
            break
        trials = np.clip(peak.x + np.outer(0.5 ** np.arange(6), step), *target.objective.box.T)
        heights = np.nan_to_num(target(trials)[0], nan=-np.inf)
        # Near the top a step gains less than the sum's rounding, and is taken on trust.
        best = 0 if remaining < 1e-9 and heights[0] > peak.value - 1e-9 else int(heights.argmax())
        if (best and not heights[best] > peak.value) or heights[best] < peak.value - 1e-9:
            break
        peak = Mode(trials[best], float(heights[best]))
        if remaining > 1e-8:
            information = curvature(target, peak.x)
    return peak, information, remaining


def at_boundary(target: Target, x: np.ndarray) -> np.ndarray:
    low, high = target.objective.box.T
    return (x - low < 1e-7) | (high - x < 1e-7)


def curvature(target: Target, x: np.ndarray) -> np.ndarray:
    """Minus the Hessian, by differences of the gradient over a small part of a standard error."""
    rough = np.abs(np.diag(_gradient_differences(target, x, np.full_like(x, 1e-4))))
    errors = 1 / np.sqrt(np.maximum(rough, 1.0))
    fine = _gradient_differences(target, x, 0.001 * errors)
    # |shock| puts a kink in the mean at every return, and a mode may sit on one. There only a
    # longer step sees the true curvature.
    wide = _gradient_differences(target, x, np.where(target.objective.bounded, 0.001, 0.3) * errors)
    return fine if np.allclose(np.diag(fine), np.diag(wide), rtol=0.2) else wide


def neighbours(target: Target, x: np.ndarray, steps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Points below and above x along each axis, within the box, and the gap between each pair."""
    points = np.clip([x - np.diag(steps), x + np.diag(steps)], *target.objective.box.T)
    return points, np.diag(points[1] - points[0])[:, None]


def _gradient_differences(target: Target, x: np.ndarray, steps: np.ndarray) -> np.ndarray:
    points, gaps = neighbours(target, x, steps)
    below, above = target(points)[1]
    slopes = np.nan_to_num((below - above) / gaps, nan=0.0, posinf=0.0, neginf=0.0)
    return (slopes + slopes.T) / 2


def _is_finite(target: Target, x: np.ndarray) -> bool:
    value, gradient = target(x)
    return bool(np.isfinite(value + gradient.sum()))
