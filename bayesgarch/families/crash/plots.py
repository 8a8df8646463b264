"""Plots of the crash-mixture family."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from bayesgarch.families.crash.fit import CrashFit
from bayesgarch.plot import style
from bayesgarch.plot.subjects import in_units, require, step_of, with_interval
from bayesgarch.report.pictures import NEWS, USUAL, Picture, Pictures, sketch
from bayesgarch.risk.table import LEVELS

_NEEDED = "a crash fit, such as crash-garch"


def crash_probability(
    fit: CrashFit, ax: Axes | None = None, *, interval: float | None = None
) -> Axes:
    """The probability of a crash on each day, as it stood before that day, with its interval.

    Parameters
    ----------
    fit, ax
        A fit of `CrashGARCH`; the axes to draw on, by default new ones.
    interval
        The probability of the intervals. By default the fit's.

    Returns
    -------
    Axes

    Examples
    --------
    >>> bg.plot.crash_probability(fit)
    """
    fit = with_interval(fit, interval, "crash_probability", _NEEDED)
    table, ax = 100 * fit.crash_probability(), style.axes(ax)
    style.estimate(ax, style.time_axis(ax, table.index), table, "Probability", fit)
    ax.set_ylim(0, None)
    return style.finish(ax, "The chance of a crash, beforehand", y="Probability (%)")


def crash_days(fit: CrashFit, ax: Axes | None = None) -> Axes:
    """The returns, with the days that in hindsight were likely or possible crashes.

    Parameters
    ----------
    fit, ax
        A fit of `CrashGARCH`; the axes to draw on, by default new ones.

    Returns
    -------
    Axes

    Examples
    --------
    >>> bg.plot.crash_days(fit)
    """
    require(fit, "crash_days", _NEEDED)
    table, ax = fit.crash_days(), style.axes(ax)
    x, chance = style.time_axis(ax, table.index), table["probability"].to_numpy()
    returns = table["return"].to_numpy()
    style.backdrop(ax, x, returns, "Return")
    likely, possible = chance > 0.5, (chance > 0.2) & (chance <= 0.5)
    ring: dict[str, Any] = {"color": style.BLUE, "markerfacecolor": "none", "markersize": 4}
    ax.plot(x[possible], returns[possible], "o", label=f"20% to 50%: {possible.sum():,}", **ring)
    label = f"Over 50% likely a crash: {likely.sum():,}"
    ax.plot(x[likely], returns[likely], "v", color=style.VERMILION, markersize=5, label=label)
    return style.finish(ax, "Crashes, in hindsight", y=in_units("Return", fit))


def es_split(
    fit: CrashFit,
    ax: Axes | None = None,
    *,
    level: float | Sequence[float] = LEVELS,
    interval: float | None = None,
) -> Axes:
    """The next day's ES of a long position, as what ordinary days and crashes add to it.

    Parameters
    ----------
    fit, ax
        A fit of `CrashGARCH`; the axes to draw on, by default new ones.
    level, interval
        One or more levels; the probability of the intervals, by default the fit's.

    Returns
    -------
    Axes

    Examples
    --------
    >>> bg.plot.es_split(fit, level=0.99)
    """
    fit = with_interval(fit, interval, "es_split", _NEEDED)
    table, ax = fit.es_split(level), style.axes(ax, style.NARROW)
    x, ordinary = np.arange(len(table)), table["es_ordinary"]
    ax.bar(x, ordinary, 0.55, color=style.SKY, label="Ordinary days")
    hatched: dict[str, Any] = {"color": style.VERMILION, "hatch": "///", "edgecolor": "white"}
    ax.bar(x, table["es_crash"], 0.55, bottom=ordinary, linewidth=0, label="Crashes", **hatched)
    label = f"{style.interval_name(fit)} of ES"
    ax.vlines(x, table["es_lower"], table["es_upper"], color=style.INK, label=label)
    rows = zip(table["level"], table["crash_share"], strict=True)
    ax.set_xticks(x, [f"{100 * each:g}% ({share:.0%} crash)" for each, share in rows])
    ax.set_xlim(-0.6, len(x) - 0.4)
    title = f"The next {step_of(fit)}'s ES, by cause"
    return style.finish(ax, title, "Level", in_units("Loss", fit), columns=2)


_OWN = (
    Picture(crash_probability, "As it stood before each day.", True, sketch),
    Picture(crash_days, "Judged once each return was known.", True),
    Picture(es_split, "For a long position.", takes={"level": "levels"}),
)
PICTURES = Pictures((*USUAL, *_OWN, NEWS))
