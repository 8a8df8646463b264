"""A model's step run over real days, for many sets of parameters."""

from collections.abc import Callable, Mapping
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
import pytensor.tensor as pt

from bayesgarch.compiler import Kernel
from bayesgarch.inference.objective import NO_SERIES
from bayesgarch.modelling.model import Model, Named
from bayesgarch.modelling.parameters import Number, Parameters
from bayesgarch.recursion import unroll

# Both are functions at module level, or methods taken from the class, so that they can be keys.
type Daily = Callable[[Any, Parameters, Named, Named], Mapping[str, Number]]
type Overall = Callable[[Any, Parameters], Mapping[str, Number]]


class Filter:
    """Kernels whose rows of `values` are the parameters, then the model's constants.

    Each is compiled when first needed.
    """

    def __init__(self, model: Model) -> None:
        self.model = model
        self.names = model.parameter_names()
        symbols = {name: pt.dscalar(name) for name in self.names}
        constants = {name: pt.dscalar(name) for name in model.constant_names}
        self.inputs = [*symbols.values(), *constants.values()]
        self.p = Parameters(constants, lambda parameter: symbols[parameter.name])
        model.declare(self.p)
        self._days = {name: pt.dvector(name) for name in model.input_names}
        self._first = model.start(self.p, self._days)
        self.state_names = list(self._first)
        self._kernels: dict[Any, tuple[Kernel, list[str]]] = {}

    def start(self, values: np.ndarray, series: np.ndarray) -> np.ndarray:
        """The state before the first day, given the fitted days."""
        return self._start(values, series)[0]

    def run(
        self, values: np.ndarray, state: np.ndarray, series: np.ndarray, daily: Daily | None = None
    ) -> tuple[np.ndarray, dict[str, np.ndarray]]:
        """The state after these days, and what `daily` computes on each, as (row, day)."""
        if daily not in self._kernels:
            first, states, last = self._unrolled
            outputs = daily(self.model, self.p, states, self._days) if daily else {}
            days = list(self._days.values())
            kernel = Kernel([*self.inputs, *first], days, last, list(outputs.values()))
            self._kernels[daily] = kernel, list(outputs)
        kernel, names = self._kernels[daily]
        last_state, paths = kernel(np.concatenate([values, state], axis=-1), series)
        return last_state, dict(zip(names, np.moveaxis(paths, -2, 0), strict=True))

    def evaluate(self, values: np.ndarray, overall: Overall) -> dict[str, np.ndarray]:
        if overall not in self._kernels:
            outputs = overall(self.model, self.p)
            self._kernels[overall] = Kernel(self.inputs, [], list(outputs.values())), list(outputs)
        kernel, names = self._kernels[overall]
        return dict(zip(names, kernel(values, NO_SERIES)[0].T, strict=True))

    @cached_property
    def _start(self) -> Kernel:
        return Kernel(self.inputs, list(self._days.values()), list(self._first.values()))

    @cached_property
    def _unrolled(self) -> tuple[list[Any], Named, list[Any]]:
        first = {name: pt.dscalar(name) for name in self.state_names}
        states, last = unroll(lambda *now: self.model.step(self.p, *now), first, self._days)
        return list(first.values()), states, list(last.values())


@lru_cache(maxsize=128)
def filter_of(model: Model) -> Filter:
    bare = model.unconstrained()
    return Filter(model) if bare is model else filter_of(bare)


def likelihood_terms(model: Model, p: Parameters, state: Named, day: Named) -> Named:
    return {
        "log_likelihood": model.log_likelihood(p, state, day),
        "log_density": model.log_density(p, state, day),
    }


def law_terms(model: Model, p: Parameters, state: Named, day: Named) -> Mapping[str, Number]:
    location, scale, shape = model.conditional(p, state, day)
    return {"location": location, "scale": scale, **shape}
