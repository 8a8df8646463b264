"""What a model may ask of the fitted days when it comments on a fit."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class FittedDays:
    """Each function runs the filter, so a model calls it only once the draws give it reason to.

    `shocks` gives the observations less their conditional location at the estimate. `daily_terms`
    maps rows of parameters, in the order of `estimate`, to each day's log-likelihood.
    """

    estimate: Mapping[str, float]
    free: tuple[str, ...]
    columns: Mapping[str, np.ndarray]
    shocks: Callable[[], np.ndarray]
    daily_terms: Callable[[np.ndarray], np.ndarray]
