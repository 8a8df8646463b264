"""A portfolio's forecasts out of sample. Fits and dependence know only the earlier days."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayesgarch.batch.tasks import asset_seed
from bayesgarch.evaluate.backtest import Backtest
from bayesgarch.evaluate.forecasters import ModelForecaster
from bayesgarch.evaluate.rolling import BREAKDOWNS, Plan, Record, roll
from bayesgarch.inference.pipeline import FitState
from bayesgarch.modelling.distributions.mixture import Mixture
from bayesgarch.portfolios.calendars import (
    LEAST_SHARED_DAYS,
    calendar,
    dated_residuals,
    residual_table,
)
from bayesgarch.portfolios.dcc.estimation import Request
from bayesgarch.portfolios.dcc.moving import DynamicCorrelation
from bayesgarch.portfolios.dependence import Dependence, fitted_dependence, joined_returns
from bayesgarch.portfolios.holdings import Exposures
from bayesgarch.portfolios.scenarios import even_quantiles
from bayesgarch.portfolios.state import outcomes, returns_on
from bayesgarch.results.fit import Fit
from bayesgarch.results.interface import fitted_of, sample_of
from bayesgarch.risk.paths import cumulative_returns
from bayesgarch.risk.predictive import UNDEFINED, Empirical, Predictive
from bayesgarch.support.errors import InputError
from bayesgarch.support.numerics import resample
from bayesgarch.support.progress import progress_bar
from bayesgarch.support.wording import label, quote

# Between estimates of a constant dependence, and of one that follows each day anyway.
_DAYS_BETWEEN_CONSTANT, DAYS_BETWEEN_MOVING = 20, 250
# Each day's distribution is taken from this many draws, at this many knots.
_DRAWS, _KNOTS = 200, 41


class RolledAsset:
    """One asset's own backtest, on its own calendar, stepped along with the portfolio's."""

    def __init__(self, name: str, fit: Fit, test_dates: pd.Index, plan: Plan) -> None:
        self.name, sample = name, sample_of(fit)
        days = calendar(sample.frame.index).get_indexer(test_dates)
        seed = asset_seed(plan.seed, name)
        self._plan = replace(plan, test_days=len(sample) - days[0], horizons=[1], seed=seed)
        self.record = Record(sample, self._plan)
        self._forecaster = ModelForecaster(fit.model, fitted_of(fit).settings, plan.window)
        tested = set(days)
        self._distributions = (
            each for each in roll(self._forecaster, self.record) if each[0] in tested
        )

    @property
    def fitted(self) -> FitState:
        return self._forecaster.fitted

    @cached_property
    def residuals(self) -> pd.Series:
        return dated_residuals(self.name, self.fitted.posterior)

    def advance(self) -> None:
        """Move on to the next test day."""
        try:
            self._day, self._today = next(self._distributions)
        except InputError as error:
            raise InputError(f"{quote(self.name)} cannot be backtested: {error}") from None
        vars(self).pop("residuals", None)

    def returns(self, horizons: list[int]) -> dict[int, np.ndarray]:
        """Those over each horizon from the present test day, in rising order."""
        day, distribution = self._day, self._today[1]
        if (
            not isinstance(distribution, Mixture)
            or not np.isfinite(distribution.location + distribution.scale).all()
        ):
            raise ArithmeticError(f"{quote(self.name)} has no forecast.")
        found, paths = {}, self._plan.paths
        if 1 in horizons:
            few = (
                distribution.subset(resample(distribution.weights, _DRAWS))
                if len(distribution.weights) > _DRAWS
                else distribution
            )
            found[1] = even_quantiles(few, paths, _KNOTS)
        if longer := [each for each in horizons if each > 1]:
            simulated = cumulative_returns(
                self.fitted.posterior, longer, paths, self._plan.rng(day, 1)
            )
            found |= dict(zip(longer, np.sort(simulated), strict=True))
        return found


class RolledDependence:
    """It is estimated again every so many days. One that moves also sees each day in between."""

    def __init__(self, kind: str | Request, days: int | None, plan: Plan) -> None:
        self._kind, self._days, self._plan = kind, days, plan
        self._latest: Dependence | None = None
        self._age = 0
        self.refits: list[dict[str, Any]] = []

    def on(self, day: int, assets: Sequence[RolledAsset]) -> Dependence:
        """From margins that have seen the days before this one."""
        kind, latest = self._kind, self._latest
        is_moving, every = isinstance(kind, Request) and len(assets) > 1, _DAYS_BETWEEN_CONSTANT
        if is_moving:
            every = self._plan.refit_every or DAYS_BETWEEN_MOVING

        def table() -> pd.DataFrame:
            return residual_table({each.name: each.residuals for each in assets}, is_moving)

        if latest is None or self._age >= every:
            if isinstance(kind, Request):
                seed = int(self._plan.rng(day, 4).integers(2**31))
                kind = replace(kind, settings=replace(kind.settings, seed=seed))
            margins = {each.name: each.fitted for each in assets}
            previous = latest.estimated if isinstance(latest, DynamicCorrelation) else None
            latest, self._age = (
                fitted_dependence(kind, table(), self._days, margins, previous),
                0,
            )
            if isinstance(latest, DynamicCorrelation):
                problems = " ".join(latest.estimated.estimate.failures)
                refit = {"origin": label(latest.table.index, -1), "converged": not problems}
                self.refits.append(_named(refit | {"problem": problems}, "The dependence"))
        elif isinstance(latest, DynamicCorrelation):
            latest = DynamicCorrelation.since_start(latest.estimated, table())
        self._latest, self._age = latest, self._age + 1
        return latest


@dataclass
class _Record(Record):
    """Over several days the holdings are left alone, so the outcome is not the sum of the days'."""

    exposures: Exposures = field(kw_only=True)
    returns: Mapping[str, np.ndarray] = field(kw_only=True)

    def outcome(self, day: int, horizon: int) -> float:
        totals = {name: each[day : day + horizon].sum() for name, each in self.returns.items()}
        return -sum(float(self.exposures.loss(name, each)) for name, each in totals.items())


