"""How far a smoothed scale strays from a constant, beside the noise that is left around it."""

import numpy as np
from scipy.special import ndtri

from bayesgarch.families.semiparametric.bandwidth import long_run_variance
from bayesgarch.families.semiparametric.smoothing import Smoother
from bayesgarch.families.semiparametric.two_step import SmoothedScale


def departures(found: SmoothedScale, series: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each row: the mean squared distance in standard errors, and the share beyond 1.96."""
    count = series.shape[1]
    # The plug-in bandwidth narrows wherever the data wander, which would make the test too eager.
    bandwidth = found.method.bandwidth or 0.5 * count ** (-1 / 5)
    smoother = Smoother(count, bandwidth)
    spread, squares = smoother.squared_weights(), np.empty_like(series)
    for row, observed in zip(squares, series, strict=True):
        values = found.transformed(observed)
        curve = smoother(values)
        # Lags as far as the window reaches, so that volatility clusters count as noise.
        noise = long_run_variance(values - curve, int(count * bandwidth))
        row[:] = (curve - values.mean()) ** 2 / (noise * spread)
    return squares.mean(axis=1), np.mean(squares > ndtri(0.975) ** 2, axis=1)
