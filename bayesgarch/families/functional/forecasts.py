"""A whole curve's predictive distribution: its VaR and ES, and its exceedances in a backtest."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Self, cast

import numpy as np
import pandas as pd

from bayesgarch.data.sample import Sample
from bayesgarch.evaluate.forecasters import ModelForecaster
from bayesgarch.families.functional.covariance import root_of
from bayesgarch.families.functional.margins import Errors, errors_by_time
from bayesgarch.families.functional.model import CurveModel
from bayesgarch.families.functional.pointwise import EarlierTimes
from bayesgarch.families.functional.samples import curves_in, times_in
from bayesgarch.families.functional.spherical import scale_at
from bayesgarch.inference.filtering import distribution_terms
from bayesgarch.inference.posterior import Posterior
from bayesgarch.inference.spread import in_order, interval_as
from bayesgarch.modelling.distributions import Distribution
from bayesgarch.modelling.distributions.mixture import Mixture
from bayesgarch.modelling.model import Model
from bayesgarch.modelling.settings import Settings
from bayesgarch.risk.intervals import intervals, picked
from bayesgarch.risk.simulate import simulator_of
from bayesgarch.risk.tails import empirical_risk
from bayesgarch.support.numerics import resample

_WORST_DRAWS = 50
_BLOCK = 2**21  # paths times grid points that are simulated at once
_DRAWS = 400
_BAND = 0.99


@dataclass(frozen=True, eq=False)
class CurveDistribution:
    """Draws of the coming curve's mean, scale and shape, each as (draw, time)."""

    distribution: Distribution
    weights: np.ndarray
    mean: np.ndarray
    scale: np.ndarray
    shape: dict[str, np.ndarray]

    @classmethod
    def tomorrow(cls, posterior: Posterior, errors: Errors) -> Self:
        moments = posterior.tomorrow(type(posterior.model).moments)
        return cls._of(
            posterior, errors, moments, np.arange(len(posterior.draws)), posterior.weights
        )

    @classmethod
    def day_after(
        cls, posterior: Posterior, errors: Errors, paths: int, rng: np.random.Generator
    ) -> Self:
        """The curve after tomorrow's, which is simulated."""
        chosen = resample(posterior.weights, paths)
        *_, moments = simulator_of(posterior.filter).run(
            posterior.values, posterior.state, chosen, posterior.inputs.ahead(2), rng
        )
        return cls._of(posterior, errors, moments, chosen, np.full(paths, 1 / paths))

    @classmethod
    def _of(
        cls,
        posterior: Posterior,
        errors: Errors,
        moments: Mapping[str, np.ndarray],
        chosen: np.ndarray,
        weights: np.ndarray,
    ) -> Self:
        model, learned = cast(CurveModel, posterior.model), posterior.inputs.learned
        shift, stretch, inverse_nu = (each[chosen] for each in errors)
        profile = stretch * np.sqrt(model.variances(moments, learned))
        # The close's own volatility has its error in it already.
        scale = moments["volatility"][:, None] * profile / profile[:, -1:]
        shape = {}
        if model.distribution.shape_names:
            nu = posterior.draws[chosen, posterior.filter.names.index("nu"), None]
            shape["nu"] = 1 / np.where(inverse_nu > 0, inverse_nu, 1 / nu)
        return cls(model.distribution, weights, learned["mean"] + shift, scale, shape)

    @classmethod
    def side_by_side(cls, posteriors: Sequence[Posterior]) -> Self:
        """From a posterior of its own at each time."""
        count, distribution = (
            max(len(each.draws) for each in posteriors),
            posteriors[0].model.distribution,
        )
        terms = [
            (each.tomorrow(distribution_terms), resample(each.weights, count))
            for each in posteriors
        ]
        location, scale, *shape = (
            np.transpose([found[name][chosen] for found, chosen in terms])
            for name in ("location", "scale", *distribution.shape_names)
        )
        named = dict(zip(distribution.shape_names, shape, strict=True))
        return cls(distribution, np.full(count, 1 / count), location, scale, named)

    def thinned(self, count: int) -> Self:
        if len(self.weights) <= count:
            return self
        chosen = resample(self.weights, count)
        shape = {name: values[chosen] for name, values in self.shape.items()}
        return type(self)(
            self.distribution,
            np.full(count, 1 / count),
            self.mean[chosen],
            self.scale[chosen],
            shape,
        )

    @property
    def mixture(self) -> Mixture:
        terms = {"location": self.mean, "scale": self.scale, **self.shape}
        return Mixture.of(self.distribution, self.weights, terms)


def risk_curve(
    point: CurveDistribution,
    spread: CurveDistribution,
    times: Sequence[str],
    levels: Sequence[float],
    like: Posterior,
) -> pd.DataFrame:
    """A row for each level and time. `spread` gives the intervals, made as those of `like`."""
    tables, each = [], spread.mixture
    for level in levels:
        cuts = each.each_quantile(1 - level)
        by_draw = -cuts, -each.each_tail_expectation(cuts) / (1 - level)
        columns = {"time": times, "level": level}
        ends = in_order(*(interval_as(like, draws, each.weights) for draws in by_draw))
        for name, value, (lower, upper) in zip(
            ("var", "es"), point.mixture.risk(level), ends, strict=True
        ):
            columns |= {name: value, f"{name}_lower": lower, f"{name}_upper": upper}
        tables.append(pd.DataFrame(columns))
    return pd.concat(tables, ignore_index=True)


