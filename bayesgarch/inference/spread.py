"""Moved to posterior.py."""  # SWEEP

import numpy as np

from bayesgarch.inference.posterior import AsymptoticDraws as AsymptoticDraws
from bayesgarch.inference.posterior import Posterior
from bayesgarch.inference.posterior import in_order as in_order
from bayesgarch.inference.posterior import interval_around_first as interval_around_first


def interval_as(spread: Posterior, values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    return spread.interval(values, weights)
