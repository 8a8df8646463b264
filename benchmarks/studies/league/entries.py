"""Who plays in the league, and how each one's forecasts are made."""

import warnings
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

import bayesgarch as bg
from bayesgarch.data.bars import with_bars
from bayesgarch.data.gate import returns_sample
from bayesgarch.data.sample import Sample
from bayesgarch.evaluate.forecasters import forecaster_for
from bayesgarch.evaluate.rolling import Plan, Record, roll
from bayesgarch.support.numerics import resample
from benchmarks.studies.league.opponent import opponent_forecasts
from benchmarks.studies.league.series import BAR, Series

LEVELS = (0.975, 0.99)
SHORT_WINDOW = 250
# Forecasts so far ahead overlap, so they are made only on one day in five.
FAR, FAR_EVERY = 10, 5
_COLUMNS = ["target", "horizon", "level", "return", "var", "es", "log_score"]
_SCORED_DRAWS = 100


@dataclass(frozen=True)
class Result:
    forecasts: pd.DataFrame
    converged: list[bool]


@dataclass(frozen=True)
class Entry:
    """A recipe under a method, given the `inputs` beside the returns. "arch" is the opponent."""

    model: str
    method: str | None = None
    inputs: tuple[str, ...] = ()
    window: int | None = None
    plays: tuple[str, ...] = ("bars",)
    looks_far: bool = False

    @property
    def key(self) -> str:
        parts = self.model, self.method, *self.inputs, self.window
        return "_".join(str(part) for part in parts if part)

    def run(self, series: Series) -> Result:
        is_far = self.looks_far and series.holds == "bars"
        if self.model == "arch":
            far = (FAR, FAR_EVERY) if is_far else None
            return Result(*opponent_forecasts(series.days["return"], series.test_days, LEVELS, far))
        # Fits that fail their checks are counted in the table.
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            return self._backtest(series, is_far)

    def _sample(self, model: Any, days: pd.DataFrame) -> Sample:
        sample = returns_sample(days["return"], "percent")
        further = {x: days[BAR if x == "bars" else x] for x in self.inputs}
        if "bars" in further and "bars" not in model.further_data:
            further = {"realized": with_bars(sample, further["bars"]).frame["realized"]}
        return model.prepare(sample, **further)

    def _backtest(self, series: Series, is_far: bool) -> Result:
        """As `bg.backtest`, but a forecast mixes fewer draws: scoring all is most of the cost."""
        model = bg.model(self.model)
        sample, settings = (
            self._sample(model, series.days),
            model.settings(method=self.method, seed=1),
        )
        every = 500 if settings.is_bayesian and not self.window else 250
        plan = Plan.checked(len(sample), series.test_days, self.window, every, LEVELS, 1, seed=1)
        forecaster = forecaster_for(model, settings, self.window)
        near, far = Record(sample, plan), Record(sample, replace(plan, horizons=[FAR]))
        for done, (day, distributions) in enumerate(roll(forecaster, near)):
            distribution: Any = distributions[1]
            is_mixture = self.method in ("nuts", "importance")
            near.add(
                day,
                {1: distribution.subset(resample(distribution.weights, _SCORED_DRAWS))}
                if is_mixture
                else distributions,
            )
            if is_far and done % FAR_EVERY == 0 and day + FAR <= len(sample):
                far.add(day, forecaster.distributions([FAR], plan.paths, plan.rng(day, 1)))
        tables = [each.table()[_COLUMNS] for each in ((near, far) if is_far else (near,))]
        return Result(pd.concat(tables), [not each.problem for each in near.refits])


_ALL = ("bars", "realized", "implied", "worst")
_OF_DEFAULTS = ("bars", "implied", "worst")
OPPONENT = Entry("arch", plays=_ALL, looks_far=True)
# What auto chooses. Importance sampling gives the posterior of NUTS in a quarter of the time.
BEST = Entry("bar-garch", "importance", ("bars",), plays=_OF_DEFAULTS, looks_far=True)
BEST_OF_CLOSES = Entry("component-egarch-skewt", "importance", plays=_OF_DEFAULTS, looks_far=True)
BEST_WITH_MEASURE = Entry("bar-garch", "importance", ("realized",), plays=("realized",))
LEADERS = [
    OPPONENT,
    BEST,
    BEST_WITH_MEASURE,
    Entry("bar-garch", "importance", ("bars", "implied"), plays=("implied",)),
    Entry("bar-garch", "importance", ("implied",), plays=("implied",)),
    BEST_OF_CLOSES,
]
_OF_CLOSES = """component-egarch-skewt gjr-skewt garch garch-t egarch-t tgarch-t aparch-t
    component-t hygarch-t nagarch-t family-garch beta-t-egarch semi-garch-t semi-egarch-t
    crash-garch ms-gjr-t ewma"""
_OF_MEASURES = "bar-garch realized-component realized-hygarch-lev realized-garch"
ENTRIES = [
    *LEADERS,
    *(Entry(name, "mle", ("bars",)) for name in ("bar-garch", "realized-component")),
    *(Entry(name, "mle", ("realized",), plays=("realized",)) for name in _OF_MEASURES.split()),
    *(Entry(name, "mle") for name in _OF_CLOSES.split()),
    *(Entry(name) for name in ("historical", "filtered-evt")),
    *(Entry("component-egarch-skewt", x, window=SHORT_WINDOW) for x in ("importance", "mle")),
]
