"""Hands nutpie a kernel in whitened coordinates, with no Python between the two."""

from collections.abc import Sequence
from types import SimpleNamespace

import numpy as np
from nutpie.compile_pymc import CompiledPyMCModel

from bayesgarch.engine.kernel import Callee, Kernel
from bayesgarch.engine.machine import function_address
from bayesgarch.engine.writer import end_for, for_each, pack_job, unpack_job

POSITION = "position"
# NUTS is chaotic, so rounding in the last bit would change every draw. It is therefore shown the
# log density and its gradient in steps of 2^-14, far below anything that it can resolve, and the
# same seed gives the same draws for returns in any unit.
_ROUNDER = 1.5 * 2.0 ** (52 - 14)

_JOB = """ptr %kernel, ptr %numbers, ptr %series, i64 %days, ptr %centre.and.constants,
    i64 %input.bytes, ptr %factor, ptr %transposed, double %top, double %rounder,
    ptr %arguments, ptr %map, ptr %map.numbers, ptr %pull, ptr %pull.numbers"""
# The two C functions that nutpie calls. For position z, the target is evaluated at centre + L u,
# where u is z itself or, if the job has the kernels of a transport map, its image.
_SOURCE = f"""
declare void @llvm.memcpy.p0.p0.i64(ptr, ptr, i64, i1)
declare void @llvm.memset.p0.i64(ptr, i8, i64, i1)

; Adding and taking away a large number drops the low bits.
define internal double @coarse(double %x, double %rounder) {{
  %raised = fadd double %x, %rounder
  %rounded = fsub double %raised, %rounder
  ret double %rounded
}}

; The same in place. Returns the sum, which is finite only if all of them are.
define internal double @coarsen_all(i64 %size, ptr %values, double %rounder) {{
  %total.at = alloca double
  store double 0.0, ptr %total.at
  {for_each("i", "%size")}
    %at = getelementptr double, ptr %values, i64 %i
    %x = load double, ptr %at
    %rounded = call double @coarse(double %x, double %rounder)
    ; nutpie stops with an error where it tunes its step at a gradient of exactly 0, so add 2^-70.
    %never.zero = fadd double %rounded, 0x3B90000000000000
    store double %never.zero, ptr %at
    call void @add_to(ptr %total.at, double %x)
  {end_for("i")}
  %total = load double, ptr %total.at
  ret double %total
}}

define internal void @add_to(ptr %at, double %x) {{
  %before = load double, ptr %at
  %after = fadd double %before, %x
  store double %after, ptr %at
  ret void
}}

; out += matrix * vector
define internal void @add_product(i64 %size, ptr %matrix, ptr %vector, ptr noalias %out) {{
  {for_each("i", "%size")}
    %first = mul i64 %i, %size
    %row.at = getelementptr double, ptr %matrix, i64 %first
    %out.at = getelementptr double, ptr %out, i64 %i
    {for_each("j", "%size")}
      %a.at = getelementptr double, ptr %row.at, i64 %j
      %b.at = getelementptr double, ptr %vector, i64 %j
      %a = load double, ptr %a.at
      %b = load double, ptr %b.at
      %product = fmul double %a, %b
      call void @add_to(ptr %out.at, double %product)
    {end_for("j")}
  {end_for("i")}
  ret void
}}

; Calls a kernel of scalars or, where there is none, copies %otherwise.
define internal void @through(
    ptr %kernel, ptr %numbers, ptr %arguments, ptr %otherwise, ptr %out, i64 %bytes) {{
  %is.absent = icmp eq ptr %kernel, null
  br i1 %is.absent, label %copy, label %call
copy:
  call void @llvm.memcpy.p0.p0.i64(ptr %out, ptr %otherwise, i64 %bytes, i1 0)
  ret void
call:
  call i64 %kernel(i64 1, i64 1, ptr %arguments, ptr null, ptr %out, ptr null, ptr %numbers)
  ret void
}}

; Returns 0, or 1 for a point that the sampler should treat as a divergence.
define i32 @log_density(i64 %size, ptr %position, ptr %gradient, ptr %value, ptr %job.at) {{
  {unpack_job(_JOB)}
  %inputs = alloca i8, i64 %input.bytes, align 8
  %output.count = add i64 %size, 1
  %outputs = alloca double, i64 %output.count
  call void @llvm.memcpy.p0.p0.i64(ptr %inputs, ptr %centre.and.constants, i64 %input.bytes, i1 0)
  ; The map's kernels take z, the gradient by u, and the coefficients, which are in place.
  %by.u = getelementptr double, ptr %arguments, i64 %size
  %bytes = mul i64 %size, 8
  %u = alloca double, i64 %output.count
  %log.jacobian.at = getelementptr double, ptr %u, i64 %size
  store double 0.0, ptr %log.jacobian.at
  call void @llvm.memcpy.p0.p0.i64(ptr %arguments, ptr %position, i64 %bytes, i1 0)
  call void @through(ptr %map, ptr %map.numbers, ptr %arguments, ptr %position, ptr %u, i64 %bytes)
  call void @add_product(i64 %size, ptr %factor, ptr %u, ptr %inputs)
  %status = call i64 %kernel(
    i64 1, i64 %days, ptr %inputs, ptr %series, ptr %outputs, ptr null, ptr %numbers)
  %logp = load double, ptr %outputs
  %log.jacobian = load double, ptr %log.jacobian.at
  %below.top = fsub double %logp, %top
  %relative = fadd double %below.top, %log.jacobian
  %coarse.logp = call double @coarse(double %relative, double %rounder)
  store double %coarse.logp, ptr %value
  %by.inputs = getelementptr double, ptr %outputs, i64 1
  call void @llvm.memset.p0.i64(ptr %by.u, i8 0, i64 %bytes, i1 0)
  call void @add_product(i64 %size, ptr %transposed, ptr %by.inputs, ptr %by.u)
  call void @through(
    ptr %pull, ptr %pull.numbers, ptr %arguments, ptr %by.u, ptr %gradient, i64 %bytes)
  %gradient.sum = call double @coarsen_all(i64 %size, ptr %gradient, double %rounder)
  %all = fadd double %relative, %gradient.sum
  %zero.if.finite = fsub double %all, %all
  %not.finite = fcmp une double %zero.if.finite, 0.0
  %no.memory = icmp ne i64 %status, 0
  %recoverable = zext i1 %not.finite to i32
  %code = select i1 %no.memory, i32 -1, i32 %recoverable
  ret i32 %code
}}

define i32 @record(i64 %size, i64 %same.size, ptr %position, ptr %out, ptr %job.at) {{
  %bytes = mul i64 %size, 8
  call void @llvm.memcpy.p0.p0.i64(ptr %out, ptr %position, i64 %bytes, i1 0)
  ret i32 0
}}
"""


