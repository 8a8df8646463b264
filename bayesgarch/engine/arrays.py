"""Evaluates a function of PyTensor scalars on NumPy arrays."""

from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np
import pytensor.tensor as pt
from numpy.typing import ArrayLike
from pytensor.graph.basic import Variable

from bayesgarch.engine.blocks import LANES
from bayesgarch.engine.kernel import Kernel, RowKernel
from bayesgarch.engine.recall import load_or_build


def on_arrays(
    expression: Callable[..., Variable], *values: ArrayLike, **named: ArrayLike
) -> np.ndarray:
    """The arrays broadcast as in NumPy. What depends on columns alone is worked out once a row."""
    given = [np.asarray(each) for each in (*values, *named.values())]
    arrays = np.broadcast_arrays(*given)
    shape = arrays[0].shape
    is_table = len(shape) == 2 and shape[0] and shape[1] >= LANES
    by_row = tuple(bool(is_table) and each.shape[-1:] in ((), (1,)) for each in given)
    kernel = _compiled(expression, tuple(named), by_row)
    if not any(by_row):
        return kernel(np.empty(0), np.stack(arrays).reshape(len(arrays), -1))[1].reshape(shape)
    scalars = [each[:, 0] for each, is_scalar in zip(arrays, by_row, strict=True) if is_scalar]
    series = [each for each, is_scalar in zip(arrays, by_row, strict=True) if not is_scalar]
    stacked = series[0][:, None] if len(series) == 1 else np.stack(series, axis=1)
    return kernel.rows(np.transpose(scalars), stacked)[:, 0]


@lru_cache(maxsize=256)
def _compiled(
    expression: Callable[..., Variable], names: tuple[str, ...], by_row: tuple[bool, ...]
) -> Any:
    def compiled() -> Kernel:
        symbols, unnamed = [pt.dscalar() for _ in by_row], len(by_row) - len(names)
        value = expression(*symbols[:unnamed], **dict(zip(names, symbols[unnamed:], strict=True)))
        scalars = [each for each, is_scalar in zip(symbols, by_row, strict=True) if is_scalar]
        series = [each for each in symbols if each not in scalars]
        return (RowKernel if scalars else Kernel)(scalars, series, [], [value])

    return load_or_build(compiled, expression, names, by_row)
