"""What the package needs to know of any prior, read off the PyMC variable that it creates."""

import math
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.shape_utils import change_dist_size
from pymc.logprob.transforms import IntervalTransform, LogOddsTransform, LogTransform
from pytensor.tensor import TensorVariable
from pytensor.tensor.type_other import NoneTypeT

from bayesgarch.modelling.priors import PriorLike, number_of
from bayesgarch.support.errors import InputError

_MOST_REJECTIONS = 1_000_000


class Density:
    """A prior's support, log density and draws."""

    def __init__(self, name: str, prior: PriorLike) -> None:
        with pm.Model(model=None) as scratch:
            try:
                self._variable = prior.create_variable("x")
            except (TypeError, ValueError) as error:
                raise InputError(
                    f"The prior {prior!r} for {name!r} has wrong arguments ({error}). "
                    "They are those of the PyMC distribution of that name."
                ) from None
        if scratch.free_RVs != [self._variable] or self._variable.type != pt.dscalar:
            raise InputError(
                f"The prior for {name!r} must be one continuous distribution with numbers as "
                "arguments. For a hierarchy, use model.build(parameters=)."
            )
        self._transform = scratch.rvs_to_transforms[self._variable]

    def support(self) -> tuple[float, float]:
        if isinstance(self._transform, LogTransform):
            return 0.0, math.inf
        if isinstance(self._transform, LogOddsTransform):
            return 0.0, 1.0
        if isinstance(self._transform, IntervalTransform):
            low, high = self._transform.args_fn(*self._variable.owner.inputs)
            return number_of(low, -math.inf), number_of(high, math.inf)
        return -math.inf, math.inf

    def log_density(self, value: TensorVariable) -> TensorVariable:
        return pm.logp(self._variable, value)

    def mass(self, lower: float, upper: float) -> float:
        """The probability between two bounds; 1 if PyMC has no cdf to tell by."""
        try:
            log_cdf = pm.logcdf(self._variable, np.clip([lower, upper], -1e300, 1e300))
        except NotImplementedError:
            return 1.0
        with np.errstate(all="ignore"):
            return float(np.diff(np.exp(log_cdf.eval(mode="FAST_COMPILE")))[0])

    def variable(self, size: Any, lower: Any = None, upper: Any = None) -> TensorVariable:
        """A new random variable, cut off at the bounds that are given."""
        size = () if isinstance(getattr(size, "type", None), NoneTypeT) else size
        whole = change_dist_size(self._variable, size)
        if lower is None and upper is None:
            return whole
        if isinstance(whole.owner.op, pm.TruncatedNormal.rv_type):  # PyMC cannot cut it twice
            mu, sigma, low, high = whole.owner.op.dist_params(whole.owner)
            low = low if lower is None else pt.maximum(low, lower)
            high = high if upper is None else pt.minimum(high, upper)
            return pm.TruncatedNormal.dist(mu, sigma, lower=low, upper=high, size=size)
        return pm.Truncated.dist(whole, lower, upper, size=size, max_n_steps=_MOST_REJECTIONS)

    def draw(self, count: int, rng: np.random.Generator) -> np.ndarray:
        return pm.draw(self.variable(count), random_seed=rng, mode="FAST_COMPILE")
