"""LLVM definitions: the elementwise operations, and the recursions and sums across a block of days.

The C library's `log` and `exp` take one number at a time, so loops use these branch-free ones.
They are good to a few units in the last place, and right at 0, infinity and NaN. `exp` gives 0
below -708 and infinity above 709.

`%live` marks the lanes that hold a day, which is all of them except in a series' last block.
"""

import math
import struct
from collections.abc import Iterable, Sequence
from dataclasses import dataclass


@dataclass(frozen=True)
class Width:
    """The spelling of LLVM's types and constants for a number of lanes."""

    lanes: int

    def type(self, element: str = "double") -> str:
        return element if self.lanes == 1 else f"<{self.lanes} x {element}>"

    def constant(self, value: float, element: str = "double") -> str:
        text = f"0x{struct.pack('>d', value).hex().upper()}" if element == "double" else str(value)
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
LANES = BLOCK.lanes
REAL, FLAG, LONG = map(BLOCK.type, ("double", "i1", "i64"))
LANE_NUMBERS = f"<{', '.join(f'i64 {lane}' for lane in range(LANES))}>"
_ZERO, _ONE = BLOCK.constant(0), BLOCK.constant(1)

_ROOT_HALF_BITS = int.from_bytes(struct.pack(">d", math.sqrt(0.5)))
# Adding this rounds to a whole number k, and leaves k + 1023 in the low bits.
_ROUNDER = 1.5 * 2**52 + 1023
# ln 2 in two parts; the first is short, so that its multiples are exact.
_LN2_HIGH = round(math.log(2) * 2**32) / 2**32
_LN2_LOW = (math.log(2) - _LN2_HIGH) + 2.3190468138462996e-17


def _elementwise(width: Width) -> str:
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


def _shuffle(vector: str, filler: str, lanes: Iterable[int]) -> str:
    """Lanes of `vector` by number; a number out of its range takes from `filler`."""
    numbers = ", ".join(
        f"i32 {lane if 0 <= lane < LANES else LANES + i}" for i, lane in enumerate(lanes)
    )
    return f"shufflevector {REAL} {vector}, {REAL} {filler}, <{LANES} x i32> <{numbers}>"


def _linear_recursion(direction: str) -> str:
    """state -> slope * state + intercept on each day. Returns the state before each.

    Such maps compose, so three doublings give every day's map from the start of the block (Hillis
    and Steele 1986), and only one product for each block waits for the block before.
    """
    sign, final = (1, 0) if direction == "backwards" else (-1, LANES - 1)

    def earlier(vector: str, filler: str, by: int) -> str:
        return _shuffle(vector, filler, (lane + sign * by for lane in range(LANES)))

    doublings = "".join(
        f"""
  %earlier.a{span} = {earlier(f"%a{span}", _ONE, span)}
  %earlier.b{span} = {earlier(f"%b{span}", _ZERO, span)}
  %a{2 * span} = fmul {REAL} %a{span}, %earlier.a{span}
  %b{2 * span} = {BLOCK.intrinsic("fmuladd", f"%a{span}", f"%earlier.b{span}", f"%b{span}")}"""
        for span in (2**power for power in range(LANES.bit_length() - 1))
    )
    return f"""
define internal {REAL} @linear.{direction}(ptr %state.at, {FLAG} %live, {REAL} %slope,
    {REAL} %intercept) alwaysinline {{
  %a1 = select {FLAG} %live, {REAL} %slope, {REAL} {_ONE}
  %b1 = select {FLAG} %live, {REAL} %intercept, {REAL} {_ZERO}{doublings}
  %state = load {REAL}, ptr %state.at
  %after = {BLOCK.intrinsic("fmuladd", f"%a{LANES}", "%state", f"%b{LANES}")}
  %following = {_shuffle("%after", "poison", [final] * LANES)}
  store {REAL} %following, ptr %state.at
  %before = {earlier("%after", "%state", 1)}
  ret {REAL} %before
}}"""


