"""Plots of fits, backtests and comparisons.

Each takes the result and, if you like, matplotlib axes to draw on, and returns the axes. None
changes matplotlib's settings. For traces and posteriors, pass `fit.idata` to ArviZ.
"""

from bayesgarch.plot.checks import correlogram, qq, residuals
from bayesgarch.plot.crash import crash_days, crash_probability, es_split
from bayesgarch.plot.evaluation import comparison, pit, score_history, traffic_lights
from bayesgarch.plot.forecasts import fan, predictive_density
from bayesgarch.plot.history import conditional_mean, slow_scale, var_hits, volatility
from bayesgarch.plot.intraday import hits_by_time, var_curve, weight_function
from bayesgarch.plot.responses import memory_weights, news_impact

__all__ = [
    "comparison",
    "conditional_mean",
    "correlogram",
    "crash_days",
    "crash_probability",
    "es_split",
    "fan",
    "hits_by_time",
    "memory_weights",
    "news_impact",
    "pit",
    "predictive_density",
    "qq",
    "residuals",
    "score_history",
    "slow_scale",
    "traffic_lights",
    "var_curve",
    "var_hits",
    "volatility",
    "weight_function",
]
