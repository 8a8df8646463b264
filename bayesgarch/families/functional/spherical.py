"""Normal and Student t vectors with unit variance in every direction.

All coordinates of a t vector share one random scale: a wild day is wild at every hour.
"""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable
from scipy.interpolate import BSpline, make_interp_spline
from scipy.special import gammaincinv, ndtr

from bayesgarch.modelling.hooks import Columns, Named
from bayesgarch.modelling.parameters import Number


def log_density(square: Number, dimension: float, nu: Number | None = None) -> TensorVariable:
    """At a point of this squared length. Without `nu` the distribution is normal."""
    if nu is None:
        return -0.5 * square - dimension / 2 * math.log(2 * math.pi)
    power = (nu + dimension) / 2
    constant = pt.gammaln(power) - pt.gammaln(nu / 2) - dimension / 2 * pt.log(math.pi * (nu - 2))
    return constant - power * pt.log(1 + square / (nu - 2))


def common_scale(rng: np.random.Generator, count: int, nu: np.ndarray | None = None) -> np.ndarray:
    """The factor that turns a normal vector into a t vector, along the last axis."""
    if nu is None:
        return np.ones(())
    nu = np.broadcast_to(nu, np.broadcast_shapes(np.shape(nu), (count,)))
    if nu.ndim == 1:
        return np.sqrt((nu - 2) / rng.chisquare(nu))
    # Rows are to share their random numbers, so all take their scale from the same ranks.
    return scale_quantiles(rng.standard_normal(count), nu[:, 0]).T


def scale_quantiles(ranks: np.ndarray, nu: np.ndarray) -> np.ndarray:
    """The quantiles of that factor at these normal scores, as (score, nu)."""
    return np.sqrt(nu - 2) * np.exp(-0.5 * _log_chi_squares(tuple(nu))(ranks))


@lru_cache(maxsize=2)
def _log_chi_squares(nu: tuple[float, ...]) -> BSpline:
    """As a function of the normal score. A simulation asks for the same one on every day."""
    nodes = np.linspace(-7, 7, 57)
    quantiles = 2 * gammaincinv(np.divide(nu, 2), ndtr(nodes)[:, None])
    return make_interp_spline(nodes, np.log(quantiles))


def draw(
    rng: np.random.Generator, count: int, names: Sequence[str], shape: Columns
) -> dict[str, np.ndarray]:
    scale = common_scale(rng, count, **shape)
    return {name: scale * rng.standard_normal(count) for name in names}


def observe_vector(
    name: str,
    values: Sequence[TensorVariable],
    scales: Sequence[TensorVariable],
    root: TensorVariable,
    shape: Named,
) -> None:
    """Observe each day's `values` as `scales` times `root` times a spherical vector."""
    import pymc as pm

    dimension = len(values)

    def logp(value: Number, scale: Number, root: TensorVariable, *nu: Number) -> TensorVariable:
        root = root.reshape((dimension, dimension))
        white = (value / scale) @ pt.linalg.inv(root).T
        jacobian = pt.log(scale).sum(axis=-1) + pt.log(pt.diag(root)).sum()
        return log_density((white**2).sum(axis=-1), dimension, *nu) - jacobian

    def random(scale: Any, root: Any, *nu: Any, rng: Any, size: Any) -> np.ndarray:
        days = np.shape(scale)[:-1] if size is None else tuple(size)
        each = (np.broadcast_to(value, days).ravel() for value in nu)
        common = np.reshape(common_scale(rng, math.prod(days), *each), (*days, 1) if nu else ())
        white = common * rng.standard_normal((*days, dimension))
        return scale * (white @ np.swapaxes(root, -1, -2).reshape(dimension, dimension))

    observed = pt.stack(values, axis=-1)
    pm.CustomDist(
        name,
        pt.stack(scales, axis=-1),
        root,
        *shape.values(),
        logp=logp,
        random=random,
        signature="(k),(k,k)" + ",()" * len(shape) + "->(k)",
        observed=observed,
        shape=observed.shape,
    )
