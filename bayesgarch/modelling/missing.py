"""Missing days, for any model: the likelihood skips them, and the state moves on by its mean.

Data with such days have one further series, `MISSING_DAY`, and only then does a graph change.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import pytensor.tensor as pt
from pytensor.graph.traversal import toposort
from pytensor.tensor import TensorVariable
from pytensor.tensor.math import Sum

from bayesgarch.engine.expressions import MISSING_DAY
from bayesgarch.modelling.definition import Definition
from bayesgarch.modelling.hooks import Columns, Named
from bayesgarch.modelling.parameters import Parameters

# The weights of a usual long memory, with d = 0.45, on the day 1,000 days before to the day before.
_USUAL_MEMORY = 0.62 * (np.arange(1000, 0, -1) + 1.5) ** -1.45


def day_symbols(model: Definition, has_missing: bool) -> Named:
    """The series that a kernel takes."""
    return {name: pt.dvector(name) for name in (*model.input_names, *[MISSING_DAY] * has_missing)}


def start(model: Definition, p: Parameters, days: Named) -> Named:
    """The model's first state, with each mean over days taken over the observed ones."""
    first = {name: pt.as_tensor(each) for name, each in model.start(p, days).items()}
    if MISSING_DAY not in days:
        return first
    weights = (1 - days[MISSING_DAY]) / (1 - days[MISSING_DAY]).mean()
    rebuilt = {each: each for each in days.values()}
    for apply in toposort(first.values(), blockers=days.values()):
        if not rebuilt.keys().isdisjoint(apply.inputs):
            inputs = [rebuilt.get(each, each) for each in apply.inputs]
            if isinstance(apply.op, Sum) and inputs[0].ndim:
                inputs = [weights * inputs[0]]
            rebuilt.update(zip(apply.outputs, apply.op.make_node(*inputs).outputs, strict=True))
    return {name: rebuilt.get(each, each) for name, each in first.items()}


def step(model: Definition, p: Parameters, state: Named, day: Named) -> Named:
    """The model's step. On a missing day, it is the mean over what the day may have brought."""
    following = model.step(p, state, day)
    if MISSING_DAY not in day:
        return following
    # The sums over a long past hold a guess of their source, and the step must see the same.
    guessed = {each.source: day[each.source] for each in model.lagged_sums}
    outcomes = [
        (weight, model.step(p, state, {**day, **model.realise(p, state, day, noise), **guessed}))
        for weight, noise in model.noise_nodes(p, state, day)
    ]
    return {
        name: pt.where(day[MISSING_DAY], sum(w * each[name] for w, each in outcomes), usual)
        for name, usual in following.items()
    }


def counted(day: Named, term: TensorVariable) -> TensorVariable:
    """A day's term in a likelihood, or 0 if the day is missing."""
    return pt.where(day[MISSING_DAY], 0.0, term) if MISSING_DAY in day else term


def total(days: Named, terms: TensorVariable) -> TensorVariable:
    """The sum of the counted terms. As a difference, it keeps the compiler's quick sum of logs."""
    if MISSING_DAY not in days:
        return terms.sum()
    return terms.sum() - pt.where(days[MISSING_DAY], terms, 0.0).sum()


def series(
    model: Definition, columns: Columns, learned: Mapping[str, Any], missing: np.ndarray
) -> Columns:
    """The model's series, with finite values on the `missing` rows, which are given by number.

    Those are the latest known ones. That holds a regressor, and of what was not observed the value
    never counts, but a NaN would reach the gradient.
    """
    given = model.series(columns, learned)
    if not missing.size:
        return given
    table = pd.DataFrame({name: given[name] for name in model.series_names}, dtype=float)
    values = table.to_numpy(copy=True).T
    values[:, missing] = np.nan_to_num(table.ffill().bfill().to_numpy()[missing].T)
    filled = dict(zip(model.series_names, values, strict=True))
    for source in (each.source for each in model.lagged_sums):
        for row in missing[np.isnan(given[source][missing])]:
            past = filled[source][:row][-len(_USUAL_MEMORY) :]
            filled[source][row] = _USUAL_MEMORY[len(_USUAL_MEMORY) - len(past) :] @ past
    return filled | {MISSING_DAY: np.bincount(missing, minlength=len(table)).astype(float)}