def nutpie_model(
    kernel: Callee,
    series: np.ndarray,
    inputs: np.ndarray,
    factor: np.ndarray,
    transport: tuple[Sequence[Kernel], np.ndarray] | None,
    top: float,
    first: np.ndarray,
) -> CompiledPyMCModel:
    """The kernel's value less `top`, as a function of z, for one chain that starts at `first`.

    The kernel gives a value and its gradient. Its scalars are `inputs`, with `factor` times u added
    to the first of them. A `transport` from z to u is its two kernels and their coefficients.
    """
    size, (kernels, coefficients) = len(first), transport or ((), ())
    factors = np.ascontiguousarray([factor, factor.T])
    arguments = np.r_[np.zeros(2 * size), coefficients]
    of_map = [at for each in kernels for at in (each.address, each.numbers)] or [0, 0, 0, 0]
    of_kernel = kernel.address, kernel.numbers, series, series.shape[1], inputs, inputs.nbytes
    return CompiledPyMCModel(
        compiled_logp_func=SimpleNamespace(address=function_address(_SOURCE, "log_density")),
        compiled_expand_func=SimpleNamespace(address=function_address(_SOURCE, "record")),
        initial_point_func=lambda seed: first.copy(),
        user_data=pack_job(*of_kernel, *factors, top, _ROUNDER, arguments, *of_map),
        # The job holds bare addresses; these keep what they point to alive.
        shared_data={"series": series, "inputs": inputs, "factors": factors, "map": arguments},
        logp_func=kernel,
        expand_func=None,
        shared_var_keys={},
        n_expanded=size,
        shape_info=([POSITION], [slice(0, size)], [(size,)]),
        dims={},
        _n_dim=size,
        _shapes={POSITION: (size,)},
        _coords={},
    )
