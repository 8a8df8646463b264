"""The one look of all plots. It is set on the axes, so matplotlib's settings stay the user's."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import dates
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.ticker import EngFormatter, FuncFormatter, MaxNLocator, ScalarFormatter
from matplotlib.transforms import offset_copy
from numpy.typing import ArrayLike

from bayesgarch.results.fit import Fit
from bayesgarch.support import wording
from bayesgarch.support.errors import InputError

# Okabe and Ito's colours. Wherever two of them meet, a line style, mark or word differs too.
BLUE, VERMILION, GREEN, ORANGE = "#0072B2", "#D55E00", "#009E73", "#E69F00"
PURPLE, SKY = "#CC79A7", "#56B4E9"
INK, GREY, FAINT = "#333333", "#A3A9B0", "#E8EAED"
LINES = ((BLUE, "-"), (VERMILION, "--"), (GREEN, "-."), (PURPLE, ":"), (ORANGE, (0, (6, 1.5))))
WIDE, NARROW = (8.0, 3.2), (5.2, 3.6)
TEXT = 9
GRID: dict[str, Any] = {"color": GREY, "alpha": 0.25, "linewidth": 0.6}

# A longer series has more points than any screen or printer, and is drawn by its extremes.
_MOST_POINTS = 3000


def axes(ax: Axes | None, size: tuple[float, float] = WIDE) -> Axes:
    """The given axes in the package's style, or new ones."""
    if ax is None:
        from matplotlib import pyplot  # only here, so that a report opens no window

        ax = pyplot.subplots(figsize=size, layout="constrained")[1]
    elif not isinstance(ax, Axes):
        raise InputError(f"ax must be one matplotlib Axes, not {ax!r:.40}. Name other arguments.")
    ax.spines[["top", "right"]].set_visible(False)
    ax.spines[["left", "bottom"]].set_color(GREY)
    ax.set_axisbelow(True)
    ax.tick_params(labelsize=TEXT, color=GREY)
    ax.grid(axis="y", **GRID)
    ax.locator_params(nbins=6)
    return ax


def finish(ax: Axes, title: str, x: str = "", y: str = "", *, columns: int = 4) -> Axes:
    """Name the plot and its axes. The legend goes above the data, so that it never hides any."""
    ax.set_xlabel(x or ax.get_xlabel(), fontsize=TEXT)
    ax.set_ylabel(y, fontsize=TEXT)
    for axis in (ax.xaxis, ax.yaxis):  # money reads 2.5M, and not 2.5 under a "1e6"
        if type(axis.get_major_formatter()) is ScalarFormatter and _reach(axis) >= 1e5:
            axis.set_major_formatter(EngFormatter(sep=""))
    labels = ax.get_legend_handles_labels()[1]
    inches = 0.06 * sum(map(len, labels[:columns])) + 0.5 * len(labels[:columns])
    if columns > 2 and inches > ax.figure.bbox.width / ax.figure.dpi - 0.7:
        columns = 2
    rows = -(-len(labels) // columns)
    if labels:
        legend = ax.legend(
            loc="lower left",
            bbox_to_anchor=(0, 1),
            bbox_transform=offset_copy(ax.transAxes, ax.get_figure(root=True), y=2, units="points"),
            ncols=columns,
            frameon=False,
            fontsize=TEXT - 0.5,
            borderpad=0,
            borderaxespad=0,
            columnspacing=1.3,
            handlelength=1.8,
            handletextpad=0.5,
            labelspacing=0.3,
        )
        for text in legend.get_texts():
            text.set_parse_math(False)
    pad = 6 + 12 * rows
    ax.set_title(title, loc="left", y=1, pad=pad, size=11, weight="bold", parse_math=False)
    return ax


def time_axis(ax: Axes, index: pd.Index) -> np.ndarray:
    """Where these rows lie along x. Dates are shown on the clock of their own time zone."""
    ax.margins(x=0.01)
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp()
    if not isinstance(index, pd.DatetimeIndex):
        ax.set_xlabel("Observation")
        return index.to_numpy() if index.dtype.kind in "iuf" else np.arange(len(index))
    index = index.tz_localize(None)
    days = index.normalize()
    if days.nunique() < len(index) / 2:
        return _without_nights(ax, index)
    locator = dates.AutoDateLocator(minticks=4, maxticks=11)
    ax.xaxis.set_major_locator(locator)
    ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator))
    return index.to_numpy()


