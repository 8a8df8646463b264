"""How the probability of a crash moves from day to day."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from bayesgarch.families import regressors
from bayesgarch.modelling.model import Named
from bayesgarch.modelling.parameters import Number, Parameters

_STANDARD_NORMAL = "Normal(mu=0, sigma=1)"


class Form(NamedTuple):
    """What b multiplies, and whether the volatility and regressors enter."""

    yesterday: str | None
    volatility: bool = False
    exog: bool = False


FORMS = {
    "plain": Form("return", volatility=True),
    "sign": Form("sign"),
    "plain+exog": Form("return", volatility=True, exog=True),
    "exog": Form(None, exog=True),
    "shock": Form("shock"),
}


@dataclass(frozen=True)
class Probability:
    """logit(p_t / ceiling) = a + b yesterday + c volatility_t + d'x_t, as far as the form goes."""

    form: Form
    ceiling: float
    # The name of each regressor's coefficient.
    coefficients: Mapping[str, str]

    def declare(self, p: Parameters) -> None:
        # a is centred so that the odds on a typical day are free of the other coefficients.
        typical: Number = 0.0
        if self.form.yesterday:
            unit = 0.5 / p.scale if self.form.yesterday == "return" else 0.5
            p.add("b", _STANDARD_NORMAL, unit=unit)
        if self.form.volatility:
            typical += p.add("c", _STANDARD_NORMAL, unit=1 / p.scale) * p.scale
        for name, coefficient in self.coefficients.items():
            slope = p.add(coefficient, _STANDARD_NORMAL, unit=0.5 / p[f"sd:{name}"])
            typical += slope * p[f"mean:{name}"]
        p.add("a", _STANDARD_NORMAL, centre=-3 - typical, unit=1.5)

    def start(self) -> Named:
        return {"yesterday": 0.0} if self.form.yesterday else {}

    def step(self, observed: TensorVariable, shock: TensorVariable) -> Named:
        if not self.form.yesterday:
            return {}
        choices = {"return": observed, "sign": pt.sign(observed), "shock": shock}
        return {"yesterday": choices[self.form.yesterday]}

    def value(
        self, p: Parameters, state: Named, volatility: TensorVariable, day: Named
    ) -> TensorVariable:
        log_odds = p.a
        if self.form.yesterday:
            log_odds += p.b * state["yesterday"]
        if self.form.volatility:
            log_odds += p.c * volatility
        for name, coefficient in self.coefficients.items():
            log_odds += p[coefficient] * day[regressors.key(name)]
        return self.ceiling * pt.sigmoid(log_odds)
