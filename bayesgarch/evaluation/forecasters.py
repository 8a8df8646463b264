"""What a backtest runs: something that is refitted now and then, and sees each day as it comes."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from functools import singledispatch
from typing import Any

import numpy as np

from bayesgarch.data.sample import Sample
from bayesgarch.errors import InputError
from bayesgarch.forecast.paths import cumulative_returns
from bayesgarch.forecast.predictive import Empirical, Predictive
from bayesgarch.forecast.risk import next_day
from bayesgarch.inference.fitted import Fitted, estimate_model
from bayesgarch.modelling.model import Model
from bayesgarch.modelling.settings import Settings


class Forecaster(ABC):
    # Days between refits, unless the user says otherwise.
    usual_refit: int
    method: str

    @abstractmethod
    def refit(self, sample: Sample, seed: int) -> Sequence[str]:
        """Estimate anew, and return the checks that failed."""

    @abstractmethod
    def advance(self, sample: Sample) -> bool:
        """See the days by which `sample` has grown. Returns whether a refit is now needed."""

    @abstractmethod
    def laws(
        self, horizons: Sequence[int], paths: int, rng: np.random.Generator
    ) -> dict[int, Predictive]:
        """The law of the cumulative return at each horizon."""


class ModelForecaster(Forecaster):
    fitted: Fitted

    def __init__(self, model: Model, settings: Settings, window: int | None) -> None:
        model.require_forecasts()
        self.model, self.settings, self.method = model, settings, settings.method
        # Reweighting keeps a posterior current, but only a refit lets go of the oldest days.
        self.usual_refit = 250 if window is None else max(window // 10, 20)
        if settings.method == "mle":
            self.usual_refit = 20

    def refit(self, sample: Sample, seed: int) -> Sequence[str]:
        settings, previous = replace(self.settings, seed=seed), getattr(self, "fitted", None)
        self.fitted = estimate_model(self.model, sample, settings, previous=previous)
        return self.fitted.estimate.failures

    def advance(self, sample: Sample) -> bool:
        self.fitted = self.fitted.advanced(sample)
        return self.fitted.posterior.is_degraded

    def laws(
        self, horizons: Sequence[int], paths: int, rng: np.random.Generator
    ) -> dict[int, Predictive]:
        posterior = self.fitted.posterior
        laws: dict[int, Predictive] = {1: next_day(posterior)} if 1 in horizons else {}
        if longer := [horizon for horizon in horizons if horizon > 1]:
            simulated = cumulative_returns(posterior, longer, paths, rng)
            laws |= dict(zip(longer, map(Empirical, simulated), strict=True))
        return laws


@singledispatch
def forecaster_for(model: Any, settings: Settings, window: int | None) -> Forecaster:
    if not isinstance(model, Model):
        raise InputError(
            f'Expected a model, such as bg.model("garch-t"), not {type(model).__name__}.'
        )
    return ModelForecaster(model, settings, window)
