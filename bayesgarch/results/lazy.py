"""Arrays of draws by days that are computed only when, and as far as, they are read."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from xarray.backends import BackendArray
from xarray.core import indexing

from bayesgarch.inference.posterior import Posterior
from bayesgarch.support.errors import InputError

# This many draws times days are computed at once.
_BLOCK = 2**20

# Takes some draws and their numbers, and gives a row of days for each.
type Rows = Callable[[Posterior, np.ndarray], np.ndarray]


def by_draw_and_day(posterior: Posterior, chains: int, rows: Rows) -> xr.Variable:
    shape = chains, len(posterior.draws) // chains, len(posterior.inputs.sample)
    return computed(shape, partial(_of_draws, posterior, rows))


def _of_draws(posterior: Posterior, rows: Rows, numbers: np.ndarray) -> np.ndarray:
    return rows(posterior.take(numbers), numbers)


def computed(shape: tuple[int, int, int], rows: Callable[[np.ndarray], np.ndarray]) -> xr.Variable:
    """Wrapped as xarray wraps a variable in a file: once it is read whole, it is kept.

    `rows` takes the numbers of some draws.
    """
    lazy: Any = indexing.LazilyIndexedArray(_Computed(shape, rows))
    kept = indexing.MemoryCachedArray(indexing.CopyOnWriteArray(lazy))
    return xr.Variable(("chain", "draw", "day"), kept)


class _Computed(BackendArray):
    def __init__(self, shape: tuple[int, ...], rows: Callable[[np.ndarray], np.ndarray]) -> None:
        self.shape, self.dtype, self.rows = shape, np.dtype(float), rows

    def __getitem__(self, key: indexing.ExplicitIndexer) -> np.ndarray:
        support = indexing.IndexingSupport.OUTER
        return indexing.explicit_indexing_adapter(key, self.shape, support, self._read)

    def _read(self, key: tuple) -> np.ndarray:
        chain, draw, day = (np.arange(n)[part] for n, part in zip(self.shape, key, strict=True))
        numbers = np.add.outer(chain * self.shape[1], draw)
        flat, step = np.ravel(numbers), max(_BLOCK // self.shape[2], 1)
        try:
            values = np.empty((len(flat), *day.shape))
        except MemoryError:
            raise InputError(
                f"{len(flat):,} draws of {day.size:,} days take {8e-9 * flat.size * day.size:,.1f} "
                "GB, more than there is. Read a part, as with .isel(draw=slice(None, None, 10))."
            ) from None
        for first in range(0, len(flat), step):
            values[first : first + step] = self.rows(flat[first : first + step])[:, day]
        return values.reshape(np.shape(numbers) + day.shape)
