"""The observed variable of a PyMC graph."""

from __future__ import annotations

from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from bayesgarch.modelling.distributions import Distribution
from bayesgarch.modelling.parameters import Number
from bayesgarch.modelling.required import Named


def observe_distribution(
    name: str,
    distribution: Distribution,
    location: Number,
    scale: TensorVariable,
    shape: Named,
    days: Named,
) -> None:
    """Observe `days[name]`. Draws are one step ahead: each day's, given the real days before."""
    import pymc as pm  # slow to import, and only a PyMC graph needs it

    names = list(shape)

    def logp(value: Any, location: Any, scale: Any, *values: Any) -> TensorVariable:
        z = (value - location) / scale
        return distribution.log_density(z, **dict(zip(names, values, strict=True))) - pt.log(scale)

    def random(location: Any, scale: Any, *values: Any, rng: Any, size: Any) -> np.ndarray:
        size = np.broadcast(location, scale, *values).shape if size is None else tuple(size)
        flat = {key: np.broadcast_to(v, size).ravel() for key, v in zip(names, values, strict=True)}
        return location + scale * distribution.draw(rng, int(np.prod(size)), **flat).reshape(size)

    observed = days[name]
    pm.CustomDist(
        name,
        location,
        scale,
        *shape.values(),
        logp=logp,
        random=random,
        observed=observed,
        shape=observed.shape,
    )
