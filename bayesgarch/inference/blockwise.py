"""An objective whose data come in blocks of one shape, such as the pairs of a composite."""

from copy import copy
from functools import lru_cache

import numpy as np

from bayesgarch.engine import Kernel
from bayesgarch.engine.blockwise import BlockKernel, MeanOverBlocks
from bayesgarch.inference.objective import Objective, Target, beside
from bayesgarch.modelling.model import Model


class _OfBlocks(Objective):
    def _gradient(self) -> Kernel:
        return BlockKernel(self._graph.inputs, self._graph.days, self._graph.with_gradient())


@lru_cache(maxsize=32)
def _objective_of(model: Model, bayesian: bool) -> Objective:
    return _OfBlocks(model, bayesian, "compiled")


class Blockwise(Target):
    """The mean of a model's objective over the blocks, so that its prior counts once.

    `shared` are its first constants, and a row of `own` holds a block's others. `series` has the
    axes (block, series, day).
    """

    def __init__(
        self, model: Model, bayesian: bool, shared: np.ndarray, own: np.ndarray, series: np.ndarray
    ) -> None:
        self._of_one, self._shared = _objective_of(model, bayesian), shared
        self._blocks, objective = list(zip(own, series, strict=True)), copy(self._of_one)
        objective.kernel = MeanOverBlocks(self._of_one.kernel, own, series)
        super().__init__(objective, np.r_[shared, own[0]], series[0])

    def heights_and_states(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """There is no one state, so none is given."""
        kernel, inputs = self._of_one.in_lanes, beside(x, self._shared)
        total = np.zeros(x.shape[:-1])
        with np.errstate(invalid="ignore"):
            for constants, days in self._blocks:
                total += kernel(beside(inputs, constants), days)[0][..., 0]
        heights = np.where(np.isfinite(total), total / len(self._blocks), -np.inf)
        return heights, np.empty((*total.shape, 0))
