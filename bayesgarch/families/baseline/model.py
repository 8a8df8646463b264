"""The baselines, and how each forecasts."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from bayesgarch.checks.against_data import residuals
from bayesgarch.data.sample import Sample
from bayesgarch.evaluate.forecasters import Forecaster, ModelForecaster
from bayesgarch.families.garch.model import GARCH
from bayesgarch.inference.pipeline import LEAST_DAYS
from bayesgarch.modelling import catalogue
from bayesgarch.modelling.model import Estimable
from bayesgarch.modelling.settings import Settings
from bayesgarch.risk.paths import simulated_gains
from bayesgarch.risk.predictive import Empirical, Predictive
from bayesgarch.support.errors import InputError, check_count


@dataclass(frozen=True, kw_only=True, repr=False)
class Baseline(Estimable):
    """Historical simulation: empirical quantiles of past returns, or of a model's residuals.

    Parameters
    ----------
    days
        How many of the latest days to use. None means all. A backtest's moving window replaces it.
    filter, name
        The name of a classical model, to which the options of `fit` then apply; a name to show.

    References
    ----------
    Hendricks (1996); with a filter, Barone-Adesi, Giannopoulos and Vosper (1999).

    Examples
    --------
    >>> bg.model("historical", days=250).fit(returns).risk()
    """

    days: int | None = None
    filter: str | None = None

    family = "baseline"
    has_parameters = False

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.days is not None:
            check_count("days", self.days, LEAST_DAYS, 10**9)
        if self.filter is not None and not _is_classical(self.filter):
            raise InputError(
                f"filter must name a classical model, such as garch, not {self.filter!r}."
            )

    def settings(self, **options: Any) -> Settings:
        """The filter is estimated by maximum likelihood unless NUTS is asked for."""
        given = {name: value for name, value in options.items() if value is not None}
        if "interval" in given:
            self.require_parameters("intervals")
        if self.filter is None and (unused := sorted(given.keys() - {"seed"})):
            raise InputError(
                f"The model {self.title} estimates nothing, so it takes no {unused[0]}. Remove it."
            )
        return super().settings(**{"method": "mle", **given})

    def simulate(self, *arguments: Any, **options: Any) -> None:
        self.require_parameters("distribution to draw from")

    def build(self, *arguments: Any, **options: Any) -> None:
        self.require_parameters("PyMC model")

    from_posterior = build

    def prior_summary(self, *arguments: Any, **options: Any) -> None:
        self.require_parameters("priors")


def _is_classical(name: Any) -> bool:
    """Only there does one shock a day drive the whole step, as resampled residuals must."""
    return isinstance(name, str) and catalogue.class_of(catalogue.read_recipe(name)) is GARCH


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

    def distributions(
        self, horizons: Sequence[int], paths: int, rng: np.random.Generator
    ) -> dict[int, Predictive]:
        if 2 * max(horizons) > len(self.returns):
            raise InputError(
                f"{len(self.returns)} returns hold too few stretches of {max(horizons)} days. "
                "Use a shorter horizon or more days."
            )
        gains = self.sign * self.returns
        return {h: Empirical(sliding_window_view(gains, h).sum(axis=1)) for h in horizons}


class FilteredHistorical(ModelForecaster):
    """Barone-Adesi, Giannopoulos and Vosper (1999): past residuals drive the model's own step."""

    def __init__(self, baseline: Baseline, settings: Settings, window: int | None) -> None:
        super().__init__(catalogue.model(str(baseline.filter)), settings, window)
        self.days = window or baseline.days

    def residuals(self) -> np.ndarray:
        return residuals(self.fitted.posterior.at_mean())[0, -(self.days or 0) :]

    def innovations(self, mean: float, volatility: float) -> tuple[Predictive, Predictive]:
        """The distribution of the shocks, and that of tomorrow's return times `sign`."""
        past = self.residuals()
        return Empirical(past), Empirical(self.sign * (mean + volatility * past))

    def distributions(
        self, horizons: Sequence[int], paths: int, rng: np.random.Generator
    ) -> dict[int, Predictive]:
        point = self.fitted.posterior.at_mean()
        moments = point.tomorrow(type(point.model).moments)
        shocks, tomorrow = self.innovations(moments["mean"][0], moments["volatility"][0])
        distributions = {1: tomorrow}
        if longer := [horizon for horizon in horizons if horizon > 1]:
            distributions |= simulated_gains(
                point,
                longer,
                paths,
                rng,
                self.sign,
                lambda rng, count, _: {"z": shocks.draw(rng, count)},
            )
        return {horizon: distributions[horizon] for horizon in horizons}


def baseline_forecaster(model: Baseline, settings: Settings, window: int | None) -> Forecaster:
    if model.filter is None:
        return Historical(window or model.days)
    return FilteredHistorical(model, settings, window)
