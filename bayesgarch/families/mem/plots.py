"""The plot of a positive series, and the pictures of its report."""

from typing import Any

from matplotlib.axes import Axes

from bayesgarch.plot import style
from bayesgarch.plot.fits import observed_line
from bayesgarch.plot.subjects import in_units, require
from bayesgarch.report.pictures import HITS, NEXT, Entry, Pictures, sketch
from bayesgarch.results.interface import at_width, sample_of


def conditional_mean(fit: Any, ax: Axes | None = None, *, interval: float | None = None) -> Axes:
    """The expected size of each value of a positive series, with its interval, over the data.

    Parameters
    ----------
    fit, ax
        A fit of `MEM`; the axes to draw on, by default new ones.
    interval
        The probability of the intervals. By default the fit's.

    Returns
    -------
    Axes

    Examples
    --------
    >>> bg.plot.conditional_mean(fit)
    """
    require(fit, "conditional_mean", "a fit of a positive series, such as acd")
    fit = at_width(fit, interval)
    table, ax = fit.conditional_mean(), style.axes(ax)
    x = style.time_axis(ax, table.index)
    observed_line(ax, x, fit.data, "Observed")
    style.estimate(ax, x, table, "Conditional mean", fit)
    # The largest values would flatten the mean, which is the subject.
    ax.set_ylim(0, min(ax.get_ylim()[1], 2 * table["upper"].max()))
    return style.finish(ax, "Conditional mean", y=in_units("Value", sample_of(fit)))


_MEAN = Entry(conditional_mean, "The largest values run off the top.", True, sketch)
PICTURES = Pictures((*NEXT, _MEAN, HITS))
