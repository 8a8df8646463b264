"""LLVM definitions of the elementwise operations, on one number and on a block of days.

The C library's `log` and `exp` take one number at a time, so loops use these branch-free ones.
They are good to a few units in the last place, and right at 0, infinity and NaN. `exp` gives 0
below -708 and infinity above 709.
"""

import math
import struct
from collections.abc import Sequence
from dataclasses import dataclass


@dataclass(frozen=True)
class Width:
    """The spelling of LLVM's types and constants for a number of lanes."""

    lanes: int

    def type(self, element: str = "double") -> str:
        return element if self.lanes == 1 else f"<{self.lanes} x {element}>"

    def constant(self, value: float, element: str = "double") -> str:
        text = literal(value) if element == "double" else str(value)
        return text if self.lanes == 1 else f"splat ({element} {text})"

    def intrinsic(self, name: str, *args: str) -> str:
        suffix = "f64" if self.lanes == 1 else f"v{self.lanes}f64"
        return self._call(f"llvm.{name}.{suffix}", args)

    def call(self, name: str, *args: str) -> str:
        return self._call(f"{name}.{self.lanes}", args)

    def define(self, name: str, *args: str) -> str:
        return self.call(name, *args).replace("call", "define internal", 1) + " alwaysinline"

    def _call(self, function: str, args: Sequence[str]) -> str:
        return f"call {self.type()} @{function}({', '.join(f'{self.type()} {a}' for a in args)})"


# Eight doubles are one AVX-512 register. LLVM splits them over narrower ones.
SINGLE, BLOCK = Width(1), Width(8)

_ROOT_HALF_BITS = int.from_bytes(struct.pack(">d", math.sqrt(0.5)))
# Adding this rounds to a whole number k, and leaves k + 1023 in the low bits.
_ROUNDER = 1.5 * 2**52 + 1023
# ln 2 in two parts; the first is short, so that its multiples are exact.
_LN2_HIGH = round(math.log(2) * 2**32) / 2**32
_LN2_LOW = (math.log(2) - _LN2_HIGH) + 2.3190468138462996e-17


def literal(value: float) -> str:
    return f"0x{struct.pack('>d', value).hex().upper()}"


def definitions(width: Width) -> str:
    comparisons = {"less": "olt", "less_equal": "ole", "equal": "oeq"}
    return "".join(
        [
            *(_comparison(width, *each) for each in comparisons.items()),
            *(_connective(width, *each) for each in {"both": "and", "either": "or"}.items()),
            *(define(width) for define in (_select, _log, _exp)),
        ]
    )


def _comparison(width: Width, name: str, predicate: str) -> str:
    real, flag = width.type(), width.type("i1")
    return f"""
{width.define(name, "%x", "%y")} {{
  %holds = fcmp {predicate} {real} %x, %y
  %result = uitofp {flag} %holds to {real}
  ret {real} %result
}}"""


def _connective(width: Width, name: str, instruction: str) -> str:
    real, flag = width.type(), width.type("i1")
    return f"""
{width.define(name, "%x", "%y")} {{
  %left = fcmp une {real} %x, zeroinitializer
  %right = fcmp une {real} %y, zeroinitializer
  %holds = {instruction} {flag} %left, %right
  %result = uitofp {flag} %holds to {real}
  ret {real} %result
}}"""


def _select(width: Width) -> str:
    real, flag = width.type(), width.type("i1")
    return f"""
{width.define("select", "%condition", "%x", "%y")} {{
  %holds = fcmp une {real} %condition, zeroinitializer
  %result = select {flag} %holds, {real} %x, {real} %y
  ret {real} %result
}}"""


