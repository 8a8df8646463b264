"""The variance of the likelihood's slope, with the error of the margins counted in."""

from collections.abc import Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesgarch.portfolios.dcc.likelihood import Likelihood
from bayesgarch.portfolios.sensitivity import Sensitivity

# In standard errors of a margin: the step of a slope, and how far a slope is trusted.
_NUDGE, _FURTHEST = 0.01, 3.0


class Scores(NamedTuple):
    """`apart` is the variance for independent blocks of known residuals, `variance` the real one.

    If each block's model is right, the first is the curvature too. `pull` is what the score would
    gain with every margin at its MLE. It is small for each, but their priors all pull one way.
    """

    apart: np.ndarray
    variance: np.ndarray
    pull: np.ndarray


def scores_at(
    likelihood: Likelihood,
    days: pd.Index,
    margins: Sequence[Sensitivity | None],
    rows: np.ndarray,
    gaps: np.ndarray,
) -> Scores:
    """`rows` are parameters below the mode along each axis and then above it, `gaps` apart."""

    def slopes(heights: np.ndarray) -> np.ndarray:
        below, above = np.split(heights, 2)
        return np.nan_to_num((above - below) / gaps, posinf=0, neginf=0)

    calendars = (each.scores.index for each in margins if each)
    every = reduce(lambda left, right: left.union(right), calendars, days)
    apart, total = np.zeros((len(gaps), len(gaps))), np.zeros((len(gaps), len(every)))
    places, pull = every.get_indexer(days), np.zeros(len(gaps))
    for block, assets in enumerate(likelihood.blocks):
        scores = slopes(likelihood.daily(rows, block))
        apart += scores @ scores.T
        total[:, places] += scores
        # The two-step correction of Engle and Sheppard (2001).
        for member, margin in enumerate(margins[asset] for asset in assets):
            if margin:
                shifts = _NUDGE * margin.shifts.reindex(days, fill_value=0.0).to_numpy().T
                moved = slopes(likelihood.shifted(rows, block, member, shifts))
                effects = (moved - scores.sum(axis=1, keepdims=True)) / _NUDGE
                total[:, every.get_indexer(margin.scores.index)] += (
                    effects @ margin.scores.to_numpy().T
                )
                pull += effects @ margin.scores.sum().clip(-_FURTHEST, _FURTHEST).to_numpy()
    return Scores(apart, total @ total.T, pull)
