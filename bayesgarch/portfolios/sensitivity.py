"""How the error of a margin's parameters reaches its residuals, and which days it comes from."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesgarch.inference.pipeline import FitState
from bayesgarch.modelling.model import Model, Named
from bayesgarch.modelling.parameters import Parameters
from bayesgarch.portfolios.calendars import calendar

_STEP = 1e-3  # in standard errors


class Sensitivity(NamedTuple):
    """Both have a row for each day, and a column for each independent direction of the error.

    `shifts` are the residuals' changes for one standard error. `scores` add up to the error.
    """

    shifts: pd.DataFrame
    scores: pd.DataFrame


def sensitivity(fitted: FitState) -> Sensitivity | None:
    """None if the margin has no free parameter."""
    point, around = fitted.posterior.at_mean(), fitted.estimate.spread
    draws = fitted.posterior.draws if around is None else around
    if not (sizes := draws.std(axis=0) * (np.ptp(draws, axis=0) > 0)).any():
        return None
    standard = (draws - draws.mean(axis=0)) / np.where(sizes > 0, sizes, np.inf)
    values, vectors = np.linalg.eigh(standard.T @ standard / len(draws))
    directions = (vectors * np.sqrt(np.abs(values))).T[values > 1e-8] * sizes
    rows = np.repeat(point.values, len(directions) + 1, axis=0)
    rows[1:, : draws.shape[1]] += _STEP * directions
    kernels, series = point.filter, point.inputs.series
    first = kernels.start(rows, series[:, : point.inputs.fitted])
    found, days = (
        kernels.run(rows, first, series, _terms)[1],
        calendar(point.inputs.sample.frame.index),
    )
    with np.errstate(invalid="ignore"):
        slopes = [(found[name][1:] - found[name][0]).T / _STEP for name in Sensitivity._fields]
    # A step may cross a bound at which the MLE lies.
    return Sensitivity(*(pd.DataFrame(np.nan_to_num(x, posinf=0, neginf=0), days) for x in slopes))


def _terms(model: Model, p: Parameters, state: Named, day: Named) -> Named:
    return {"shifts": model.residual(p, state, day), "scores": model.log_likelihood(p, state, day)}
