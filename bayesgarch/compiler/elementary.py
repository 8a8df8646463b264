"""LLVM definitions of the elementwise operations.

The C library's `log` and `exp` would stop a loop from being vectorised, so loops use these
branch-free ones. They are good to a few units in the last place, and right at 0, infinity and NaN.
`exp` gives 0 below -708 and infinity above 709.
"""

import math
import struct
from collections.abc import Sequence


def literal(value: float) -> str:
    return f"0x{struct.pack('>d', value).hex().upper()}"


def _polynomial(variable: str, coefficients: Sequence[float]) -> str:
    """Estrin's scheme, which leaves %polynomial: its short chain matters inside a recursion."""
    lines: list[str] = []
    terms, power = [literal(c) for c in coefficients], variable
    while len(terms) > 1:
        paired = []
        for low, high in zip(terms[::2], terms[1::2], strict=False):
            name = "%polynomial" if len(terms) == 2 else f"%term{len(lines)}"
            lines.append(f"{name} = {_multiply_add(high, power, low)}")
            paired.append(name)
        lines.append(f"{power}.2 = fmul double {power}, {power}")
        terms, power = paired + terms[2 * len(paired) :], f"{power}.2"
    return "\n  ".join(lines)


def _multiply_add(a: str, b: str, c: str) -> str:
    return f"call double @llvm.fmuladd.f64(double {a}, double {b}, double {c})"


def _comparison(name: str, predicate: str) -> str:
    return f"""
define internal double @{name}(double %x, double %y) alwaysinline {{
  %holds = fcmp {predicate} double %x, %y
  %result = uitofp i1 %holds to double
  ret double %result
}}"""


def _connective(name: str, instruction: str) -> str:
    return f"""
define internal double @{name}(double %x, double %y) alwaysinline {{
  %left = fcmp une double %x, 0.0
  %right = fcmp une double %y, 0.0
  %holds = {instruction} i1 %left, %right
  %result = uitofp i1 %holds to double
  ret double %result
}}"""


_INFINITY = literal(math.inf)
_ROOT_HALF_BITS = int(literal(math.sqrt(0.5)), 16)
# Adding this rounds to a whole number k, and leaves k + 1023 in the low bits.
_ROUNDER = 1.5 * 2**52 + 1023
# ln 2 in two parts; the first is short, so that its multiples are exact.
_LN2_HIGH = round(math.log(2) * 2**32) / 2**32
_LN2_LOW = (math.log(2) - _LN2_HIGH) + 2.3190468138462996e-17

DEFINITIONS = f"""
declare double @llvm.fmuladd.f64(double, double, double)
declare double @llvm.fabs.f64(double)
declare double @llvm.sqrt.f64(double)
declare double @llvm.log.f64(double)
declare double @llvm.exp.f64(double)
{_comparison("less", "olt")}
{_comparison("less_equal", "ole")}
{_comparison("equal", "oeq")}
{_connective("both", "and")}
{_connective("either", "or")}

define internal double @select(double %condition, double %x, double %y) alwaysinline {{
  %holds = fcmp une double %condition, 0.0
  %result = select i1 %holds, double %x, double %y
  ret double %result
}}

; x = 2^k m with m in [sqrt(1/2), sqrt(2)), and ln m = 2 atanh((m - 1) / (m + 1)).
define internal double @series.log(double %x) alwaysinline {{
  %tiny = fcmp olt double %x, {literal(2.0**-1022)}
  %lifted = fmul double %x, {literal(2.0**54)}
  %normal = select i1 %tiny, double %lifted, double %x
  %lift = select i1 %tiny, double -54.0, double 0.0
  %bits = bitcast double %normal to i64
  %shifted = sub i64 %bits, {_ROOT_HALF_BITS}
  %k.long = ashr i64 %shifted, 52
  %k.short = trunc i64 %k.long to i32
  %k.lifted = sitofp i32 %k.short to double
  %k = fadd double %k.lifted, %lift
  %fraction = and i64 %shifted, {2**52 - 1}
  %m.bits = add i64 %fraction, {_ROOT_HALF_BITS}
  %m = bitcast i64 %m.bits to double
  %below = fsub double %m, 1.0
  %above = fadd double %m, 1.0
  %s = fdiv double %below, %above
  %square = fmul double %s, %s
  {_polynomial("%square", [2 / (2 * i + 1) for i in range(10)])}
  %log.m = fmul double %s, %polynomial
  %usual = {_multiply_add("%k", literal(math.log(2)), "%log.m")}
  %positive = fcmp ogt double %x, 0.0
  %finite = fcmp olt double %x, {_INFINITY}
  %zero = fcmp oeq double %x, 0.0
  %not.positive = select i1 %zero, double {literal(-math.inf)}, double {literal(math.nan)}
  %if.positive = select i1 %finite, double %usual, double %x
  %result = select i1 %positive, double %if.positive, double %not.positive
  ret double %result
}}

; x = k ln 2 + r with |r| <= ln 2 / 2, and exp r by its series.
define internal double @series.exp(double %x) alwaysinline {{
  %rounded = {_multiply_add("%x", literal(1 / math.log(2)), literal(_ROUNDER))}
  %k = fsub double %rounded, {literal(_ROUNDER)}
  %rough = {_multiply_add("%k", literal(-_LN2_HIGH), "%x")}
  %r = {_multiply_add("%k", literal(-_LN2_LOW), "%rough")}
  {_polynomial("%r", [1 / math.factorial(i) for i in range(14)])}
  %bits = bitcast double %rounded to i64
  %scale.bits = shl i64 %bits, 52
  %scale = bitcast i64 %scale.bits to double
  %usual = fmul double %polynomial, %scale
  %low = fcmp olt double %x, -708.0
  %high = fcmp ogt double %x, 709.0
  %outside = or i1 %low, %high
  %limit = select i1 %low, double 0.0, double {_INFINITY}
  %result = select i1 %outside, double %limit, double %usual
  ret double %result
}}
"""
