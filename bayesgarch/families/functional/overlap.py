"""How much of the clustering in day-over-day curves is only their overlap."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayesgarch.data.sample import Sample
from bayesgarch.families.functional.samples import curves_in
from bayesgarch.inference.objective import objective_of
from bayesgarch.inference.optimise import find_peaks
from bayesgarch.inference.posterior import Inputs, Posterior
from bayesgarch.modelling.fitted_days import FittedDays
from bayesgarch.modelling.parameters import Parameters

_SHUFFLES, _SEARCHES = 10, 3


def overlap_warnings(model: Any, days: FittedDays) -> list[str]:
    """The model is fitted again to shuffled days, which overlap as much but do not cluster."""
    curves = curves_in(days.columns)
    if not days.free or curves.shape[1] == 1 or not _overlap(curves, model.kind):
        return []
    sample, rng = Sample(pd.DataFrame(dict(days.columns))), np.random.default_rng(0)
    found = _news(Inputs.of(model, sample), np.array(list(days.estimate.values())))
    by_overlap = []
    for _ in range(_SHUFFLES):
        shuffled = _shuffled(curves, rng)
        frame = pd.DataFrame(np.c_[shuffled[:, -1], shuffled], columns=sample.frame.columns)
        inputs = Inputs.of(model, replace(sample, frame=frame))
        target = objective_of(model, False, "compiled").on(inputs.constants, inputs.series)
        by_overlap.append(_news(inputs, target.natural(find_peaks(target, _SEARCHES)[0].x)))
    return [
        "Each of these day-over-day returns shares hours with the day before, which looks like "
        f"volatility clustering. The weight of the news is estimated at {found:.2f}, and is "
        f"inflated by up to {np.median(by_overlap):.2f}: that is what the overlap alone gives, "
        f"with the days shuffled ({min(by_overlap):.2f} to {max(by_overlap):.2f} in {_SHUFFLES} "
        'shuffles). The kind "close" has no overlap.'
    ]


def _overlap(curves: np.ndarray, kind: str) -> bool:
    """A table may not say its kind, but then its first return repeats much of the last close."""
    with np.errstate(all="ignore"):
        repeated = np.corrcoef(curves[1:, 0], curves[:-1, -1])[0, 1]
    return kind == "day-over-day" or bool(repeated > 0.3 + 2 / np.sqrt(len(curves)))


def _shuffled(curves: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Summed over the days, the curves are the log prices, but for a constant at each time."""
    prices = np.r_[np.zeros((1, curves.shape[1])), curves.cumsum(axis=0)]
    since_close = rng.permutation(prices[1:] - prices[:-1, -1:])
    since_close = np.r_[since_close[-1:], since_close]
    return np.diff(since_close, axis=0) + since_close[:-1, -1:]


def _news(inputs: Inputs, parameters: np.ndarray) -> float:
    return float(Posterior(inputs, parameters[None]).evaluate(_news_weight)["news"][0])


def _news_weight(model: Any, p: Parameters) -> dict[str, Any]:
    return {"news": p.news}
