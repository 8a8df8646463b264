"""Plots of fits, backtests, comparisons and portfolios.

Each takes the result and, if you like, matplotlib axes to draw on, and returns the axes. None
changes matplotlib's settings. For traces and posteriors, pass `fit.idata` to ArviZ.
"""

from typing import Any

from bayesgarch.modelling.registry import added, resolve
from bayesgarch.plot.evaluation import comparison, pit, score_history, traffic_lights
from bayesgarch.plot.fits import (
    correlogram,
    fan,
    news_impact,
    predictive_density,
    qq,
    residuals,
    term_structure,
    var_hits,
    volatility,
)
from bayesgarch.plot.portfolios import contributions, correlation_history, correlation_matrix

_OF_FAMILIES = added("PLOTS")

__all__ = [
    "comparison",
    "contributions",
    "correlation_history",
    "correlation_matrix",
    "correlogram",
    "fan",
    "news_impact",
    "pit",
    "predictive_density",
    "qq",
    "residuals",
    "score_history",
    "term_structure",
    "traffic_lights",
    "var_hits",
    "volatility",
]
__all__ += list(_OF_FAMILIES)


def __getattr__(name: str) -> Any:
    if name not in _OF_FAMILIES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return resolve(_OF_FAMILIES[name])


def __dir__() -> list[str]:
    return __all__