# A sum of logs is the log of a product. The product's power of two is moved to a count at each
# step, so that it stays in [1, 2). That loses 0, infinity and NaN, so the least product and a sum
# of all are kept to tell of them. A factor under 2e-308 may count as 0, and one over 9e307 as
# infinite.
_SUM_OF_LOGS = f"""
%Product = type {{{REAL}, {LONG}, {REAL}, {REAL}}}

define internal void @logs.start(ptr %at) alwaysinline {{
  store %Product {{{REAL} {_ONE}, {LONG} zeroinitializer, {REAL} {_ONE}, {REAL} {_ZERO}}}, ptr %at
  ret void
}}

define internal void @logs.add(ptr %at, {FLAG} %live, {REAL} %given) alwaysinline {{
  %before = load %Product, ptr %at
  %mantissa = extractvalue %Product %before, 0
  %powers = extractvalue %Product %before, 1
  %least = extractvalue %Product %before, 2
  %sum = extractvalue %Product %before, 3
  %factor = select {FLAG} %live, {REAL} %given, {REAL} {_ONE}
  %product = fmul {REAL} %mantissa, %factor
  %is.less = fcmp olt {REAL} %product, %least
  %least.next = select {FLAG} %is.less, {REAL} %product, {REAL} %least
  %sum.next = {BLOCK.intrinsic("fmuladd", "%product", BLOCK.constant(2.0**-64), "%sum")}
  %bits = bitcast {REAL} %product to {LONG}
  %biased = lshr {LONG} %bits, splat (i64 52)
  %power = sub {LONG} %biased, splat (i64 1023)
  %powers.next = add {LONG} %powers, %power
  %fraction = and {LONG} %bits, splat (i64 {2**52 - 1})
  %mantissa.bits = or {LONG} %fraction, splat (i64 {1023 << 52})
  %mantissa.next = bitcast {LONG} %mantissa.bits to {REAL}
  %one = insertvalue %Product poison, {REAL} %mantissa.next, 0
  %two = insertvalue %Product %one, {LONG} %powers.next, 1
  %three = insertvalue %Product %two, {REAL} %least.next, 2
  %after = insertvalue %Product %three, {REAL} %sum.next, 3
  store %Product %after, ptr %at
  ret void
}}

define internal {REAL} @logs.each(ptr %at) alwaysinline {{
  %product = load %Product, ptr %at
  %mantissa = extractvalue %Product %product, 0
  %count = extractvalue %Product %product, 1
  %least = extractvalue %Product %product, 2
  %sum = extractvalue %Product %product, 3
  %power = sitofp {LONG} %count to {REAL}
  %rest = {BLOCK.call("log", "%mantissa")}
  %usual = {BLOCK.intrinsic("fmuladd", "%power", BLOCK.constant(math.log(2)), "%rest")}
  %vanished = fcmp olt {REAL} %least, {BLOCK.constant(2.0**-1022)}
  %negative = fcmp olt {REAL} %least, {_ZERO}
  %if.vanished = select {FLAG} %negative, {REAL} {BLOCK.constant(math.nan)},
    {REAL} {BLOCK.constant(-math.inf)}
  %from.below = select {FLAG} %vanished, {REAL} %if.vanished, {REAL} %usual
  %finite = fcmp olt {REAL} %sum, {BLOCK.constant(math.inf)}
  %from.above = select {FLAG} %finite, {REAL} {_ZERO}, {REAL} %sum
  %totals = fadd {REAL} %from.below, %from.above
  ret {REAL} %totals
}}"""

_SUM = f"""
define internal void @sum.start(ptr %at) alwaysinline {{
  store {REAL} {_ZERO}, ptr %at
  ret void
}}

define internal void @sum.add(ptr %at, {FLAG} %live, {REAL} %given) alwaysinline {{
  %x = select {FLAG} %live, {REAL} %given, {REAL} {_ZERO}
  %before = load {REAL}, ptr %at
  %after = fadd contract {REAL} %before, %x
  store {REAL} %after, ptr %at
  ret void
}}

define internal {REAL} @sum.each(ptr %at) alwaysinline {{
  %totals = load {REAL}, ptr %at
  ret {REAL} %totals
}}

define internal double @across({REAL} %parts) alwaysinline {{
  %total = call reassoc double @llvm.vector.reduce.fadd(double -0.0, {REAL} %parts)
  ret double %total
}}"""

