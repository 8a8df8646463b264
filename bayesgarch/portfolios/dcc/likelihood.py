"""The blocks of assets whose likelihoods are added up: all assets at once, or pairs."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from itertools import combinations

import numpy as np

from bayesgarch.inference.blockwise import Blockwise
from bayesgarch.inference.filtering import Filter, filter_of, fitted_term
from bayesgarch.inference.objective import Target, beside, objective_of
from bayesgarch.portfolios.dcc.model import DCC
from bayesgarch.portfolios.dcc.target import Targets, filled

# With more assets the full likelihood pulls `a` towards 0, and takes long to compile.
MOST_IN_FULL = 6
# It has only the days on which no asset is missing, and is used if they are this share of all.
_COMPLETE_SHARE = 0.9
# More pairs than this, or than there are assets, add time and little precision.
_AMPLE_PAIRS = 32


def blocks_for(z: np.ndarray) -> np.ndarray:
    """The assets of each block, as rows. Of many, each is paired with the next in order."""
    size = z.shape[1]
    if size <= MOST_IN_FULL and (~np.isnan(z).any(axis=1)).mean() >= _COMPLETE_SHARE:
        return np.arange(size)[None]
    if size * (size - 1) // 2 < _AMPLE_PAIRS + size:
        return np.array(list(combinations(range(size), 2)))
    gaps, firsts = np.divmod(np.arange(max(size, _AMPLE_PAIRS)), size)
    return np.c_[firsts, (firsts + gaps + 1) % size]


@dataclass(frozen=True, eq=False)
class Likelihood:
    """`z` has a column an asset, NaN in gaps. All blocks have the `shared` constants."""

    model: DCC
    z: np.ndarray
    targets: Targets
    blocks: np.ndarray
    shared: Mapping[str, float]

    @cached_property
    def series(self) -> np.ndarray:
        """As (block, the model's series, day)."""
        counted = ~np.isnan(self.z.T[self.blocks]).any(axis=1, keepdims=True)
        return np.concatenate(
            [filled(self.z, self.targets.for_gaps).T[self.blocks], counted], axis=1
        )

    @cached_property
    def own(self) -> np.ndarray:
        """Each block's elements of the target matrices."""
        rows, columns = self.blocks[:, np.transpose(self.model.elements)].swapaxes(0, 1)
        matrices = self.targets[: 1 + self.model.asymmetric]
        return np.concatenate([each[rows, columns] for each in matrices], axis=1)

    @property
    def constants(self) -> np.ndarray:
        """Those of the first block."""
        names = self.model.constant_names[: -self.own.shape[1]]
        return np.r_[[self.shared[name] for name in names], self.own[0]]

    def target(self, is_bayesian: bool) -> Target:
        """The log posterior or the log-likelihood."""
        if not self.model.composite:
            objective = objective_of(self.model, is_bayesian, "compiled")
            return objective.on(self.constants, self.series[0])
        shared = self.constants[: -self.own.shape[1]]
        return Blockwise(self.model, is_bayesian, shared, self.own, self.series)

    def with_constants(self, shared: Mapping[str, float]) -> "Likelihood":
        other = replace(self, shared={**self.shared, **shared})
        vars(other).update(series=self.series, own=self.own)
        return other

    def daily(self, parameters: np.ndarray, block: int) -> np.ndarray:
        """A block's log density as it is, unadjusted, on each day and for each row."""
        values = beside(parameters, np.r_[self.shared["delta"], self.own[block]])
        kernels, series = _kernels(self.model), self.series[block]
        first = kernels.start(values, series[:, :1])
        return kernels.run(values, first, series, fitted_term)[1]["log_likelihood"]

    def shifted(
        self, parameters: np.ndarray, block: int, member: int, shifts: np.ndarray
    ) -> np.ndarray:
        """The sum of that when one member's residuals, and the targets with them, are shifted.

        It has a row for each of `parameters`, and a column for each row of `shifts`.
        """
        kernels, series = _kernels(self.model), self.series[block].copy()
        before, own, heights = self._moments(series), series[member].copy(), []
        for shift in shifts:
            series[member] = own + shift
            constants = self.own[block] + self._moments(series) - before
            values = beside(parameters, np.r_[self.shared["delta"], constants])
            found = kernels.totals(
                values, kernels.start(values, series[:, :1]), series, fitted_term
            )
            heights.append(found[1]["log_likelihood"])
        return np.transpose(heights)

    def _moments(self, series: np.ndarray) -> np.ndarray:
        """In the order of a block's own constants."""
        rows, columns = np.transpose(self.model.elements)
        z = series[:-1]
        both = (z, np.minimum(z, 0))[: 1 + self.model.asymmetric]
        return np.concatenate([np.cov(each)[rows, columns] for each in both])


@lru_cache(maxsize=32)
def _kernels(model: DCC) -> Filter:
    return filter_of(replace(model, composite=False, priors={}, fixed={}))
