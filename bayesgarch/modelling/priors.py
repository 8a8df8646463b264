"""Priors as plain data. PyMC is slow to import, so that waits until a variable is needed."""

import ast
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, Protocol, runtime_checkable

import numpy as np
import pytensor.tensor as pt
from pytensor.graph.traversal import ancestors
from pytensor.tensor import TensorVariable
from pytensor.tensor.random.type import RandomType

from bayesgarch.support.errors import InputError, unknown

# Each distribution's arguments, in the order in which PyMC's variable holds them. "1/beta" is held
# as its reciprocal, and "0" is a location that cannot be set.
_DISTRIBUTIONS = {
    "Beta": "alpha beta",
    "Cauchy": "alpha beta",
    "Exponential": "1/lam",
    "Gamma": "alpha 1/beta",
    "HalfCauchy": "beta",
    "HalfNormal": "0 sigma",
    "HalfStudentT": "nu sigma",
    "InverseGamma": "alpha beta",
    "Laplace": "mu b",
    "Logistic": "mu s",
    "LogNormal": "mu sigma",
    "Normal": "mu sigma",
    "StudentT": "nu mu sigma",
    "Triangular": "lower c upper",
    "TruncatedNormal": "mu sigma lower upper",
    "Uniform": "lower upper",
    "Weibull": "alpha beta",
}
_POSITIVE_ARGUMENTS = {"sigma", "tau", "lam", "nu", "alpha", "beta", "b", "s", "scale"}


@runtime_checkable
class PriorLike(Protocol):
    def create_variable(self, name: str) -> TensorVariable: ...


@dataclass(frozen=True, init=False, repr=False)
class Prior:
    """A prior as plain data, which a recipe or a saved fit can hold.

    Parameters
    ----------
    distribution
        Beta, Cauchy, Exponential, Gamma, HalfCauchy, HalfNormal, HalfStudentT, InverseGamma,
        Laplace, Logistic, LogNormal, Normal, StudentT, Triangular, TruncatedNormal, Uniform or
        Weibull.
    **arguments
        Numbers, named as in PyMC's distribution.

    Examples
    --------
    >>> bg.GARCH(priors={"alpha": bg.Prior("Beta", alpha=2, beta=8)})
    """

    distribution: str
    arguments: tuple[tuple[str, float], ...]

    def __init__(self, distribution: str, /, **arguments: float) -> None:
        names = {name.lower(): name for name in _DISTRIBUTIONS}
        if str(distribution).lower() not in names:
            raise unknown("prior distribution", distribution, _DISTRIBUTIONS)
        try:
            numbers = tuple((key, float(value)) for key, value in arguments.items())
        except (TypeError, ValueError, OverflowError):
            raise InputError(
                f"A prior's arguments must be numbers of ordinary size, not {arguments!r:.80}."
            ) from None
        for fault in _faults(distribution, dict(numbers)):
            raise InputError(f"The prior {distribution} has wrong arguments: {fault}.")
        object.__setattr__(self, "distribution", names[distribution.lower()])
        object.__setattr__(self, "arguments", numbers)

    def __repr__(self) -> str:
        arguments = ", ".join(f"{key}={value!r}" for key, value in self.arguments)
        return f"{self.distribution}({arguments})"

    def create_variable(self, name: str) -> TensorVariable:
        import pymc as pm

        # PyTensor would narrow a plain float to single precision.
        arguments = {key: np.float64(value) for key, value in self.arguments}
        return getattr(pm, self.distribution)(name, **arguments)


def _faults(distribution: str, arguments: Mapping[str, float]) -> Iterator[str]:
    for key, value in arguments.items():
        if not math.isfinite(value) and not (key in ("lower", "upper") and math.isinf(value)):
            yield f"{key} is {value}"
    for key in arguments.keys() & _POSITIVE_ARGUMENTS:
        # Cauchy's alpha is its location.
        if not arguments[key] > 0 and (distribution.lower(), key) != ("cauchy", "alpha"):
            yield f"{key} must be > 0"
    if not arguments.get("lower", -math.inf) < arguments.get("upper", math.inf):
        yield "lower must be < upper"


def as_prior(name: str, given: Any) -> PriorLike:
    """The prior that an object, a text such as "Beta(alpha=2, beta=8)" or a table stands for."""
    if isinstance(given, PriorLike):
        return given
    if isinstance(given, TensorVariable):
        return _from_pymc(name, given)
    if isinstance(given, Mapping) and "distribution" in given:
        arguments = {str(key): value for key, value in given.items()}
        return Prior(arguments.pop("distribution"), **arguments)
    try:
        call = ast.parse(given.strip(), mode="eval").body
        if isinstance(call, ast.Call) and isinstance(call.func, ast.Name) and not call.args:
            arguments = {str(word.arg): ast.literal_eval(word.value) for word in call.keywords}
            return Prior(call.func.id, **arguments)
    except InputError:
        raise
    except (AttributeError, SyntaxError, TypeError, ValueError, MemoryError, RecursionError):
        pass
    raise InputError(
        f"Cannot read the prior for {name!r}: {given!r:.80}. Write it with named arguments, as in "
        '"Normal(mu=0, sigma=1)", or give pm.Normal.dist(mu=0, sigma=1).'
    )


def _from_pymc(name: str, variable: TensorVariable) -> Prior:
    """A PyMC distribution as plain data, which a saved fit can hold."""
    import pymc as pm

    op = variable.owner and variable.owner.op
    kind = next((k for k in _DISTRIBUTIONS if type(op) is getattr(pm, k).rv_type), None)
    if kind is None or variable.ndim:
        raise InputError(
            f"The prior for {name!r} cannot be stored with a fit: it is {variable!s:.60}. Give one "
            f"scalar of these: {', '.join(_DISTRIBUTIONS)}. Any other variable goes to "
            "model.build(parameters=)."
        )
    held = op.dist_params(variable.owner)
    if any(isinstance(each.type, RandomType) for each in ancestors(held)):
        raise InputError(
            f"The prior for {name!r} cannot be stored with a fit, since its arguments are random. "
            "Give numbers, or make a hierarchy with model.build(parameters=)."
        )
    arguments = {}
    for key, each in zip(_DISTRIBUTIONS[kind].split(), held, strict=True):
        value = number_of(each, math.nan)
        if key.startswith("1/"):
            with np.errstate(divide="ignore"):
                value = float(np.reciprocal(value))
        if key != "0" and not (key in ("lower", "upper") and math.isinf(value)):
            # PyMC may have worked it out in single precision, from a rate, mean or precision.
            dtypes = {x.dtype for x in ancestors([each]) if isinstance(x, TensorVariable)}
            is_rough = each.owner and "float32" in dtypes
            arguments[key.removeprefix("1/")] = float(f"{value:.{7 if is_rough else 15}g}")
    return Prior(kind, **arguments)


def number_of(bound: Any, missing: float) -> float:
    return missing if bound is None else float(pt.as_tensor(bound).eval(mode="FAST_COMPILE"))
