"""Whole curves drawn from a model, each of which then moves the state as a real one would."""

from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import Any

import numpy as np
import pytensor.tensor as pt
from scipy.special import gammaincinv

from bayesgarch.engine import Kernel
from bayesgarch.families.functional.covariance import root_of
from bayesgarch.families.functional.margins import errors_by_time
from bayesgarch.inference.filtering import Filter, distribution_terms
from bayesgarch.inference.objective import NO_SERIES
from bayesgarch.inference.posterior import Posterior


class Paths:
    """The paths of the times that one posterior models: all of them, or one if pointwise."""

    def __init__(self, posterior: Posterior, chosen: np.ndarray) -> None:
        """The state follows the curves as the likelihood has them, without the draws' errors."""
        plain, errors = posterior.of_draws(posterior.draws), errors_by_time(posterior)
        self._inputs, self._filter = plain.inputs, plain.filter
        self._values, self._state = plain.values[chosen], plain.state[chosen]
        self._shift, self._stretch = errors.shift[chosen], errors.stretch[chosen]
        nu = posterior.tomorrow(distribution_terms).get("nu")
        self._nu = None if nu is None else nu[chosen]
        self.times = errors.shift.shape[1]

    def day(self, normal: np.ndarray, ranks: np.ndarray) -> np.ndarray:
        """The next curves, from normal ones and the rank of the scale that makes each a t."""
        model: Any = self._inputs.model
        learned, blank = self._inputs.learned, np.zeros((len(model.input_names), 1))
        moments = self._filter.run(self._values, self._state, blank, type(model).moments)[1]
        variances = model.variances({name: x[:, 0] for name, x in moments.items()}, learned)
        if self._nu is not None:
            variances *= ((self._nu - 2) / (2 * gammaincinv(self._nu / 2, ranks)))[:, None]
        deviations = np.sqrt(variances) * normal
        curves = learned["mean"] + deviations
        # A sample holds the close first, then any times.
        columns = dict(zip(self._inputs.sample.frame, (curves[:, -1], *curves.T), strict=False))
        series = model.series(columns, {**learned, "wild_days": ()})  # the rows are paths
        rows = np.c_[
            self._values, self._state, np.transpose([series[n] for n in model.input_names])
        ]
        self._state = _step_of(self._filter)(rows, NO_SERIES)[0]
        return learned["mean"] + self._shift + self._stretch * deviations


def curve_days(
    groups: Sequence[Paths], covariance: np.ndarray, paths: int, rng: np.random.Generator
) -> Iterator[np.ndarray]:
    """Day after day, the curves as (path, time)."""
    root, cuts = root_of(covariance), np.cumsum([each.times for each in groups])[:-1]
    while True:
        normal, ranks = rng.standard_normal((paths, len(root))) @ root, rng.random(paths)
        parts = zip(groups, np.split(normal, cuts, axis=1), strict=True)
        with np.errstate(all="ignore"):
            curves = np.hstack([group.day(own, ranks) for group, own in parts])
        yield curves


@lru_cache(maxsize=32)
def _step_of(filter: Filter) -> Kernel:
    """The model's step, where each row has a day of its own."""
    state = {name: pt.dscalar(name) for name in filter.state_names}
    day = {name: pt.dscalar(name) for name in filter.model.input_names}
    following = filter.model.step(filter.p, state, day)
    inputs = [*filter.inputs, *state.values(), *day.values()]
    return Kernel(inputs, [], [following[name] for name in state])
