"""What the two layouts of a kernel share: writing expressions and counted loops as LLVM IR.

A module exports one function, which returns 0, or 1 when memory ran out. All arrays are
C-contiguous doubles, and `days` is at least 1. Each layout says what `count` and the shapes are:

    i64 kernel(i64 count, i64 days, scalars, series[:, days], scalars_out, series_out, numbers)

`numbers` holds the graph's constants. They are not in the code, so that a model with other fixed
values or other numbers in its priors runs on the same machine code.
"""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

from bayesgarch.engine.definitions import DEFINITIONS, REAL, SINGLE, Width, lane_by_lane
from bayesgarch.engine.expressions import Node

ENTRY = "kernel"
SPECIAL_PREFIX = "scipy.special."
ALL_LANES = "splat (i1 true)"

# These stay in the code, since LLVM makes simpler instructions of them.
_LITERALS = (0.0, 1.0, -1.0, math.inf, -math.inf)


class Code(NamedTuple):
    source: str
    numbers: tuple[float, ...]


class Writer:
    """Collects the body of `@evaluate`."""

    def __init__(self) -> None:
        self.lines: list[str] = []
        self.names: dict[Node, str] = {}
        self._preamble: list[str] = []
        self._declarations: dict[str, None] = {}
        self._numbers: list[float] = []
        self._tables: dict[Node, str] = {}

    def code(self, entry: str) -> Code:
        """The module, given the text of the exported function that calls `@evaluate`."""
        body = "\n  ".join([*self._preamble, *self.lines])
        parts = [
            DEFINITIONS,
            "declare ptr @malloc(i64)\ndeclare void @free(ptr)",
            "define internal void @evaluate(i64 %days, ptr noalias %scalars, ptr noalias %series,",
            "    ptr noalias %scalars.out, ptr noalias %series.out, ptr noalias %numbers,",
            f"    ptr noalias %work, i64 %stride) noinline {{\nentry:\n  {body}\n  ret void\n}}",
            entry,
            *self._declarations,
        ]
        return Code("\n".join(parts), tuple(self._numbers))

    def write(self, line: str) -> None:
        self.lines.append(line)

    def assign(self, instruction: str) -> str:
        name = f"%v{len(self.lines)}"
        self.write(f"{name} = {instruction}")
        return name

    def at(self, base: str, offset: int | str) -> str:
        return self.assign(f"getelementptr inbounds double, ptr {base}, i64 {offset}")

    def spread(self, name: str) -> str:
        return self.assign(f"call {REAL} @spread(double {name})")

    def name(self, node: Node, width: Width = SINGLE) -> str:
        if node.op != "constant":
            return self.names[node]
        if node.detail in _LITERALS:
            return width.constant(node.detail)
        # A place for each use, so that the code does not tell which numbers happen to be equal.
        name = f"%number{len(self._numbers)}"
        self._preamble.append(f"{name} = load double, ptr {self._placed(node.detail)}")
        return name if width == SINGLE else self.spread(name)

    def given(self, node: Node) -> str:
        """The address of the first value of an input series or of a table."""
        if node.op == "series":
            return self.at("%series", self.assign(f"mul i64 %days, {node.detail}"))
        if node not in self._tables:
            self._tables[node] = self._placed(*node.detail)
        return self._tables[node]

    def _placed(self, *numbers: float) -> str:
        address = f"%numbers{len(self._numbers)}"
        offset = f"getelementptr inbounds double, ptr %numbers, i64 {len(self._numbers)}"
        self._preamble.append(f"{address} = {offset}")
        self._numbers += numbers
        return address

    @contextmanager
    def counting(self, count: str, backwards: bool) -> Iterator[str]:
        """Repeats what is written inside, for each number below `count`."""
        counter, label = self.variable("i64"), f"loop{len(self.lines)}"
        self.write(f"store i64 0, ptr {counter}\n  br label %{label}\n{label}:")
        done = self.assign(f"load i64, ptr {counter}")
        finished = self.assign(f"icmp eq i64 {done}, {count}")
        self.write(f"br i1 {finished}, label %{label}.end, label %{label}.body\n{label}.body:")
        following = self.assign(f"add nuw nsw i64 {done}, 1")
        self.write(f"store i64 {following}, ptr {counter}")
        yield self.assign(f"sub nuw nsw i64 {count}, {following}") if backwards else done
        self.write(f"br label %{label}\n{label}.end:")

    def variable(self, kind: str) -> str:
        name = f"%variable{len(self._preamble)}"
        self._preamble.append(f"{name} = alloca {kind}")
        return name

    def compute(self, node: Node, width: Width, live_lanes: str = "1") -> None:
        args, real = [self.name(arg, width) for arg in node.args], width.type()
        is_lone = node.axis is None and width == SINGLE
        if node.op in ("add", "mul"):
            instruction = f"f{node.op} contract {real} {args[0]}, {args[1]}"
        elif node.op == "reciprocal":
            instruction = f"fdiv {real} {width.constant(1)}, {args[0]}"
        elif node.op in ("abs", "sqrt") or (node.op in ("log", "exp") and is_lone):
            instruction = width.intrinsic(node.op.replace("abs", "fabs"), *args)
        elif node.op in ("libm", "special"):
            instruction = self._library_call(node, width, args, live_lanes)
        else:
            instruction = width.call(node.op, *args)
        self.names[node] = self.assign(instruction)

    def _library_call(self, node: Node, width: Width, args: list[str], live_lanes: str) -> str:
        function, types, flag = node.detail, ", ".join(["double"] * len(args)), ""
        if node.op == "special":
            # The last argument is Cython's flag to skip Python dispatch.
            function, types = f"{SPECIAL_PREFIX}{function}.{len(args)}", f"{types}, i32"
            flag = ", i32 1"
        self._declarations[f"declare double @{function}({types}) nounwind memory(none)"] = None
        typed = ", ".join(f"{width.type()} {arg}" for arg in args)
        if width == SINGLE:
            return f"call double @{function}({typed}{flag})"
        self._declarations[lane_by_lane(function, len(args), flag)] = None
        return f"call {REAL} @each.{function}(i64 {live_lanes}, {typed})"
