"""Paths simulated through a model's own step."""

from collections.abc import Callable, Iterator, Mapping
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
import pytensor.tensor as pt
from numpy.lib.stride_tricks import sliding_window_view
from pytensor.graph.traversal import ancestors

from bayesgarch.engine import Kernel, LaneKernel, load_or_build
from bayesgarch.engine.unroll import invariants
from bayesgarch.inference.filtering import Filter
from bayesgarch.inference.objective import NO_SERIES
from bayesgarch.inference.posterior import Posterior
from bayesgarch.modelling.hooks import LaggedSums

# The days before a block reach all its days through a matrix of low rank, since weights that fall
# off slowly are nearly alike from one day to the next. Up to a few blocks, finding it does not pay.
_BLOCK, _FEW_BLOCKS, _TOLERANCE = 32, 4, 1e-13

# From a generator, the number of paths and the day's shape, to the noise by name.
type DrawNoise = Callable[..., Mapping[str, Any]]


class _Day:
    """The kernels of one day of many paths: the paths are their series.

    What depends on the parameters alone is worked out once for each draw, by `prepare`.
    """

    def __init__(self, filter: Filter) -> None:
        model, p = filter.model, filter.p
        state, known = _symbols(filter)
        noise = {name: pt.dscalar(name) for name in model.noise_names}
        realised = model.realise(p, state, known, noise)
        following = model.step(p, state, {**known, **realised})
        reported = {**realised, **model.moments(p, state, known)}
        shape = model.conditional(p, state, known).shape
        outputs = [pt.as_tensor(x) for x in (*map(following.get, state), *reported.values())]

        varying = [*state.values(), *known.values(), *noise.values()]
        per_draw = invariants([*outputs, *shape.values()], varying)
        # All paths share what is known of a day, except the sums over their own pasts.
        self.shared = len(model.series_names)
        shared, sums = list(known.values())[: self.shared], list(known.values())[self.shared :]
        rows = [*per_draw, *state.values(), *noise.values(), *sums]
        self.prepare = LaneKernel(filter.inputs, [], per_draw)
        self.advance = Kernel(shared, rows, [], outputs)
        self.shape = Kernel(shared, rows, [], list(shape.values()))
        self.shape_moves = not set(varying).isdisjoint(ancestors(shape.values()))
        self.shape_names, self.reported = list(shape), list(reported)
        self.states = slice(len(per_draw), len(per_draw) + len(state))
        self.rows = len(rows)


def _symbols(filter: Filter) -> tuple[dict[str, Any], dict[str, Any]]:
    """The symbols of the state, and of what is known of a day."""
    state = {name: pt.dscalar(name) for name in filter.state_names}
    return state, {name: pt.dscalar(name) for name in filter.model.input_names}


class Simulator:
    """One day of many paths at a time, with a path in each vector lane."""

    def __init__(self, filter: Filter) -> None:
        self.model, self._filter = filter.model, filter

    @cached_property
    def _day(self) -> _Day:
        return load_or_build(lambda: _Day(self._filter), self.model)

    def run(
        self,
        values: np.ndarray,
        state: np.ndarray,
        chosen: np.ndarray,
        ahead: np.ndarray,
        rng: np.random.Generator,
        draw_noise: DrawNoise | None = None,
    ) -> Iterator[Mapping[str, np.ndarray]]:
        """For each day of `ahead`, the simulated series with their conditional moments.

        `chosen` holds each path's draw, and gives the results their shape. If it has rows, they
        share their random numbers. `draw_noise` replaces the model's own.
        """
        kernels = self._day
        block = np.empty((kernels.rows, *chosen.shape))
        per_draw = np.c_[kernels.prepare(values, NO_SERIES)[0], state].T
        np.take(per_draw, chosen, axis=1, out=block[: kernels.states.stop], mode="clip")
        flat, states = block.reshape(kernels.rows, -1), state.shape[1]
        shape: dict[str, Any] = {}
        pasts = [
            (each.source, Echoes(each, ahead.shape[1], chosen.size))
            for each in self.model.lagged_sums
        ]
        for day, known in enumerate(ahead[: kernels.shared].T):
            if pasts:
                echoes, real_part = [past.sums() for _, past in pasts], ahead[kernels.shared :, day]
                np.add(np.concatenate(echoes), real_part[:, None], out=flat[-len(real_part) :])
            if kernels.shape_moves or not day:
                shapes = kernels.shape(known, flat)[1].reshape(-1, *chosen.shape)
                if chosen.ndim == 2 and (shapes == shapes[..., :1]).all():
                    shapes = shapes[..., :1]  # the distribution then works on each row's shape once
                shape = dict(zip(kernels.shape_names, shapes, strict=True))
            with np.errstate(all="ignore"):
                noise = (draw_noise or self.model.draw_noise)(rng, chosen.shape[-1], shape)
            for row, name in enumerate(self.model.noise_names, start=kernels.states.stop):
                block[row] = noise[name]
            outputs = kernels.advance(known, flat)[1].reshape(-1, *chosen.shape)
            block[kernels.states] = outputs[:states]
            reported = dict(zip(kernels.reported, outputs[states:], strict=True))
            for source, past in pasts:
                past.add(reported[source].ravel())
            yield reported

    def expected(
        self, values: np.ndarray, state: np.ndarray, ahead: np.ndarray
    ) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Each draw's expected mean and variance on each day, for a model linear in its state."""
        for known in ahead.T:
            inputs = np.c_[values, state, np.tile(known, (len(values), 1))]
            outputs = self._expect(inputs, NO_SERIES)[0]
            state = outputs[:, 2:]
            yield outputs[:, 0], outputs[:, 1] ** 2

    @cached_property
    def _expect(self) -> Kernel:
        return load_or_build(self._expectation, self.model)

    def _expectation(self) -> Kernel:
        model, p, (state, known) = self.model, self._filter.p, _symbols(self._filter)
        shape, moments = model.conditional(p, state, known).shape, model.moments(p, state, known)

        def expected(name: str) -> Any:
            def following(z: Any) -> Any:
                day = {**known, **model.realise(p, state, known, {"z": z})}
                return model.step(p, state, day)[name]

            return model.distribution.expect(following, **shape)

        outputs = [moments["mean"], moments["volatility"], *map(expected, state)]
        return LaneKernel([*self._filter.inputs, *state.values(), *known.values()], [], outputs)


