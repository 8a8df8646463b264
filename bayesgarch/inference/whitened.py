"""Hands nutpie a target in whitened coordinates, with no Python between the two."""

from types import SimpleNamespace

import numpy as np
from nutpie.compile_pymc import CompiledPyMCModel

from bayesgarch.compiler.machine import function_address
from bayesgarch.inference.objective import Target

POSITION = "position"
# NUTS is chaotic, so rounding in the last bit would change every draw. It is therefore shown the
# log density and its gradient in steps of 2^-14, far below anything that it can resolve, and the
# same seed gives the same draws for returns in any unit.
_ROUNDER = 1.5 * 2.0 ** (52 - 14)

# The two C functions that nutpie calls. For position w, the target is evaluated at centre + L w.
_SOURCE = """
%Job = type {ptr, i64, ptr, i64, ptr, ptr, ptr, double, double, ptr}
declare void @llvm.memcpy.p0.p0.i64(ptr, ptr, i64, i1)
declare void @llvm.memset.p0.i64(ptr, i8, i64, i1)

; Adding and taking away a large number drops the low bits. 0 drops none.
define internal double @coarse(double %x, double %rounder) {
  %raised = fadd double %x, %rounder
  %rounded = fsub double %raised, %rounder
  ret double %rounded
}

; out += matrix * vector; returns the sum of out, which is finite only if all of it is.
define internal double @add_product(i64 %size, ptr %matrix, ptr %vector, ptr %out, double %by) {
entry:
  br label %row
row:
  %i = phi i64 [0, %entry], [%i.next, %row.end]
  %total = phi double [0.0, %entry], [%total.next, %row.end]
  %first = mul i64 %i, %size
  %row.at = getelementptr double, ptr %matrix, i64 %first
  %out.at = getelementptr double, ptr %out, i64 %i
  %before = load double, ptr %out.at
  br label %column
column:
  %j = phi i64 [0, %row], [%j.next, %column]
  %sum = phi double [%before, %row], [%sum.next, %column]
  %a.at = getelementptr double, ptr %row.at, i64 %j
  %b.at = getelementptr double, ptr %vector, i64 %j
  %a = load double, ptr %a.at
  %b = load double, ptr %b.at
  %product = fmul double %a, %b
  %sum.next = fadd double %sum, %product
  %j.next = add i64 %j, 1
  %row.done = icmp eq i64 %j.next, %size
  br i1 %row.done, label %row.end, label %column
row.end:
  %rounded = call double @coarse(double %sum.next, double %by)
  ; nutpie stops with an error where it tunes its step at a slope of exactly 0. So 2^-70 is added.
  %never.zero = fadd double %rounded, 0x3B90000000000000
  store double %never.zero, ptr %out.at
  %total.next = fadd double %total, %sum.next
  %i.next = add i64 %i, 1
  %done = icmp eq i64 %i.next, %size
  br i1 %done, label %end, label %row
end:
  ret double %total.next
}

; Returns 0, or 1 for a point that the sampler should treat as a divergence.
define i32 @log_density(i64 %size, ptr %position, ptr %gradient, ptr %value, ptr %job.at) {
  %job = load %Job, ptr %job.at
  %kernel = extractvalue %Job %job, 0
  %days = extractvalue %Job %job, 1
  %series = extractvalue %Job %job, 2
  %input.bytes = extractvalue %Job %job, 3
  %centre.and.constants = extractvalue %Job %job, 4
  %factor = extractvalue %Job %job, 5
  %transposed = extractvalue %Job %job, 6
  %top = extractvalue %Job %job, 7
  %rounder = extractvalue %Job %job, 8
  %numbers = extractvalue %Job %job, 9
  %inputs = alloca i8, i64 %input.bytes, align 8
  %output.count = add i64 %size, 1
  %outputs = alloca double, i64 %output.count
  call void @llvm.memcpy.p0.p0.i64(ptr %inputs, ptr %centre.and.constants, i64 %input.bytes, i1 0)
  call double @add_product(i64 %size, ptr %factor, ptr %position, ptr %inputs, double 0.0)
  %status = call i64 %kernel(
    i64 1, i64 %days, ptr %inputs, ptr %series, ptr %outputs, ptr null, ptr %numbers)
  %height = load double, ptr %outputs
  %relative = fsub double %height, %top
  %coarse.height = call double @coarse(double %relative, double %rounder)
  store double %coarse.height, ptr %value
  %slopes = getelementptr double, ptr %outputs, i64 1
  %bytes = mul i64 %size, 8
  call void @llvm.memset.p0.i64(ptr %gradient, i8 0, i64 %bytes, i1 0)
  %slope.sum = call double @add_product(
    i64 %size, ptr %transposed, ptr %slopes, ptr %gradient, double %rounder)
  %all = fadd double %height, %slope.sum
  %zero.if.finite = fsub double %all, %all
  %not.finite = fcmp une double %zero.if.finite, 0.0
  %no.memory = icmp ne i64 %status, 0
  %recoverable = zext i1 %not.finite to i32
  %code = select i1 %no.memory, i32 -1, i32 %recoverable
  ret i32 %code
}

define i32 @record(i64 %size, i64 %same.size, ptr %position, ptr %out, ptr %job.at) {
  %bytes = mul i64 %size, 8
  call void @llvm.memcpy.p0.p0.i64(ptr %out, ptr %position, i64 %bytes, i1 0)
  ret i32 0
}
"""


def whitened_model(
    target: Target, centre: np.ndarray, factor: np.ndarray, first: np.ndarray
) -> CompiledPyMCModel:
    """The target as a function of w, where x = centre + factor @ w, for a chain from `first`."""
    size, series = len(centre), target.series
    inputs = np.r_[centre, target.constants]
    factors = np.ascontiguousarray([factor, factor.T])
    job = (
        *(target.objective.kernel.address, series.shape[1], series.ctypes.data),
        *(inputs.nbytes, inputs.ctypes.data, factors[0].ctypes.data, factors[1].ctypes.data),
        *np.array([target(centre)[0], _ROUNDER]).view(np.uint64),
        target.objective.kernel.numbers.ctypes.data,
    )
    return CompiledPyMCModel(
        compiled_logp_func=SimpleNamespace(address=function_address(_SOURCE, "log_density")),
        compiled_expand_func=SimpleNamespace(address=function_address(_SOURCE, "record")),
        initial_point_func=lambda seed: first.copy(),
        user_data=np.array(job, dtype=np.uint64),
        # The job holds bare addresses; these keep what they point to alive.
        shared_data={"series": series, "inputs": inputs, "factors": factors},
        logp_func=target,
        expand_func=None,
        shared_var_keys={},
        n_expanded=size,
        shape_info=([POSITION], [slice(0, size)], [(size,)]),
        dims={},
        _n_dim=size,
        _shapes={POSITION: (size,)},
        _coords={},
    )
