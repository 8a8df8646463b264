"""What each prior means in the units of the data."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
import pytensor.tensor as pt
from pytensor.graph.traversal import ancestors
from pytensor.tensor import TensorVariable

from bayesgarch.data.sample import Sample
from bayesgarch.inference.posterior import Inputs
from bayesgarch.inference.prior_draws import draw_prior
from bayesgarch.modelling.bounds import require_prior_mass
from bayesgarch.modelling.model import Model
from bayesgarch.modelling.parameters import Parameter
from bayesgarch.numerics import interval_ends

_DRAWS = 50_000
# A mean to which one draw adds more than this share is taken not to exist.
_DOMINANT_SHARE = 0.01


def prior_summary(model: Model, sample: Sample, width: float) -> pd.DataFrame:
    inputs = Inputs.of(model, sample)
    require_prior_mass(model, inputs.learned)
    names = model.parameter_names()
    draws = draw_prior(model, inputs.constants, _DRAWS, np.random.default_rng(0))
    sizes = np.abs(draws)
    mean = np.where(np.ptp(draws, axis=0) == 0, draws[0], draws.mean(axis=0))
    mean[sizes.max(axis=0) > _DOMINANT_SHARE * sizes.sum(axis=0)] = np.nan
    median, lower, upper = np.quantile(draws, [0.5, *interval_ends(width)], axis=0)

    learned = {name: pt.constant(np.float64(inputs.learned[name])) for name in model.constant_names}
    symbols = {name: pt.dscalar(name) for name in names}
    p = model.parameters(learned, lambda parameter: symbols[parameter.name])

    def in_words(name: str) -> str:
        if name in model.fixed:
            return f"fixed at {model.fixed[name]:g}"
        if name not in p.declared:
            return f"follows from {_depends_on(p[name], symbols) or 'the fixed values'}"
        return _prior_in_words(p.declared[name], symbols)

    columns = {"mean": mean, "median": median, "lower": lower, "upper": upper}
    index = pd.Index(names, name="parameter")
    return pd.DataFrame({"prior": list(map(in_words, names)), **columns}, index)


def _prior_in_words(parameter: Parameter, symbols: Mapping[str, TensorVariable]) -> str:
    def size(value: TensorVariable, kind: str) -> str:
        if others := _depends_on(value, symbols):
            return f"({kind} set by {others})"
        return f"{float(value.eval(mode='FAST_COMPILE')) + 0.0:.4g}"

    prior = repr(parameter.prior).replace(".0,", ",").replace(".0)", ")")
    lower, upper = (size(end, "a bound") for end in parameter.ends)
    if parameter.prior_in_user_units:
        own = zip(("below", "above"), (lower, upper), parameter.density.support(), strict=True)
        cuts = [f"{side} {end}" for side, end, limit in own if end != f"{limit:.4g}"]
        return f"{prior}, cut off {' and '.join(cuts)}" if cuts else prior
    if parameter.support == "interval":
        is_plain = (lower, upper) == ("0", "1")
        return prior if is_plain else f"{prior}, stretched from {lower} to {upper}"
    offset, unit = size(parameter.offset, "a value"), size(parameter.unit, "a unit")
    return ("" if offset == "0" else f"{offset} + ") + ("" if unit == "1" else f"{unit} × ") + prior


def _depends_on(value: TensorVariable, symbols: Mapping[str, TensorVariable]) -> str:
    used = set(ancestors([value]))
    return ", ".join(name for name, symbol in symbols.items() if symbol in used)
