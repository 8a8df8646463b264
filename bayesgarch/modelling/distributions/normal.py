"""The standard normal distribution."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from pytensor.tensor import TensorVariable
from scipy.special import ndtr, ndtri

from bayesgarch.modelling.distributions.base import Distribution


@dataclass(frozen=True)
class Normal(Distribution):
    symmetric = True

    def log_density(self, z: TensorVariable) -> TensorVariable:
        return -0.5 * z**2 - 0.5 * math.log(2 * math.pi)

    def cdf(self, z: Any) -> np.ndarray:
        return ndtr(z)

    def quantile(self, u: Any) -> np.ndarray:
        return ndtri(u)

    def tail_expectation(self, z: Any) -> np.ndarray:
        return -np.exp(-0.5 * np.square(z)) / math.sqrt(2 * math.pi)

    def draw(self, rng: np.random.Generator, count: int) -> np.ndarray:
        return rng.standard_normal(count)
