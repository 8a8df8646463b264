"""The expressions that a kernel is made of, simplified and shared as they are built."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from functools import cache, reduce
from typing import Any

import numpy as np
import scipy.special

# A series runs along an axis: the days of the data, or a table of fixed length. Scalars have none.
type Axis = int | None
DAYS = -1
# A series of this name is seldom other than 0. What is selected where it is runs on such days only.
MISSING_DAY = "missing_day"

_FOLDS: dict[str, Callable[..., Any]] = {
    "add": np.add,
    "mul": np.multiply,
    "reciprocal": np.reciprocal,
    "sqrt": np.sqrt,
    "log": np.log,
    "exp": np.exp,
    "abs": np.abs,
    "less": np.less,
    "less_equal": np.less_equal,
    "equal": np.equal,
    "both": np.logical_and,
    "either": np.logical_or,
}


@dataclass(eq=False, slots=True, repr=False)
class Node:
    """One double, or one double for each step along `axis`. Truth values are 0 and 1.

    A `carry` is a recursion's state before each step. Its one argument is its first value, its
    `detail` says whether it runs backwards, and `following` is its value after the step: the only
    edge that may close a cycle. A carry whose step is slope * state + intercept becomes `linear`,
    with those two as further arguments and no such edge.
    """

    number: int
    op: str
    args: tuple[Node, ...]
    axis: Axis
    detail: Any = None
    following: Node | None = None

    @property
    def sources(self) -> tuple[Node, ...]:
        return (*self.args, self.following) if self.following else self.args

    def equals(self, value: float) -> bool:
        return self.op == "constant" and self.detail == value


class Expressions:
    """Builds nodes, so that equal expressions are one node and scalar work leaves the loops."""

    def __init__(self) -> None:
        self._nodes: dict[Hashable, Node] = {}
        self.missing_day: Node | None = None

    def node(self, op: str, args: tuple[Node, ...], axis: Axis, detail: Hashable = None) -> Node:
        key = (op, args, axis, detail)
        if key not in self._nodes:
            self._nodes[key] = Node(len(self._nodes), op, args, axis, detail)
        return self._nodes[key]

    def constant(self, value: float) -> Node:
        return self.node("constant", (), None, float(value))

    def length(self, axis: int) -> Node:
        return self.node("days", (), None) if axis == DAYS else self.constant(axis)

    def carry(self, first: Node, *, backwards: bool) -> Node:
        carry = Node(len(self._nodes), "carry", (first,), DAYS, backwards)
        self._nodes[carry] = carry
        return carry

    def apply(self, op: str, *args: Node, detail: Hashable = None) -> Node:
        """An elementwise operation, with no rewriting but the folding of constants."""
        if all(arg.op == "constant" for arg in args):
            fold = getattr(scipy.special, str(detail)) if op == "special" else _FOLDS.get(op)
            if fold:
                with np.errstate(all="ignore"):
                    return self.constant(fold(*(arg.detail for arg in args)))
        axis = next((arg.axis for arg in args if arg.axis is not None), None)
        return self.node(op, args, axis, detail)

    def add(self, *terms: Node) -> Node:
        kept = [term for term in terms if not term.equals(0)] or [self.constant(0)]
        return reduce(self._add, kept)

    def _add(self, left: Node, right: Node) -> Node:
        (left_scalar, a), (right_scalar, b) = self._factor(left), self._factor(right)
        (a, root), (b, other_root) = self._rooted(a), self._rooted(b)
        if root is other_root and root.op == "sqrt":
            return self.mul(self.add(self.mul(left_scalar, a), self.mul(right_scalar, b)), root)
        return self.apply("add", *_ordered(left, right))

    def mul(self, *factors: Node) -> Node:
        return reduce(self._mul, factors)

    def _mul(self, left: Node, right: Node) -> Node:
        if left.axis is None and right.axis is None:
            return self._plain_mul(left, right)
        (left_scalar, left), (right_scalar, right) = self._factor(left), self._factor(right)
        (left, left_root), (right, right_root) = self._rooted(left), self._rooted(right)
        product, roots = self._plain_mul(left, right), self._plain_mul(left_root, right_root)
        return self._plain_mul(
            self._plain_mul(left_scalar, right_scalar), self._plain_mul(product, roots)
        )

    def _plain_mul(self, left: Node, right: Node) -> Node:
        for first, second in ((left, right), (right, left)):
            if first.equals(0):
                return first
            if first.equals(1):
                return second
        if left is right and left.op == "sqrt":
            return left.args[0]
        if left.op == right.op == "sqrt" and left.args[0] is self.reciprocal(right.args[0]):
            return self.constant(1)
        return self.apply("mul", *_ordered(left, right))

    def _factor(self, node: Node) -> tuple[Node, Node]:
        """Split into a scalar factor and the rest."""
        if node.axis is None:
            return node, self.constant(1)
        if node.op == "mul" and node.args[0].axis is None:
            return node.args[0], node.args[1]
        return self.constant(1), node

    def _rooted(self, node: Node) -> tuple[Node, Node]:
        """Split a series into the rest and a square root among its factors, or else 1.

        A density and its gradient divide by the root of the variance an even number of times. With
        the root kept outermost in products and sums, those cancel and it is never taken.
        """
        if node.axis is not None and node.op == "sqrt":
            return self.constant(1), node
        if node.axis is not None and node.op == "mul":
            for rest, root in (node.args, node.args[::-1]):
                if root.op == "sqrt" and root.axis is not None:
                    return rest, root
        return node, self.constant(1)

    def negative(self, x: Node) -> Node:
        return self.mul(self.constant(-1), x)

    def subtract(self, left: Node, right: Node) -> Node:
        return self.add(left, self.negative(right))

    def divide(self, left: Node, right: Node) -> Node:
        return self.mul(left, self.reciprocal(right))

    def reciprocal(self, x: Node) -> Node:
        # Gradients divide by multiples and squares of a value that is divided by already.
        if x.op == "mul" and (x.args[0].axis is None or x.args[0] is x.args[1]):
            return self.mul(*map(self.reciprocal, x.args))
        if x.op == "exp":
            return self.exp(self.negative(x.args[0]))
        if x.op == "sqrt" and x.axis is not None:
            return self.sqrt(self.reciprocal(x.args[0]))
        return x.args[0] if x.op == "reciprocal" else self.apply("reciprocal", x)

    def exp(self, x: Node) -> Node:
        return self.apply("exp", x)

    def log(self, x: Node) -> Node:
        if x.op == "sqrt":
            return self.mul(self.constant(0.5), self.log(x.args[0]))
        return x.args[0] if x.op == "exp" else self.apply("log", x)

    def sqrt(self, x: Node) -> Node:
        if x.op == "exp":
            return self.exp(self.mul(self.constant(0.5), x.args[0]))
        if x.op == "mul" and x.args[0] is x.args[1]:
            return self.apply("abs", x.args[0])
        return self.apply("sqrt", x)

    def power(self, base: Node, exponent: Node) -> Node:
        if exponent.op == "constant" and 2 * exponent.detail in range(-16, 17):
            whole, half = divmod(abs(int(2 * exponent.detail)), 2)
            factors = [base] * whole + ([self.sqrt(base)] if half else [])
            if exponent.detail < 0:
                factors = [self.reciprocal(factor) for factor in factors]
            return self.mul(self.constant(1), *factors)
        return self.apply("libm", base, exponent, detail="pow")

    def select(self, condition: Node, if_true: Node, if_false: Node) -> Node:
        if condition.op == "constant":
            return if_true if condition.detail else if_false
        if if_true is if_false:
            return if_true
        detail = MISSING_DAY if condition is self.missing_day else None
        return self.apply("select", condition, if_true, if_false, detail=detail)

    def total(self, x: Node, axis: int) -> Node:
        scalar, series = self._factor(x)
        if series.axis is None:
            return self.mul(scalar, self.length(axis))
        if series.op == "log":
            return self.mul(scalar, self.node("sum", series.args, None, "logs"))
        if self._adds_a_log(series):
            return self.mul(scalar, self.add(*(self.total(term, axis) for term in series.args)))
        return self.mul(scalar, self.node("sum", (series,), None, "sum"))

    def _adds_a_log(self, x: Node) -> bool:
        terms = (self._factor(term)[1] for term in x.args) if x.op == "add" else ()
        return any(term.op == "log" or self._adds_a_log(term) for term in terms)


def _ordered(left: Node, right: Node) -> list[Node]:
    """One order for the operands of a commutative operation, constants and scalars first."""
    return sorted((left, right), key=lambda n: (n.axis is not None, n.op != "constant", n.number))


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
