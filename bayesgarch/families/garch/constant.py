"""A variance that no shock moves, which leaves a plain ARMA model or regression."""

from collections.abc import Mapping
from dataclasses import dataclass

import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from bayesgarch.families.garch.volatility import Volatility
from bayesgarch.modelling.distributions import Distribution
from bayesgarch.modelling.model import Named
from bayesgarch.modelling.parameters import Number, Parameters


@dataclass(frozen=True)
class Constant(Volatility):
    """h_t = omega."""

    linear_in_state = True
    acceptance = 0.85

    def declare(self, p: Parameters, distribution: Distribution) -> None:
        p.add("omega", "LogNormal(mu=0, sigma=1)", lower=0, unit=p.scale**2, start=0.9)

    def start(self, p: Parameters, shocks: TensorVariable) -> Named:
        return {"variance": p.omega}

    def step(self, p: Parameters, state: Named, shock: TensorVariable) -> Named:
        return {"variance": p.omega}

    def regressor_unit(self, p: Parameters) -> Number:
        return p.scale**2

    def derived(self, p: Parameters, distribution: Distribution) -> Mapping[str, Number]:
        shape = distribution.shape(p)
        kurtosis = distribution.expect(lambda z: z**4, **shape)
        return {
            "long_run_volatility": pt.sqrt(p.omega),
            "kurtosis": pt.where(
                pt.gt(distribution.moment_limit(**shape), 4), kurtosis, float("inf")
            ),
        }
