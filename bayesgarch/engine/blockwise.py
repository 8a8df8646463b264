"""The mean of a graph's scalar outputs over blocks of data, as one function for a sampler.

Blocks do not wait for each other, so each has a vector lane, and every recursion runs in vectors.
"""

import numpy as np

from bayesgarch.engine.definitions import LANES, REAL
from bayesgarch.engine.expressions import Node
from bayesgarch.engine.kernel import SIGNATURE, Kernel
from bayesgarch.engine.lanes import emit_in_lanes
from bayesgarch.engine.machine import function_address
from bayesgarch.engine.writer import Code

# It has a kernel's signature. In the place of its numbers stands a job, which holds all the data.
_SOURCE = f"""
%Job = type {{ptr, ptr, i64, i64, i64, i64, i64, ptr, ptr, ptr}}
declare void @llvm.memcpy.p0.p0.i64(ptr, ptr, i64, i1)
declare void @llvm.memset.p0.i64(ptr, i8, i64, i1)
declare double @llvm.vector.reduce.fadd.v{LANES}f64(double, {REAL})

define i64 @mean_over_blocks(
    i64 %count, i64 %days, ptr %scalars, ptr %unread, ptr %means, ptr %unwritten, ptr %job.at) {{
entry:
  %job = load %Job, ptr %job.at
  %kernel = extractvalue %Job %job, 0
  %numbers = extractvalue %Job %job, 1
  %groups = extractvalue %Job %job, 2
  %series.count = extractvalue %Job %job, 3
  %outputs = extractvalue %Job %job, 4
  %shared.count = extractvalue %Job %job, 5
  %own.count = extractvalue %Job %job, 6
  %own = extractvalue %Job %job, 7
  %series = extractvalue %Job %job, 8
  %shares = extractvalue %Job %job, 9
  %input.count = add i64 %shared.count, %own.count
  %inputs = alloca {REAL}, i64 %input.count
  %results = alloca {REAL}, i64 %outputs
  %own.inputs = getelementptr {REAL}, ptr %inputs, i64 %shared.count
  %own.bytes = mul i64 %own.count, {8 * LANES}
  %output.bytes = mul i64 %outputs, 8
  call void @llvm.memset.p0.i64(ptr %means, i8 0, i64 %output.bytes, i1 0)
  br label %shared
shared:
  %k = phi i64 [0, %entry], [%k.next, %shared]
  %scalar.at = getelementptr double, ptr %scalars, i64 %k
  %input.at = getelementptr {REAL}, ptr %inputs, i64 %k
  %scalar = load double, ptr %scalar.at
  %in.first = insertelement {REAL} poison, double %scalar, i64 0
  %in.all = shufflevector {REAL} %in.first, {REAL} poison, <{LANES} x i32> zeroinitializer
  store {REAL} %in.all, ptr %input.at
  %k.next = add i64 %k, 1
  %spread = icmp eq i64 %k.next, %shared.count
  br i1 %spread, label %group, label %shared
group:
  %i = phi i64 [0, %shared], [%i.next, %group.end]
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
  br i1 %failed, label %end, label %output
output:
  %j = phi i64 [0, %group], [%j.next, %output]
  %result.at = getelementptr {REAL}, ptr %results, i64 %j
  %mean.at = getelementptr double, ptr %means, i64 %j
  %result = load {REAL}, ptr %result.at
  %before = load double, ptr %mean.at
  %parts = fmul {REAL} %result, %share
  %after = call double @llvm.vector.reduce.fadd.v{LANES}f64(double %before, {REAL} %parts)
  store double %after, ptr %mean.at
  %j.next = add i64 %j, 1
  %added = icmp eq i64 %j.next, %outputs
  br i1 %added, label %group.end, label %output
group.end:
  %i.next = add i64 %i, 1
  %done = icmp eq i64 %i.next, %groups
  br i1 %done, label %end, label %group
end:
  ret i64 %status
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
        addresses = (each.ctypes.data for each in self._data)
        job = kernel.address, kernel.numbers.ctypes.data, groups, *sizes, *addresses
        self.numbers = np.array(job, dtype=np.uint64)
        self.address = function_address(_SOURCE, "mean_over_blocks")
        self._function = SIGNATURE(self.address)

    def __call__(self, scalars: np.ndarray, series: np.ndarray) -> tuple[np.ndarray, None]:
        scalars, takes = np.ascontiguousarray(scalars, dtype=np.float64), self._kernel.takes
        if (scalars.shape[-1], *series.shape) != (*takes, self._days):
            raise ValueError(f"Expected {takes} inputs, got {scalars.shape}, {series.shape}.")
        means, job = (
            np.empty((*scalars.shape[:-1], self._kernel.gives[0])),
            self.numbers.ctypes.data,
        )
        for at in np.ndindex(scalars.shape[:-1]):
            given, found = scalars[at].ctypes.data, means[at].ctypes.data
            if self._function(1, self._days, given, None, found, None, job):
                raise MemoryError(f"No memory for a recursion over {self._days} days.")
        return means, None