def _log(width: Width) -> str:
    """x = 2^k m with m in [sqrt(1/2), sqrt(2)), and ln m = 2 atanh((m - 1) / (m + 1))."""
    real, flag, long, short = map(width.type, ("double", "i1", "i64", "i32"))
    c = width.constant
    return f"""
{width.define("log", "%x")} {{
  %tiny = fcmp olt {real} %x, {c(2.0**-1022)}
  %lifted = fmul {real} %x, {c(2.0**54)}
  %normal = select {flag} %tiny, {real} %lifted, {real} %x
  %lift = select {flag} %tiny, {real} {c(-54)}, {real} {c(0)}
  %bits = bitcast {real} %normal to {long}
  %shifted = sub {long} %bits, {c(_ROOT_HALF_BITS, "i64")}
  %k.long = ashr {long} %shifted, {c(52, "i64")}
  %k.short = trunc {long} %k.long to {short}
  %k.lifted = sitofp {short} %k.short to {real}
  %k = fadd {real} %k.lifted, %lift
  %fraction = and {long} %shifted, {c(2**52 - 1, "i64")}
  %m.bits = add {long} %fraction, {c(_ROOT_HALF_BITS, "i64")}
  %m = bitcast {long} %m.bits to {real}
  %below = fsub {real} %m, {c(1)}
  %above = fadd {real} %m, {c(1)}
  %s = fdiv {real} %below, %above
  %square = fmul {real} %s, %s
  {_polynomial(width, "%square", [2 / (2 * i + 1) for i in range(10)])}
  %log.m = fmul {real} %s, %polynomial
  %usual = {width.intrinsic("fmuladd", "%k", c(math.log(2)), "%log.m")}
  %positive = fcmp ogt {real} %x, {c(0)}
  %finite = fcmp olt {real} %x, {c(math.inf)}
  %zero = fcmp oeq {real} %x, {c(0)}
  %not.positive = select {flag} %zero, {real} {c(-math.inf)}, {real} {c(math.nan)}
  %if.positive = select {flag} %finite, {real} %usual, {real} %x
  %result = select {flag} %positive, {real} %if.positive, {real} %not.positive
  ret {real} %result
}}"""


def _exp(width: Width) -> str:
    """x = k ln 2 + r with |r| <= ln 2 / 2, and exp r by its series."""
    real, flag, long = map(width.type, ("double", "i1", "i64"))
    c = width.constant
    return f"""
{width.define("exp", "%x")} {{
  %rounded = {width.intrinsic("fmuladd", "%x", c(1 / math.log(2)), c(_ROUNDER))}
  %k = fsub {real} %rounded, {c(_ROUNDER)}
  %rough = {width.intrinsic("fmuladd", "%k", c(-_LN2_HIGH), "%x")}
  %r = {width.intrinsic("fmuladd", "%k", c(-_LN2_LOW), "%rough")}
  {_polynomial(width, "%r", [1 / math.factorial(i) for i in range(14)])}
  %bits = bitcast {real} %rounded to {long}
  %scale.bits = shl {long} %bits, {c(52, "i64")}
  %scale = bitcast {long} %scale.bits to {real}
  %usual = fmul {real} %polynomial, %scale
  %low = fcmp olt {real} %x, {c(-708)}
  %high = fcmp ogt {real} %x, {c(709)}
  %outside = or {flag} %low, %high
  %limit = select {flag} %low, {real} {c(0)}, {real} {c(math.inf)}
  %result = select {flag} %outside, {real} %limit, {real} %usual
  ret {real} %result
}}"""


def _polynomial(width: Width, variable: str, coefficients: Sequence[float]) -> str:
    """Estrin's scheme, which leaves %polynomial: its short chain matters inside a recursion."""
    lines: list[str] = []
    terms, power = [width.constant(c) for c in coefficients], variable
    while len(terms) > 1:
        paired = []
        for low, high in zip(terms[::2], terms[1::2], strict=False):
            name = "%polynomial" if len(terms) == 2 else f"%term{len(lines)}"
            lines.append(f"{name} = {width.intrinsic('fmuladd', high, power, low)}")
            paired.append(name)
        lines.append(f"{power}.2 = fmul {width.type()} {power}, {power}")
        terms, power = paired + terms[2 * len(paired) :], f"{power}.2"
    return "\n  ".join(lines)
