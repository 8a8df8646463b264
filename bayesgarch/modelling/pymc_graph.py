"""A model as an ordinary PyMC model."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from bayesgarch.data.sample import Sample
from bayesgarch.errors import unknown
from bayesgarch.laws import Law
from bayesgarch.modelling.lagged import with_lagged_sums
from bayesgarch.modelling.parameters import Number, Parameter, Parameters
from bayesgarch.recursion import unroll

if TYPE_CHECKING:
    from bayesgarch.modelling.model import Model, Named


def build_pymc_model(
    model: Model, sample: Sample, engine: str, given: Mapping[str, Any], name: str
) -> pm.Model:
    """Each free parameter is a deterministic function of a random variable `<name>_standard`."""
    free = [each for each in model.outline().declared if each not in model.fixed]
    for each in given.keys() - free:
        raise unknown("free parameter", each, free)
    columns = sample.columns()
    learned = model.learn(columns)
    series = with_lagged_sums(model.series(columns, learned), model.lagged_sums)

    def source(parameter: Parameter) -> TensorVariable:
        if parameter.name in given:
            return pt.as_tensor(given[parameter.name])
        return parameter.natural(_standard_variable(parameter))

    with pm.Model(name) if name else pm.Model(model=None) as pymc_model:
        constants = {each: _data(each, learned[each]) for each in model.constant_names}
        days = {each: _data(each, series[each]) for each in model.input_names}
        p = Parameters(constants, source, fixed=model.fixed, priors=model.priors, bayesian=True)
        model.declare(p)
        for each, value in p.reported.items():
            if each not in model.fixed:
                pm.Deterministic(each, value)
        states, _ = unroll(lambda *now: model.step(p, *now), model.start(p, days), days, engine)
        model.observe(p, states, days)
    return pymc_model


def observe_law(
    name: str, law: Law, location: Number, scale: TensorVariable, shape: Named, days: Named
) -> None:
    """Observe `days[name]`. Draws are one step ahead: each day's, given the real days before."""
    names = list(shape)

    def logp(value: Any, location: Any, scale: Any, *values: Any) -> TensorVariable:
        z = (value - location) / scale
        return law.log_density(z, **dict(zip(names, values, strict=True))) - pt.log(scale)

    def random(location: Any, scale: Any, *values: Any, rng: Any, size: Any) -> np.ndarray:
        size = np.broadcast(location, scale, *values).shape if size is None else tuple(size)
        flat = {key: np.broadcast_to(v, size).ravel() for key, v in zip(names, values, strict=True)}
        return location + scale * law.draw(rng, int(np.prod(size)), **flat).reshape(size)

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


def _data(name: str, values: Any) -> TensorVariable:
    return pm.Data(f"{name.replace(':', '_')}_data", np.array(values, dtype=float))


def _standard_variable(parameter: Parameter) -> TensorVariable:
    name = f"{parameter.name}_standard"
    if parameter.prior_in_user_units:
        # The user's prior is cut off at bounds that depend on other parameters.
        flat = {"real": pm.Flat, "positive": pm.HalfFlat, "interval": pm.Uniform}
        standard = flat[parameter.support](name)
        pm.Potential(f"{parameter.name}_prior", parameter.log_prior(standard))
        return standard
    return parameter.prior.create_variable(name)
