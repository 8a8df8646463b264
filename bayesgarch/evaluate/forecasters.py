"""What a backtest runs: something that is refitted now and then, and sees each day as it comes."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from pkgutil import resolve_name

import numpy as np
import pandas as pd

from bayesgarch.checks.soundness import fit_failures
from bayesgarch.data.sample import Sample
from bayesgarch.inference.pipeline import FitState, estimate_model
from bayesgarch.modelling.base import BaseModel
from bayesgarch.modelling.definition import Definition
from bayesgarch.modelling.registry import FAMILIES
from bayesgarch.modelling.settings import Settings
from bayesgarch.risk.paths import simulated_gains
from bayesgarch.risk.predictive import Mirrored, Predictive
from bayesgarch.risk.table import next_day
from bayesgarch.support.findings import Finding


class Forecaster(ABC):
    # Days between refits, unless the user says otherwise.
    usual_refit: int
    method: str
    # The forecasts are of the observable times this, so that risk is always in the lower tail.
    sign = 1

    @abstractmethod
    def refit(self, sample: Sample, seed: int) -> Sequence[Finding]:
        """Estimate anew, and return the checks that failed."""

    @abstractmethod
    def advance(self, sample: Sample) -> bool:
        """See the days by which `sample` has grown. Returns whether a refit is now needed."""

    @abstractmethod
    def distributions(
        self, horizons: Sequence[int], paths: int, rng: np.random.Generator
    ) -> dict[int, Predictive]:
        """The distribution of the cumulative return at each horizon."""

    def note(self, sample: Sample, day: int, levels: Sequence[float]) -> None:  # noqa: B027
        """Judge further forecasts of a family's own against row `day`, the one after those seen."""

    def details(self) -> dict[str, pd.DataFrame]:
        """What came of those, under the keys that the JSON gives them."""
        return {}


class ModelForecaster(Forecaster):
    fitted: FitState

    def __init__(self, model: Definition, settings: Settings, window: int | None) -> None:
        model.require_forecasts()
        self.model, self.settings, self.method = model, settings, settings.method
        self.sign = -1 if model.upper_tail else 1
        # Reweighting keeps a posterior current, but only a refit lets go of the oldest days.
        self.usual_refit = 250 if window is None else max(window // 10, 20)
        if settings.method == "mle":
            self.usual_refit = 20

    def refit(self, sample: Sample, seed: int) -> Sequence[Finding]:
        settings, previous = replace(self.settings, seed=seed), getattr(self, "fitted", None)
        self.fitted = estimate_model(self.model, sample, settings, previous=previous)
        return fit_failures(self.fitted)

    def advance(self, sample: Sample) -> bool:
        self.fitted = self.fitted.advanced(sample)
        return self.fitted.posterior.is_degraded

    def distributions(
        self, horizons: Sequence[int], paths: int, rng: np.random.Generator
    ) -> dict[int, Predictive]:
        posterior = self.fitted.posterior
        distributions: dict[int, Predictive] = {}
        if 1 in horizons:
            tomorrow = next_day(posterior)
            distributions[1] = Mirrored(tomorrow) if self.sign < 0 else tomorrow
        if longer := [horizon for horizon in horizons if horizon > 1]:
            distributions |= simulated_gains(posterior, longer, paths, rng, self.sign)
        return distributions


def forecaster_for(model: BaseModel, settings: Settings, window: int | None) -> Forecaster:
    return resolve_name(FAMILIES[model.family].forecaster)(model, settings, window)
