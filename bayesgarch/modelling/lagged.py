"""Long memory: series that are fixed weighted sums of another series' past."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np


class LaggedSums(NamedTuple):
    """Series m is the sum over k >= 1 of weights[m, k - 1] times the source k days before.

    The source counts as 0 before the first day. The engine convolves real days by FFT, and adds
    each simulated day's share as it goes.
    """

    source: str
    names: tuple[str, ...]
    weights: np.ndarray

    def of(self, source: np.ndarray) -> np.ndarray:
        from scipy.fft import irfft, next_fast_len, rfft  # only long memory pays for the import

        days = len(source)
        weights = self.weights[:, :days]
        size = next_fast_len(days + weights.shape[1], real=True)
        # The last day reaches no sum; leaving it out keeps even its rounding away from them.
        delayed = np.r_[0.0, np.nan_to_num(source[:-1])]
        return irfft(rfft(weights, size) * rfft(delayed, size), size)[:, :days]


def with_lagged_sums(
    series: Mapping[str, np.ndarray], sums: Iterable[LaggedSums]
) -> dict[str, np.ndarray]:
    whole = dict(series)
    for each in sums:
        whole |= zip(each.names, each.of(series[each.source]), strict=True)
    return whole
