"""Plots of GARCH-MIDAS."""

from matplotlib.axes import Axes

from bayesgarch.families.midas.fit import MidasFit
from bayesgarch.plot import style
from bayesgarch.plot.subjects import in_units, with_interval
from bayesgarch.report.pictures import NEWS, USUAL, Picture, Pictures, sketch

_NEEDED = "a fit of garch-midas"


def components(fit: MidasFit, ax: Axes | None = None, *, interval: float | None = None) -> Axes:
    """The long-run part of the volatility with its interval, over the volatility itself.

    Parameters
    ----------
    fit, ax
        A fit of garch-midas; the axes to draw on, by default new ones.
    interval
        The probability of the interval. By default the fit's.

    Returns
    -------
    Axes

    Examples
    --------
    >>> bg.plot.components(fit)
    """
    fit = with_interval(fit, interval, "lag_weights", _NEEDED)
    table, ax = fit.components(), style.axes(ax)
    x, whole = style.time_axis(ax, table.index), table["long_run"] * table["short_run"]
    style.line(ax, x, whole, color=style.GREY, linewidth=0.6, label="With the short-run part")
    style.estimate(ax, x, table, "Long-run part", fit, linewidth=1.5)
    ax.set_ylim(0, None)
    return style.finish(ax, "The parts of the volatility", y=in_units("Volatility", fit))


def lag_weights(fit: MidasFit, ax: Axes | None = None, *, interval: float | None = None) -> Axes:
    """The weight of each past period of the regressor, with its interval.

    Parameters
    ----------
    fit, ax
        A fit of garch-midas; the axes to draw on, by default new ones.
    interval
        The probability of the interval. By default the fit's.

    Returns
    -------
    Axes

    Examples
    --------
    >>> bg.plot.lag_weights(fit)
    """
    fit = with_interval(fit, interval, "lag_weights", _NEEDED)
    table, ax = 100 * fit.lag_weights(), style.axes(ax, style.NARROW)
    marker = "o" if len(table) <= 24 else None
    style.estimate(ax, table.index.to_numpy(), table, "Weight", fit, marker=marker, markersize=3)
    ax.locator_params("x", integer=True)
    ax.set_ylim(0, None)
    return style.finish(ax, "The regressor's weights", f"Lag ({fit.model.period}s)", "Weight (%)")


_LEVEL = "The regressor sets the level to which the volatility returns."
_LAGS = Picture(lag_weights, "Lag 1 is the latest period that is over and published.")
PICTURES = Pictures((*USUAL, Picture(components, _LEVEL, True, sketch), _LAGS, NEWS))
