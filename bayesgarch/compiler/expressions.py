"""The expressions that a kernel is made of, simplified and shared as they are built."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np
import scipy.special

# A series runs along an axis: the days of the data, or a table of fixed length. Scalars have none.
type Axis = int | None
DAYS = -1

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
    edge that may point to a later node.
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
        return reduce(lambda left, right: self.apply("add", *_ordered(left, right)), kept)

    def mul(self, *factors: Node) -> Node:
        return reduce(self._mul, factors)

    def _mul(self, left: Node, right: Node) -> Node:
        if left.axis is None and right.axis is None:
            return self._plain_mul(left, right)
        (left_scalar, left), (right_scalar, right) = self._factor(left), self._factor(right)
        return self._plain_mul(
            self._plain_mul(left_scalar, right_scalar), self._plain_mul(left, right)
        )

    def _plain_mul(self, left: Node, right: Node) -> Node:
        for first, second in ((left, right), (right, left)):
            if first.equals(0):
                return first
            if first.equals(1):
                return second
        if left is right and left.op == "sqrt":
            return left.args[0]
        return self.apply("mul", *_ordered(left, right))

    def _factor(self, node: Node) -> tuple[Node, Node]:
        """Split into a scalar factor and the rest."""
        if node.axis is None:
            return node, self.constant(1)
        if node.op == "mul" and node.args[0].axis is None:
            return node.args[0], node.args[1]
        return self.constant(1), node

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
        return x.args[0] if x.op == "reciprocal" else self.apply("reciprocal", x)

    def exp(self, x: Node) -> Node:
        return self.apply("exp", x)

    def log(self, x: Node) -> Node:
        return x.args[0] if x.op == "exp" else self.apply("log", x)

    def sqrt(self, x: Node) -> Node:
        if x.op == "exp":
            return self.exp(self.mul(self.constant(0.5), x.args[0]))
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
        return self.apply("select", condition, if_true, if_false)

    def total(self, x: Node, axis: int) -> Node:
        scalar, series = self._factor(x)
        if series.axis is None:
            return self.mul(scalar, self.length(axis))
        return self.mul(scalar, self.node("sum", (series,), None))


def _ordered(left: Node, right: Node) -> list[Node]:
    """One order for the operands of a commutative operation, scalars first."""
    return sorted((left, right), key=lambda node: (node.axis is not None, node.number))