def line(ax: Axes, x: np.ndarray, y: ArrayLike, **style: Any) -> None:
    y = np.asarray(y, dtype=float)
    if len(y) > _MOST_POINTS:
        rows = _stretches(len(y))
        values, each = np.nan_to_num(y)[rows], np.arange(len(rows))
        lowest, highest = rows[each, values.argmin(axis=1)], rows[each, values.argmax(axis=1)]
        kept = np.unique(np.r_[0, lowest, highest, len(y) - 1])
        x, y = x[kept], y[kept]
    ax.plot(x, y, **{"color": BLUE, "linewidth": 1.0, **style})


def band(ax: Axes, x: np.ndarray, lower: ArrayLike, upper: ArrayLike, **style: Any) -> None:
    lower, upper = np.asarray(lower), np.asarray(upper)
    if len(x) > _MOST_POINTS:
        rows = _stretches(len(x))
        x = x[rows[:, 0]]
        lower, upper = np.fmin.reduce(lower[rows].T), np.fmax.reduce(upper[rows].T)
    ax.fill_between(x, lower, upper, **{"color": SKY, "alpha": 0.45, "linewidth": 0, **style})


def backdrop(ax: Axes, x: np.ndarray, y: ArrayLike, label: str) -> None:
    """A grey line behind the subject of the plot, such as that of the data."""
    line(ax, x, y, color=GREY, linewidth=0.6, label=label, zorder=0.9)


def interval_name(fit: Fit) -> str:
    """Such as "90% credible interval"."""
    return wording.interval_name(fit.interval, fit.method)


def estimate(
    ax: Axes, x: np.ndarray, table: pd.DataFrame, label: str, fit: Fit, **style: Any
) -> None:
    """A table's first column as a line, within the interval that its next two bound."""
    line(ax, x, table.iloc[:, 0], label=label, **style)
    band(ax, x, table.iloc[:, 1], table.iloc[:, 2], label=interval_name(fit))


def marks(ax: Axes, x: np.ndarray, y: ArrayLike, label: str, marker: str = "v") -> None:
    ax.plot(x, np.asarray(y), marker, color=VERMILION, markersize=3.8, mew=0, label=label)


def rule(ax: Axes, y: float, label: str | None = None) -> None:
    ax.axhline(y, color=INK, linewidth=0.8, linestyle="--" if label else "-", label=label)


def named_ticks(ax: Axes, names: Sequence[str] | pd.Index, most: int = 7) -> None:
    """Put some of these names at the places 0, 1, ... along x."""

    def name(place: float, _: int) -> str:
        return str(names[int(place)]) if 0 <= place < len(names) else ""

    ax.xaxis.set_major_locator(MaxNLocator(most, integer=True, min_n_ticks=1))
    ax.xaxis.set_major_formatter(FuncFormatter(name))


def named_rows(ax: Axes, names: Sequence[str]) -> None:
    """Put these names at the places 0, 1, ... along y, from the top down."""
    ax.set_yticks(range(len(names)), names, parse_math=False)
    ax.set_ylim(len(names) - 0.5, -0.5)
    ax.grid(visible=False)


def _reach(axis: Axis) -> float:
    return float(np.abs(axis.get_view_interval()).max())


def _without_nights(ax: Axes, index: pd.DatetimeIndex) -> np.ndarray:
    """Rows within the day are spaced evenly, or closed markets would take most of the width."""
    is_short = index[-1] - index[0] < pd.Timedelta(days=30)
    named_ticks(ax, index.strftime("%Y-%m-%d\n%H:%M" if is_short else "%Y-%m-%d"), most=6)
    return np.arange(len(index))


def _stretches(length: int) -> np.ndarray:
    """Consecutive positions in rows of equal length. The last position fills up its row."""
    each = -(-2 * length // _MOST_POINTS)
    return np.minimum(np.arange(0, length, each)[:, None] + np.arange(each), length - 1)
