"""A portfolio's one-day forecasts out of sample. Fits and dependence know only the earlier days."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayesgarch.backtests.backtest import Backtest
from bayesgarch.backtests.forecasters import ModelForecaster
from bayesgarch.backtests.rolling import Plan, Record, roll
from bayesgarch.batch.tasks import asset_seed
from bayesgarch.data.sample import Sample
from bayesgarch.fit_checks.against_data import residuals
from bayesgarch.forecast.predictive import Empirical
from bayesgarch.inference.posterior import Posterior
from bayesgarch.laws.mixture import Mixture
from bayesgarch.portfolios.dependence import DEPENDENCES, LEAST_SHARED_DAYS, Dependence, calendar
from bayesgarch.portfolios.holdings import Exposures
from bayesgarch.portfolios.scenarios import arranged, even_quantiles
from bayesgarch.results.fit import Fit
from bayesgarch.results.interface import fitted_of, sample_of
from bayesgarch.support.errors import InputError
from bayesgarch.support.numerics import resample
from bayesgarch.support.progress import progress_bar
from bayesgarch.support.wording import quote

_DAYS_BETWEEN_DEPENDENCES = 20
# Each day's distribution is taken from this many draws, at this many knots.
_DRAWS, _KNOTS = 200, 41


def dated_residuals(posterior: Posterior) -> pd.Series:
    index = calendar(posterior.inputs.sample.frame.index)
    return pd.Series(residuals(posterior.at_mean())[0], index)


def aligned(series: Mapping[str, pd.Series], last: int | None) -> pd.DataFrame:
    """The residuals of the `last` days that all assets share."""
    table = pd.concat(series, axis=1, join="inner", sort=True).iloc[-(last or 0) :]
    for name in table.columns[~np.isfinite(table).all()]:
        raise InputError(f"The residuals of {quote(name)} are not finite. Fit another model to it.")
    return table


class _Asset:
    """One asset's own backtest, on its own calendar, stepped along with the portfolio's."""

    def __init__(self, name: str, fit: Fit, test_dates: pd.Index, plan: Plan) -> None:
        self.name, sample = name, sample_of(fit)
        days = calendar(sample.frame.index).get_indexer(test_dates)
        own = replace(plan, test_days=len(sample) - days[0], seed=asset_seed(plan.seed, name))
        self.record = Record(sample, own)
        self._forecaster = ModelForecaster(fit.model, fitted_of(fit).settings, plan.window)
        self._laws = self._on(set(days))

    def next_quantiles(self, paths: int) -> np.ndarray:
        try:
            law = next(self._laws)
        except InputError as error:
            raise InputError(f"{quote(self.name)} cannot be backtested: {error}") from None
        few = law.subset(resample(law.weights, _DRAWS)) if len(law.weights) > _DRAWS else law
        return even_quantiles(few, paths, _KNOTS)

    def residuals(self) -> pd.Series:
        return dated_residuals(self._forecaster.fitted.posterior)

    def _on(self, days: set[int]) -> Iterator[Mixture]:
        for day, laws in roll(self._forecaster, self.record):
            if day in days:
                if not isinstance(law := laws.get(1), Mixture):
                    raise InputError(self.record.refits[-1]["problem"])
                yield law


def backtest_book(
    fits: Mapping[str, Fit],
    exposures: Exposures,
    shared: pd.Index,
    dependence: str,
    dependence_days: int | None,
    plan: Plan,
    progress: bool | None,
) -> Backtest:
    before = min(len(shared) - plan.test_days, plan.window or len(shared))
    if len(fits) > 1 and before < LEAST_SHARED_DAYS:
        raise InputError(
            f"The dependence needs {LEAST_SHARED_DAYS} shared days before the first test day, and "
            f"would have {before:,}. Use fewer test days, or a longer window."
        )
    record, first = Record(outcomes(fits, exposures, shared), plan), len(shared) - plan.test_days
    assets = [_Asset(name, fit, shared[first:], plan) for name, fit in fits.items()]
    interrupted = False
    with progress_bar("Backtest", plan.test_days, progress) as on_progress:
        try:
            for done, day in enumerate(range(first, len(shared))):
                margins = [asset.next_quantiles(plan.paths) for asset in assets]
                if done % _DAYS_BETWEEN_DEPENDENCES == 0:
                    joined = _dependence(assets, dependence, dependence_days)
                returns = arranged(joined.scores(1, plan.paths, plan.rng(day, 3)), margins)
                losses = sum(map(exposures.loss, fits, returns))
                record.add(day, {1: Empirical(-np.asarray(losses))})
                if on_progress:
                    on_progress(done + 1)
        except KeyboardInterrupt:
            interrupted = True
    record.refits = [_named(each, asset.name) for asset in assets for each in asset.record.refits]
    methods = " and ".join(sorted({fit.method for fit in fits.values()}))
    return Backtest("the portfolio", methods, record, interrupted)


def outcomes(fits: Mapping[str, Fit], exposures: Exposures, shared: pd.Index) -> Sample:
    """What the portfolio made on each shared day, with its holdings restored the night before."""
    gains = np.zeros(len(shared))
    for name, fit in fits.items():
        returns = fit.data.set_axis(calendar(fit.data.index))
        gains -= exposures.loss(name, returns.loc[shared].to_numpy())
    return Sample(pd.DataFrame({"returns": gains}, shared), origin={"column": "portfolio"})


def _dependence(assets: list[_Asset], kind: str, days: int | None) -> Dependence:
    table = aligned({asset.name: asset.residuals() for asset in assets}, days)
    return DEPENDENCES[kind].of(table.to_numpy().T)


def _named(refit: dict[str, Any], name: str) -> dict[str, Any]:
    return refit | {"problem": refit["problem"] and f"{name}: {refit['problem']}"}
