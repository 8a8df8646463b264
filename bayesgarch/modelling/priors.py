"""Priors as plain data, and what the package needs to know of any prior."""

import ast
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Protocol, runtime_checkable

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.logprob.transforms import IntervalTransform, LogOddsTransform, LogTransform
from pytensor.tensor import TensorVariable

from bayesgarch.errors import InputError, unknown

_DISTRIBUTIONS = (
    *("Beta", "Cauchy", "Exponential", "Gamma", "HalfCauchy", "HalfNormal", "HalfStudentT"),
    *("InverseGamma", "Laplace", "Logistic", "LogNormal", "Normal", "StudentT", "Triangular"),
    *("TruncatedNormal", "Uniform", "Weibull"),
)
_POSITIVE_ARGUMENTS = {"sigma", "tau", "lam", "nu", "alpha", "beta", "b", "s", "scale"}


@runtime_checkable
class PriorLike(Protocol):
    def create_variable(self, name: str) -> TensorVariable: ...


@dataclass(frozen=True, init=False, repr=False)
class Prior:
    """A PyMC distribution by name, with PyMC's arguments: `Prior("Gamma", alpha=2, beta=0.1)`."""

    distribution: str
    arguments: tuple[tuple[str, float], ...]

    def __init__(self, distribution: str, /, **arguments: float) -> None:
        names = {name.lower(): name for name in _DISTRIBUTIONS}
        if str(distribution).lower() not in names:
            raise unknown("prior distribution", distribution, _DISTRIBUTIONS)
        try:
            numbers = tuple((key, float(value)) for key, value in arguments.items())
        except (TypeError, ValueError):
            raise InputError(f"A prior's arguments must be numbers, not {arguments}.") from None
        given = dict(numbers)
        for key in given.keys() & _POSITIVE_ARGUMENTS:
            # Cauchy's alpha is its location.
            if not given[key] > 0 and (distribution.lower(), key) != ("cauchy", "alpha"):
                raise InputError(
                    f"The prior {distribution} has wrong arguments: {key} must be > 0."
                )
        if not given.get("lower", -math.inf) < given.get("upper", math.inf):
            raise InputError(
                f"The prior {distribution} has wrong arguments: lower must be < upper."
            )
        object.__setattr__(self, "distribution", names[distribution.lower()])
        object.__setattr__(self, "arguments", numbers)

    def __repr__(self) -> str:
        arguments = ", ".join(f"{key}={value!r}" for key, value in self.arguments)
        return f"{self.distribution}({arguments})"

    def create_variable(self, name: str) -> TensorVariable:
        # PyTensor would narrow a plain float to single precision.
        arguments = {key: np.float64(value) for key, value in self.arguments}
        return getattr(pm, self.distribution)(name, **arguments)


def as_prior(name: str, given: Any) -> PriorLike:
    """The prior that an object, a text such as "Beta(alpha=2, beta=8)" or a table stands for."""
    if isinstance(given, PriorLike):
        return given
    if isinstance(given, Mapping) and "distribution" in given:
        arguments = dict(given)
        return Prior(arguments.pop("distribution"), **arguments)
    try:
        call = ast.parse(given.strip(), mode="eval").body
        if isinstance(call, ast.Call) and isinstance(call.func, ast.Name) and not call.args:
            arguments = {str(word.arg): ast.literal_eval(word.value) for word in call.keywords}
            return Prior(call.func.id, **arguments)
    except InputError:
        raise
    except (AttributeError, SyntaxError, ValueError):
        pass
    raise InputError(
        f"Cannot read the prior for {name!r}: {given!r}. Write it with named arguments, as in "
        '"Normal(mu=0, sigma=1)", or give a bg.Prior.'
    )


class Density:
    """A prior's support, log density and draws, read off the PyMC variable that it creates."""

    def __init__(self, name: str, prior: PriorLike) -> None:
        with pm.Model(model=None) as scratch:
            try:
                self._variable = prior.create_variable("x")
            except (TypeError, ValueError) as error:
                raise InputError(
                    f"The prior {prior!r} for {name!r} has wrong arguments ({error}). "
                    "They are those of the PyMC distribution of that name."
                ) from None
        if scratch.free_RVs != [self._variable] or self._variable.type != pt.dscalar:
            raise InputError(
                f"The prior for {name!r} must be one continuous distribution with numbers as "
                "arguments. For a hierarchy, use model.observe inside your own PyMC model."
            )
        self._transform = scratch.rvs_to_transforms[self._variable]

    def support(self) -> tuple[float, float]:
        if isinstance(self._transform, LogTransform):
            return 0.0, math.inf
        if isinstance(self._transform, LogOddsTransform):
            return 0.0, 1.0
        if isinstance(self._transform, IntervalTransform):
            low, high = self._transform.args_fn(*self._variable.owner.inputs)
            return _number(low, -math.inf), _number(high, math.inf)
        return -math.inf, math.inf

    def log_density(self, value: TensorVariable) -> TensorVariable:
        return pm.logp(self._variable, value)

    def draw(self, count: int, rng: np.random.Generator) -> np.ndarray:
        many = pm.distributions.shape_utils.change_dist_size(self._variable, count)
        return pm.draw(many, random_seed=rng, mode="FAST_COMPILE")


def _number(bound: Any, missing: float) -> float:
    return missing if bound is None else float(pt.as_tensor(bound).eval(mode="FAST_COMPILE"))
