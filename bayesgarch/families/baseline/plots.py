"""The picture in a baseline's report."""

from typing import Any

from matplotlib.axes import Axes

from bayesgarch.plot import style
from bayesgarch.plot.subjects import in_units
from bayesgarch.report.pictures import Entry, Pictures
from bayesgarch.results.interface import sample_of


def observations(fit: Any, ax: Axes | None = None) -> Axes:
    """The data alone, for a baseline, which has nothing else to show."""
    returns, ax = sample_of(fit).observed, style.axes(ax)
    style.line(ax, style.time_axis(ax, returns.index), returns, linewidth=0.6)
    return style.finish(ax, "Returns", y=in_units("Return", sample_of(fit)))


_DATA = Entry(observations, "A baseline has no parameters, so only its data are drawn.", True)
PICTURES = Pictures((_DATA,), checks=())