@lru_cache(maxsize=128)
def simulator_of(filter: Filter) -> Simulator:
    return Simulator(filter)


class Echoes:
    """What the simulated days of each path add to a long-memory model's lagged sums.

    Each day's cost is that of a block and a small part of the lags, whatever the horizon.
    """

    def __init__(self, sums: LaggedSums, days: int, paths: int) -> None:
        self._weights, self._days, self._day = sums.weights, days, 0
        self._block = days if days <= _FEW_BLOCKS * _BLOCK else _BLOCK
        # Both are newest first, in the order of the weights.
        self._recent, self._earlier = np.empty((self._block, paths)), np.empty((0, paths))
        self._reach = min(self._weights.shape[1], 2 ** days.bit_length())
        self._summary: np.ndarray | None = None

    def sums(self) -> np.ndarray:
        """For the coming day, as (sum, path)."""
        near = self._weights[:, : self._day]
        found = near @ self._recent[self._block - self._day :][: near.shape[1]]
        return found if self._summary is None else found + self._spread[self._day] @ self._summary

    def add(self, values: np.ndarray) -> None:
        self._day += 1
        self._recent[self._block - self._day] = values
        if self._day == self._block < self._days:
            self._day = 0
            self._earlier = np.r_[self._recent, self._earlier[: max(self._reach - _BLOCK, 0)]]
            reaching = self._weights[:, : self._reach]
            self._spread, gather = _factors(reaching.tobytes(), len(reaching))
            days = min(len(self._earlier), self._reach)
            self._summary = gather[:, :days] @ self._earlier[:days]


@lru_cache(maxsize=8)
def _factors(weights: bytes, sums: int) -> tuple[np.ndarray, np.ndarray]:
    """The weights of earlier days on a block's, as a product: (day, sum, rank) and (rank, lag)."""
    rows = np.frombuffer(weights).reshape(sums, -1)
    lags = rows.shape[1]
    shifted = sliding_window_view(np.pad(rows, ((0, 0), (0, _BLOCK - 1))), lags, axis=1)
    left, sizes, right = np.linalg.svd(
        shifted.swapaxes(0, 1).reshape(-1, lags), full_matrices=False
    )
    rank = np.count_nonzero(sizes > _TOLERANCE * sizes[0])
    return (left * sizes)[:, :rank].reshape(_BLOCK, sums, rank), right[:rank].copy()


def days_after(
    posterior: Posterior,
    chosen: np.ndarray,
    horizon: int,
    rng: np.random.Generator,
    draw_noise: DrawNoise | None = None,
) -> Iterator[Mapping[str, np.ndarray]]:
    """`Simulator.run` for the days that follow the sample."""
    simulator, ahead = simulator_of(posterior.filter), posterior.inputs.ahead(horizon)
    return simulator.run(posterior.values, posterior.state, chosen, ahead, rng, draw_noise)
