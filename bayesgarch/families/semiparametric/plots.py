"""The plot of the slow scale, and the pictures of its report."""

from matplotlib.axes import Axes

from bayesgarch.families.semiparametric.fit import ScaleFit, scale_interval_name
from bayesgarch.plot import style
from bayesgarch.plot.subjects import in_units, with_interval
from bayesgarch.report.pictures import HITS, NEXT, Picture, Pictures


def slow_scale(fit: ScaleFit, ax: Axes | None = None, *, interval: float | None = None) -> Axes:
    """The slow scale with its interval, over the volatility or mean that swings about it.

    Parameters
    ----------
    fit, ax
        A fit of `Semiparametric`; the axes to draw on, by default new ones.
    interval
        The probability of the intervals. By default the fit's.

    Returns
    -------
    Axes

    Examples
    --------
    >>> bg.plot.slow_scale(fit)
    """
    fit = with_interval(fit, interval, "components", "a semiparametric fit, such as semi-garch-t")
    table, whole, ax = fit.scale(), fit.components().iloc[:, 0], style.axes(ax)
    x, name = style.time_axis(ax, table.index), str(whole.name)
    style.backdrop(ax, x, whole, f"Conditional {name}")
    style.line(ax, x, table["scale"], label="Slow scale", linewidth=1.8)
    style.band(ax, x, table["lower"], table["upper"], label=scale_interval_name(fit))
    ax.set_ylim(0, None)
    return style.finish(ax, "The slow scale", y=in_units(name.capitalize(), fit))


_SCALE = Picture(slow_scale, "Forecasts hold the scale at its last value.", True)
PICTURES = Pictures((*NEXT, _SCALE, HITS))
