"""Local polynomial regression on evenly spaced points, in n log n time.

The kernel is Epanechnikov's. A bandwidth is the half-width of the window as a share of the sample.
At the ends the window keeps its length, and the kernel widens to reach its far side.
"""

import numpy as np
from numpy.polynomial import polynomial
from scipy.signal import fftconvolve

KERNEL_ROUGHNESS = 3 / 5  # the integral of K²
KERNEL_VARIANCE = 1 / 5  # the integral of u² K
WIDEST = 0.5


class Smoother:
    """Estimates a curve, or one of its derivatives, by a local polynomial of one degree more."""

    def __init__(self, count: int, bandwidth: float, derivative: int = 0) -> None:
        reach = count * min(bandwidth, WIDEST)
        self._half = half = min(int(reach), (count - 1) // 2)
        self._count, terms = count, derivative + 2
        window = np.linspace(-1, 1, 2 * half + 1)
        points = window[: half + 1]

        # All points from an end to the middle of the first window share that window. Their
        # weights are polynomials on it, so a few of its moments serve them all.
        width = reach / half - points
        kernel = np.stack([width**2 - points**2, 2 * points, -np.ones(half + 1)], axis=1)
        self._powers = polynomial.polyvander(window, terms + 1)
        moments = (self._powers.T @ self._powers)[:terms]
        normal = np.tensordot(kernel, [moments[:, k : k + terms] for k in range(3)], axes=1)
        wanted = polynomial.polyval(points, polynomial.polyder(np.eye(terms), derivative)).T
        solved = np.linalg.solve(normal, wanted[..., None])[..., 0] * (count / half) ** derivative
        self._end_weights = np.zeros((half + 1, terms + 2))
        for k in range(3):
            self._end_weights[:, k : k + terms] += kernel[:, k, None] * solved
        self._sign = (-1) ** derivative

    def __call__(self, values: np.ndarray) -> np.ndarray:
        length = len(self._powers)
        first, last = (
            self._end_weights[:-1] @ (end[:length] @ self._powers) for end in (values, values[::-1])
        )
        inner = fftconvolve(values, (self._powers @ self._end_weights[-1])[::-1], mode="valid")
        return np.concatenate([first, inner, self._sign * last[::-1]])

    def squared_weights(self) -> np.ndarray:
        """Each estimate's sum of squared weights: its variance under unit white noise."""
        gram = self._powers.T @ self._powers
        return self._mirrored(np.sum(self._end_weights @ gram * self._end_weights, axis=1))

    def own_weights(self) -> np.ndarray:
        """The weight that each value has in its own estimate."""
        return self._mirrored(np.sum(self._end_weights * self._powers[: self._half + 1], axis=1))

    def _mirrored(self, from_end: np.ndarray) -> np.ndarray:
        inner = np.full(self._count - 2 * self._half, from_end[-1])
        return np.concatenate([from_end[:-1], inner, from_end[-2::-1]])


class KernelMean:
    """The estimate of Nadaraya and Watson: a weighted mean, whose window is cut off at the ends."""

    def __init__(self, count: int, bandwidth: float) -> None:
        reach = count * min(bandwidth, WIDEST)
        half = min(int(reach), (count - 1) // 2)
        self._kernel = 1 - (np.arange(-half, half + 1) / reach) ** 2
        self._totals = fftconvolve(np.ones(count), self._kernel, mode="same")

    def __call__(self, values: np.ndarray) -> np.ndarray:
        return fftconvolve(values, self._kernel, mode="same") / self._totals

    def squared_weights(self) -> np.ndarray:
        squares = fftconvolve(np.ones(len(self._totals)), self._kernel**2, mode="same")
        return squares / self._totals**2


SMOOTHERS: dict[str, type[Smoother | KernelMean]] = {
    "local-linear": Smoother,
    "nadaraya-watson": KernelMean,
}


def with_level_end(curve: np.ndarray, values: np.ndarray, bandwidth: float) -> np.ndarray:
    """`curve`, led over its last half window to the weighted mean of the last whole window.

    A local line carries the slope of the latest volatility cluster on to the last day, whose scale
    all forecasts then hold.
    """
    half = int(len(values) * min(bandwidth, WIDEST))
    level = np.average(
        values[::-1][: 2 * half], weights=1 - (np.arange(2 * half) / (2 * half)) ** 2
    )
    share = np.maximum(1 - np.arange(len(values))[::-1] / half, 0)
    return curve + share * (level - curve[-1])
