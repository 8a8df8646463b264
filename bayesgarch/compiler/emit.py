"""Writes a schedule as LLVM IR.

The module exports one function, which evaluates `count` sets of scalars on the same series and
returns 0, or 1 when memory ran out. All arrays are C-contiguous doubles, and `days` is at least 1:

    i64 kernel(i64 count, i64 days, scalars[count, :], series[:, days],
               scalars_out[count, :], series_out[count, :, days])
"""

from collections.abc import Sequence

from bayesgarch.compiler.elementary import DEFINITIONS, literal
from bayesgarch.compiler.expressions import DAYS, Node
from bayesgarch.compiler.schedule import Loop, schedule

ENTRY = "kernel"
SPECIAL_PREFIX = "scipy.special."

_INSTRUCTIONS = {
    "add": "fadd contract double {}, {}",
    "mul": "fmul contract double {}, {}",
    "reciprocal": "fdiv double 1.0, {}",
    "abs": "call double @llvm.fabs.f64(double {})",
    "sqrt": "call double @llvm.sqrt.f64(double {})",
    "days": "sitofp i64 %days to double",
}
# Promises that no pass of a loop reads what another wrote, which LLVM cannot prove.
_INDEPENDENT = "!llvm.access.group !0"
_METADATA = """
!0 = distinct !{}
!1 = !{!"llvm.loop.parallel_accesses", !0}
!2 = !{!"llvm.loop.interleave.count", i32 1}
!3 = !{!"llvm.loop.unroll.disable"}
"""


def emit(scalar_inputs: int, scalars: Sequence[Node], series: Sequence[Node]) -> str:
    """The text of the module that computes the given outputs."""
    writer = _Writer(series)
    for item in schedule(scalars, series):
        if isinstance(item, Loop):
            writer.loop(item)
        else:
            writer.scalar(item)
    for position, node in enumerate(scalars):
        writer.write(f"store double {writer.name(node)}, ptr {writer.at('%scalars.out', position)}")
    body = "\n  ".join(writer.lines)
    return "\n".join(
        [
            DEFINITIONS,
            "define internal void @evaluate(i64 %days, ptr noalias %scalars, ptr noalias %series,",
            "    ptr noalias %scalars.out, ptr noalias %series.out, ptr noalias %work,",
            f"    i64 %stride) noinline {{\nentry:\n  {body}\n  ret void\n}}",
            _entry(scalar_inputs, len(scalars), len(series), writer.buffers, writer.longest_table),
            *writer.declarations,
            _METADATA,
        ]
    )


