"""Lets PyTensor's Numba back end call a recursion's compiled loop. Importing it is enough."""

from collections.abc import Callable
from hashlib import sha256
from typing import Any

import llvmlite.binding as llvm
import numba
import numpy as np
from pytensor.graph.basic import Apply
from pytensor.link.numba.cache import compile_numba_function_src
from pytensor.link.numba.dispatch.basic import numba_njit, register_funcify_and_cache_key

from bayesgarch.recursion.op import Recursion


@register_funcify_and_cache_key(Recursion)
def _call_from_numba(op: Recursion, node: Apply, **_: Any) -> tuple[Callable[..., Any], str]:
    """Numba calls the kernel by a name made from its source, so its own cache stays valid."""
    names = [f"input{i}" for i in range(len(node.inputs))]
    first, series, fixed = op.step.split(names)
    states = range(len(first))
    results = [f"paths[{i}]" for i in states] + [f"np.array(last[{i}])" for i in states]
    symbol = f"bayesgarch_{sha256(op.kernel.code.source.encode()).hexdigest()}"
    source = f"""
def recursion({", ".join(names)}):
    days = len({series[0]})
    scalars = np.array([{", ".join(f"{name}.item()" for name in first + fixed)}])
    series = np.empty(({len(series)}, days))
    {"; ".join(f"series[{row}] = {name}" for row, name in enumerate(series))}
    last, paths = np.empty({len(first)}), np.empty(({len(first)}, days))
    numbers = np.array([{", ".join(map(repr, [*op.kernel.code.numbers, 0.0]))}])
    arrays = scalars.ctypes, series.ctypes, last.ctypes, paths.ctypes, numbers.ctypes
    if days == 0 or {symbol}(1, days, *arrays):
        raise ValueError("A recursion needs at least one day, and memory for all of them.")
    return {", ".join(results)}
"""
    llvm.add_symbol(symbol, op.kernel.address)
    pointer = numba.types.CPointer(numba.float64)
    signature = numba.int64(numba.int64, numba.int64, *[pointer] * 5)
    namespace = {"np": np, "nan": np.nan, "inf": np.inf}
    namespace[symbol] = numba.types.ExternalFunction(symbol, signature)
    function = compile_numba_function_src(source, "recursion", namespace)
    return numba_njit(function), sha256(source.encode()).hexdigest()
