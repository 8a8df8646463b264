"""Which pictures a result gets in its report, and their drawing."""

import io
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pkgutil import resolve_name
from typing import Any, NamedTuple

import matplotlib.style
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bayesgarch import plot
from bayesgarch.evaluate.backtest import Backtest
from bayesgarch.evaluate.comparison import Comparison
from bayesgarch.modelling.base import BaseModel
from bayesgarch.modelling.registry import FAMILIES
from bayesgarch.plot.portfolios import MOST_BARS, contribution_bars, unit_name
from bayesgarch.plot.style import NARROW, WIDE
from bayesgarch.portfolios.portfolio import Portfolio
from bayesgarch.results.base import state_of
from bayesgarch.results.base_fit import AnyFit
from bayesgarch.results.fit import Fit
from bayesgarch.support.errors import InputError

# Enough for a band that is a few pixels wide, and five times as fast as the usual number.
_SKETCH_DRAWS = 200
# A report looks the same whatever the user's settings.
_STYLE: list[Any] = ["default", {"svg.fonttype": "none", "svg.hashsalt": "bayesgarch"}]


class Drawing(NamedTuple):
    """A picture as SVG, or the `refusal` that says why the result has none to give."""

    title: str = ""
    caption: str = ""
    wide: bool = False
    svg: bytes = b""
    refusal: str = ""


class Picture(NamedTuple):
    """A plot in a report.

    For a fit, `of` makes a lighter one to draw, and `takes` maps keywords of the plot to the
    report's "levels", "highest" level, "horizon" and "position".
    """

    plot: Callable[..., Axes]
    caption: str
    wide: bool = False
    of: Callable[[Fit], Fit] | None = None
    takes: Mapping[str, str] = {}

    def drawn(self, result: Any, rows: int = 0, **options: object) -> Drawing:
        """`rows` is given where the plot has a named row for each of several things."""
        width, height = (1.76 * NARROW[0], WIDE[1]) if self.wide else (0.88 * NARROW[0], NARROW[1])
        with matplotlib.style.context(_STYLE):
            if rows:
                height = max(1.5 + 0.3 * rows, 0 if self.wide else height)
                ax = (figure := Figure((width, height), layout="constrained")).add_subplot()
            else:  # with fixed margins a report takes 0.46 s, and with constrained ones 0.69 s
                box = 0.81 / width, 0.5 / height, 1 - 1 / width, 1 - 1.15 / height
                ax = (figure := Figure((width, height))).add_axes(box)
                ax.yaxis.set_label_coords(-0.6 / (width - 1), 0.5)  # or long ticks push it off
            try:
                self.plot(self.of(result) if self.of else result, ax=ax, **options)
            except InputError as error:
                return Drawing(refusal=str(error))
            svg, blank = io.BytesIO(), dict.fromkeys(("Creator", "Date", "Format", "Type"))
            figure.savefig(svg, format="svg", metadata=blank)
        return Drawing(ax.get_title("left"), self.caption, self.wide, svg.getvalue())


def sketch(fit: Fit) -> Fit:
    state = state_of(fit)
    estimate, few = state.estimate, state.posterior.thinned(_SKETCH_DRAWS)
    if estimate.asymptotic_draws is not None:
        draws = state.interval_draws.thinned(_SKETCH_DRAWS).draws
        estimate = replace(estimate, asymptotic_draws=draws)
    return type(fit)(replace(state, posterior=few, estimate=estimate))


def _at_estimate(fit: Fit) -> Fit:
    return type(fit)(replace(state_of(fit), posterior=state_of(fit).posterior.at_mean()))


_HIGHEST = {"level": "highest", "position": "position"}
NEXT = (
    Picture(
        plot.predictive_density,
        "The shaded tail lies beyond the level. Bayesian counts the uncertainty about the "
        "parameters; plug-in takes their estimates as true.",
        takes=_HIGHEST,
    ),
    Picture(
        plot.fan,
        "Each band holds that share of the simulated paths.",
        takes={"horizon": "horizon", "position": "position"},
    ),
)
_IN_SAMPLE = "One step ahead, at the estimated parameters, which have seen all the data."
HITS = Picture(plot.var_hits, _IN_SAMPLE, True, _at_estimate, _HIGHEST)
NEWS = Picture(plot.news_impact, "What a return does to the volatility that follows it.")
_BEFOREHAND = "Each day's volatility, as it stood before that day."
USUAL = (*NEXT, Picture(plot.volatility, _BEFOREHAND, True, sketch), HITS)
_CHECKS = (
    Picture(plot.qq, "Points outside the band at either end mean that the tails do not fit."),
    Picture(plot.correlogram, "Under a right model few marks are outside the band."),
)
_LIGHTS = (
    "The light of the VaR is that of the latest 250 days. Right forecasts leave green about one "
    "time in 20, and turn red one in 10,000."
)


