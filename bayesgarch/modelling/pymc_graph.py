"""A model as an ordinary PyMC model."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from bayesgarch.data.sample import Sample
from bayesgarch.engine.unroll import unroll
from bayesgarch.modelling.definition import Definition, fixed_values_can_bind, require_prior_mass
from bayesgarch.modelling.hooks import with_lagged_sums
from bayesgarch.modelling.labels import (
    OPTION,
    OPTIONS,
    SHARED,
    data_name,
    day_labels,
    option_labels,
)
from bayesgarch.modelling.parameters import Parameter
from bayesgarch.modelling.pymc_parameter import Fold, free_variable
from bayesgarch.support.errors import InputError, unknown


class DailyModel(pm.Model):
    """The graph on its own. Data of another length may be set without labels for their days."""

    def set_data(self, name: str, values: Any, coords: Any = None) -> None:
        super().set_data(name, values, coords)
        if name.endswith("_data") and np.ndim(values) == 1:
            if coords and "day" in coords:
                self.set_dim("day", len(values), coords["day"])
            elif len(values) != len(self.coords["day"]):
                self.set_dim("day", len(values), range(len(values)))


def build_pymc_model(
    model: Definition,
    sample: Sample,
    engine: str,
    given: Mapping[str, Any],
    name: str,
    fold: Fold | None = None,
) -> pm.Model:
    """The free variables are the parameters themselves, so that a fit's draws are its draws.

    Where a change of signs changes nothing, samplers keep to one side of the `fold`.
    """
    free = [each for each in model.outline().declared if each not in model.fixed]
    for each in given.keys() - free:
        raise unknown("free parameter", each, free)
    columns = sample.columns()
    learned = model.learn(columns)
    series = with_lagged_sums(model.series(columns, learned), model.lagged_sums)
    require_prior_mass(model, learned)

    def source(parameter: Parameter) -> TensorVariable:
        if parameter.name in given:
            return _scalar(parameter.name, given[parameter.name])
        return free_variable(parameter, fold)

    with pm.Model(name) if name else DailyModel(model=None) as pymc_model:
        constants = {each: _data(each, learned[each]) for each in model.constant_names}
        days = {each: _data(each, series[each]) for each in model.input_names}
        options = [*option_labels(model), *(SHARED + each for each in given)]
        pymc_model.add_coord(pymc_model.name_for(OPTION), options)
        pm.Data(OPTIONS, np.ones(len(options)), dims=pymc_model.name_for(OPTION))

        p = model.parameters(constants, source)
        for each, value in p.reported.items():
            if each in given or each not in p.declared:
                pm.Deterministic(each, value)
        if not given and fixed_values_can_bind(model, learned):
            admitted = pt.all([p.declared[each].admits(p[each]) for each in model.fixed])
            pm.Potential("within_bounds", pt.where(admitted, 0.0, -np.inf))
        states, _ = unroll(lambda *now: model.step(p, *now), model.start(p, days), days, engine)
        model.observe(p, states, days)
    if not name:
        _label_days(pymc_model, sample.frame.index)
    return pymc_model


def _data(name: str, values: Any) -> TensorVariable:
    return pm.Data(data_name(name), np.array(values, dtype=float))


def _scalar(name: str, value: Any) -> TensorVariable:
    if (variable := pt.as_tensor(value)).ndim:
        raise InputError(
            f"The variable for {name!r} has several values. Give each part its own, as in "
            f"{name}[0]."
        )
    return variable


def _label_days(pymc_model: pm.Model, index: pd.Index) -> None:
    """As in `fit.idata`, so that the groups which PyMC adds to it line up with its own."""
    pymc_model.add_coord("day", day_labels(index))
    for observed in pymc_model.observed_RVs:
        dimensions = ["day"]
        for size in pymc_model.rvs_to_values[observed].type.shape[1:]:
            dimensions.append(f"{observed.name}_dim_{len(dimensions)}")
            pymc_model.add_coord(dimensions[-1], range(size))
        pymc_model.named_vars_to_dims[observed.name] = tuple(dimensions)
