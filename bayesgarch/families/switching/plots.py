"""The plot of the regimes."""

from matplotlib.axes import Axes

from bayesgarch.families.switching.fit import SwitchingFit
from bayesgarch.plot import style
from bayesgarch.plot.subjects import with_interval
from bayesgarch.report.pictures import NEWS, USUAL, Picture, Pictures, sketch


def regimes(
    fit: SwitchingFit,
    ax: Axes | None = None,
    *,
    kind: str = "smoothed",
    interval: float | None = None,
) -> Axes:
    """The probability of each regime but the calmest, on each day, with its interval.

    Parameters
    ----------
    fit, ax
        A fit of `SwitchingGARCH`; the axes to draw on, by default new ones.
    kind, interval
        As in `fit.regime_probabilities`.

    Returns
    -------
    Axes

    Examples
    --------
    >>> bg.plot.regimes(fit, kind="filtered")
    """
    fit = with_interval(fit, interval, "regime_probabilities", "a switching fit, such as ms-gjr-t")
    table, ax = 100 * fit.regime_probabilities(kind), style.axes(ax)
    x, last = style.time_axis(ax, table.index), fit.model.regimes
    for k, (colour, dashes) in zip(range(last, 1, -1), style.LINES, strict=False):
        name, label = f"regime_{k}", f"Regime {k}" + (", the most turbulent" if k == last else "")
        style.line(ax, x, table[name], color=colour, linestyle=dashes, label=label)
        name_of_band = style.interval_name(fit)
        shade = {"label": name_of_band} if k == last else {"color": colour, "alpha": 0.2}
        style.band(ax, x, table[f"{name}_lower"], table[f"{name}_upper"], **shade)
    ax.set_ylim(-2, 102)
    return style.finish(ax, f"Regimes, by {kind} probability", y="Probability (%)")


_OWN = Picture(regimes, "In hindsight, from all days. Regime 1 has the rest.", True, sketch)
PICTURES = Pictures((*USUAL, _OWN, NEWS))
