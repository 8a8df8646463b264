"""The weights of the regressor's lags.

They are smooth in ln w2, so a few Chebyshev polynomials reproduce them all. The lags are summed
with each polynomial's weights once, and after that a gradient costs the same for any number.
"""

import math
from functools import cache
from typing import Any

import numpy as np
import pytensor.tensor as pt
from numpy.polynomial import chebyshev
from pytensor.tensor import TensorVariable
from scipy.special import softmax

from bayesgarch.modelling.parameters import Number

STEEPEST = 100.0
# Enough for weights whose errors add up to under 1e-7.
TERMS = 28


def beta_weights(w2: Any, lags: int) -> np.ndarray:
    """In proportion to (1 - k / (lags + 1))^(w2 - 1), with k = 1, 2, ... along the last axis."""
    return softmax(
        np.multiply.outer(w2 - 1, np.log1p(-np.arange(1, lags + 1) / (lags + 1))), axis=-1
    )


@cache
def basis(lags: int) -> np.ndarray:
    """Row m holds each lag's coefficient of the polynomial T_m."""
    nodes = chebyshev.chebpts1(TERMS)
    return chebyshev.chebfit(nodes, beta_weights(STEEPEST ** ((nodes + 1) / 2), lags), TERMS - 1)


def polynomials(w2: TensorVariable) -> list[Number]:
    x = 2 * pt.log(w2) / math.log(STEEPEST) - 1
    found: list[Number] = [1.0, x]
    while len(found) < TERMS:
        found.append(2 * x * found[-1] - found[-2])
    return found
