"""The dependence as an ordinary PyMC model, with one scan for all the blocks."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt

from bayesgarch.modelling.labels import data_name
from bayesgarch.modelling.parameters import Parameters
from bayesgarch.modelling.pymc_parameter import free_variable
from bayesgarch.portfolios.dcc.likelihood import Likelihood


def pymc_model(likelihood: Likelihood) -> pm.Model:
    """Each element of Q is a vector over the blocks, and the model's hooks are elementwise."""
    model = likelihood.model
    own = dict(zip(model.own_names, likelihood.own.T, strict=True))
    known: dict[str, Any] = {**likelihood.shared, **own}
    with pm.Model(model=None) as graph:
        constants = {x: pm.Data(data_name(x), np.array(known[x])) for x in model.constant_names}
        series = pm.Data("residuals_data", likelihood.series.transpose(2, 1, 0))
        p = model.parameters(constants, lambda parameter: free_variable(parameter, None))
        first = model.start(p, {})

        shape = len(first), len(likelihood.own)
        carried = [*(f"used_{name}" for name in model.names), *own]

        def step(day: Any, state: Any, *values: Any) -> Any:
            # A scan must be given the random variables, or it would take in their generators.
            given = Parameters(_named(carried, values), lambda parameter: p[parameter.name])
            following = model.step(given, _named(first, state), _named(model.series_names, day))
            return pt.specify_shape(pt.stack([*following.values()]), shape)

        start = pt.specify_shape(pt.stack([*first.values()]), shape)
        outside = [p[name] for name in carried]
        after: Any = pytensor.scan(step, series, start, outside, strict=True, return_updates=False)
        states = pt.concatenate([start[None], after[:-1]]).swapaxes(0, 1)
        days = _named(model.series_names, series.swapaxes(0, 1))
        terms = model.log_likelihood(p, _named(first, states), days)
        pm.Potential("residuals", terms.mean(axis=1))
    return graph


def _named(names: Any, stacked: Any) -> dict[str, Any]:
    return {name: stacked[row] for row, name in enumerate(names)}
