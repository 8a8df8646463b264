"""Whether the user's priors and fixed values agree with the model's bounds."""

from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from bayesgarch.engine import Kernel
from bayesgarch.modelling.definition import Definition
from bayesgarch.modelling.parameters import Parameter, from_line
from bayesgarch.support.errors import InputError

# Bounds depend on other parameters, so they are tried at this many widely scattered points.
_POINTS, _SCATTER = 4000, 4.0
_LEAST_MASS = 1e-9


def no_room(model: Definition, outside: Sequence[str]) -> InputError:
    given = [f"{name}={value:g}" for name, value in model.fixed.items()]
    given += [f"{name}~{prior!r}" for name, prior in model.priors.items()]
    cure = ", or set stationary to false" if getattr(model, "stationary", False) else ""
    return InputError(
        f"With {', '.join(given)}, {' and '.join(outside)} cannot stay within the model's "
        f"bounds. Change these{cure}."
    )


def require_prior_mass(model: Definition, learned: Mapping[str, Any]) -> None:
    """Refuse a prior that lies outside its parameter's bounds, whatever the others are."""
    if not model.priors:
        return
    declared, found = _scattered(model, learned)
    for name, prior in model.priors.items():
        lower, upper, admitted = found[name]
        if not admitted.any():
            raise no_room(model, [name])
        low, high = lower[admitted > 0].min(), upper[admitted > 0].max()
        if declared[name].density.mass(low, high) < _LEAST_MASS:
            raise InputError(
                f"The prior {prior!r} has no mass within the bounds of {name}, which run from "
                f"{low:.3g} to {high:.3g}. Move it there; it is in the units of the data."
            )


def fixed_values_can_bind(model: Definition, learned: Mapping[str, Any]) -> bool:
    """Whether some values of the free parameters put a fixed one outside its bounds."""
    if not model.fixed:
        return False
    found = _scattered(model, learned)[1]
    if outside := [name for name in model.fixed if not found[name][2].any()]:
        raise no_room(model, outside)
    return not all(found[name][2].all() for name in model.fixed)


def _scattered(
    model: Definition, learned: Mapping[str, Any]
) -> tuple[Mapping[str, Parameter], dict[str, np.ndarray]]:
    """For each parameter three rows: its two bounds at each point, and whether it keeps them."""
    declared, kernel = _bounds(model)
    free = len(declared) - len(model.fixed)
    points = _SCATTER * np.random.default_rng(0).standard_normal((_POINTS, free))
    constants = np.tile([learned[name] for name in model.constant_names], (_POINTS, 1))
    outputs = kernel(np.c_[points, constants], np.empty((0, 1)))[0]
    return declared, dict(zip(declared, outputs.T.reshape(len(declared), 3, -1), strict=True))


@lru_cache(maxsize=32)
def _bounds(model: Definition) -> tuple[Mapping[str, Parameter], Kernel]:
    constants = {name: pt.dscalar(name) for name in model.constant_names}
    coordinates = []

    def source(parameter: Parameter) -> TensorVariable:
        coordinates.append(x := pt.dscalar(parameter.name))
        return parameter.natural(from_line(parameter.support, x)[0])

    p = model.parameters(constants, source)
    outputs = [x for name, each in p.declared.items() for x in (*each.ends, each.admits(p[name]))]
    return p.declared, Kernel([*coordinates, *constants.values()], [], outputs)