def backtest_book(
    fits: Mapping[str, Fit],
    exposures: Exposures,
    shared: pd.Index,
    dependence: RolledDependence,
    plan: Plan,
    progress: bool | None,
) -> Backtest:
    before = min(len(shared) - plan.test_days, plan.window or len(shared))
    if len(fits) > 1 and before < LEAST_SHARED_DAYS:
        raise InputError(
            f"The dependence needs {LEAST_SHARED_DAYS} shared days before the first test day, and "
            f"would have {before:,}. Use fewer test days, or a longer window."
        )
    first, past = len(shared) - plan.test_days, outcomes(fits, exposures, shared)
    record = _Record(past, plan, exposures=exposures, returns=returns_on(fits, shared))
    assets = [RolledAsset(name, fit, shared[first:], plan) for name, fit in fits.items()]

    def forecast(day: int, horizons: list[int]) -> dict[int, Predictive]:
        margins = [asset.returns(horizons) for asset in assets]
        posteriors = [asset.fitted.posterior for asset in assets]
        joined, distributions = dependence.on(day, assets), dict[int, Predictive]()
        for horizon in horizons:
            rising = [
                exposures.counted(name, each[horizon], max(plan.levels), horizon)[0]
                for name, each in zip(fits, margins, strict=True)
            ]
            rng = plan.rng(day, 3)
            returns = joined_returns(joined, posteriors, rising, horizon, plan.paths, rng)
            distributions[horizon] = Empirical(-np.asarray(sum(map(exposures.loss, fits, returns))))
        return distributions

    interrupted = False
    with progress_bar("Backtest", plan.test_days, progress) as on_progress:
        try:
            for done, day in enumerate(range(first, len(shared) - min(plan.horizons) + 1)):
                horizons = [each for each in plan.horizons if day + each <= len(shared)]
                for asset in assets:
                    asset.advance()
                try:
                    distributions = forecast(day, horizons)
                except BREAKDOWNS as error:
                    if not done and isinstance(error, InputError):  # the request is at fault
                        raise
                    distributions, origin = (
                        dict.fromkeys(horizons, UNDEFINED),
                        label(shared, day - 1),
                    )
                    failure = {"origin": origin, "converged": False, "problem": str(error)}
                    record.refits = record.refits or [failure]
                record.add(day, distributions)
                if on_progress:
                    on_progress(done + 1)
        except KeyboardInterrupt:
            interrupted = True
    record.refits += [_named(each, asset.name) for asset in assets for each in asset.record.refits]
    record.refits += dependence.refits
    methods = " and ".join(sorted({fit.method for fit in fits.values()}))
    return Backtest("the portfolio", methods, record, interrupted)


def _named(refit: dict[str, Any], name: str) -> dict[str, Any]:
    return refit | {"problem": refit["problem"] and f"{name}: {refit['problem']}"}
