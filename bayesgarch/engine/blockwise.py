"""The mean of a graph's scalar outputs over blocks of data, as one function for a sampler.

Blocks do not wait for each other, so each has a vector lane, and every recursion runs in vectors.
"""

import numpy as np

from bayesgarch.engine.definitions import LANES, REAL
from bayesgarch.engine.expressions import Node
from bayesgarch.engine.kernel import SIGNATURE, Kernel
from bayesgarch.engine.lanes import emit_in_lanes
from bayesgarch.engine.machine import function_address
from bayesgarch.engine.writer import Code, end_for, for_each, pack_job, unpack_job

_JOB = """ptr %kernel, ptr %numbers, i64 %groups, i64 %series.count, i64 %outputs,
    i64 %shared.count, i64 %own.count, ptr %own, ptr %series, ptr %shares"""
# It has a kernel's signature. In the place of its numbers stands a job, which holds all the data.
_SOURCE = f"""
declare void @llvm.memcpy.p0.p0.i64(ptr, ptr, i64, i1)
declare void @llvm.memset.p0.i64(ptr, i8, i64, i1)
declare double @llvm.vector.reduce.fadd.v{LANES}f64(double, {REAL})

define i64 @mean_over_blocks(
    i64 %count, i64 %days, ptr %scalars, ptr %unread, ptr %means, ptr %unwritten, ptr %job.at) {{
  {unpack_job(_JOB)}
  %input.count = add i64 %shared.count, %own.count
  %inputs = alloca {REAL}, i64 %input.count
  %results = alloca {REAL}, i64 %outputs
  %own.inputs = getelementptr {REAL}, ptr %inputs, i64 %shared.count
  %own.bytes = mul i64 %own.count, {8 * LANES}
  %output.bytes = mul i64 %outputs, 8
  call void @llvm.memset.p0.i64(ptr %means, i8 0, i64 %output.bytes, i1 0)
  {for_each("k", "%shared.count")}
    %scalar.at = getelementptr double, ptr %scalars, i64 %k
    %input.at = getelementptr {REAL}, ptr %inputs, i64 %k
    %scalar = load double, ptr %scalar.at
    %in.first = insertelement {REAL} poison, double %scalar, i64 0
    %in.all = shufflevector {REAL} %in.first, {REAL} poison, <{LANES} x i32> zeroinitializer
    store {REAL} %in.all, ptr %input.at
  {end_for("k")}
  {for_each("i", "%groups")}
    %own.offset = mul i64 %i, %own.count
    %own.at = getelementptr {REAL}, ptr %own, i64 %own.offset
    call void @llvm.memcpy.p0.p0.i64(ptr %own.inputs, ptr %own.at, i64 %own.bytes, i1 0)
    %series.offset = mul i64 %i, %series.count
    %series.at = getelementptr {REAL}, ptr %series, i64 %series.offset
    %share.at = getelementptr {REAL}, ptr %shares, i64 %i
    %share = load {REAL}, ptr %share.at, align 8
    %status = call i64 %kernel(i64 {LANES}, i64 %days, ptr %inputs, ptr %series.at, ptr %results,
      ptr null, ptr %numbers, i64 {LANES})
    %failed = icmp ne i64 %status, 0
    br i1 %failed, label %fail, label %add
  add:
    {for_each("j", "%outputs")}
      %result.at = getelementptr {REAL}, ptr %results, i64 %j
      %mean.at = getelementptr double, ptr %means, i64 %j
      %result = load {REAL}, ptr %result.at
      %before = load double, ptr %mean.at
      %parts = fmul {REAL} %result, %share
      %after = call double @llvm.vector.reduce.fadd.v{LANES}f64(double %before, {REAL} %parts)
      store double %after, ptr %mean.at
    {end_for("j")}
  {end_for("i")}
  ret i64 0
fail:
  ret i64 1
}}
"""


class BlockKernel(Kernel):
    """Each lane has series of its own. It is run by `MeanOverBlocks` alone."""

    def _emit(self, scalars: list[Node], series: list[Node]) -> Code:
        return emit_in_lanes(scalars, series, own_series=True)


class MeanOverBlocks:
    """Stands in for a kernel. Each block has its `own` last scalars, and its `series`.

    Those are given as (block, scalar) and (block, series, day). A call reads neither from its
    arguments, but for the number of days.
    """

    def __init__(self, kernel: BlockKernel, own: np.ndarray, series: np.ndarray) -> None:
        blocks, groups = len(own), -(-len(own) // LANES)
        lanes = np.arange(groups * LANES).reshape(groups, LANES)
        self._data = [
            *(np.moveaxis(x[np.minimum(lanes, blocks - 1)], 1, -1).copy() for x in (own, series)),
            (lanes < blocks) / blocks,
        ]
        self._kernel, self._days = kernel, series.shape[-1]
        sizes = series[0].size, kernel.gives[0], kernel.takes[0] - own.shape[1], own.shape[1]
        self.numbers = pack_job(kernel.address, kernel.numbers, groups, *sizes, *self._data)
        self.address = function_address(_SOURCE, "mean_over_blocks")
        self._function = SIGNATURE(self.address)

    def __call__(self, scalars: np.ndarray, series: np.ndarray) -> tuple[np.ndarray, None]:
        scalars, takes = np.ascontiguousarray(scalars, dtype=np.float64), self._kernel.takes
        if (scalars.shape[-1], *series.shape) != (*takes, self._days):
            raise ValueError(f"Expected {takes} inputs, got {scalars.shape}, {series.shape}.")
        means = np.empty((*scalars.shape[:-1], self._kernel.gives[0]))
        job = self.numbers.ctypes.data
        for at in np.ndindex(scalars.shape[:-1]):
            given, found = scalars[at].ctypes.data, means[at].ctypes.data
            if self._function(1, self._days, given, None, found, None, job):
                raise MemoryError(f"No memory for a recursion over {self._days} days.")
        return means, None
