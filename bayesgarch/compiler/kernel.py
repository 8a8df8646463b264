"""A compiled graph, callable on arrays."""

import ctypes
import math
from collections.abc import Callable, Sequence
from functools import lru_cache

import numpy as np
import pytensor.tensor as pt
from numpy.typing import ArrayLike
from pytensor.graph.basic import Variable

from bayesgarch.compiler.emit import ENTRY, emit
from bayesgarch.compiler.expressions import DAYS, Expressions
from bayesgarch.compiler.lowering import lower
from bayesgarch.compiler.machine import function_address

SIGNATURE = ctypes.CFUNCTYPE(ctypes.c_int64, *[ctypes.c_int64] * 2, *[ctypes.c_void_p] * 4)


class Kernel:
    """Machine code for a graph whose inputs and outputs are scalars and series of one length.

    A scalar variable listed among `series` takes one value per day, so that a graph written for
    one day runs over many. A call releases the interpreter lock.
    """

    def __init__(
        self,
        scalars: Sequence[Variable],
        series: Sequence[Variable],
        scalar_outputs: Sequence[Variable] = (),
        series_outputs: Sequence[Variable] = (),
    ) -> None:
        build = Expressions()
        inputs = {scalar: build.node("scalar", (), None, i) for i, scalar in enumerate(scalars)}
        inputs |= {row: build.node("series", (), DAYS, i) for i, row in enumerate(series)}
        outputs = [pt.as_tensor(output) for output in (*scalar_outputs, *series_outputs)]
        nodes = lower(build, outputs, inputs)
        split = len(scalar_outputs)
        self.source = emit(len(scalars), nodes[:split], nodes[split:])
        self.address = function_address(self.source, ENTRY)
        self._function = SIGNATURE(self.address)
        self._takes = (len(scalars), len(series))
        self._gives = (split, len(series_outputs))

    def __call__(self, scalars: np.ndarray, series: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Evaluate on `scalars[..., k]` and `series[m, days]`.

        Returns the scalar outputs `[..., i]` and the series outputs `[..., j, days]`.
        """
        scalars = np.ascontiguousarray(scalars, dtype=np.float64)
        series = np.ascontiguousarray(series, dtype=np.float64)
        batch, (rows, days) = scalars.shape[:-1], series.shape
        count = math.prod(batch)
        if (scalars.shape[-1], rows) != self._takes or not (count and days):
            raise ValueError(f"Expected {self._takes} inputs, got {scalars.shape}, {series.shape}.")
        scalars_out = np.empty((*batch, self._gives[0]))
        series_out = np.empty((*batch, self._gives[1], days))
        arrays = (scalars, series, scalars_out, series_out)
        if self._function(count, days, *(array.ctypes.data for array in arrays)):
            raise MemoryError(f"No memory for a recursion over {days} days.")
        return scalars_out, series_out


def on_arrays(
    expression: Callable[..., Variable], *values: ArrayLike, **named: ArrayLike
) -> np.ndarray:
    """Evaluate a function of PyTensor scalars on arrays, which broadcast as in NumPy."""
    arrays = np.broadcast_arrays(*values, *named.values())
    kernel = _elementwise(expression, len(values), tuple(named))
    rows = np.stack(arrays).reshape(len(arrays), -1)
    return kernel(np.empty(0), rows)[1].reshape(arrays[0].shape)


@lru_cache(maxsize=256)
def _elementwise(expression: Callable[..., Variable], count: int, names: tuple[str]) -> Kernel:
    values = [pt.dscalar() for _ in range(count)]
    named = {name: pt.dscalar(name) for name in names}
    return Kernel([], [*values, *named.values()], [], [expression(*values, **named)])
