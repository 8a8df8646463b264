"""Historical simulation, plain and filtered: the forecasts that a model has to beat."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from bayesgarch import catalogue
from bayesgarch.data.sample import Sample, read_sample, returns_sample
from bayesgarch.errors import InputError, check_count
from bayesgarch.evaluation.checks import residuals
from bayesgarch.evaluation.forecasters import Forecaster, ModelForecaster
from bayesgarch.families.garch import GARCH
from bayesgarch.forecast.paths import cumulative_returns
from bayesgarch.forecast.predictive import Empirical, Predictive
from bayesgarch.inference.fitted import LEAST_DAYS
from bayesgarch.modelling.settings import Settings


@dataclass(frozen=True)
class Baseline:
    """Empirical quantiles of the last `days` returns, or of a `filter` model's residuals.

    In a backtest with a moving window, that window takes the place of `days`. None means all.
    """

    days: int | None = None
    filter: str | None = None
    name: str | None = field(default=None, compare=False)

    family: ClassVar[str] = "baseline"
    observable: ClassVar[str] = "returns"
    further_data: ClassVar[tuple[str, ...]] = ()

    def __post_init__(self) -> None:
        if self.days is not None:
            check_count("days", self.days, LEAST_DAYS, 10**9)
        if self.filter is not None and not isinstance(catalogue.model(self.filter), GARCH):
            raise InputError(f"The filter must be a classical model, such as garch: {self.filter}.")

    @property
    def title(self) -> str:
        return self.name or repr(self)

    def prepare(self, data: Any, *, input: str | None = None, **further: Any) -> Sample:
        for name in further:
            raise InputError(f"The baseline {self.title} takes no {name}. Remove it.")
        return returns_sample(data, input)

    def read(self, source: Any, **options: Any) -> Sample:
        return read_sample(self.prepare, source, **options)

    def fit(self, data: Any, *, input: str | None = None, **options: Any) -> Any:
        """Gives an object with `risk`. The options of `Model.fit` apply to the filter."""
        from bayesgarch.results.fitting import fit_sample

        progress = options.pop("progress", None)
        settings = self.settings(**options)
        return fit_sample(self, self.prepare(data, input=input), settings, progress)._warned()

    def settings(self, **options: Any) -> Settings:
        """The filter is estimated by maximum likelihood unless NUTS is asked for."""
        given = {name: value for name, value in options.items() if value is not None}
        if self.filter is None and (unused := given.keys() - {"seed"}):
            raise InputError(f"{self.title} estimates nothing, so it takes no {unused.pop()}.")
        return Settings.checked(**{"method": "mle", **given})


class Historical(Forecaster):
    usual_refit = 10**9
    method = "historical"

    def __init__(self, days: int | None) -> None:
        self.days, self.returns = days, np.empty(0)

    def refit(self, sample: Sample, seed: int) -> Sequence[str]:
        if len(sample) < LEAST_DAYS or sample.observed.nunique() == 1:
            raise InputError(
                f"Historical simulation needs at least {LEAST_DAYS} returns that vary, and there "
                f"are {len(sample)}. Use a longer series."
            )
        self.advance(sample)
        return ()

    def advance(self, sample: Sample) -> bool:
        self.returns = sample.observed.to_numpy()[-(self.days or 0) :]
        return False

    def laws(
        self, horizons: Sequence[int], paths: int, rng: np.random.Generator
    ) -> dict[int, Predictive]:
        if 2 * max(horizons) > len(self.returns):
            raise InputError(
                f"{len(self.returns)} returns hold too few stretches of {max(horizons)} days. "
                "Use a shorter horizon or more days."
            )
        return {h: Empirical(sliding_window_view(self.returns, h).sum(axis=1)) for h in horizons}


class FilteredHistorical(ModelForecaster):
    """Barone-Adesi, Giannopoulos and Vosper (1999): past residuals drive the model's own step."""

    def __init__(self, baseline: Baseline, settings: Settings, window: int | None) -> None:
        super().__init__(catalogue.model(str(baseline.filter)), settings, window)
        self.days = window or baseline.days

    def laws(
        self, horizons: Sequence[int], paths: int, rng: np.random.Generator
    ) -> dict[int, Predictive]:
        point = self.fitted.posterior.at_mean()
        past = residuals(point)[0, -(self.days or 0) :]
        moments = point.tomorrow(type(point.model).moments)
        laws: dict[int, Predictive] = {1: Empirical(moments["mean"] + moments["volatility"] * past)}
        if longer := [horizon for horizon in horizons if horizon > 1]:
            simulated = cumulative_returns(
                point, longer, paths, rng, lambda rng, count, _: {"z": rng.choice(past, count)}
            )
            laws |= dict(zip(longer, map(Empirical, simulated), strict=True))
        return {horizon: laws[horizon] for horizon in horizons}


def baseline_forecaster(model: Baseline, settings: Settings, window: int | None) -> Forecaster:
    if model.filter is None:
        return Historical(window or model.days)
    return FilteredHistorical(model, settings, window)
