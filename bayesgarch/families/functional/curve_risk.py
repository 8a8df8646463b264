"""A whole curve's predictive distribution: VaR and ES by time of day, and of the worst loss."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Self, cast

import numpy as np
import pandas as pd

from bayesgarch.families.functional.covariance import root_of
from bayesgarch.families.functional.margins import Errors
from bayesgarch.families.functional.model import CurveModel
from bayesgarch.families.functional.spherical import scale_at
from bayesgarch.inference.filtering import distribution_terms
from bayesgarch.inference.posterior import Posterior
from bayesgarch.inference.spread import in_order, interval_as
from bayesgarch.modelling.distributions import Distribution
from bayesgarch.modelling.distributions.mixture import Mixture
from bayesgarch.risk.intervals import intervals, picked
from bayesgarch.risk.simulate import simulator_of
from bayesgarch.risk.tails import empirical_risk
from bayesgarch.support.numerics import resample

_WORST_DRAWS = 50
_BLOCK = 2**21  # paths times grid points that are simulated at once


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