def worst_loss(
    point: CurveDistribution,
    spread: CurveDistribution,
    covariance: np.ndarray,
    levels: Sequence[float],
    paths: int,
    seed: int,
    like: Posterior,
) -> pd.DataFrame:
    """VaR and ES of the lowest point of the curve, by simulation: a row for each level."""
    root = root_of(covariance)
    rng, each = np.random.default_rng([seed, 5]), -(-paths // _WORST_DRAWS)
    pooled = np.concatenate(
        [
            _worst(point, [draw], root, each, rng)[0]
            for draw in resample(point.weights, _WORST_DRAWS)
        ]
    )
    chosen = picked(like, spread.weights, np.argsort(spread.scale[:, -1], kind="stable"))
    by_draw = _worst(spread, chosen, root, 2 * each, rng)
    rows = []
    for level in levels:
        row, ends = {"level": level}, intervals(like, pooled, by_draw, level)
        for name, value, (lower, upper) in zip(
            ("var", "es"), empirical_risk(pooled, level), ends, strict=True
        ):
            row |= {name: float(value), f"{name}_lower": lower, f"{name}_upper": upper}
        rows.append(row)
    return pd.DataFrame(rows)


def _worst(
    distribution: CurveDistribution,
    draws: Sequence[int] | np.ndarray,
    root: np.ndarray,
    paths: int,
    rng: np.random.Generator,
) -> np.ndarray:
    """Worst losses as (draw, path). The draws share their shocks."""
    blocks = []
    for block in np.array_split(np.arange(paths), -(-paths * len(root) // _BLOCK)):
        normal = rng.standard_normal((len(block), len(root))) @ root
        ranks, losses = rng.standard_normal(len(block)), []
        for draw in draws:
            common = scale_at(ranks, distribution.shape["nu"][draw]) if distribution.shape else 1.0
            curves = distribution.mean[draw] + normal * distribution.scale[draw] * common
            losses.append(np.maximum(-curves.min(axis=1), 0.0))
        blocks.append(losses)
    return np.concatenate(blocks, axis=1)


class CurveForecaster(ModelForecaster):
    """Keeps each test curve's PIT values, which settle an exceedance at any level."""

    def __init__(self, model: Model, settings: Settings, window: int | None) -> None:
        super().__init__(model, settings, window)
        self._pits: list[np.ndarray] = []
        self._times: list[str] = []
        self._levels: Sequence[float] = ()
        self._made_earlier: dict[int, CurveDistribution] = {}

    def refit(self, sample: Sample, seed: int) -> Sequence[str]:
        failures = super().refit(sample, seed)
        self._errors = errors_by_time(self.fitted.posterior)
        return failures

    def note(self, sample: Sample, day: int, levels: Sequence[float]) -> None:
        self._times, self._levels = times_in(sample.frame), levels
        pit = self._pit(curves_in(sample.rows(day, day + 1).columns())[0], day)
        self._pits.append(pit if self.sign > 0 else 1 - pit)

    def details(self) -> dict[str, pd.DataFrame]:
        if not self._pits:
            return {}
        return {"hits_by_time": hits_by_time(np.array(self._pits), self._times, self._levels)}

    def _pit(self, curve: np.ndarray, day: int) -> np.ndarray:
        posterior = self.fitted.posterior
        pit = CurveDistribution.tomorrow(posterior, self._errors).thinned(_DRAWS).mixture.cdf(curve)
        if cast(CurveModel, posterior.model).overlaps:
            # Before the close, this curve's windows opened while the last curve was unfinished.
            # They are judged by the forecast made a day earlier.
            earlier = self._made_earlier.get(day)
            pit[:-1] = earlier.mixture.cdf(curve)[:-1] if earlier else np.nan
            rng = np.random.default_rng([self.settings.seed, day, 3])
            self._made_earlier = {
                day + 1: CurveDistribution.day_after(posterior, self._errors, _DRAWS, rng)
            }
        return pit


class PointwiseForecaster(CurveForecaster):
    """Each time sees only its own series, which is complete whenever its next window opens."""

    def refit(self, sample: Sample, seed: int) -> Sequence[str]:
        failures = super().refit(sample, seed)
        self._earlier = EarlierTimes.beside(self.fitted)
        return [*failures, *self._earlier.failures]

    def advance(self, sample: Sample) -> bool:
        self._earlier = self._earlier.advanced(sample)
        return super().advance(sample)

    def _pit(self, curve: np.ndarray, day: int) -> np.ndarray:
        posteriors = [each.posterior for each in (*self._earlier.fits.values(), self.fitted)]
        return CurveDistribution.side_by_side(posteriors).thinned(_DRAWS).mixture.cdf(curve)


def hits_by_time(pits: np.ndarray, times: Sequence[str], levels: Sequence[float]) -> pd.DataFrame:
    """A right model has `fewest` to `most` exceedances 99 times in 100. NaN is a day not judged."""
    from scipy.stats import binom

    days, tables = np.isfinite(pits).sum(axis=0), []
    for level in levels:
        hits = (pits < 1 - level).sum(axis=0)
        fewest, most = np.array(binom.interval(_BAND, days, 1 - level), dtype=int)
        table = pd.DataFrame({"time": times, "level": level, "days": days, "hits": hits})
        inside = (fewest <= hits) & (hits <= most)
        rate = table["hits"] / table["days"]
        tables.append(table.assign(hit_rate=rate, fewest=fewest, most=most, inside_band=inside))
    return pd.concat(tables, ignore_index=True)
