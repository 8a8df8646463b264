"""ρ-GARCH on a vector of daily returns, one for each aggregation rule."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar

import numpy as np
import pandas as pd
import pytensor.tensor as pt

from bayesgarch.data.aggregation import RULES
from bayesgarch.data.curves import Curves, rules_after
from bayesgarch.data.sample import Sample
from bayesgarch.families.functional.covariance import NEGLIGIBLE, principal_components
from bayesgarch.families.functional.model import CurveModel
from bayesgarch.families.functional.rho import declare_size_weights
from bayesgarch.families.functional.samples import as_curves, curve_sample
from bayesgarch.families.functional.scores import ScoreModel
from bayesgarch.families.garch.volatility import memory_measures
from bayesgarch.modelling.model import Columns, Named
from bayesgarch.modelling.parameters import Number, Parameters
from bayesgarch.support.errors import InputError, check_choice

_STAND_IN_DAYS, _STAND_IN_CORRELATION = 400, 0.7


@dataclass(frozen=True, kw_only=True, repr=False)
class RulesGARCH(ScoreModel):
    """ρ-GARCH on a day's returns by several aggregation rules, which share one volatility.

    `X_jt = σ_t ε_jt` with `σ²_t = ω + α Σ_j X²_(j,t-1) + β σ²_(t-1)`. The likelihood is that of the
    whole vector, with the covariance of ε estimated. `fit` takes intraday prices, or a table with a
    column for each rule. In the fit's tables, the rules take the place of the times of day.

    Parameters
    ----------
    rules
        Two or more of "max", "min", "average" and "point". `risk` concerns the last.
    innovations, mean, kind, timezone, session, roll, priors, fixed, name
        As for `FunctionalGARCH`. `rule` and `grid` do not apply.

    References
    ----------
    Pranckevičiūtė (2011), Example 2.3.

    Examples
    --------
    >>> bg.model("rho-garch-rules", rules=["average", "point"]).fit(prices, method="mle")
    """

    rules: tuple[str, ...] = ("max", "min", "average", "point")

    family = "rho-rules"
    powers_of_sigma: ClassVar[Mapping[str, int]] = {"omega": 2, "alpha": 2}

    def __post_init__(self) -> None:
        if not isinstance(self.rules, list | tuple):
            raise InputError(f'rules must be a list such as ["max", "point"], not {self.rules!r}.')
        for rule in self.rules:
            check_choice("rule", rule, RULES)
        if not 2 <= len(set(self.rules)) == len(self.rules):
            raise InputError("rules must name two or more rules, each once. For one, use garch-t.")
        object.__setattr__(self, "rules", tuple(self.rules))
        super().__post_init__()
        for name in ("rule", "grid"):
            if getattr(self, name) != getattr(CurveModel, name):
                raise InputError(f"Each of rules takes the whole day, so remove {name}.")

    @property
    def score_count(self) -> int:
        return len(self.rules)

    @property
    def constant_names(self) -> tuple[str, ...]:
        return (*super().constant_names, "kappa")

    def curves_of(self, data: Any, last_day: Mapping[str, Any] | None) -> Curves:
        hours = {name: getattr(self, name) for name in ("kind", "timezone", "session", "roll")}
        curves = as_curves(data, partial(rules_after, last_day, rules=self.rules, **hours))
        if (columns := tuple(curves.to_pandas())) != self.rules:
            raise InputError(
                f"The model needs the columns {', '.join(self.rules)}, in that order, but the "
                f"table has {', '.join(columns):.80}. Give such a table, or the intraday prices."
            )
        return curves

    def stand_in(self, scale: float) -> Sample:
        common, *own = np.random.default_rng(0).standard_normal(
            (self.score_count + 1, _STAND_IN_DAYS)
        )
        shocks = _STAND_IN_CORRELATION**0.5 * common + (
            1 - _STAND_IN_CORRELATION
        ) ** 0.5 * np.array(own)
        return curve_sample(Curves.from_pandas(pd.DataFrame(scale * shocks.T, columns=self.rules)))

    def learn_curves(self, columns: Columns) -> dict[str, Any]:
        learned, count = self.learn_covariance(columns, "estimated"), self.score_count
        values = np.linalg.eigvalsh(learned["covariance"])
        if values[0] <= NEGLIGIBLE * values[-1]:
            raise InputError(
                "Some of the rules give the same returns. Use more prices a day, or fewer rules."
            )
        # With steps of 1 the inner product is the plain one, and the scores keep ρ.
        basis = principal_components(
            learned["covariance"], np.arange(1.0, count + 1), count, "l2", None
        )
        return self.with_basis(learned, basis) | {"kappa": float(values.sum()), "s": np.ones(count)}

    def declare(self, p: Parameters) -> None:
        self.distribution.declare(p)
        declare_size_weights(p)

    def step(self, p: Parameters, state: Named, day: Named) -> Named:
        square = sum(self.shifted(p, day, name) ** 2 for name in self.numbered("score"))
        return {"variance": p.omega + p.alpha * square + p.beta * state["variance"]}

    def derived(self, p: Parameters) -> Mapping[str, Number]:
        level = p.close_stretch**2 * p.omega / (1 - p.persistence)
        return memory_measures(p.persistence, pt.sqrt(level))
