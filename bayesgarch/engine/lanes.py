"""Writes a kernel with a set of scalars in each lane, which is the fastest for many sets.

Independent draws never wait for each other, so every recursion runs in vectors, in one loop with
all that follows from it. The sets lie along the last axis: `scalars[:, stride]`,
`scalars_out[:, stride]` and `series_out[:, days, stride]`. One call evaluates the first `count` of
them, a multiple of the lanes, and takes `stride` as a last argument.
"""

from collections.abc import Sequence

from bayesgarch.engine.definitions import BLOCK, FLAG, LANES, REAL, Width
from bayesgarch.engine.expressions import DAYS, Node
from bayesgarch.engine.schedule import Loop, fused_schedule
from bayesgarch.engine.writer import ALL_LANES, ENTRY, Code, Writer


def emit_in_lanes(
    scalars: Sequence[Node], series: Sequence[Node], own_series: bool = False
) -> Code:
    """The module that computes the given outputs.

    With `own_series`, a call takes one group of sets, and their series as `[:, days, lane]`.
    """
    writer = _DrawsWriter(series, own_series)
    for item in fused_schedule(scalars, series):
        if isinstance(item, Loop):
            writer.loop(item)
        else:
            writer.scalar(item)
    for position, node in enumerate(scalars):
        writer.store(writer.name(node), writer.row("%scalars.out", position))
    return writer.code(_entry(len(writer.buffers), writer.longest_table))


class _DrawsWriter(Writer):
    def __init__(self, outputs: Sequence[Node], own_series: bool) -> None:
        super().__init__()
        self._own_series = own_series
        self.buffers: dict[Node, int] = {}
        self.longest_table = 0
        self._outputs = outputs
        self._last: dict[Node, str] = {}

    def name(self, node: Node, width: Width = BLOCK) -> str:
        return self._last[node.args[0]] if node.op == "last" else super().name(node, width)

    def row(self, base: str, number: int | str) -> str:
        return self.at(base, self.assign(f"mul i64 %stride, {number}"))

    def load(self, place: str) -> str:
        return self.assign(f"load {REAL}, ptr {place}, align 8")

    def store(self, value: str, place: str) -> None:
        self.write(f"store {REAL} {value}, ptr {place}, align 8")

    def scalar(self, node: Node) -> None:
        if node.op == "scalar":
            self.names[node] = self.load(self.row("%scalars", node.detail))
        elif node.op == "days":
            self.names[node] = self.spread(self.assign("sitofp i64 %days to double"))
        elif node.op != "constant":
            self.compute(node, BLOCK, str(LANES))

    def loop(self, loop: Loop) -> None:
        self.longest_table = max(self.longest_table, loop.axis)
        linear = [node for node in loop.body if node.op == "linear"]
        states = {node: self.variable(REAL) for node in (*loop.carries, *linear)}
        for node, state in states.items():
            self.store(self.name(node.args[0]), state)
        totals = {node: self.variable("%Product") for node in loop.sums}
        for node, total in totals.items():
            self.write(f"call void @{node.detail}.start(ptr {total})")

        length = "%days" if loop.axis == DAYS else str(loop.axis)
        with self.counting(length, loop.backwards) as day:
            self.names |= {node: self.load(state) for node, state in states.items()}
            self.names |= {node: self._fetched(node, day) for node in loop.loads}
            for node in loop.body:
                if node not in states:
                    self.compute(node, BLOCK, str(LANES))
            for node in loop.stores:
                self.store(self.name(node), self._buffered(node, day))
            for output in loop.outputs:
                number = self.assign(f"add i64 {day}, {self.assign(f'mul i64 %days, {output}')}")
                self.store(self.name(self._outputs[output]), self.row("%series.out", number))
            for node, total in totals.items():
                term = f"{FLAG} {ALL_LANES}, {REAL} {self.name(node.args[0])}"
                self.write(f"call void @{node.detail}.add(ptr {total}, {term})")
            for node, state in states.items():
                self.store(self._following(node), state)

        self._last |= {node: self.load(state) for node, state in states.items()}
        for node, total in totals.items():
            self.names[node] = self.assign(f"call {REAL} @{node.detail}.each(ptr {total})")

    def _following(self, state: Node) -> str:
        if state.following:
            return self.name(state.following)
        slope, intercept = map(self.name, state.args[1:])
        return self.assign(BLOCK.intrinsic("fmuladd", slope, self.name(state), intercept))

    def _fetched(self, node: Node, day: str) -> str:
        if node.op == "series" and self._own_series:
            number = self.assign(f"add i64 {day}, {self.assign(f'mul i64 %days, {node.detail}')}")
            return self.load(self.row("%series", number))
        if node.op in ("series", "table"):
            return self.spread(self.assign(f"load double, ptr {self.at(self.given(node), day)}"))
        return self.load(self._buffered(node, day))

    def _buffered(self, node: Node, day: str) -> str:
        """Where a value waits for a later loop."""
        buffer = self.buffers.setdefault(node, len(self.buffers))
        start = self.assign(f"getelementptr ptr, ptr %work, i64 {buffer}")
        first = self.assign(f"load ptr, ptr {start}")
        return self.assign(f"getelementptr inbounds {REAL}, ptr {first}, i64 {day}")


def _entry(buffers: int, longest_table: int) -> str:
    """The exported loop over groups of sets. `%work` lists the addresses of the buffers."""
    listing = "".join(
        f"""
  %offset{buffer} = mul i64 %each.bytes, {buffer}
  %buffer{buffer} = getelementptr i8, ptr %memory, i64 %offset{buffer}
  %listed{buffer} = getelementptr ptr, ptr %work, i64 {buffer}
  store ptr %buffer{buffer}, ptr %listed{buffer}"""
        for buffer in range(buffers)
    )
    return f"""
declare i64 @llvm.umax.i64(i64, i64)

define i64 @{ENTRY}(i64 %count, i64 %days, ptr %scalars, ptr %series, ptr %scalars.out,
    ptr %series.out, ptr %numbers, i64 %stride) {{
entry:
  %longest = call i64 @llvm.umax.i64(i64 %days, i64 {longest_table})
  %each.bytes = mul i64 %longest, {8 * LANES}
  %needed = mul i64 %each.bytes, {buffers}
  %bytes = add i64 %needed, 1
  %memory = call ptr @malloc(i64 %bytes)
  %work = alloca ptr, i64 {buffers + 1}{listing}
  %failed = icmp eq ptr %memory, null
  br i1 %failed, label %fail, label %each
each:
  %i = phi i64 [0, %entry], [%next, %each]
  %in = getelementptr double, ptr %scalars, i64 %i
  %out = getelementptr double, ptr %scalars.out, i64 %i
  %rows = getelementptr double, ptr %series.out, i64 %i
  call void @evaluate(i64 %days, ptr %in, ptr %series, ptr %out, ptr %rows, ptr %numbers,
    ptr %work, i64 %stride)
  %next = add i64 %i, {LANES}
  %finished = icmp uge i64 %next, %count
  br i1 %finished, label %end, label %each
end:
  call void @free(ptr %memory)
  ret i64 0
fail:
  ret i64 1
}}"""
