"""What each prior means in the units of the data."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from bayesgarch.data.sample import Sample
from bayesgarch.inference.posterior import Inputs
from bayesgarch.inference.prior_draws import draw_prior
from bayesgarch.modelling.bounds import require_prior_mass
from bayesgarch.modelling.formulas import formula
from bayesgarch.modelling.model import Model
from bayesgarch.modelling.parameters import Parameter
from bayesgarch.support.numerics import interval_ends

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
            return f"equal to {formula(p[name], symbols)}"
        return _prior_in_words(p.declared[name], symbols)

    columns = {"mean": mean, "median": median, "lower": lower, "upper": upper}
    index = pd.Index(names, name="parameter")
    return pd.DataFrame({"prior": list(map(in_words, names)), **columns}, index)


def _prior_in_words(parameter: Parameter, symbols: Mapping[str, TensorVariable]) -> str:
    prior = repr(parameter.prior).replace(".0,", ",").replace(".0)", ")")
    lower, upper = (formula(end, symbols) for end in parameter.ends)
    if parameter.prior_in_user_units:
        limits = (formula(pt.constant(end), {}) for end in parameter.density.support())
        own = zip(("below", "above"), (lower, upper), limits, strict=True)
        cuts = [f"{side} {end}" for side, end, limit in own if end != limit]
        return f"{prior}, cut off {' and '.join(cuts)}" if cuts else prior
    if parameter.support == "interval":
        is_plain = (lower, upper) == ("0", "1")
        return prior if is_plain else f"{prior}, stretched from {lower} to {upper}"
    offset, unit = formula(parameter.offset, symbols), formula(parameter.unit, symbols, factor=True)
    return f"{offset} + " * (offset != "0") + f"{unit} × " * (unit != "1") + prior
