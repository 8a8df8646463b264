"""Finds the states of a recursion that are linear in their own past."""

from collections.abc import Sequence
from functools import cache

from bayesgarch.engine.expressions import Expressions, Node


def mark_linear(build: Expressions, carries: Sequence[Node]) -> None:
    """Make `linear` each carry that follows slope * itself + intercept, on its own.

    The slope and intercept may vary by day, and may use other states that do not use this one.
    """

    @cache
    def uses(node: Node) -> frozenset[Node]:
        if node in carries:
            return frozenset([node])
        return frozenset().union(*(uses(arg) for arg in node.args if arg.axis is not None))

    reaches = {carry: set(uses(carry.sources[-1])) for carry in carries}
    for via in carries:
        for reached in reaches.values():
            if via in reached:
                reached |= reaches[via]

    zero, one = build.constant(0), build.constant(1)

    @cache
    def parts(node: Node, carry: Node) -> tuple[Node, Node] | None:
        if carry not in uses(node):
            return zero, node
        if node is carry:
            return one, zero
        split = [found for arg in node.args if (found := parts(arg, carry))]
        if len(split) < len(node.args):
            return None
        slopes, intercepts = zip(*split, strict=True)
        if node.op == "add":
            return build.add(*slopes), build.add(*intercepts)
        if node.op == "mul" and zero in slopes:
            slope = build.add(*map(build.mul, slopes, intercepts[::-1]))
            return slope, build.mul(*intercepts)
        if node.op == "select" and slopes[0] is zero:
            condition = node.args[0]
            return build.select(condition, *slopes[1:]), build.select(condition, *intercepts[1:])
        return None

    for carry in carries:
        shares_a_cycle = any(carry in reaches[other] for other in reaches[carry] - {carry})
        if not shares_a_cycle and (found := parts(carry.sources[-1], carry)):
            carry.op, carry.args, carry.following = "linear", (*carry.args, *found), None