_GATHERS = "".join(
    f"""
  %offset{lane} = mul nuw nsw i64 %apart, {lane}
  %at{lane} = getelementptr inbounds double, ptr %first, i64 %offset{lane}
  %x{lane} = load double, ptr %at{lane}
  %so.far{lane + 1} = insertelement {REAL} %so.far{lane}, double %x{lane}, i64 {lane}"""
    for lane in range(LANES)
)
_SCATTERS = "".join(
    f"""
  %offset{lane} = mul nuw nsw i64 %apart, {lane}
  %at{lane} = getelementptr inbounds double, ptr %first, i64 %offset{lane}
  %x{lane} = extractelement {REAL} %all, i64 {lane}
  store double %x{lane}, ptr %at{lane}"""
    for lane in range(LANES)
)
_STRETCHES = f"""
define internal {REAL} @gather(ptr %first, i64 %apart) alwaysinline {{
  %so.far0 = freeze {REAL} poison{_GATHERS}
  ret {REAL} %so.far{LANES}
}}

define internal void @scatter(ptr %first, i64 %apart, {REAL} %all) alwaysinline {{{_SCATTERS}
  ret void
}}

; Starts each stretch where the one before ended. Returns whether they all started there already.
define internal i1 @hand.on(ptr %starts.at, ptr %ends.at, ptr %last.at) alwaysinline {{
  %starts = load {REAL}, ptr %starts.at
  %ends = load {REAL}, ptr %ends.at
  %last = extractelement {REAL} %ends, i64 {LANES - 1}
  store double %last, ptr %last.at
  %next = {_shuffle("%ends", "%starts", range(-1, LANES - 1))}
  store {REAL} %next, ptr %starts.at
  store {REAL} %next, ptr %ends.at
  %old.bits = bitcast {REAL} %starts to {LONG}
  %new.bits = bitcast {REAL} %next to {LONG}
  %same = icmp eq {LONG} %old.bits, %new.bits
  %all.same = call i1 @llvm.vector.reduce.and({FLAG} %same)
  ret i1 %all.same
}}"""

DEFINITIONS = f"""{_elementwise(SINGLE)}{_elementwise(BLOCK)}
define internal {REAL} @spread(double %x) alwaysinline {{
  %first = insertelement {REAL} poison, double %x, i64 0
  %all = {_shuffle("%first", "poison", [0] * LANES)}
  ret {REAL} %all
}}

define internal {FLAG} @first.lanes(i64 %count) alwaysinline {{
  %first = insertelement {LONG} poison, i64 %count, i64 0
  %counts = shufflevector {LONG} %first, {LONG} poison, <{LANES} x i32> zeroinitializer
  %live = icmp ult {LONG} {LANE_NUMBERS}, %counts
  ret {FLAG} %live
}}
{_SUM}
{_SUM_OF_LOGS}
{_STRETCHES}
{_linear_recursion("forwards")}
{_linear_recursion("backwards")}
"""


def lane_by_lane(function: str, arity: int, flag: str) -> str:
    """A library's function of numbers, called on each of the first `%count` lanes."""
    vectors = "".join(f", {REAL} %x{i}" for i in range(arity))
    picks = "\n  ".join(f"%a{i} = extractelement {REAL} %x{i}, i64 %lane" for i in range(arity))
    arguments = ", ".join(f"double %a{i}" for i in range(arity))
    return f"""
define internal {REAL} @each.{function}(i64 %count{vectors}) noinline {{
entry:
  br label %each
each:
  %lane = phi i64 [0, %entry], [%next, %each]
  %so.far = phi {REAL} [{_ZERO}, %entry], [%results, %each]
  {picks}
  %result = call double @{function}({arguments}{flag})
  %results = insertelement {REAL} %so.far, double %result, i64 %lane
  %next = add i64 %lane, 1
  %finished = icmp eq i64 %next, %count
  br i1 %finished, label %end, label %each
end:
  ret {REAL} %results
}}"""
