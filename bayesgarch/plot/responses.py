"""Plots of how the volatility answers to the past."""

import math
from collections.abc import Sequence
from typing import Any

from matplotlib.axes import Axes

from bayesgarch.errors import InputError
from bayesgarch.plot import style
from bayesgarch.plot.subjects import in_units, require, step_of
from bayesgarch.results.fit import Fit


def news_impact(
    fit: Fit,
    ax: Axes | None = None,
    *,
    returns: Sequence[float] | None = None,
    interval: float | None = None,
) -> Axes:
    """The next day's volatility as a function of this day's return, with its band."""
    require(fit, "news_impact")
    fit = fit._at(interval)
    if fit.model.upper_tail:
        raise InputError("The news impact curve is for returns, and this series is not one.")
    table, ax = fit.news_impact(returns).sort_index(), style.axes(ax, style.NARROW)
    style.estimate(ax, table.index.to_numpy(), table, "Volatility", fit.interval, linewidth=1.5)
    ax.margins(x=0)
    x, y = (in_units(each, fit._sample) for each in ("Return", f"Next {step_of(fit)}'s volatility"))
    return style.finish(ax, "News impact", x, y)


def memory_weights(
    fit: Any, ax: Axes | None = None, *, lags: int = 250, interval: float | None = None
) -> Axes:
    """The weight of each past day in the variance, beside that under short memory.

    Both axes are logarithmic, so that long memory is a straight line. If a weight is negative, the
    scale is linear around zero.
    """
    require(fit, "memory_weights", "a realized or long-memory fit, such as realized-hygarch")
    fit = fit._at(interval)
    table, ax = fit.memory_weights(lags), style.axes(ax, style.NARROW)
    x, weights = table.index.to_numpy(), table["weight"]
    style.estimate(ax, x, table, "This model", fit.interval, linewidth=1.5)
    if "short_memory" in table:
        rival = {"color": style.VERMILION, "linestyle": "--", "linewidth": 1.5}
        style.line(ax, x, table["short_memory"], label="Short memory", **rival)
    top = max(table.max().max(), 1e-6)
    floor = max(weights.abs().min() / 10, top * 1e-6)
    ax.set_xscale("log")
    if weights.min() < -floor:
        ax.set_yscale("symlog", linthresh=10 ** round(math.log10(top) - 3))
    else:
        ax.set(yscale="log", ylim=(floor, 2 * top))
    ax.minorticks_off()
    ax.margins(x=0)
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_formatter("{x:g}")
    return style.finish(ax, "The weights of the past", f"Lag ({step_of(fit)}s)", "Weight")
