"""The prior: draws from it, its density at given draws, and its mass within the bounds."""

from functools import lru_cache
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from bayesgarch.engine import Kernel
from bayesgarch.inference.objective import NO_SERIES, beside
from bayesgarch.modelling.model import Model
from bayesgarch.modelling.parameters import Parameter, to_line
from bayesgarch.support.errors import InputError

_MASS_DRAWS, _LEAST_KEPT = 400_000, 25
_NOTHING_LEFT = (
    "The fixed values and priors leave almost nothing within the model's bounds. Change them, "
    "or set stationary to false."
)


def draw_prior(
    model: Model, constants: np.ndarray, count: int, rng: np.random.Generator
) -> np.ndarray:
    """Each prior is drawn from on its own, and draws outside the model's bounds are rejected."""
    kept = np.empty((0, len(model.parameter_names())))
    for _ in range(100):
        kept = np.r_[kept, _admitted(model, constants, max(2 * count, 1000), rng)]
        if len(kept) >= count:
            return kept[:count]
    raise InputError(_NOTHING_LEFT)


def log_prior_mass(
    model: Model, constants: np.ndarray, rng: np.random.Generator
) -> tuple[float, float]:
    """The log of the share of the prior that the bounds leave, and its standard error."""
    count = _MASS_DRAWS if model.priors or model.fixed else 2000
    kept = len(_admitted(model, constants, count, rng))
    if kept < count < _MASS_DRAWS:
        kept = len(_admitted(model, constants, count := _MASS_DRAWS, rng))
    if kept < _LEAST_KEPT:
        raise InputError(_NOTHING_LEFT)
    return float(np.log(kept / count)), float(np.sqrt(1 / kept - 1 / count))


def log_prior(model: Model, values: np.ndarray) -> dict[str, np.ndarray]:
    """Each free parameter's log density, given those declared before it.

    The rows of `values` are the parameters, then the model's constants.
    """
    free, kernel = _from_natural(model)
    return dict(zip(free, kernel(values, NO_SERIES)[0][:, : len(free)].T, strict=True))


def coordinates(model: Model, values: np.ndarray) -> np.ndarray:
    """The same rows as the sampler sees them. A value outside its bounds gives NaN."""
    free, kernel = _from_natural(model)
    return kernel(values, NO_SERIES)[0][:, len(free) :]


def _admitted(
    model: Model, constants: np.ndarray, proposals: int, rng: np.random.Generator
) -> np.ndarray:
    densities, kernel = _to_natural(model)
    raw = np.array([each.draw(proposals, rng) for each in densities]).reshape(-1, proposals)
    outputs = kernel(beside(raw.T, constants), NO_SERIES)[0]
    return outputs[outputs[:, -1] > 0, :-1]


@lru_cache(maxsize=32)
def _to_natural(model: Model) -> tuple[list[Any], Kernel]:
    constants = {name: pt.dscalar(name) for name in model.constant_names}
    inputs, densities = [], []

    def source(parameter: Parameter) -> TensorVariable:
        inputs.append(raw := pt.dscalar(parameter.name))
        densities.append(parameter.density)
        return raw if parameter.prior_in_user_units else parameter.natural(raw)

    p = model.parameters(constants, source)
    admitted = pt.all([each.admits(p[name]) for name, each in p.declared.items()])
    outputs = [*(p[name] for name in model.parameter_names()), admitted]
    return densities, Kernel([*inputs, *constants.values()], [], outputs)


@lru_cache(maxsize=32)
def _from_natural(model: Model) -> tuple[list[str], Kernel]:
    symbols = {name: pt.dscalar(name) for name in model.parameter_names()}
    constants = {name: pt.dscalar(name) for name in model.constant_names}
    p = model.parameters(constants, lambda parameter: symbols[parameter.name])
    free = {name: each for name, each in p.declared.items() if name not in model.fixed}
    outputs = [each.log_density(p[name]) for name, each in free.items()]
    outputs += [to_line(each.support, each.standard(p[name])) for name, each in free.items()]
    return list(free), Kernel([*symbols.values(), *constants.values()], [], outputs)
