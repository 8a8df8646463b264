"""Short formulas for the bounds and units of parameters, as people would write them."""

from collections.abc import Mapping
from typing import NamedTuple

from pytensor.graph.traversal import ancestors
from pytensor.tensor import TensorVariable

_SUM, _PRODUCT, _ATOM = range(3)
_OPERATORS = {
    "Add": ("+", _SUM),
    "Sub": ("−", _SUM),
    "Mul": ("×", _PRODUCT),
    "TrueDiv": ("/", _PRODUCT),
}
_FUNCTIONS = {
    "Log": "ln",
    "Exp": "exp",
    "Sqrt": "sqrt",
    "Abs": "abs",
    "Maximum": "max",
    "Minimum": "min",
}
_LONGEST = 50
# What is added only to keep clear of a bound is not worth reading.
_NEGLIGIBLE = 1e-8


class _Text(NamedTuple):
    text: str
    binding: int = _ATOM

    def within(self, binding: int) -> str:
        return self.text if self.binding >= binding else f"({self.text})"


def formula(
    value: TensorVariable, symbols: Mapping[str, TensorVariable], *, factor: bool = False
) -> str:
    """`value` in terms of the `symbols`, or only their names where that would be long.

    A `factor` is put in brackets if it is a sum.
    """
    binding = _PRODUCT if factor else _SUM
    try:
        text = _written(value, symbols).within(binding)
    except LookupError:
        text = ""
    if 0 < len(text) <= _LONGEST:
        return text
    used = set(ancestors([value]))
    text = f"f({', '.join(name for name, symbol in symbols.items() if symbol in used)})"
    # Without its sign, the lower end of a symmetric range would read as the upper one.
    return _Text(f"−{text}", _SUM).within(binding) if _kind(value) == "Neg" else text


def _written(value: TensorVariable, symbols: Mapping[str, TensorVariable]) -> _Text:
    """Raises a LookupError for an operation that has no short form."""
    if value.name in symbols and value is symbols[value.name]:
        return _Text(value.name)
    if (number := _number(value, symbols)) is not None:
        return _Text(
            f"{number + 0.0:.4g}".replace("-", "−", number < 0), _ATOM if number >= 0 else _SUM
        )
    if value.owner is None:
        raise LookupError(value)
    kind, inputs = _kind(value), value.owner.inputs
    if kind in _FUNCTIONS:
        return _Text(f"{_FUNCTIONS[kind]}({', '.join(_written(x, symbols).text for x in inputs)})")
    if kind == "Neg":
        return _Text(f"−{_written(inputs[0], symbols).within(_PRODUCT)}", _SUM)
    if kind == "Pow":
        return _Text("^".join(_written(each, symbols).within(_ATOM) for each in inputs), _PRODUCT)
    sign, binding = _OPERATORS[kind]
    commutes, neutral = sign in "+×", float(binding == _PRODUCT)

    if sign == "×" and any(_number(each, symbols) == 0 for each in inputs):
        return _Text("0")

    parts = [_written(each, symbols) for each in inputs]

    def is_idle(place: int) -> bool:
        number = 0.0 if parts[place].text == "0" else _number(inputs[place], symbols)
        return (
            (commutes or place > 0) and number is not None and abs(number - neutral) <= _NEGLIGIBLE
        )

    first, *rest = [each for at, each in enumerate(parts) if not is_idle(at)] or parts[:1]
    if not rest:
        return first
    terms = [first.within(binding), *(each.within(binding + (not commutes)) for each in rest)]
    return _Text(f" {sign} ".join(terms).replace("+ −", "− "), binding)


def _kind(value: TensorVariable) -> str:
    operation = getattr(value.owner and value.owner.op, "scalar_op", None)
    return type(operation).__name__.removeprefix("Scalar")


def _number(value: TensorVariable, symbols: Mapping[str, TensorVariable]) -> float | None:
    if set(symbols.values()).isdisjoint(ancestors([value])) and not value.ndim:
        return float(value.eval(mode="FAST_COMPILE"))
    return None
