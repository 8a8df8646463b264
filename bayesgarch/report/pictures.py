"""Which pictures a result gets in its report, and their drawing."""

import io
import warnings
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bayesgarch import plot
from bayesgarch.evaluate.backtest import Backtest
from bayesgarch.evaluate.comparison import Comparison
from bayesgarch.modelling.registry import FAMILIES, resolve
from bayesgarch.plot.style import NARROW, WIDE
from bayesgarch.report.canvas import fixed_axes
from bayesgarch.results.interface import fitted_of, labels_of, posterior_of, record_of
from bayesgarch.support.errors import InputError

# Enough for a band that is a few pixels wide, and five times as fast as the usual number.
_SKETCH_DRAWS = 200


@dataclass(frozen=True)
class Picture:
    """`rows` is given where the plot has a named row for each of several things."""

    draw: Callable[..., Axes]
    caption: str
    wide: bool = False
    rows: int = 0


class Drawing(NamedTuple):
    title: str
    caption: str
    wide: bool
    svg: bytes


def _whole(fit: Any) -> Any:
    return fit


def sketch(fit: Any) -> Any:
    fitted = fitted_of(fit)
    estimate = fitted.estimate
    if estimate.spread is not None:
        estimate = replace(estimate, spread=fitted.spread.thinned(_SKETCH_DRAWS).draws)
    few = fitted.posterior.thinned(_SKETCH_DRAWS)
    return type(fit)(replace(fitted, posterior=few, estimate=estimate))


def _at_estimate(fit: Any) -> Any:
    return type(fit)(replace(fitted_of(fit), posterior=posterior_of(fit).at_mean()))


class Entry(NamedTuple):
    """`takes` maps the plot's keywords to the report's options."""

    plot: Callable[..., Axes]
    caption: str
    wide: bool = False
    of: Callable[[Any], Any] = _whole
    takes: tuple[tuple[str, str], ...] = ()


_LEVEL, ALL_LEVELS = ("level", "highest"), ("level", "levels")
NEXT = (
    Entry(
        plot.predictive_density,
        "The shaded tail lies beyond the level. Bayesian counts the uncertainty about the "
        "parameters; plug-in takes their estimates as true.",
        takes=(_LEVEL, ("position", "position")),
    ),
    Entry(
        plot.fan,
        "Each band holds that share of the simulated paths.",
        takes=(("horizon", "horizon"), ("position", "position")),
    ),
)
_VOLATILITY = Entry(
    plot.volatility, "Each day's volatility, as it stood before that day.", True, sketch
)
HITS = Entry(
    plot.var_hits,
    "One step ahead, at the estimated parameters, which have seen all the data.",
    True,
    _at_estimate,
    (_LEVEL, ("position", "position")),
)
NEWS = Entry(plot.news_impact, "What a return does to the volatility that follows it.")
_CHECKS = (
    Entry(plot.qq, "Points outside the band at either end mean that the tails do not fit."),
    Entry(plot.correlogram, "Under a right model few marks are outside the band."),
)
USUAL = (*NEXT, _VOLATILITY, HITS)


class Pictures(NamedTuple):
    """What a family's report shows of a fit, what checks it, and what a backtest's adds."""

    shown: Sequence[Entry]
    checks: Sequence[Entry] = _CHECKS
    of_backtests: Sequence[Entry] = ()


CLASSICAL = Pictures((*USUAL, NEWS))


def of_fit(
    fit: Any, levels: Sequence[float], horizons: Sequence[int], position: float | None
) -> list[list[Picture]]:
    """The pictures of the result, and those of its checks."""
    horizon = min(max(10, *horizons), 250)
    options = {"levels": levels, "highest": max(levels), "position": position, "horizon": horizon}

    def picture(entry: Entry) -> Picture:
        chosen = {keyword: options[name] for keyword, name in entry.takes}
        return Picture(partial(entry.plot, entry.of(fit), **chosen), entry.caption, entry.wide)

    chosen = _pictures_for(fit.model)
    return [list(map(picture, group)) for group in (chosen.shown, chosen.checks)]


def _pictures_for(model: Any) -> Pictures:
    """A stack or a portfolio has no model of its own."""
    return resolve(FAMILIES[model.family].pictures) if model else CLASSICAL


def of_backtest(backtest: Backtest) -> list[Picture]:
    horizons = sorted({horizon for _, horizon in backtest.assessments})
    level = max((level for level, _ in backtest.assessments), default=None)
    caption = "Each forecast was made from earlier days alone. Exceedances should be scattered."
    pictures = [
        Picture(partial(plot.var_hits, backtest, level=level, horizon=horizon), caption, True)
        for horizon in horizons[:1] + horizons[1:][-1:]
    ]
    pictures += [
        Picture(partial(plot.traffic_lights, backtest), _LIGHTS, rows=len(backtest.assessments)),
        Picture(
            partial(plot.pit, backtest),
            "Tall bars at the ends mean forecast distributions that are too narrow.",
        ),
    ]
    own = _pictures_for(record_of(backtest).model).of_backtests if backtest.details else ()
    return [*pictures, *(Picture(partial(each.plot, backtest), each.caption) for each in own)]


def of_comparison(comparison: Comparison) -> list[Picture]:
    assessed = sum(len(each.assessments) for each in comparison.backtests.values())
    return [
        Picture(
            partial(plot.comparison, comparison),
            "The test days cannot tell the models in the confidence set from the best.",
            True,
            len(labels_of(comparison)),
        ),
        Picture(
            partial(plot.score_history, comparison),
            "A steady slope is a lasting difference; a jump is a single day.",
            True,
        ),
        Picture(partial(plot.traffic_lights, comparison), _LIGHTS, True, assessed),
    ]


_LIGHTS = (
    "The light of the VaR is that of the latest 250 days. Right forecasts leave green about one "
    "time in 20, and turn red one in 10,000."
)


def drawn(pictures: Iterable[Picture], refusals: list[str]) -> list[Drawing]:
    """Each picture as SVG. Where the result has none to give, the reason joins `refusals`."""
    drawings = []
    # A report looks the same whatever the user's settings, and has said its warnings already.
    with matplotlib.rc_context(), warnings.catch_warnings(action="ignore"):
        matplotlib.rcdefaults()
        matplotlib.rcParams.update({"svg.fonttype": "none", "svg.hashsalt": "bayesgarch"})
        for picture in pictures:
            try:
                drawings.append(_drawing(picture))
            except InputError as error:
                refusals.append(str(error))
    return drawings


def _drawing(picture: Picture) -> Drawing:
    width, height = (NARROW[0] * 2, WIDE[1]) if picture.wide else NARROW
    width *= 0.88
    if picture.rows:
        height = max(1.5 + 0.3 * picture.rows, 0 if picture.wide else height)
        ax = Figure((width, height), layout="constrained").add_subplot()
    else:
        ax = fixed_axes(width, height)
    picture.draw(ax)
    svg = io.BytesIO()
    blank = dict.fromkeys(("Creator", "Date", "Format", "Type"))
    ax.get_figure(root=True).savefig(svg, format="svg", metadata=blank)  # type: ignore[union-attr]
    return Drawing(ax.get_title("left"), picture.caption, picture.wide, svg.getvalue())
