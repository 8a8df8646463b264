"""A parameter as a free PyMC variable: in the user's units, but sampled in scale-free ones."""

import math
from dataclasses import replace
from typing import Any

import pymc as pm
import pytensor.tensor as pt
from pymc.logprob.transforms import Transform
from pytensor.tensor import TensorVariable

from bayesgarch.modelling.parameters import Parameter, Support, from_line, to_line

_RANGES = {"real": (-math.inf, math.inf), "positive": (0.0, math.inf), "interval": (0.0, 1.0)}


class Standard(Transform):
    """From a parameter to the coordinate in which `fit` samples it.

    `upper_half` leaves a sampler only the upper half of an interval about 0.
    """

    name, ndim_supp = "standard", 0

    def __init__(self, support: Support, upper_half: bool) -> None:
        self.support, self.upper_half = support, upper_half

    def forward(self, value: Any, size: Any, offset: Any, unit: Any, *_: Any) -> TensorVariable:
        standard = (value - offset) / unit
        return to_line(self.support, abs(2 * standard - 1) if self.upper_half else standard)

    def backward(self, value: Any, size: Any, offset: Any, unit: Any, *_: Any) -> TensorVariable:
        standard = from_line(self.support, value)[0]
        return offset + unit * ((1 + standard) / 2 if self.upper_half else standard)

    def log_jac_det(self, value: Any, size: Any, offset: Any, unit: Any, *_: Any) -> TensorVariable:
        # Half the range holds all the mass, so there the factors 1/2 and 2 cancel.
        return from_line(self.support, value)[1] + pt.log(abs(unit))


def free_variable(parameter: Parameter, *, upper_half: bool = False) -> TensorVariable:
    """Add the parameter to the open PyMC model, with its standard value beside it."""
    name, density = parameter.name, parameter.density
    is_cut = density.support() != _RANGES[parameter.support] or parameter.prior_in_user_units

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
        return offset + unit * (0.65 if upper_half else parameter.start)

    variable = pm.CustomDist(
        name,
        parameter.offset,
        parameter.unit,
        dist=draw,
        logp=logp,
        support_point=start,
        class_name=getattr(parameter.prior, "distribution", "Prior"),
        default_transform=Standard(parameter.support, upper_half),
    )
    standard = pm.Deterministic(f"{name}_standard", parameter.standard(variable))
    if parameter.prior_in_user_units:  # a name to look it up by, and no part of a trace
        model = pm.modelcontext(None)
        model.add_named_variable(
            parameter.log_prior(standard).copy(model.name_for(f"{name}_prior"))
        )
    return variable
