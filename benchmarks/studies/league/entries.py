"""Who plays in the league, and how each one's forecasts are made."""

import warnings
from dataclasses import dataclass
from typing import Any

import pandas as pd

import bayesgarch as bg
from bayesgarch.backtests.backtest import Backtest, run_backtest
from bayesgarch.backtests.forecasters import ModelForecaster
from bayesgarch.backtests.rolling import Plan, Record
from bayesgarch.support.numerics import resample
from benchmarks.studies.league.opponent import opponent_forecasts
from benchmarks.studies.league.series import Series

LEVELS = (0.975, 0.99)
SHORT_WINDOW = 250
STACKED = ["component-egarch-skewt", "gjr-skewt", "tgarch-t"]
_COLUMNS = ["target", "level", "return", "var", "es", "log_score"]
_SAMPLER = {"chains": 2, "draws": 500}
_SCORED_DRAWS = 100


@dataclass(frozen=True)
class Result:
    forecasts: pd.DataFrame
    converged: list[bool]


@dataclass(frozen=True)
class Entry:
    """A recipe under a method. The model "arch" is the opponent, and "stack" that of `STACKED`."""

    model: str
    method: str | None = None
    window: int | None = None

    @property
    def key(self) -> str:
        return "_".join(str(part) for part in (self.model, self.method, self.window) if part)

    @property
    def needs_measure(self) -> bool:
        return self.model.startswith("realized")

    @property
    def refit_every(self) -> int | None:
        if self.window:  # both methods let go of old days at the same pace
            return 50
        return {"mle": 60, "nuts": 500, None: None}[self.method]

    def plays(self, series: Series) -> bool:
        return "realized" in series.days or not self.needs_measure

    def run(self, series: Series) -> Result:
        if self.model == "arch":
            return Result(*opponent_forecasts(series.days["return"], series.test_days, LEVELS))
        # Fits that fail their checks are counted in the table.
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            run, fitted = self._backtest(series)
        if run.interrupted:  # a part must not be stored as the whole
            raise KeyboardInterrupt
        converged = [passed for each in fitted for passed in each.refits["converged"]]
        return Result(run.forecasts[_COLUMNS], converged)

    def _backtest(self, series: Series) -> tuple[Backtest, list[Backtest]]:
        """The run, and the runs that made its fits."""
        returns = series.days["return"]
        further = {"realized": series.days["realized"]} if self.needs_measure else {}
        plan: dict[str, Any] = {
            "test_days": series.test_days,
            "window": self.window,
            "refit_every": self.refit_every,
            "level": LEVELS,
            "horizon": 1,
            "seed": 1,
        }
        if self.model == "stack":
            runs = bg.compare(
                STACKED, returns, method=self.method, progress=False, **plan
            ).backtests
            return runs["stack"], [runs[name] for name in STACKED]
        if self.method == "nuts":
            model = bg.model(self.model)
            sample, settings = model.prepare(returns, **further), model.settings(**_SAMPLER, seed=1)
            record = Record(sample, Plan.checked(len(sample), **plan))
            run = run_backtest(self.model, _Thinned(model, settings, self.window), record, False)
        else:
            plan |= further
            run = bg.backtest(self.model, returns, method=self.method, progress=False, **plan)
        return run, [run]


class _Thinned(ModelForecaster):
    """As in `bg.backtest`, but a forecast mixes fewer draws: scoring all is most of the cost."""

    def laws(self, *arguments: Any) -> dict[int, Any]:
        law: Any = super().laws(*arguments)[1]
        return {1: law.subset(resample(law.weights, _SCORED_DRAWS))}


OPPONENT = Entry("arch")
# Named on the validation set, before any forecast of the test set was scored.
BEST = Entry("component-egarch-skewt", "nuts")
BEST_WITH_MEASURE = Entry("realized-component", "nuts")
ON_SHORT_WINDOWS = ["component-egarch-skewt", "gjr-skewt"]

_BY_BOTH_METHODS = [
    "component-egarch-skewt",
    "realized-component",
    "gjr-skewt",
    "garch-t",
    "tgarch-t",
    "egarch-t",
    "realized-hygarch-lev",
    "realized-garch",
    "component-t",
    "aparch-t",
    "hygarch-t",
    "crash-garch",
    "garch",
]
ENTRIES = [
    OPPONENT,
    Entry("historical"),
    Entry("ewma", "mle"),
    *(Entry(name, method, SHORT_WINDOW) for name in ON_SHORT_WINDOWS for method in ("nuts", "mle")),
    *(Entry(name, method) for name in _BY_BOTH_METHODS for method in ("nuts", "mle")),
    Entry("stack", "mle"),
]
