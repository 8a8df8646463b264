"""The bandwidth by iterative plug-in (Gasser, Kneip and Köhler 1991; Beran and Feng 2002)."""

from typing import NamedTuple

import numpy as np
from scipy.signal import fftconvolve

from bayesgarch.families.semiparametric.smoothing import (
    KERNEL_ROUGHNESS,
    KERNEL_VARIANCE,
    WIDEST,
    Smoother,
)

ROUNDS = 30
LEAST_REACH = 10  # observations on each side of a point
LAG_RULES = ("fixed", "buhlmann")


class Bandwidth(NamedTuple):
    value: float
    settled: bool


def plug_in(values: np.ndarray, lag_window: int | str, *, relative: bool) -> Bandwidth:
    """The bandwidth of least squared error. If `relative`, the noise is in step with the curve."""
    count = len(values)
    bandwidth = _cross_validated(values)
    for _ in range(ROUNDS):
        curve = Smoother(count, bandwidth)(values)
        size = np.abs(curve) if relative else np.ones(count)
        noise = long_run_variance((values - curve) / size, lag_window) * np.mean(size**2)
        bend = np.mean(Smoother(count, bandwidth ** (5 / 7), derivative=2)(values) ** 2)
        with np.errstate(divide="ignore"):
            best = (noise * KERNEL_ROUGHNESS / (KERNEL_VARIANCE**2 * bend * count)) ** (1 / 5)
        bandwidth, before = float(np.clip(best, LEAST_REACH / count, WIDEST)), bandwidth
        if abs(bandwidth - before) < 1 / count:
            return Bandwidth(bandwidth, True)
    return Bandwidth(bandwidth, False)


def long_run_variance(values: np.ndarray, lag_window: int | str) -> float:
    """The sum of the autocovariances at all lags, under a Bartlett window."""
    centred, count = values - values.mean(), len(values)
    covariances = fftconvolve(centred, centred[::-1])[count - 1 :] / count
    if lag_window == "buhlmann":
        width = _buhlmann_width(covariances)
    else:
        width = 1 + (int(3 * count ** (1 / 5)) if isinstance(lag_window, str) else lag_window)
    return _two_sided(_tapered(covariances, width))


def _buhlmann_width(covariances: np.ndarray) -> float:
    """Bühlmann (1996): iterate to the best width for the whole spectrum, then adapt it to 0."""
    count, squares = len(covariances), _two_sided(covariances**2)

    def pilot(width: float) -> tuple[np.ndarray, np.ndarray]:
        # Without the 1 a narrow pilot sees no lag at all, and the width falls to 0 for good.
        tapered = _tapered(covariances, 1 + width / count ** (2 / 21))
        return tapered, np.arange(len(tapered)) * tapered

    width = count / 2
    for _ in range(20):
        width, before = (6 * count * _two_sided(pilot(width)[1] ** 2) / squares) ** (1 / 3), width
        if abs(width - before) < 0.01:
            break
    height, slope = map(_two_sided, pilot(width))
    return 1 + (1.5 * count * (slope / height) ** 2) ** (1 / 3)


def _tapered(covariances: np.ndarray, width: float) -> np.ndarray:
    kept = covariances[: int(width) + 1]
    return kept * (1 - np.arange(len(kept)) / width)


def _two_sided(terms: np.ndarray) -> float:
    return float(2 * terms.sum() - terms[0])


def _cross_validated(values: np.ndarray) -> float:
    def error(bandwidth: float) -> float:
        smoother = Smoother(len(values), bandwidth)
        return float(np.mean(((values - smoother(values)) / (1 - smoother.own_weights())) ** 2))

    candidates = 0.05 * np.arange(1, 6) * len(values) ** (-1 / 5)
    return float(min(np.maximum(candidates, LEAST_REACH / len(values)), key=error))
