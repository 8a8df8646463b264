"""A GARCH(1,1) of its own at each time of day."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

from bayesgarch.data.sample import Sample
from bayesgarch.families.functional.model import CurveModel
from bayesgarch.families.functional.samples import times_in
from bayesgarch.families.garch.quadratic import Quadratic
from bayesgarch.modelling.model import Columns, Model, Named
from bayesgarch.modelling.parameters import Number, Parameters

_GARCH = Quadratic(1, 1, True)


@dataclass(frozen=True, kw_only=True, repr=False)
class PointwiseGARCH(CurveModel):
    """A GARCH(1,1) of its own at each time of day s, fitted apart from the others.

    `σ²_t(s) = ω(s) + α(s) X²_(t-1)(s) + β(s) σ²_(t-1)(s)`. The graph is that of one time, so one
    compiled kernel serves them all, and priors and fixed values apply to each alike.

    Parameters
    ----------
    innovations, mean, rule, kind, grid, timezone, session, roll, points, priors, fixed, name
        As for `FunctionalGARCH`.

    References
    ----------
    Pranckevičiūtė (2011).

    Examples
    --------
    >>> bg.model("pointwise-garch").fit(curves, method="mle").by_time()
    """

    family = "pointwise"
    linear_in_state = True

    def bound_to(self, sample: Sample) -> Self:
        return super().bound_to(sample) if times_in(sample.frame) else self

    def learn(self, columns: Columns) -> dict[str, Any]:
        mean = float(self.mean_of(columns["returns"]))
        return Model.learn(self, columns) | {"close_mean": mean, "close_variance": 1.0}

    def declare(self, p: Parameters) -> None:
        self.law.declare(p)
        _GARCH.declare(p, self.law)

    def start(self, p: Parameters, days: Named) -> Named:
        return {"variance": _GARCH.start(p, days["returns"] - p.close_mean)["level"]}

    def step(self, p: Parameters, state: Named, day: Named) -> Named:
        shock = day["returns"] - p.close_mean
        return {"variance": _GARCH.step(p, {"level": state["variance"]}, shock)["level"]}

    def derived(self, p: Parameters) -> Mapping[str, Number]:
        return _GARCH.derived(p, self.law)
