"""A parameter as a free PyMC variable: in the user's units, but sampled in scale-free ones."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import pymc as pm
import pytensor.tensor as pt
from pymc.logprob.transforms import Transform
from pytensor.tensor import TensorVariable

from bayesgarch.modelling.parameters import Parameter, Support, from_line, to_line

_RANGES = {"real": (-math.inf, math.inf), "positive": (0.0, math.inf), "interval": (0.0, 1.0)}
# PyMC starts its chains up to 1 away in each coordinate. On the wrong side of a fold they may never
# find the mode, so there a coordinate's unit is this much of the usual one.
_NEAR_A_FOLD = 0.1


class Fold(NamedTuple):
    """Of parameters that may all change sign, the one kept `positive`, and each at the mode."""

    positive: str
    mode: Mapping[str, float]


class Standard(Transform):
    """From a parameter to the coordinate in which `fit` samples it, in steps of `stride`.

    With `is_positive`, both signs of the coordinate stand for the same positive value.
    """

    name, ndim_supp = "standard", 0

    def __init__(self, support: Support, stride: float, is_positive: bool) -> None:
        self.support, self.stride, self.is_positive = support, stride, is_positive

    def forward(self, value: Any, size: Any, offset: Any, unit: Any, *_: Any) -> TensorVariable:
        x = to_line(self.support, (value - offset) / unit) / self.stride
        return abs(x) if self.is_positive else x

    def backward(self, value: Any, size: Any, offset: Any, unit: Any, *_: Any) -> TensorVariable:
        x = self.stride * (abs(value) if self.is_positive else value)
        return offset + unit * from_line(self.support, x)[0]

    def log_jac_det(self, value: Any, size: Any, offset: Any, unit: Any, *_: Any) -> TensorVariable:
        return from_line(self.support, self.stride * value)[1] + pt.log(self.stride * abs(unit))


def free_variable(parameter: Parameter, fold: Fold | None) -> TensorVariable:
    """Add the parameter to the open PyMC model, with its standard value beside it."""
    name, density = parameter.name, parameter.density
    is_cut = density.support() != _RANGES[parameter.support]

    first, transform = parameter.start, Standard(parameter.support, 1.0, False)
    if fold and name in fold.mode:
        first = fold.mode[name]
        transform = Standard(parameter.support, _NEAR_A_FOLD, name == fold.positive)

    def within(offset: Any, unit: Any) -> Parameter:
        """The parameter with PyMC's own inputs in place of its bounds."""
        far = offset + unit if parameter.support == "interval" else offset
        lower = None if parameter.lower is None else offset
        upper = None if parameter.upper is None else far
        same = replace(parameter, offset=offset, unit=unit, lower=lower, upper=upper)
        vars(same)["density"] = density
        return same

    def logp(value: Any, offset: Any, unit: Any) -> TensorVariable:
        given = within(offset, unit)
        return pt.where(given.admits(value), given.log_density(value), -math.inf)

    def draw(offset: Any, unit: Any, size: Any) -> TensorVariable:
        given = within(offset, unit)
        if parameter.prior_in_user_units:
            return density.variable(size, given.lower, given.upper)
        ends = (
            end if is_cut and math.isfinite(end) else None for end in _RANGES[parameter.support]
        )
        return given.natural(density.variable(size, *ends))

    def start(_: Any, size: Any, offset: Any, unit: Any) -> TensorVariable:
        return offset + unit * first

    variable = pm.CustomDist(
        name,
        parameter.offset,
        parameter.unit,
        dist=draw,
        logp=logp,
        support_point=start,
        class_name=getattr(parameter.prior, "distribution", "Prior"),
        default_transform=transform,
    )
    standard = pm.Deterministic(f"{name}_standard", parameter.standard(variable))
    if parameter.prior_in_user_units:  # a name to look it up by, and no part of a trace
        model = pm.modelcontext(None)
        model.add_named_variable(
            parameter.log_prior(standard).copy(model.name_for(f"{name}_prior"))
        )
    return variable
