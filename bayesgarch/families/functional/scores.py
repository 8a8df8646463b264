"""Models with one volatility, whose likelihood is that of a curve's principal components."""

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from bayesgarch.families.functional import spherical
from bayesgarch.families.functional.covariance import Components
from bayesgarch.families.functional.model import CurveModel
from bayesgarch.modelling.model import Columns, Named
from bayesgarch.modelling.parameters import Parameters


@dataclass(frozen=True, kw_only=True, repr=False)
class ScoreModel(CurveModel):
    """The scores are uncorrelated, and score i has the standard deviation mu_i σ_t."""

    @property
    @abstractmethod
    def score_count(self) -> int: ...

    def numbered(self, stem: str) -> tuple[str, ...]:
        return tuple(f"{stem}_{i}" for i in range(1, self.score_count + 1))

    @property
    def linear_series(self) -> tuple[str, ...]:
        return self.numbered("score")

    @property
    def series_names(self) -> tuple[str, ...]:
        return ("returns", *self.numbered("score"))

    @property
    def constant_names(self) -> tuple[str, ...]:
        own = (*self.numbered("mu"), *self.numbered("close_loading"), "close_rest")
        return (*super().constant_names, *own)

    def with_basis(self, learned: dict[str, Any], basis: Components) -> dict[str, Any]:
        covariance = learned["covariance"]
        # The close is its regression on the standardised scores, plus an independent rest.
        on_scores = covariance[-1] @ basis.loadings / basis.sd
        rest = np.sqrt(max(covariance[-1, -1] - on_scores @ on_scores, 0.0))
        names = (*self.numbered("mu"), *self.numbered("close_loading"), "close_rest")
        return learned | dict(zip(names, (*basis.sd, *on_scores, rest), strict=True), basis=basis)

    def series(self, columns: Columns, learned: Mapping[str, Any]) -> Columns:
        scores = (self.counted(columns, learned) @ learned["basis"].loadings).T
        return dict(zip(self.series_names, (columns["returns"], *scores), strict=True))

    def curve_likelihood(self, p: Parameters, state: Named, day: Named) -> TensorVariable:
        pairs = list(zip(self.numbered("score"), self.numbered("mu"), strict=True))
        square = sum((day[score] / p[sd]) ** 2 for score, sd in pairs) / state["variance"]
        jacobian = len(pairs) / 2 * pt.log(state["variance"]) + sum(
            pt.log(p[sd]) for _, sd in pairs
        )
        return spherical.log_density(square, len(pairs), **self.distribution.shape(p)) - jacobian

    def observe_curve(self, p: Parameters, state: Named, day: Named) -> None:
        scores = [day[name] for name in self.numbered("score")]
        scales = [p[name] * pt.sqrt(state["variance"]) for name in self.numbered("mu")]
        identity = pt.constant(np.eye(len(scores)))
        spherical.observe_vector("scores", scores, scales, identity, self.distribution.shape(p))

    @property
    def noise_names(self) -> tuple[str, ...]:
        return ("rest", *self.numbered("z"))

    def draw_noise(self, rng: np.random.Generator, count: int, shape: Columns) -> Columns:
        return spherical.draw(rng, count, self.noise_names, shape)

    def realise(self, p: Parameters, state: Named, day: Named, noise: Named) -> Named:
        volatility, close, scores = pt.sqrt(state["variance"]), p.close_rest * noise["rest"], {}
        for i, name in enumerate(self.numbered("score"), start=1):
            scores[name] = volatility * p[f"mu_{i}"] * noise[f"z_{i}"]
            close += p[f"close_loading_{i}"] * noise[f"z_{i}"]
        location, scale, _ = self.close_at(p, volatility)
        return {"returns": location + scale * close, **scores}
