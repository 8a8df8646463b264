"""Plots along the time of day."""

from collections.abc import Collection, Sequence
from itertools import cycle

import numpy as np
from matplotlib.axes import Axes

from bayesgarch.evaluate.backtest import Backtest
from bayesgarch.families.functional.fit import CurveFit, FunctionalFit
from bayesgarch.families.functional.samples import axis_of
from bayesgarch.plot import style
from bayesgarch.plot.evaluation import forecasts_at
from bayesgarch.plot.subjects import in_units, with_interval
from bayesgarch.report.pictures import NEWS, USUAL, Picture, Pictures
from bayesgarch.risk.table import LEVELS
from bayesgarch.support.errors import InputError

_NEEDED = "a fit of intraday curves, such as functional-garch"


def var_curve(
    fit: CurveFit,
    ax: Axes | None = None,
    *,
    level: float | Sequence[float] = LEVELS,
    interval: float | None = None,
) -> Axes:
    """The next day's VaR of the return up to each time of day, with its interval.

    Parameters
    ----------
    fit, ax
        A fit of intraday curves; the axes to draw on, by default new ones.
    level, interval
        One or more levels; the probability of the intervals, by default the fit's.

    Returns
    -------
    Axes

    Examples
    --------
    >>> bg.plot.var_curve(fit, level=0.99)
    """
    fit = with_interval(fit, interval, "risk_curve", _NEEDED)
    table, ax = fit.risk_curve(level), style.axes(ax, style.NARROW)
    curves = table.groupby("level")
    for (each, rows), (colour, dashes) in zip(list(curves)[::-1], cycle(style.LINES)):
        x, look = _clock(ax, rows["time"]), {"color": colour, "linestyle": dashes}
        style.line(ax, x, rows["var"], linewidth=1.5, label=f"{100 * each:g}% VaR", **look)
        label = style.interval_name(fit) if each == table["level"].min() else ""
        style.band(ax, x, rows["var_lower"], rows["var_upper"], color=style.GREY, label=label)
    ax.set_ylim(0, None)
    axis = axis_of(table["time"])
    loss = in_units("Loss" if axis == "rule" else "Loss up to then", fit)
    return style.finish(ax, f"The next day's VaR by {axis}", axis.capitalize(), loss, columns=2)


def weight_function(
    fit: FunctionalFit,
    ax: Axes | None = None,
    *,
    impact: bool = False,
    interval: float | None = None,
) -> Axes:
    """z(s), by which a day's curve drives the next day's volatility. Its sign means nothing.

    Parameters
    ----------
    fit, ax
        A fit of `FunctionalGARCH`; the axes to draw on, by default new ones.
    impact
        Show instead what a lasting move at each time adds to ⟨X, z⟩.
    interval
        The probability of the intervals. By default the fit's.

    Returns
    -------
    Axes

    Examples
    --------
    >>> bg.plot.weight_function(fit, impact=True)
    """
    fit = with_interval(fit, interval, "weight_function", _NEEDED)
    table, ax = fit.weight_function(), style.axes(ax, style.NARROW)
    name, label = ("impact", "Impact of a move") if impact else ("z", "z(s)")
    columns = table[[name, f"{name}_lower", f"{name}_upper"]]
    style.estimate(ax, _clock(ax, table.index), columns, label, fit, linewidth=1.5)
    style.rule(ax, 0)
    title = "The hours that drive volatility" if impact else "The weight function"
    return style.finish(ax, title, "Time of day", "Weight")


def hits_by_time(backtest: Backtest, ax: Axes | None = None, *, level: float | None = None) -> Axes:
    """The share of test days with an exceedance of VaR, at each time of day.

    Parameters
    ----------
    backtest, ax
        A backtest of intraday curves; the axes to draw on, by default new ones.
    level
        One of the backtest's levels. By default the highest.

    Returns
    -------
    Axes

    Examples
    --------
    >>> bg.plot.hits_by_time(backtest)
    """
    level = forecasts_at(backtest, level, None)["level"].iloc[0]
    if "hits_by_time" not in backtest.details:
        raise InputError("This plot needs a backtest of intraday curves, such as functional-garch.")
    table, ax = backtest.details["hits_by_time"], style.axes(ax, style.NARROW)
    rows = table[table["level"] == level]
    x = _clock(ax, rows["time"])
    style.line(ax, x, 100 * rows["hit_rate"], marker="o", markersize=3, label="Observed")
    style.rule(ax, 100 * (1 - level), "Expected")
    bounds = (100 * rows[name] / rows["days"] for name in ("fewest", "most"))
    style.band(ax, x, *bounds, color=style.GREY, alpha=0.25, label="99% range")
    axis = axis_of(rows["time"])
    title = f"Exceedances of the {100 * level:g}% VaR by {axis}"
    return style.finish(ax, title, axis.capitalize(), "Exceedances (% of days)")


def _clock(ax: Axes, times: Collection[str]) -> np.ndarray:
    style.named_ticks(ax, list(times))
    ax.margins(x=0.02)
    return np.arange(len(times))


_CURVE = Picture(var_curve, "For a long position held up to each time.", takes={"level": "levels"})
_WEIGHT = Picture(weight_function, "How a day's curve drives the next day's volatility.")
_BY_TIME = (Picture(hits_by_time, "For a long position."),)
PICTURES = Pictures((*USUAL, _CURVE, NEWS), of_backtests=_BY_TIME)
WITH_WEIGHTS = Pictures((_CURVE, _WEIGHT, *USUAL), of_backtests=_BY_TIME)
