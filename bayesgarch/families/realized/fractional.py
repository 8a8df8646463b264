"""The long-memory filter 1 - (1 - gamma(L)) / (1 - beta(L)) (1 - L)^d.

Each coefficient of (1 - L)^d is a smooth function of d, and on [0, 1] some twenty Chebyshev
polynomials reproduce all of them to 1e-11. So the data are convolved with each polynomial's
weights once, by FFT, and after that any d costs a short sum on each day, however many the lags.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.polynomial import chebyshev
from pytensor.tensor import TensorVariable

from bayesgarch.families.garch.volatility import lag_state, pushed
from bayesgarch.modelling.lagged import LaggedSums
from bayesgarch.modelling.model import Named
from bayesgarch.modelling.parameters import Number, Parameters

_TOLERANCE = 1e-11


@cache
def _basis(lags: int) -> np.ndarray:
    """Row m holds, for lags 1, 2, ..., the coefficient of T_m(2d - 1) in that of (1 - L)^d."""
    nodes, k = chebyshev.chebpts1(40), np.arange(1, lags + 1)
    coefficients = np.cumprod((k - 1 - (nodes[:, None] + 1) / 2) / k, axis=1)
    basis = chebyshev.chebfit(nodes, coefficients, len(nodes) - 1)
    return basis[: np.flatnonzero(np.abs(basis).sum(axis=1) > _TOLERANCE)[-1] + 1]


@dataclass(frozen=True)
class FractionalFilter:
    """Acts on series that are centred on their pre-sample value, so its state starts at zero."""

    betas: int
    gammas: int
    lags: int

    def sums_of(self, source: str) -> LaggedSums:
        basis = _basis(self.lags)
        return LaggedSums(source, tuple(f"{source}*{m}" for m in range(len(basis))), basis)

    def keep_polynomials(self, p: Parameters) -> None:
        """To be called once d is declared."""
        x, polynomials = 2 * p.d - 1, [1.0, 2 * p.d - 1]
        while len(polynomials) < len(_basis(self.lags)):
            polynomials.append(2 * x * polynomials[-1] - polynomials[-2])
        for m, value in enumerate(polynomials):
            p.keep(f"chebyshev_{m}", value)

    def total_weight(self, p: Parameters) -> TensorVariable:
        """The filter's response to a constant 1."""
        remainder = 1 + self._combined(p, _basis(self.lags).sum(axis=1).tolist())
        gamma, beta = sum(p.lags("gamma", self.gammas)), sum(p.lags("beta", self.betas))
        return 1 - (1 - gamma) / (1 - beta) * remainder

    def history(self, p: Parameters, day: Named, source: str) -> TensorVariable:
        """((1 - L)^d - 1) applied to `source`: it involves only earlier days."""
        return self._combined(p, [day[name] for name in self.sums_of(source).names])

    def start(self) -> Named:
        return lag_state("filter", [0.0] * max(self.betas, self.gammas, 1))

    def output(self, state: Named, history: TensorVariable) -> TensorVariable:
        return state["filter"] - history

    def step(self, p: Parameters, state: Named, value: Number, history: TensorVariable) -> Named:
        gammas, betas = p.lags("gamma", self.gammas), p.lags("beta", self.betas)
        order = max(self.betas, self.gammas, 1)
        padded = zip([*gammas, *[0.0] * order], [*betas, *[0.0] * order][:order], strict=False)
        inputs = [(gamma - beta) * (value + history) for gamma, beta in padded]
        return pushed(state, "filter", inputs, [beta * state["filter"] for beta in betas])

    def _combined(self, p: Parameters, terms: list[Number]) -> TensorVariable:
        return sum(p[f"chebyshev_{m}"] * term for m, term in enumerate(terms))
