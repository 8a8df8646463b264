"""The plot of how the volatility answers to a return."""

from collections.abc import Sequence

from matplotlib.axes import Axes

from bayesgarch.plot import style
from bayesgarch.plot.subjects import in_units, require, step_of
from bayesgarch.results.fit import Fit
from bayesgarch.results.interface import at_width, sample_of
from bayesgarch.support.errors import InputError


def news_impact(
    fit: Fit,
    ax: Axes | None = None,
    *,
    returns: Sequence[float] | None = None,
    interval: float | None = None,
) -> Axes:
    """The news impact curve: tomorrow's volatility as a function of today's return.

    Parameters
    ----------
    fit, ax
        A fit, and the axes to draw on; by default new ones.
    returns, interval
        As in `Fit.news_impact`.

    Returns
    -------
    Axes

    Examples
    --------
    >>> bg.plot.news_impact(fit)
    """
    require(fit, "news_impact")
    fit = at_width(fit, interval)
    if fit.model.upper_tail:
        raise InputError("The news impact curve is for returns, and this series is not one.")
    table, ax = fit.news_impact(returns).sort_index(), style.axes(ax, style.NARROW)
    style.estimate(ax, table.index.to_numpy(), table, "Volatility", fit, linewidth=1.5)
    ax.margins(x=0)
    x, y = (
        in_units(each, sample_of(fit)) for each in ("Return", f"Next {step_of(fit)}'s volatility")
    )
    return style.finish(ax, "News impact", x, y)
