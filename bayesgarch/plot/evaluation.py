"""Plots of backtests and comparisons."""

from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from bayesgarch.evaluate.backtest import Backtest
from bayesgarch.evaluate.comparison import Comparison
from bayesgarch.evaluate.shortfall import BINS, pit_histogram
from bayesgarch.plot import style
from bayesgarch.plot.subjects import in_units, require, shortened
from bayesgarch.results.base import state_of
from bayesgarch.support.errors import InputError, unknown
from bayesgarch.support.numerics import INTERVAL

_ZONES = {
    "green": (style.GREEN, "o"),
    "amber": (style.ORANGE, "^"),
    "red": (style.VERMILION, "X"),
    None: (style.GREY, "_"),
}
_BESIDE: dict[str, Any] = {"textcoords": "offset points", "va": "center", "size": 9}


def forecasts_at(backtest: Backtest, level: float | None, horizon: int | None) -> pd.DataFrame:
    """The forecasts of one level and horizon: by default the highest, and the shortest."""
    rows = _forecasts(backtest)
    for name, value, usual in (("level", level, max), ("horizon", horizon, min)):
        made = rows[name].unique().tolist()
        if value is not None and (np.ndim(value) or value not in made):
            raise unknown(f"{name} of this backtest", value, made)
        rows = rows[rows[name] == (usual(made) if value is None else value)]
    return rows


def pit(backtest: Backtest, ax: Axes | None = None, *, horizon: int | None = None) -> Axes:
    """Where the outcomes fell in their forecast distributions. The histogram should be flat.

    Parameters
    ----------
    backtest, ax
        A backtest, and the axes to draw on; by default new ones.
    horizon
        By default the shortest. Beyond one day, only periods that do not overlap are counted.

    Returns
    -------
    Axes

    Examples
    --------
    >>> bg.plot.pit(backtest)
    """
    from scipy.stats import binom

    rows = forecasts_at(backtest, None, horizon)
    values = rows["pit"].iloc[:: rows["horizon"].iloc[0]].dropna().to_numpy()
    counts, ax = pit_histogram(values), style.axes(ax, style.NARROW)
    edges = counts.index.to_numpy()
    ax.bar(edges + 0.5 / BINS, counts, 0.92 / BINS, color=style.SKY, label="Observed")
    style.rule(ax, len(values) / BINS, "Expected")
    low, high = binom.ppf(INTERVAL, len(values), 1 / BINS)
    ax.axhspan(low, high, color=style.INK, alpha=0.12, linewidth=0, label="90% range")
    ax.set_xlim(0, 1)
    x = f"Forecast probability of a {'lower' if state_of(backtest).sign > 0 else 'higher'} outcome"
    return style.finish(ax, "PIT histogram", x, "Forecasts")


def traffic_lights(result: Backtest | Comparison, ax: Axes | None = None) -> Axes:
    """The Basel zone of VaR and the Costanzino-Curran zone of ES, for each level and horizon.

    Parameters
    ----------
    result, ax
        A backtest or a comparison, and the axes to draw on; by default new ones.

    Returns
    -------
    Axes

    Examples
    --------
    >>> bg.plot.traffic_lights(backtest)
    """
    backtests = result.backtests if isinstance(result, Comparison) else {"": result}
    _forecasts(next(iter(backtests.values())))
    rows = {
        (name, level, horizon): each
        for name, backtest in backtests.items()
        for (level, horizon), each in backtest.assessments.items()
    }
    ax = style.axes(ax, (style.NARROW[0] + 1, 1.2 + 0.35 * max(len(rows), 3)))
    for y, each in enumerate(rows.values()):
        for x, zone in enumerate((each.traffic_light, each.es_traffic_light)):
            colour, marker = _ZONES[zone]
            ax.plot(x, y, marker, color=colour, markersize=11)
            ax.annotate(zone or "no value", (x, y), (10, 0), **_BESIDE)
        ax.annotate(f"{each.hits:,} ({each.expected_hits:,.1f})", (2, y), (0, 0), **_BESIDE)
    labels = [
        f"{shortened(name)}, {100 * level:g}%" if name else f"{100 * level:g}%, horizon {horizon}"
        for name, level, horizon in rows
    ]
    style.named_rows(ax, labels)
    ax.tick_params(length=0, labeltop=True, labelbottom=False)
    ax.set_xticks(range(3), ["VaR", "ES", "Exceedances (expected)"], ha="left")
    ax.set_xlim(-0.2, 3.6)
    ax.spines[:].set_visible(False)
    ax.set_title("Traffic lights", loc="left", y=1, pad=20, size=11, weight="bold")
    return ax


def comparison(result: Comparison, ax: Axes | None = None) -> Axes:
    """Each model's distance from the best in the ranking score, with two standard errors.

    Parameters
    ----------
    result, ax
        A comparison, and the axes to draw on; by default new ones.

    Returns
    -------
    Axes

    Examples
    --------
    >>> bg.plot.comparison(comparison)
    """
    require(result, "backtests", "the result of bg.compare")
    table = result.summary()
    ax = style.axes(ax, (style.WIDE[0], 1.5 + 0.35 * len(table)))
    y, distance, error = np.arange(len(table)), table["difference"], 2 * table["difference_se"]
    ax.axvline(0, color=style.INK, linewidth=0.8)
    inside = table["in_confidence_set"].to_numpy(dtype=bool)
    for chosen, colour, marker, label in (
        (inside, style.BLUE, "o", "In the confidence set"),
        (~inside, style.VERMILION, "X", "Outside it"),
    ):
        if chosen.any():
            ax.plot(distance[chosen], y[chosen], marker, color=colour, ms=7, zorder=3, label=label)
    ax.hlines(y, distance - error, distance + error, color=style.GREY, label="Two standard errors")
    style.named_rows(ax, [shortened(name) for name in table.index])
    x = "Log score less the best model's; higher is better"
    if result.score != "log_score":
        x = in_units("Mean quantile loss less the best model's", result)
        x += "; lower is better"
    return style.finish(ax, "Forecasts out of sample", x)


def score_history(result: Comparison, ax: Axes | None = None) -> Axes:
    """When each model gained on the best one, or fell behind: the running sum of the scores.

    Parameters
    ----------
    result, ax
        A comparison, and the axes to draw on; by default new ones.

    Returns
    -------
    Axes

    Examples
    --------
    >>> bg.plot.score_history(comparison)
    """
    require(result, "backtests", "the result of bg.compare")
    losses, best = state_of(result).losses(result.score), result.summary().index[0]
    days = forecasts_at(result.backtests[best], None, None)["target"]
    ax = style.axes(ax)
    x = style.time_axis(ax, pd.Index(days))
    for name, (colour, dashes) in zip(losses.columns.drop(best), cycle(style.LINES)):
        lead = (losses[best] - losses[name]).cumsum()
        # matplotlib leaves out of a legend any label that starts with an underscore.
        label = shortened(name).replace("_", " _", name.startswith("_"))
        style.line(ax, x, lead, color=colour, linestyle=dashes, linewidth=1.3, label=label)
    style.rule(ax, 0)
    y = "Log score gained"
    if result.score != "log_score":
        y = in_units("Quantile loss saved", result)
    return style.finish(ax, f"Lead over {shortened(best)}", y=y, columns=3)


def _forecasts(backtest: Backtest) -> pd.DataFrame:
    require(backtest, "assessments", "the result of bg.backtest")
    if not backtest.assessments:
        raise InputError("This backtest holds no finite forecast, so there is nothing to draw.")
    return backtest.forecasts
