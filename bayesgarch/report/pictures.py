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
from bayesgarch.errors import InputError
from bayesgarch.evaluation.backtest import Backtest
from bayesgarch.evaluation.comparison import Comparison
from bayesgarch.plot.history import observations
from bayesgarch.plot.style import NARROW, WIDE
from bayesgarch.report.canvas import fixed_axes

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


def _sketch(fit: Any) -> Any:
    fitted = fit._fitted
    estimate = fitted.estimate
    if estimate.spread is not None:
        estimate = replace(estimate, spread=fitted.spread.thinned(_SKETCH_DRAWS).draws)
    few = fitted.posterior.thinned(_SKETCH_DRAWS)
    return type(fit)(replace(fitted, posterior=few, estimate=estimate))


def _at_estimate(fit: Any) -> Any:
    return type(fit)(replace(fit._fitted, posterior=fit._posterior.at_mean()))


class _Entry(NamedTuple):
    """`takes` maps the plot's keywords to the report's options."""

    plot: Callable[..., Axes]
    caption: str
    wide: bool = False
    of: Callable[[Any], Any] = _whole
    takes: tuple[tuple[str, str], ...] = ()


_LEVEL, _LEVELS = ("level", "highest"), ("level", "levels")
_NEXT = (
    _Entry(
        plot.predictive_density,
        "The shaded tail lies beyond the level. Bayesian counts the uncertainty about the "
        "parameters; plug-in takes their estimates as true.",
        takes=(_LEVEL, ("short", "short")),
    ),
    _Entry(
        plot.fan,
        "Each band holds that share of the simulated paths.",
        takes=(("horizon", "horizon"),),
    ),
)
_VOLATILITY = _Entry(
    plot.volatility, "Each day's volatility, as it stood before that day.", True, _sketch
)
_HITS = _Entry(
    plot.var_hits,
    "One step ahead, at the estimated parameters, which have seen all the data.",
    True,
    _at_estimate,
    (_LEVEL,),
)
_NEWS = _Entry(plot.news_impact, "What a return does to the volatility that follows it.")
_MEAN = _Entry(plot.conditional_mean, "The largest values run off the top.", True, _sketch)
_SCALE = _Entry(plot.slow_scale, "Forecasts hold the scale at its last value.", True)
_MEMORY = _Entry(plot.memory_weights, "Long memory is a straight line on these axes.")
_CURVE = _Entry(plot.var_curve, "For a long position held up to each time.", takes=(_LEVELS,))
_WEIGHT = _Entry(plot.weight_function, "How a day's curve drives the next day's volatility.")
_CRASHES = (
    _Entry(plot.crash_probability, "As it stood before each day.", True, _sketch),
    _Entry(plot.crash_days, "Judged once each return was known.", True),
    _Entry(plot.es_split, "For a long position.", takes=(_LEVELS,)),
)
_CHECKS = (
    _Entry(plot.qq, "Points outside the band at either end mean that the tails do not fit."),
    _Entry(plot.correlogram, "Under a right model few marks are outside the band."),
)
_USUAL = (*_NEXT, _VOLATILITY, _HITS)

# For each family: what it shows, and what it is checked by. One that is not here gets `garch`'s.
BY_FAMILY: dict[str, tuple[Sequence[_Entry], Sequence[_Entry]]] = {
    "garch": ((*_USUAL, _NEWS), _CHECKS),
    "crash": ((*_USUAL, *_CRASHES, _NEWS), _CHECKS),
    **dict.fromkeys(("realized", "realized-garch"), ((*_USUAL, _MEMORY), _CHECKS)),
    "realized-component": (_USUAL, _CHECKS),
    "hygarch": ((*_USUAL, _MEMORY, _NEWS), _CHECKS),
    "functional": ((_CURVE, _WEIGHT, *_USUAL), _CHECKS),
    **dict.fromkeys(("rho", "pointwise", "curve"), ((*_USUAL, _CURVE, _NEWS), _CHECKS)),
    "semiparametric": ((*_NEXT, _SCALE, _HITS), _CHECKS),
    "mem": ((*_NEXT, _MEAN, _HITS), _CHECKS),
    "baseline": (
        (_Entry(observations, "A baseline has no parameters, so only its data are drawn.", True),),
        (),
    ),
}


def of_fit(
    fit: Any, levels: Sequence[float], horizons: Sequence[int], short: bool
) -> list[list[Picture]]:
    """The pictures of the result, and those of its checks."""
    horizon = min(max(10, *horizons), 250)
    options = {"levels": levels, "highest": max(levels), "short": short, "horizon": horizon}

    def picture(entry: _Entry) -> Picture:
        chosen = {keyword: options[name] for keyword, name in entry.takes}
        return Picture(partial(entry.plot, entry.of(fit), **chosen), entry.caption, entry.wide)

    groups = BY_FAMILY.get(fit.model.family, BY_FAMILY["garch"])
    return [list(map(picture, group)) for group in groups]


def of_backtest(backtest: Backtest) -> list[Picture]:
    horizons = sorted({horizon for _, horizon in backtest.assessments})
    level = max((level for level, _ in backtest.assessments), default=None)
    caption = "Each forecast was made from earlier days alone. Hits should be scattered."
    pictures = [
        Picture(partial(plot.var_hits, backtest, level=level, horizon=horizon), caption, True)
        for horizon in horizons[:1] + horizons[1:][-1:]
    ]
    pictures += [
        Picture(partial(plot.traffic_lights, backtest), _LIGHTS, rows=len(backtest.assessments)),
        Picture(
            partial(plot.pit, backtest), "Tall bars at the ends mean laws that are too narrow."
        ),
    ]
    if "hits_by_time" in backtest.details:
        pictures.append(Picture(partial(plot.hits_by_time, backtest), "For a long position."))
    return pictures


def of_comparison(comparison: Comparison) -> list[Picture]:
    assessed = sum(len(each.assessments) for each in comparison.backtests.values())
    return [
        Picture(
            partial(plot.comparison, comparison),
            "The test days cannot tell the models in the confidence set from the best.",
            True,
            len(comparison._models),
        ),
        Picture(
            partial(plot.score_history, comparison),
            "A steady slope is a lasting difference; a jump is a single day.",
            True,
        ),
        Picture(partial(plot.traffic_lights, comparison), _LIGHTS, True, assessed),
    ]


_LIGHTS = "Right forecasts leave green about one time in 20, and turn red one in 10,000."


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
