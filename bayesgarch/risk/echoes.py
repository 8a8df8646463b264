"""What the simulated days of each path add to a long-memory model's lagged sums."""

from functools import lru_cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from bayesgarch.modelling.lagged import LaggedSums

# The days before a block reach all its days through a matrix of low rank, since weights that fall
# off slowly are nearly alike from one day to the next. Up to a few blocks, finding it does not pay.
_BLOCK, _FEW_BLOCKS, _TOLERANCE = 32, 4, 1e-13


class Echoes:
    """Each day's cost is that of a block and a small part of the lags, whatever the horizon."""

    def __init__(self, sums: LaggedSums, days: int, paths: int) -> None:
        self._weights, self._days, self._day = sums.weights, days, 0
        self._block = days if days <= _FEW_BLOCKS * _BLOCK else _BLOCK
        # Both are newest first, in the order of the weights.
        self._recent, self._earlier = np.empty((self._block, paths)), np.empty((0, paths))
        self._reach = min(self._weights.shape[1], 2 ** days.bit_length())
        self._summary: np.ndarray | None = None

    def sums(self) -> np.ndarray:
        """For the coming day, as (sum, path)."""
        near = self._weights[:, : self._day]
        found = near @ self._recent[self._block - self._day :][: near.shape[1]]
        return found if self._summary is None else found + self._spread[self._day] @ self._summary

    def add(self, values: np.ndarray) -> None:
        self._day += 1
        self._recent[self._block - self._day] = values
        if self._day == self._block < self._days:
            self._day = 0
            self._earlier = np.r_[self._recent, self._earlier[: max(self._reach - _BLOCK, 0)]]
            reaching = self._weights[:, : self._reach]
            self._spread, gather = _factors(reaching.tobytes(), len(reaching))
            days = min(len(self._earlier), self._reach)
            self._summary = gather[:, :days] @ self._earlier[:days]


@lru_cache(maxsize=8)
def _factors(weights: bytes, sums: int) -> tuple[np.ndarray, np.ndarray]:
    """The weights of earlier days on a block's, as a product: (day, sum, rank) and (rank, lag)."""
    rows = np.frombuffer(weights).reshape(sums, -1)
    lags = rows.shape[1]
    shifted = sliding_window_view(np.pad(rows, ((0, 0), (0, _BLOCK - 1))), lags, axis=1)
    left, sizes, right = np.linalg.svd(
        shifted.swapaxes(0, 1).reshape(-1, lags), full_matrices=False
    )
    rank = np.count_nonzero(sizes > _TOLERANCE * sizes[0])
    return (left * sizes)[:, :rank].reshape(_BLOCK, sums, rank), right[:rank].copy()
