"""Priors as plain data, and what the package needs to know of any prior."""

import ast
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Protocol, runtime_checkable

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.shape_utils import change_dist_size
from pymc.logprob.transforms import IntervalTransform, LogOddsTransform, LogTransform
from pytensor.graph.traversal import ancestors
from pytensor.tensor import TensorVariable
from pytensor.tensor.random.type import RandomType
from pytensor.tensor.type_other import NoneTypeT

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
_MOST_REJECTIONS = 1_000_000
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
        given = dict(numbers)
        for key, value in numbers:
            if not math.isfinite(value) and not (key in ("lower", "upper") and math.isinf(value)):
                raise InputError(f"The prior {distribution} has wrong arguments: {key} is {value}.")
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
        value = _number(each, math.nan)
        if key.startswith("1/"):
            with np.errstate(divide="ignore"):
                value = float(np.reciprocal(value))
        if key != "0" and not (key in ("lower", "upper") and math.isinf(value)):
            # PyMC may have worked it out in single precision, from a rate, mean or precision.
            is_rough = each.owner and any(
                x.type.dtype == "float32"
                for x in ancestors([each])
                if isinstance(x, TensorVariable)
            )
            arguments[key.removeprefix("1/")] = float(f"{value:.{7 if is_rough else 15}g}")
    return Prior(kind, **arguments)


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
                "arguments. For a hierarchy, use model.build(parameters=)."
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

    def mass(self, lower: float, upper: float) -> float:
        """The probability between two bounds; 1 if PyMC has no cdf to tell by."""
        try:
            log_cdf = pm.logcdf(self._variable, np.clip([lower, upper], -1e300, 1e300))
        except NotImplementedError:
            return 1.0
        with np.errstate(all="ignore"):
            return float(np.diff(np.exp(log_cdf.eval(mode="FAST_COMPILE")))[0])

    def variable(self, size: Any, lower: Any = None, upper: Any = None) -> TensorVariable:
        """A new random variable, cut off at the bounds that are given."""
        size = () if isinstance(getattr(size, "type", None), NoneTypeT) else size
        whole = change_dist_size(self._variable, size)
        if lower is None and upper is None:
            return whole
        if isinstance(whole.owner.op, pm.TruncatedNormal.rv_type):  # PyMC cannot cut it twice
            mu, sigma, low, high = whole.owner.op.dist_params(whole.owner)
            low = low if lower is None else pt.maximum(low, lower)
            high = high if upper is None else pt.minimum(high, upper)
            return pm.TruncatedNormal.dist(mu, sigma, lower=low, upper=high, size=size)
        return pm.Truncated.dist(whole, lower, upper, size=size, max_n_steps=_MOST_REJECTIONS)

    def draw(self, count: int, rng: np.random.Generator) -> np.ndarray:
        return pm.draw(self.variable(count), random_seed=rng, mode="FAST_COMPILE")


def _number(bound: Any, missing: float) -> float:
    return missing if bound is None else float(pt.as_tensor(bound).eval(mode="FAST_COMPILE"))
