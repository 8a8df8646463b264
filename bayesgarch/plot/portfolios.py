"""Plots of a portfolio."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap

from bayesgarch.plot import style
from bayesgarch.plot.subjects import one_level, require, shortened
from bayesgarch.portfolios.matrices import MOST_PAIRS
from bayesgarch.portfolios.portfolio import Portfolio
from bayesgarch.results.base import state_of
from bayesgarch.support.errors import InputError, check_count
from bayesgarch.support.limits import MAX_HORIZON
from bayesgarch.support.wording import count, interval_name

MOST_BARS, _MOST_WRITTEN, _MOST_NAMED, _LONGEST_NAME = 12, 7, 30, 18
_PORTFOLIO = "a portfolio, as bg.portfolio makes it"
_COLOURS = LinearSegmentedColormap.from_list("signed", [style.VERMILION, "white", style.BLUE])


def correlation_matrix(
    portfolio: Portfolio, ax: Axes | None = None, *, covariance: bool = False
) -> Axes:
    """Tomorrow's correlations between the assets, in colours.

    Parameters
    ----------
    portfolio, ax
        A portfolio, and the axes to draw on; by default new ones.
    covariance
        Whether to show the covariances instead.

    Returns
    -------
    Axes

    Examples
    --------
    >>> bg.plot.correlation_matrix(portfolio)
    """
    require(portfolio, "correlation_history", _PORTFOLIO)
    matrix = portfolio.covariance() if covariance else portfolio.correlation()
    values, size, ax = matrix.to_numpy(), len(matrix), style.axes(ax, (5.2, 4.4))
    reach = np.abs(values).max()
    image = ax.imshow(values, cmap=_COLOURS, vmin=-reach, vmax=reach, aspect="auto")
    bar = ax.figure.colorbar(image, ax=ax)
    bar.ax.tick_params(labelsize=style.TEXT, color=style.GREY)
    bar.outline.set_visible(False)
    places = np.arange(0, size, -(-size // _MOST_NAMED))
    names = [shortened(name, _LONGEST_NAME) for name in matrix.index[places]]
    text: dict[str, Any] = {"size": style.TEXT - 3 * (size > 15), "parse_math": False}
    ax.set_xticks(places, names, rotation=90 * (sum(map(len, names)) > 32), **text)
    ax.set_yticks(places, names, **text)
    ax.grid(visible=False)
    ax.spines[:].set_visible(False)
    ax.tick_params(length=0)
    for (row, column), value in np.ndenumerate(values if size <= _MOST_WRITTEN else []):
        ink = "white" if abs(value) > 0.7 * reach else style.INK
        written = f"{value:.3g}" if covariance else f"{value:.2f}"
        ax.text(column, row, written, ha="center", va="center", size=style.TEXT, color=ink)
    return style.finish(ax, f"Tomorrow's {'covariances' if covariance else 'correlations'}")


def correlation_history(
    portfolio: Portfolio,
    ax: Axes | None = None,
    *,
    pair: Sequence[str] | None = None,
    covariance: bool = False,
    interval: float | None = None,
) -> Axes:
    """The correlation of two assets on each day, or the mean over the pairs.

    Parameters
    ----------
    portfolio, ax
        A portfolio, and the axes to draw on; by default new ones.
    pair, interval
        As in `Portfolio.correlation_history`.
    covariance
        Whether to show the covariance instead, which has no interval.

    Returns
    -------
    Axes

    Examples
    --------
    >>> bg.plot.correlation_history(portfolio, pair=("a", "b"))
    """
    require(portfolio, "correlation_history", _PORTFOLIO)
    if covariance and interval is not None:
        raise InputError("The covariance is shown without an interval. Remove interval.")
    table, ax = portfolio.correlation_history(pair, interval=interval), style.axes(ax)
    x, names = style.time_axis(ax, table.index), list(pair or portfolio.residuals)
    which = " and ".join(shortened(name, _LONGEST_NAME) for name in names)
    if len(names) > 2:
        which = f"Mean of {count(min(len(names) * (len(names) - 1) // 2, MOST_PAIRS), 'pair')}"
    quantity = "covariance" if covariance else "correlation"
    style.line(ax, x, table[quantity], label=which.lstrip("_"))
    if not covariance:
        joined = state_of(portfolio).dependence  # without one, the band is a bootstrap's
        ends = interval_name(interval or portfolio.interval, joined.method if joined else "mle")
        style.band(ax, x, table["lower"], table["upper"], label=ends)
    return style.finish(ax, quantity.capitalize(), y=quantity.capitalize())


def contributions(
    portfolio: Portfolio, ax: Axes | None = None, *, level: float = 0.975, horizon: int = 1
) -> Axes:
    """Each asset's part of the portfolio's ES, beside the ES that it has alone.

    Parameters
    ----------
    portfolio, ax
        A portfolio, and the axes to draw on; by default new ones.
    level, horizon
        Those of the ES.

    Returns
    -------
    Axes

    Examples
    --------
    >>> bg.plot.contributions(portfolio, level=0.99)
    """
    require(portfolio, "correlation_history", _PORTFOLIO)
    asked = one_level(level), check_count("horizon", horizon, 1, MAX_HORIZON)
    return contribution_bars(portfolio, portfolio.contributions(*asked), ax)


def contribution_bars(portfolio: Portfolio, parts: pd.DataFrame, ax: Axes | None) -> Axes:
    """From the table of one level and horizon. The smallest contributions share one bar."""
    level, horizon = parts["level"].iloc[0], parts["horizon"].iloc[0]
    table = parts.set_index("asset")[["contribution", "standalone_es"]]
    order = table["contribution"].abs().argsort().to_numpy()[::-1]
    is_long = len(table) > MOST_BARS + 1
    shown = table.iloc[order[:MOST_BARS]] if is_long else table
    shown = shown.sort_values("contribution", ascending=False)
    names = [shortened(name, _LONGEST_NAME) for name in shown.index]
    own, ax = shown["contribution"].tolist(), style.axes(ax, style.NARROW)
    if is_long:
        names.append(f"{len(table) - MOST_BARS:,} others")
        own.append(table["contribution"].iloc[order[MOST_BARS:]].sum())
    ax.barh(range(len(own)), own, 0.6, color=style.BLUE, label="Contribution")
    ax.plot(shown["standalone_es"], range(len(shown)), "|", color=style.INK, ms=9, label="ES alone")
    ax.axvline(0, color=style.INK, linewidth=0.8)
    style.named_rows(ax, names)
    ax.grid(axis="x", **style.GRID)
    ax.locator_params(axis="x", nbins=5)
    title = f"Contributions to the {100 * level:g}% ES"
    return style.finish(ax, title, x=f"Loss over {count(horizon, 'day')} ({unit_name(portfolio)})")


def unit_name(portfolio: Portfolio) -> str:
    names = {"percent": "%", "fraction": "fraction", "money": portfolio.currency or "money"}
    return names.get(portfolio.unit or "", "data units")