class _Writer:
    def __init__(self, outputs: Sequence[Node]) -> None:
        self.lines: list[str] = []
        self.declarations: dict[str, None] = {}
        self.buffers = 0
        self.longest_table = 0
        self._outputs = outputs
        self._names: dict[Node, str] = {}
        self._addresses: dict[Node, str] = {}
        self._last: dict[Node, str] = {}
        self._block = "entry"
        self._loops = 0

    def write(self, line: str) -> None:
        self.lines.append(line)

    def assign(self, instruction: str) -> str:
        name = f"%v{len(self.lines)}"
        self.write(f"{name} = {instruction}")
        return name

    def at(self, base: str, offset: int | str) -> str:
        return self.assign(f"getelementptr inbounds double, ptr {base}, i64 {offset}")

    def name(self, node: Node) -> str:
        if node.op == "last":
            return self._last[node.args[0]]
        return literal(node.detail) if node.op == "constant" else self._names[node]

    def scalar(self, node: Node) -> None:
        if node.op == "scalar":
            self._names[node] = self.assign(f"load double, ptr {self.at('%scalars', node.detail)}")
        elif node.op != "constant":
            self._compute(node)

    def _compute(self, node: Node) -> None:
        args = [self.name(arg) for arg in node.args]
        if node.op in _INSTRUCTIONS:
            self._names[node] = self.assign(_INSTRUCTIONS[node.op].format(*args))
            return
        typed, function = [f"double {arg}" for arg in args], node.op
        if node.op in ("log", "exp"):
            function = f"llvm.{node.op}.f64" if node.axis is None else f"series.{node.op}"
        elif node.op in ("libm", "special"):
            function = node.detail
            if node.op == "special":
                function = f"{SPECIAL_PREFIX}{function}.{len(args)}"
                typed.append("i32 1")  # Cython's flag to skip Python dispatch
            types = ", ".join(arg.split()[0] for arg in typed)
            self.declarations[f"declare double @{function}({types}) nounwind memory(none)"] = None
        self._names[node] = self.assign(f"call double @{function}({', '.join(typed)})")

    def _address(self, node: Node) -> str:
        """Where a series lies: among the inputs, in a table, or in a buffer of its own."""
        if node not in self._addresses:
            if node.op == "table":
                address = f"@table{node.number}"
                values = ", ".join(f"double {literal(value)}" for value in node.detail)
                definition = f"{address} = private constant [{node.axis} x double] [{values}]"
                self.declarations[definition] = None
            elif node.op == "series":
                address = self.at("%series", self.assign(f"mul i64 %days, {node.detail}"))
            else:
                address = self.at("%work", self.assign(f"mul i64 %stride, {self.buffers}"))
                self.buffers += 1
            self._addresses[node] = address
        return self._addresses[node]

    def loop(self, loop: Loop) -> None:
        self._loops += 1
        self.longest_table = max(self.longest_table, loop.axis)
        label, before = f"loop{self._loops}", self._block
        length = "%days" if loop.axis == DAYS else str(loop.axis)
        loads = [(node, self._address(node)) for node in loop.loads]
        stores = [(node, self._address(node)) for node in loop.stores]
        for row in loop.outputs:
            start = self.at("%series.out", self.assign(f"mul i64 %days, {row}"))
            stores.append((self._outputs[row], start))

        self.write(f"br label %{label}\n{label}:")
        done = self.assign(f"phi i64 [0, %{before}], [%{label}.done, %{label}]")
        firsts = {node: self.name(node.args[0]) for node in loop.carries}
        carried = firsts | dict.fromkeys(loop.sums, "0.0")
        for node, first in carried.items():
            after = f"%after{node.number}"
            self._names[node] = self.assign(f"phi double [{first}, %{before}], [{after}, %{label}]")
        self.write(f"%{label}.done = add nuw nsw i64 {done}, 1")
        day = self.assign(f"sub nuw nsw i64 {length}, %{label}.done") if loop.backwards else done

        for node, start in loads:
            self._names[node] = self.assign(
                f"load double, ptr {self.at(start, day)}, {_INDEPENDENT}"
            )
        for node in loop.body:
            self._compute(node)
        for node, start in stores:
            self.write(f"store double {self.name(node)}, ptr {self.at(start, day)}, {_INDEPENDENT}")
        for node in loop.carries:
            self._last[node] = f"%after{node.number}"
            self.write(f"{self._last[node]} = fadd double {self.name(node.sources[-1])}, -0.0")
        for node in loop.sums:
            terms = f"{self.name(node)}, {self.name(node.args[0])}"
            self._names[node] = f"%after{node.number}"
            self.write(f"{self._names[node]} = fadd reassoc contract double {terms}")

        finished = self.assign(f"icmp eq i64 %{label}.done, {length}")
        self._block, hints = f"{label}.end", ""
        if not loop.carries:
            number = f"!{10 + self._loops}"
            self.declarations[f"{number} = distinct !{{{number}, !1, !2, !3}}"] = None
            hints = f", !llvm.loop {number}"
        self.write(f"br i1 {finished}, label %{self._block}, label %{label}{hints}\n{self._block}:")


def _entry(inputs: int, scalars: int, series: int, buffers: int, longest_table: int) -> str:
    """The exported loop over sets of scalars. Each call owns its buffers, for threads' sake."""
    return f"""
declare ptr @malloc(i64)
declare void @free(ptr)
declare i64 @llvm.umax.i64(i64, i64)

define i64 @{ENTRY}(i64 %count, i64 %days, ptr %scalars, ptr %series, ptr %scalars.out,
    ptr %series.out) {{
entry:
  ; An odd number of cache lines for each buffer, so that buffers fall in different cache sets.
  %longest = call i64 @llvm.umax.i64(i64 %days, i64 {longest_table})
  %filled = or i64 %longest, 15
  %stride = add i64 %filled, 9
  %needed = mul i64 %stride, {8 * buffers}
  %bytes = add i64 %needed, 64
  %memory = call ptr @malloc(i64 %bytes)
  %address = ptrtoint ptr %memory to i64
  %negated = sub i64 0, %address
  %padding = and i64 %negated, 63
  %work = getelementptr i8, ptr %memory, i64 %padding
  %failed = icmp eq ptr %memory, null
  br i1 %failed, label %fail, label %each
each:
  %i = phi i64 [0, %entry], [%next, %each]
  %in = getelementptr [{inputs} x double], ptr %scalars, i64 %i
  %out = getelementptr [{scalars} x double], ptr %scalars.out, i64 %i
  %elapsed = mul i64 %i, %days
  %rows = getelementptr [{series} x double], ptr %series.out, i64 %elapsed
  call void @evaluate(i64 %days, ptr %in, ptr %series, ptr %out, ptr %rows, ptr %work, i64 %stride)
  %next = add i64 %i, 1
  %finished = icmp uge i64 %next, %count
  br i1 %finished, label %end, label %each
end:
  call void @free(ptr %memory)
  ret i64 0
fail:
  ret i64 1
}}"""
