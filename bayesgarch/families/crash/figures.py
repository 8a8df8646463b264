"""The split of ES by cause, and the other figures by which a crash model is quoted."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from bayesgarch.families.crash import daily
from bayesgarch.inference.posterior import Posterior
from bayesgarch.modelling.base import can_forecast
from bayesgarch.modelling.distributions.mixture import Mixture
from bayesgarch.risk.table import next_day

_TAIL = 0.01
IN_WORDS = {
    "crash_probability": "the probability of a crash",
    "var": "the 99% VaR",
    "es": "the 99% ES",
    "crash_share": "the crash share of the 99% ES",
}


def headline_figures(posterior: Posterior) -> dict[str, np.ndarray]:
    """Each draw's figures for the next day, under the keys of IN_WORDS."""
    figures = {"crash_probability": posterior.tomorrow(daily.probability)["probability"]}
    if not can_forecast(posterior.model):
        return figures
    each = next_day(posterior)
    cut = each.each_quantile(_TAIL)
    split = with_share(shortfall_parts(each, cut, _TAIL))
    return figures | {"var": -cut, "es": split["es"], "crash_share": split["crash_share"]}


def shortfall_parts(mixture: Mixture, cut: Any, tail: float) -> dict[str, np.ndarray]:
    """For each draw, -E[X; X <= cut] / tail over the ordinary days, and over the crashes."""
    crash, parts = mixture.shape["crash"], {}
    for name, certain, weight in (("es_ordinary", 0.0, 1 - crash), ("es_crash", 1.0, crash)):
        alone = replace(mixture, shape={**mixture.shape, "crash": np.full_like(crash, certain)})
        parts[name] = -weight * alone.each_tail_expectation(cut) / tail
    return parts


def with_share(parts: Mapping[str, Any]) -> dict[str, Any]:
    total = parts["es_ordinary"] + parts["es_crash"]
    return {"es": total, **parts, "crash_share": parts["es_crash"] / total}
