"""Plots of the standardised residuals, which a right model leaves without any pattern."""

import numpy as np
from matplotlib.axes import Axes
from scipy.special import ndtri

from bayesgarch.plot import style
from bayesgarch.plot.subjects import require, step_of
from bayesgarch.results.fit import Fit
from bayesgarch.results.interface import at_width

# A Q-Q plot shows one point for each of this many places along x, which keeps all of the tails.
_QQ_PLACES = 500


def residuals(fit: Fit, ax: Axes | None = None) -> Axes:
    """The standardised residuals on each day.

    Parameters
    ----------
    fit, ax
        A fit, and the axes to draw on; by default new ones.

    Returns
    -------
    Axes

    Examples
    --------
    >>> bg.plot.residuals(fit)
    """
    require(fit, "residuals")
    values, ax = fit.residuals(), style.axes(ax)
    style.line(ax, style.time_axis(ax, values.index), values, linewidth=0.5)
    style.rule(ax, 0)
    return style.finish(ax, "Standardised residuals", y="Standard deviations")


def qq(fit: Fit, ax: Axes | None = None, *, interval: float | None = None) -> Axes:
    """A Q-Q plot of the data against the fitted distribution, both as normal scores.

    Parameters
    ----------
    fit, ax
        A fit, and the axes to draw on; by default new ones.
    interval
        The probability of each point's range under a right model, if not the fit's own.

    Returns
    -------
    Axes

    Examples
    --------
    >>> bg.plot.qq(fit)
    """
    require(fit, "qq")
    fit = at_width(fit, interval)
    table, ax = fit.qq(), style.axes(ax, style.NARROW)
    expected = table["expected"].to_numpy()
    places = np.linspace(expected[0], expected[-1], _QQ_PLACES)
    table = table.iloc[np.unique(expected.searchsorted(places))]
    x = table["expected"].to_numpy()
    ax.plot(x, table["observed"], "o", color=style.BLUE, markersize=2.8, mew=0, label="Data")
    style.line(
        ax, x, x, color=style.INK, linestyle="--", linewidth=0.8, label="Fitted distribution"
    )
    label = f"{100 * fit.interval:g}% range"
    style.band(ax, x, table["lower"], table["upper"], label=label)
    return style.finish(ax, "Q-Q plot", "Expected normal score", "Observed normal score")


def correlogram(
    fit: Fit, ax: Axes | None = None, *, lags: int = 20, interval: float | None = None
) -> Axes:
    """The autocorrelations of the standardised residuals and of their squares.

    Parameters
    ----------
    fit, ax
        A fit, and the axes to draw on; by default new ones.
    lags, interval
        The longest lag, and the probability of the range of white noise, if not the fit's own.

    Returns
    -------
    Axes

    Examples
    --------
    >>> bg.plot.correlogram(fit, lags=30)
    """
    require(fit, "correlogram")
    fit = at_width(fit, interval)
    table, ax = fit.correlogram(lags), style.axes(ax, style.NARROW)
    x, limit = table.index.to_numpy(), ndtri((1 + fit.interval) / 2) / np.sqrt(len(fit.data))
    for name, label, shift, colour, marker in (
        ("acf_raw", "Residuals", -0.15, style.BLUE, "o"),
        ("acf_squared", "Squares", 0.15, style.VERMILION, "s"),
    ):
        ax.vlines(x + shift, 0, table[name], color=colour, linewidth=1)
        ax.plot(x + shift, table[name], marker, color=colour, markersize=3.5, label=label)
    noise = f"{100 * fit.interval:g}% of noise"
    ax.axhspan(-limit, limit, color=style.GREY, alpha=0.25, lw=0, zorder=0, label=noise)
    style.rule(ax, 0)
    ax.locator_params(axis="x", integer=True)
    return style.finish(ax, "Autocorrelation left", f"Lag ({step_of(fit)}s)", "Correlation")
