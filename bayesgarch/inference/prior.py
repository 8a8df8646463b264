"""The prior: draws from it, its density at given draws, and its mass within the bounds."""

from collections.abc import Mapping
from functools import lru_cache
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from bayesgarch.data.sample import Sample
from bayesgarch.engine import Kernel
from bayesgarch.inference.objective import NO_SERIES, beside
from bayesgarch.inference.posterior import Inputs
from bayesgarch.modelling.definition import Definition, require_prior_mass
from bayesgarch.modelling.formulas import formula
from bayesgarch.modelling.parameters import Parameter, to_line
from bayesgarch.support.errors import InputError
from bayesgarch.support.numerics import interval_ends

if TYPE_CHECKING:  # it imports PyMC, which a warm run does without
    from bayesgarch.modelling.density import Density

_MASS_DRAWS, _LEAST_KEPT = 400_000, 25
_NOTHING_LEFT = (
    "The fixed values and priors leave almost nothing within the model's bounds. Change them, "
    "or set stationary to false."
)
_DRAWS = 50_000
# A mean to which one draw adds more than this share is taken not to exist.
_DOMINANT_SHARE = 0.01


def draw_prior(
    model: Definition, constants: np.ndarray, count: int, rng: np.random.Generator
) -> np.ndarray:
    """Each prior is drawn from on its own, and draws outside the model's bounds are rejected."""
    kept = np.empty((0, len(model.parameter_names())))
    for _ in range(100):
        kept = np.r_[kept, _admitted(model, constants, max(2 * count, 1000), rng)]
        if len(kept) >= count:
            return kept[:count]
    raise InputError(_NOTHING_LEFT)


def log_prior_mass(
    model: Definition, constants: np.ndarray, rng: np.random.Generator
) -> tuple[float, float]:
    """The log of the share of the prior that the bounds leave, and its standard error."""
    count = _MASS_DRAWS if model.priors or model.fixed else 2000
    kept = len(_admitted(model, constants, count, rng))
    if kept < count < _MASS_DRAWS:
        kept = len(_admitted(model, constants, count := _MASS_DRAWS, rng))
    if kept < _LEAST_KEPT:
        raise InputError(_NOTHING_LEFT)
    return float(np.log(kept / count)), float(np.sqrt(1 / kept - 1 / count))


def log_prior(model: Definition, values: np.ndarray) -> dict[str, np.ndarray]:
    """Each free parameter's log density, given those declared before it.

    The rows of `values` are the parameters, then the model's constants.
    """
    free, kernel = _from_natural(model)
    return dict(zip(free, kernel(values, NO_SERIES)[0][:, : len(free)].T, strict=True))


def coordinates(model: Definition, values: np.ndarray) -> np.ndarray:
    """Rows of `values` as the sampler sees them. A value outside its bounds gives NaN."""
    free, kernel = _from_natural(model)
    return kernel(values, NO_SERIES)[0][:, len(free) :]


def _admitted(
    model: Definition, constants: np.ndarray, proposals: int, rng: np.random.Generator
) -> np.ndarray:
    densities, kernel = _to_natural(model)
    raw = np.array([each.draw(proposals, rng) for each in densities]).reshape(-1, proposals)
    outputs = kernel(beside(raw.T, constants), NO_SERIES)[0]
    return outputs[outputs[:, -1] > 0, :-1]


@lru_cache(maxsize=32)
def _to_natural(model: Definition) -> tuple[list["Density"], Kernel]:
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
def _from_natural(model: Definition) -> tuple[list[str], Kernel]:
    symbols = {name: pt.dscalar(name) for name in model.parameter_names()}
    constants = {name: pt.dscalar(name) for name in model.constant_names}
    p = model.parameters(constants, lambda parameter: symbols[parameter.name])
    free = {name: each for name, each in p.declared.items() if name not in model.fixed}
    outputs = [each.log_density(p[name]) for name, each in free.items()]
    outputs += [to_line(each.support, each.standard(p[name])) for name, each in free.items()]
    return list(free), Kernel([*symbols.values(), *constants.values()], [], outputs)


def prior_summary(model: Definition, sample: Sample, width: float) -> pd.DataFrame:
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
