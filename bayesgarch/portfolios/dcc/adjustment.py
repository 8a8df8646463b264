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
from bayesgarch.portfolios.dcc.model import DCC, bounded
from bayesgarch.portfolios.dcc.scores import scores_at
from bayesgarch.portfolios.sensitivity import Sensitivity

_STEP = 1e-6
# Pairs simulated for the bias: at first, and then for each real pair within these limits. The
# fewest leave an error of about a tenth of a standard error.
_ROUGH, _PER_PAIR, _FEWEST, _MOST = 32, 4, 128, 640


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
    model, target = plain.model, plain.target(is_bayesian)
    free, x = target.objective.free, find_peaks(target, model.searches)[0].x

    def tilted(x: np.ndarray, less: np.ndarray, pairs: int) -> tuple[dict[str, float], np.ndarray]:
        """The constants that take out the bias at x, and the mode under them."""
        bias = expected_scores(plain, dict(zip(model.names, target.natural(x), strict=True)), pairs)
        tilts = {
            f"tilt_{name}": bias.get(name, 0.0) - y for name, y in zip(free, less, strict=True)
        }
        return tilts, find_peaks(plain.with_constants(tilts).target(is_bayesian), 0, x)[0].x

    x = tilted(x, np.zeros(len(x)), _ROUGH)[1]
    points, gaps = neighbours(target, x, np.full_like(x, _STEP))
    natural = target.natural(points)
    curvature, variance, pull, _ = scores_at(plain, days, margins, np.concatenate(natural), gaps)
    below, above = np.stack([bounded(n, natural[..., model.names.index(n)]) for n in free], -1)
    slopes = (above - below) / gaps
    # The bias grows with the memory, so it is found again at the better estimate.
    less = np.linalg.lstsq(slopes, pull, 1e-6)[0] / plain.series[:, -1].sum()
    shared, x = tilted(x, less, min(max(_PER_PAIR * len(plain.blocks), _FEWEST), _MOST))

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
