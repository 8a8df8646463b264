"""The SU distribution of Johnson (1949), with mean 0 and variance 1."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable
from scipy.special import ndtr, ndtri

from bayesgarch.engine import on_arrays
from bayesgarch.modelling.distributions.base import Distribution
from bayesgarch.modelling.parameters import Parameters


@dataclass(frozen=True)
class JohnsonSU(Distribution):
    """Before standardising, sinh((N + skew) / nu) of a standard normal N.

    Small `nu` means heavy tails, though every moment is finite. Negative skew fattens the losses.
    """

    shape_names = ("nu", "skew")
    power_tails = True  # they are lognormal, which leaves E exp(z) infinite too

    def declare(self, p: Parameters) -> None:
        p.add("nu", "LogNormal(mu=0, sigma=0.6)", lower=0.5, unit=1.5)
        p.add("skew", "Normal(mu=0, sigma=1)", unit=0.5)

    def log_density(
        self, z: TensorVariable, nu: TensorVariable, skew: TensorVariable
    ) -> TensorVariable:
        height = pt.log(nu * _spread(nu, skew)) - 0.5 * math.log(2 * math.pi)
        return height - 0.5 * (pt.log(1 + _raw(z, nu, skew) ** 2) + _normal(z, nu, skew) ** 2)

    def peak(self, nu: TensorVariable, skew: TensorVariable) -> TensorVariable:
        return -_shift(nu, skew) / _spread(nu, skew)

    def cdf(self, z: Any, nu: Any, skew: Any) -> np.ndarray:
        return ndtr(on_arrays(_normal, z, nu, skew))

    def quantile(self, u: Any, nu: Any, skew: Any) -> np.ndarray:
        return on_arrays(_of_normal, ndtri(u), nu, skew)

    def tail_expectation(self, z: Any, nu: Any, skew: Any) -> np.ndarray:
        n, tilt = on_arrays(_normal, z, nu, skew), np.exp(skew / nu)
        raw = np.exp(0.5 / nu**2) * (tilt * ndtr(n - 1 / nu) - ndtr(n + 1 / nu) / tilt) / 2
        return (raw - on_arrays(_shift, nu, skew) * ndtr(n)) / on_arrays(_spread, nu, skew)

    def draw(self, rng: np.random.Generator, count: int, nu: Any, skew: Any) -> np.ndarray:
        return on_arrays(_of_normal, rng.standard_normal(count), nu, skew)


def _sinh(x: TensorVariable) -> TensorVariable:
    """Through exp, which the compiler runs in vectors."""
    return (pt.exp(x) - pt.exp(-x)) / 2


def _shift(nu: TensorVariable, skew: TensorVariable) -> TensorVariable:
    return pt.exp(0.5 / nu**2) * _sinh(skew / nu)


def _spread(nu: TensorVariable, skew: TensorVariable) -> TensorVariable:
    excess = pt.expm1(1 / nu**2)
    return pt.sqrt(excess * (1 + excess / 2 + (1 + excess) * _sinh(skew / nu) ** 2))


def _raw(z: TensorVariable, nu: TensorVariable, skew: TensorVariable) -> TensorVariable:
    return _spread(nu, skew) * z + _shift(nu, skew)


def _normal(z: TensorVariable, nu: TensorVariable, skew: TensorVariable) -> TensorVariable:
    """The N that gives z. The sign is taken out of the logarithm, where it would cancel."""
    x = _raw(z, nu, skew)
    side = pt.where(x < 0, np.float64(-1), np.float64(1))
    return nu * side * pt.log(side * x + pt.sqrt(1 + x**2)) - skew


def _of_normal(n: TensorVariable, nu: TensorVariable, skew: TensorVariable) -> TensorVariable:
    return (_sinh((n + skew) / nu) - _shift(nu, skew)) / _spread(nu, skew)
