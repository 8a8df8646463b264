"""Correlations and covariances: tomorrow's, and those of each past day."""

from __future__ import annotations

import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayesgarch.batch.assets import unknown_asset
from bayesgarch.inference.posterior import Posterior
from bayesgarch.modelling.labels import day_labels
from bayesgarch.portfolios.calendars import calendar
from bayesgarch.portfolios.dcc.moving import DynamicCorrelation
from bayesgarch.portfolios.dcc.target import correlations
from bayesgarch.portfolios.dependence import Dependence
from bayesgarch.support.errors import InputError
from bayesgarch.support.limits import MAX_HISTORY_VALUES
from bayesgarch.support.numerics import interval_ends, resample

if TYPE_CHECKING:
    import xarray as xr

# A mean correlation is over at most so many pairs, and its band from so many draws.
MOST_PAIRS, _DRAWS = 200, 100


class Matrices:
    """`residuals` has the days of the dependence, and a column for each of the `posteriors`."""

    def __init__(
        self, posteriors: Mapping[str, Posterior], dependence: Dependence, residuals: pd.DataFrame
    ) -> None:
        self._posteriors, self._dependence, self._residuals = posteriors, dependence, residuals
        self._names = list(posteriors)

    def correlation(self) -> pd.DataFrame:
        return pd.DataFrame(self._dependence.correlation, self._names, self._names)

    def covariance(self) -> pd.DataFrame:
        spreads = [
            np.sqrt(each.weights @ each.tomorrow(type(each.model).moments)["volatility"] ** 2)
            for each in self._posteriors.values()
        ]
        return self.correlation() * np.outer(spreads, spreads)

    def log_likelihood(self) -> float | None:
        """On the days that all assets share."""
        moving = self._dependence
        if not isinstance(moving, DynamicCorrelation) or moving.estimated.model.composite:
            return None
        so_far = replace(moving.estimated.likelihood, z=moving.table.to_numpy())
        of_residuals = so_far.daily(moving.estimated.draws.mean(axis=0)[None], 0).sum()
        spreads = self._volatilities(np.arange(len(self._names)))[so_far.series[0, -1] > 0]
        return float(of_residuals - np.log(spreads).sum())

    def history(self, assets: Sequence[str] | None) -> xr.Dataset:
        import xarray as xr  # slow to import

        chosen = np.arange(len(self._names)) if assets is None else self._positions(assets)
        size, days = len(chosen), self._residuals.index
        if size**2 * len(days) > MAX_HISTORY_VALUES:
            raise InputError(
                f"{len(days):,} matrices of {size:,} assets are past the limit of "
                f"{MAX_HISTORY_VALUES:,} values. Name at most "
                f"{int((MAX_HISTORY_VALUES / len(days)) ** 0.5):,} of them in assets=."
            )
        rows, columns = chosen.repeat(size), np.tile(chosen, size)
        found = np.empty((len(days), size, size))
        for day, q in enumerate(self._elements(rows, columns, 0)):
            found[day] = correlations(q.reshape(size, size))
        begun, spreads = self._begun(chosen), self._volatilities(chosen)
        found[~(begun[:, :, None] & begun[:, None])] = np.nan
        axes, names = ("day", "asset", "other"), [self._names[each] for each in chosen]
        covariance = found * spreads[:, :, None] * spreads[:, None]
        return xr.Dataset(
            {"correlation": (axes, found), "covariance": (axes, covariance)},
            dict(zip(axes, (day_labels(days), names, names), strict=True)),
        )

    def of_pairs(self, pair: Sequence[str] | None, width: float) -> pd.DataFrame:
        if len(self._names) < 2:
            raise InputError("A portfolio of one asset has no correlation. Hold two or more.")
        if pair is None:
            pairs = np.transpose(np.triu_indices(len(self._names), 1))
            pairs = pairs[np.random.default_rng(0).permutation(len(pairs))[:MOST_PAIRS]]
        elif (pairs := self._positions(pair)[None]).size != 2:
            raise InputError(f"A pair is two names, as in ('A', 'B'), not {pair!r:.60}.")
        assets, (left, right) = np.unique(pairs.T, return_inverse=True)
        begun, spreads = self._begun(assets), self._volatilities(assets)
        counts = begun[:, left] & begun[:, right]
        rows, columns = np.r_[assets, assets[left]], np.r_[assets, assets[right]]
        at_estimate, means = np.empty(counts.shape), np.empty((len(counts), _DRAWS + 1))
        with np.errstate(invalid="ignore"), warnings.catch_warnings(action="ignore"):
            for day, q in enumerate(self._elements(rows, columns, _DRAWS)):
                each = np.clip(q[:, len(assets) :] / np.sqrt(q[:, left] * q[:, right]), -1, 1)
                at_estimate[day], means[day] = each[0], each @ counts[day] / counts[day].sum()
            covariance = np.nanmean(at_estimate * spreads[:, left] * spreads[:, right], axis=1)
        lower, upper = np.quantile(means[:, 1:], interval_ends(width), axis=1)
        found = {"correlation": means[:, 0], "lower": lower, "upper": upper}
        table = pd.DataFrame(found | {"covariance": covariance}, self._residuals.index)
        return table[counts.any(axis=1)]

    def _elements(self, rows: np.ndarray, columns: np.ndarray, draws: int) -> Iterator[np.ndarray]:
        """Each day's elements of Q: a row at the estimate, and one for each of so many draws."""
        dependence = self._dependence
        if not isinstance(dependence, DynamicCorrelation):
            z = dependence.evidence.T
            q = dependence.correlation[rows, columns] + _errors(z, rows, columns, draws, 1.0)
            return (q for _ in self._residuals.index)
        estimated = dependence.estimated
        chosen = resample(np.full(len(estimated.spread), 1 / len(estimated.spread)), draws)
        values = np.r_[estimated.draws.mean(axis=0)[None], estimated.spread[chosen]]
        z = dependence.z[: len(dependence.z) - dependence.days_since_fit]
        errors = _errors(z, rows, columns, draws, dependence.target_share**2)
        return dependence.elements(values, rows, columns, errors)

    def _begun(self, assets: np.ndarray) -> np.ndarray:
        return np.maximum.accumulate(self._residuals.iloc[:, assets].notna().to_numpy())

    def _volatilities(self, assets: np.ndarray) -> np.ndarray:
        """At the mean of the parameters, as (day, asset). A day that an asset lacks is NaN."""
        columns = []
        for each in (self._posteriors[self._names[asset]] for asset in assets):
            path = each.at_mean().path(type(each.model).moments, "volatility")[0]
            dated = pd.Series(path, calendar(each.inputs.sample.frame.index))
            columns.append(dated.reindex(self._residuals.index))
        return np.transpose(columns)

    def _positions(self, assets: Any) -> np.ndarray:
        names = [assets] if isinstance(assets, str) or not np.iterable(assets) else list(assets)
        for name in (name for name in names if name not in self._names):
            raise unknown_asset(str(name), self._names)
        if not names or len(set(names)) < len(names):
            raise InputError(f"Name one or more assets, each once, not {assets!r:.60}.")
        return np.array([self._names.index(name) for name in names])


def _errors(
    z: np.ndarray, rows: np.ndarray, columns: np.ndarray, draws: int, worth: float
) -> np.ndarray:
    """Of the means of z z', by a Bayesian bootstrap in which a day is `worth` so many. First 0."""
    if not draws:
        return np.zeros((1, len(rows)))
    weights = np.random.default_rng(0).dirichlet(np.full(len(z), max(worth, 20 / len(z))), draws)
    return np.r_[np.zeros((1, len(z))), weights - 1 / len(z)] @ (z[:, rows] * z[:, columns])
