"""The pictures in a baseline's report."""

from matplotlib.axes import Axes

from bayesgarch.families.baseline.fit import BaselineFit, ParetoFit
from bayesgarch.plot import style
from bayesgarch.plot.subjects import in_units, require
from bayesgarch.report.pictures import Picture, Pictures


def observations(fit: BaselineFit, ax: Axes | None = None) -> Axes:
    """The data alone, for a baseline, which has nothing else to show."""
    returns, ax = fit.data, style.axes(ax)
    style.line(ax, style.time_axis(ax, returns.index), returns, linewidth=0.6)
    return style.finish(ax, "Returns", y=in_units("Return", fit))


def pareto_tail(fit: ParetoFit, ax: Axes | None = None) -> Axes:
    """The largest losses against the Pareto tail that was fitted to them.

    Parameters
    ----------
    fit, ax
        A fit of filtered-evt; the axes to draw on, by default new ones.

    Returns
    -------
    Axes

    Examples
    --------
    >>> bg.plot.pareto_tail(fit)
    """
    require(fit, "tail_losses", "a fit of filtered-evt")
    table, ax = 100 * fit.tail_losses(), style.axes(ax, style.NARROW)
    losses = table.index.to_numpy()
    style.marks(ax, losses, table["observed"], "Observed", "o")
    style.line(ax, losses, table["fitted"], label="Generalised Pareto", linewidth=1.5)
    ax.set_yscale("log")
    ax.yaxis.set_major_formatter("{x:g}")
    x = "Loss (standard deviations)" if fit.model.filter else in_units("Loss", fit)
    return style.finish(ax, "The tail of the losses", x, "Chance of more (%)")


_DATA = Picture(observations, "A baseline has no parameters, so only its data are drawn.", True)
PICTURES = Pictures((_DATA,), checks=())
_TAIL = Picture(
    pareto_tail, "The line should pass through the points. The last few scatter widely."
)
WITH_TAIL = Pictures((_DATA, _TAIL), checks=())