class Pictures(NamedTuple):
    """What a family's report shows of a fit, what checks it, and what a backtest's adds."""

    shown: Sequence[Picture]
    checks: Sequence[Picture] = _CHECKS
    of_backtests: Sequence[Picture] = ()


CLASSICAL = Pictures((*USUAL, NEWS))


def of_fit(
    fit: AnyFit, levels: Sequence[float], horizons: Sequence[int], position: float | None
) -> tuple[list[Drawing], list[Drawing]]:
    """The pictures of the result, and those of its checks."""
    horizon, chosen = min(max(10, *horizons), 250), _pictures_for(fit.model)
    options = {"levels": levels, "highest": max(levels), "position": position, "horizon": horizon}

    def drawn(picture: Picture) -> Drawing:
        return picture.drawn(fit, 0, **{key: options[name] for key, name in picture.takes.items()})

    return list(map(drawn, chosen.shown)), list(map(drawn, chosen.checks))


def _pictures_for(model: BaseModel | None) -> Pictures:
    """A stack or a portfolio has no model of its own."""
    return resolve_name(FAMILIES[model.family].pictures) if model else CLASSICAL


def of_backtest(backtest: Backtest) -> list[Drawing]:
    horizons = sorted({horizon for _, horizon in backtest.assessments})
    hits = "Each forecast was made from earlier days alone. Exceedances should be scattered."
    bars = "Tall bars at the ends mean forecast distributions that are too narrow."
    own = _pictures_for(state_of(backtest).model).of_backtests if backtest.details else ()
    shown = horizons[:1] + horizons[1:][-1:]
    return [
        *(Picture(plot.var_hits, hits, True).drawn(backtest, horizon=each) for each in shown),
        Picture(plot.traffic_lights, _LIGHTS).drawn(backtest, len(backtest.assessments)),
        *(each.drawn(backtest) for each in (Picture(plot.pit, bars), *own)),
    ]


def of_comparison(comparison: Comparison) -> list[Drawing]:
    assessed = sum(len(each.assessments) for each in comparison.backtests.values())
    ranks = "The test days cannot tell the models in the confidence set from the best."
    lead = "A steady slope is a lasting difference; a jump is a single day."
    return [
        Picture(plot.comparison, ranks, True).drawn(comparison, len(state_of(comparison).labels)),
        Picture(plot.score_history, lead, True).drawn(comparison),
        Picture(plot.traffic_lights, _LIGHTS, True).drawn(comparison, assessed),
    ]


def of_portfolio(
    book: Portfolio, parts: pd.DataFrame, test: Backtest | None, interval: float
) -> list[Drawing]:
    """`parts` are the contributions at one level and horizon. None is wide, so all fit a phone."""

    def results(test: Backtest, ax: Axes) -> Axes:
        plot.var_hits(test, ax).set_ylabel(f"Result ({unit_name(book)})")
        return ax

    hits = Picture(results, "What today's holdings would have made on each day.")
    drawings, dependence = [hits.drawn(test, rows=1)] if test else [], state_of(book).dependence
    if len(parts) > 1:
        bars = Picture(contribution_bars, "They add up to the ES, and that of a hedge is negative.")
        drawings.append(bars.drawn(book, min(len(parts), MOST_BARS + 1), parts=parts))
    if len(parts) > 1 and dependence:
        matrix = Picture(plot.correlation_matrix, "Of the standardised residuals.")
        drawings.append(matrix.drawn(book, rows=1))
    if dependence and dependence.moves:
        history = Picture(plot.correlation_history, "As it stood before each day.")
        drawings.append(history.drawn(book, rows=1, interval=interval))
    return drawings
