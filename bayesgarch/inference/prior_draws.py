"""Draws of the parameters from their prior."""

from functools import lru_cache

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from bayesgarch.compiler import Kernel
from bayesgarch.errors import InputError
from bayesgarch.inference.objective import NO_SERIES, beside
from bayesgarch.modelling.model import Model
from bayesgarch.modelling.parameters import Parameter, Parameters
from bayesgarch.modelling.priors import Density


def draw_prior(
    model: Model, constants: np.ndarray, count: int, rng: np.random.Generator
) -> np.ndarray:
    """Each prior is drawn from on its own, and draws outside the model's bounds are rejected."""
    densities, kernel = _to_natural(model)
    kept = np.empty((0, len(model.parameter_names())))
    for _ in range(100):
        proposals = max(2 * count, 1000)
        raw = np.array([each.draw(proposals, rng) for each in densities]).reshape(-1, proposals)
        outputs = kernel(beside(raw.T, constants), NO_SERIES)[0]
        kept = np.r_[kept, outputs[outputs[:, -1] > 0, :-1]]
        if len(kept) >= count:
            return kept[:count]
    raise InputError(
        "The fixed values and priors leave almost nothing within the model's bounds. Change them, "
        "or set stationary to false."
    )


@lru_cache(maxsize=32)
def _to_natural(model: Model) -> tuple[list[Density], Kernel]:
    constants = {name: pt.dscalar(name) for name in model.constant_names}
    inputs, densities = [], []

    def source(parameter: Parameter) -> TensorVariable:
        inputs.append(raw := pt.dscalar(parameter.name))
        densities.append(Density(parameter.name, parameter.prior))
        return raw if parameter.prior_in_user_units else parameter.natural(raw)

    p = Parameters(constants, source, fixed=model.fixed, priors=model.priors, bayesian=True)
    model.declare(p)
    admitted = pt.all([each.admits(p[name]) for name, each in p.declared.items()])
    outputs = [*(p[name] for name in model.parameter_names()), admitted]
    return densities, Kernel([*inputs, *constants.values()], [], outputs)
