"""A model's step run over real days, for many sets of parameters."""

from collections.abc import Callable, Hashable, Mapping
from functools import cache, cached_property, lru_cache, partial
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from bayesgarch.engine import Kernel, LaneKernel, load_or_build
from bayesgarch.engine.unroll import unroll
from bayesgarch.inference.objective import NO_SERIES
from bayesgarch.modelling import missing
from bayesgarch.modelling.definition import Definition
from bayesgarch.modelling.hooks import Named
from bayesgarch.modelling.parameters import Number, Parameters

# Both are functions at module level, or methods taken from the class, so that they can be keys.
type Daily = Callable[[Any, Parameters, Named, Named], Mapping[str, Number]]
type Overall = Callable[[Any, Parameters], Mapping[str, Number]]
# A kernel, and the names of its outputs.
type NamedKernel = tuple[Kernel, list[str]]
# The scalar inputs, the series, the state before each day, and that after the last.
type _Unrolled = tuple[list[TensorVariable], Named, Named, list[TensorVariable]]


class Filter:
    """Kernels whose rows of `values` are the parameters, then the model's constants.

    Each is compiled when first needed, with a row in each lane. The `series` have a last row that
    marks the missing days, if there are any.
    """

    def __init__(self, model: Definition) -> None:
        self.model = model
        self.names = load_or_build(self._names, model)
        self._kernels: dict[Hashable, NamedKernel] = {}
        self._unrolled = cache(self._unroll)

    def start(self, values: np.ndarray, series: np.ndarray) -> np.ndarray:
        """The state before the first day, given the fitted days."""
        return self._kernel(self._start, self._has_missing(series))[0](values, series)[0]

    def run(
        self, values: np.ndarray, state: np.ndarray, series: np.ndarray, daily: Daily | None = None
    ) -> tuple[np.ndarray, dict[str, np.ndarray]]:
        """The state after these days, and what `daily` computes on each, as (row, day)."""
        kernel, names = self._kernel(self._run, self._has_missing(series), daily)
        last_state, paths = kernel(np.concatenate([values, state], axis=-1), series)
        return last_state, dict(zip(names, np.moveaxis(paths, -2, 0), strict=True))

    def totals(
        self, values: np.ndarray, state: np.ndarray, series: np.ndarray, daily: Daily
    ) -> tuple[np.ndarray, dict[str, np.ndarray]]:
        """As `run`, but with the sums over the days, which take less time and no memory."""
        kernel, names = self._kernel(self._totals, self._has_missing(series), daily)
        outputs = kernel(np.concatenate([values, state], axis=-1), series)[0]
        last_state, sums = np.split(outputs, [state.shape[-1]], axis=-1)
        return last_state, dict(zip(names, sums.T, strict=True))

    def evaluate(self, values: np.ndarray, overall: Overall) -> dict[str, np.ndarray]:
        kernel, names = self._kernel(self._evaluate, overall)
        return dict(zip(names, kernel(values, NO_SERIES)[0].T, strict=True))

    @cached_property
    def inputs(self) -> list[TensorVariable]:
        """The symbols of a row of `values`."""
        return [pt.dscalar(name) for name in (*self.names, *self.model.constant_names)]

    @cached_property
    def p(self) -> Parameters:
        symbols = dict(zip(self.names, self.inputs, strict=False))
        constants = {each.name: each for each in self.inputs[len(self.names) :]}
        p = Parameters(constants, lambda parameter: symbols[parameter.name])
        self.model.declare(p)
        return p

    @property
    def state_names(self) -> list[str]:
        return self._kernel(self._start, False)[1]

    def _has_missing(self, series: np.ndarray) -> bool:
        return len(series) > len(self.model.input_names)

    def _kernel(self, build: Callable[..., NamedKernel], *arguments: Hashable) -> NamedKernel:
        """The kernel that a method below builds, with the names of its outputs."""
        if (key := (build.__name__, *arguments)) not in self._kernels:
            self._kernels[key] = load_or_build(lambda: build(*arguments), self.model, key)
        return self._kernels[key]

    def _names(self) -> list[str]:
        return self.model.parameter_names()

    def _start(self, has_missing: bool) -> NamedKernel:
        days = missing.day_symbols(self.model, has_missing)
        first = missing.start(self.model, self.p, days)
        return LaneKernel(self.inputs, [*days.values()], [*first.values()]), list(first)

    def _run(self, has_missing: bool, daily: Daily | None) -> NamedKernel:
        inputs, days, states, last = self._unrolled(has_missing)
        outputs = daily(self.model, self.p, states, days) if daily else {}
        return LaneKernel(inputs, [*days.values()], last, [*outputs.values()]), list(outputs)

    def _totals(self, has_missing: bool, daily: Daily) -> NamedKernel:
        inputs, days, states, last = self._unrolled(has_missing)
        outputs, series = daily(self.model, self.p, states, days), [*days.values()]
        sums = [pt.second(series[0], each).sum() for each in outputs.values()]
        return LaneKernel(inputs, series, [*last, *sums]), list(outputs)

    def _evaluate(self, overall: Overall) -> NamedKernel:
        outputs = overall(self.model, self.p)
        return LaneKernel(self.inputs, [], [*outputs.values()]), list(outputs)

    def _unroll(self, has_missing: bool) -> _Unrolled:
        days = missing.day_symbols(self.model, has_missing)
        first = {name: pt.dscalar(name) for name in self.state_names}
        states, last = unroll(partial(missing.step, self.model, self.p), first, days)
        return [*self.inputs, *first.values()], days, states, list(last.values())


@lru_cache(maxsize=128)
def filter_of(model: Definition) -> Filter:
    bare = model.unconstrained()
    return Filter(model) if bare is model else filter_of(bare)


def likelihood_terms(model: Definition, p: Parameters, state: Named, day: Named) -> Named:
    return {
        **fitted_term(model, p, state, day),
        "log_density": missing.counted(day, model.log_density(p, state, day)),
    }


def fitted_term(model: Definition, p: Parameters, state: Named, day: Named) -> Named:
    return {"log_likelihood": missing.counted(day, model.log_likelihood(p, state, day))}


def distribution_terms(
    model: Definition, p: Parameters, state: Named, day: Named
) -> Mapping[str, Number]:
    location, scale, shape = model.conditional(p, state, day)
    return {"location": location, "scale": scale, **shape}
