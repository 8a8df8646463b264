"""The mixture of an ordinary shock and a crash."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable
from scipy.special import ndtr

from bayesgarch.laws.base import Law
from bayesgarch.laws.normal import Normal

_NORMAL = Normal()


@dataclass(frozen=True)
class CrashMixture(Law):
    """N(0, 1), or with probability `crash` minus a lognormal(0, 1). It is not standardised."""

    shape_names = ("crash",)

    def log_density(self, z: TensorVariable, crash: TensorVariable) -> TensorVariable:
        # The logarithm must never see a gain: its NaN would reach the gradient through `where`.
        log_loss = pt.log(pt.where(z < 0, -z, 1.0))
        ordinary = _NORMAL.log_density(z)
        crashed = pt.where(z < 0, _NORMAL.log_density(log_loss) - log_loss, -np.inf)
        top = pt.maximum(ordinary, crashed)
        return top + pt.log((1 - crash) * pt.exp(ordinary - top) + crash * pt.exp(crashed - top))

    def mean(self, crash: TensorVariable) -> TensorVariable:
        return -crash * math.exp(0.5)

    def variance(self, crash: TensorVariable) -> TensorVariable:
        return 1 - crash + crash * math.exp(2) - self.mean(crash) ** 2

    def cdf(self, z: Any, crash: Any) -> np.ndarray:
        return (1 - crash) * ndtr(z) + crash * ndtr(-_log_loss(z))

    def tail_expectation(self, z: Any, crash: Any) -> np.ndarray:
        crashed = -math.exp(0.5) * ndtr(1 - _log_loss(z))
        return (1 - crash) * _NORMAL.tail_expectation(z) + crash * crashed

    def draw(self, rng: np.random.Generator, count: int, crash: Any) -> np.ndarray:
        normal = rng.standard_normal(count)
        return np.where(rng.random(count) < crash, -np.exp(normal), normal)


def _log_loss(z: Any) -> np.ndarray:
    return np.log(np.maximum(-z, 1e-300))
