"""Makes a composite likelihood of pairs fit for a posterior.

Pairs share assets and days, so their sum counts the same news many times: its curvature is matched
to the sandwich variance (Ribatet, Cooley and Davison 2012). A linear term takes out the bias of
the score.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.linalg import eigh

from bayesgarch.inference.optimise import find_peaks, neighbours
from bayesgarch.portfolios.dcc.bias import expected_scores
from bayesgarch.portfolios.dcc.likelihood import Likelihood
from bayesgarch.portfolios.dcc.model import DCC
from bayesgarch.portfolios.dcc.scores import score_variances
from bayesgarch.portfolios.sensitivity import Sensitivity

_STEP = 1e-6


def unadjusted(model: DCC, delta: float, weight: float) -> dict[str, float]:
    """The constants under which the likelihood is `weight` times the mean over the pairs."""
    identity = {f"turn_{name}_{name}": 1.0 for name in model.free}
    zeros = dict.fromkeys(model.constant_names[: -len(model.own_names)], 0.0)
    return zeros | identity | {"delta": delta, "weight": weight}


class Adjusted(NamedTuple):
    """`mode` is a point to start from, and `score_variance` is in its coordinates."""

    likelihood: Likelihood
    mode: np.ndarray
    score_variance: np.ndarray


def adjusted(
    plain: Likelihood, days: pd.Index, margins: Sequence[Sensitivity | None], is_bayesian: bool
) -> Adjusted:
    """An MLE takes the variance of the score into its sandwich, so its curvature is left alone."""
    target = plain.target(is_bayesian)
    free, x = target.objective.free, find_peaks(target, plain.model.searches)[0].x
    tilts = expected_scores(plain, dict(zip(plain.model.names, target.natural(x), strict=True)))
    shared = {f"tilt_{name}": tilts.get(name, 0.0) for name in free}
    x = find_peaks(target := plain.with_constants(shared).target(is_bayesian), 0, x)[0].x

    points, gaps = neighbours(target, x, np.full_like(x, _STEP))
    rows = target.natural(points).reshape(2 * len(x), -1)
    curvature, variance = score_variances(plain, days, margins, rows, gaps)
    floor = 1e-6 * np.eye(len(x))
    inflation, directions = eigh(variance + floor, curvature + floor)
    # The least inflation is met by a power, which keeps the shape of the likelihood.
    power = 1 / max(inflation[0], 0.5)
    shared["weight"] = power * len(plain.blocks)
    if is_bayesian:
        shortened = directions / np.sqrt(np.maximum(power * inflation, 1))
        turn = shortened @ directions.T @ (curvature + floor)
        shared |= {f"pivot_{name}": each for name, each in zip(free, x, strict=True)}
        shared |= {f"turn_{free[i]}_{free[j]}": turn[i, j] for i, j in np.ndindex(turn.shape)}
    likelihood = plain.with_constants({name: float(each) for name, each in shared.items()})
    return Adjusted(likelihood, x, power**2 * variance)
