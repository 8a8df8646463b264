"""The variance of the likelihood's slope, with the error of the margins counted in."""

from collections.abc import Sequence
from functools import reduce
from typing import Any, NamedTuple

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
    `daily` has each day's part of the score, with what the day does to the margins.
    """

    apart: np.ndarray
    variance: np.ndarray
    pull: np.ndarray
    daily: pd.DataFrame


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
    shifts = [
        each and _NUDGE * each.shifts.reindex(days, fill_value=0.0).to_numpy().T for each in margins
    ]
    effects: list[Any] = [0.0] * len(margins)
    for block, assets in enumerate(likelihood.blocks):
        scores = slopes(likelihood.daily(rows, block))
        apart += scores @ scores.T
        total[:, places] += scores
        for member, asset in enumerate(assets):
            if (own := shifts[asset]) is not None:
                moved = slopes(likelihood.shifted(rows, block, member, own))
                effects[asset] += (moved - scores.sum(axis=1, keepdims=True)) / _NUDGE
    # The two-step correction of Engle and Sheppard (2001).
    for margin, effect in zip(margins, effects, strict=True):
        if margin:
            daily = margin.scores.to_numpy()
            total[:, every.get_indexer(margin.scores.index)] += effect @ daily.T
            pull += effect @ daily.sum(axis=0).clip(-_FURTHEST, _FURTHEST)
    return Scores(apart, total @ total.T, pull, pd.DataFrame(total.T, every))
