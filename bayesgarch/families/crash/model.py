"""GARCH whose shock is a crash with a probability that moves from day to day."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from bayesgarch.data.sample import Sample
from bayesgarch.families import regressors
from bayesgarch.families.base import Columns, Conditional, Model, Named
from bayesgarch.families.crash import choices, market, threshold
from bayesgarch.families.crash.distribution import CRASH_SIZES, CrashMixture
from bayesgarch.families.crash.probability import FORMS, Probability
from bayesgarch.families.garch.mean import add_mu
from bayesgarch.families.garch.quadratic import GJR, Quadratic, add_alpha, add_beta_and_omega
from bayesgarch.families.garch.volatility import for_start
from bayesgarch.modelling.distributions import DISTRIBUTIONS, Distribution
from bayesgarch.modelling.hooks import observe_distribution
from bayesgarch.modelling.parameters import Number, Parameters
from bayesgarch.support.errors import InputError


@dataclass(frozen=True, kw_only=True, repr=False)
class CrashGARCH(Model):
    """GARCH whose shock is a crash with a probability that moves from day to day.

    `X_t = mu + sigma_t eta_t`, where sigma² follows a GARCH or GJR equation and eta is a crash with
    probability p. By default `logit(p_t / max_probability) = a + b X_(t-1) + c sigma_t`, which is
    the recipe crash-garch. For one of Koether's models, start from its recipe, such as cgarch-s.

    Parameters
    ----------
    recursion
        What follows the GARCH equation: the "scale" sigma_t² (S) or the true "variance" (V).
    centred, q, leverage
        Whether its shock is taken from the full conditional mean rather than from mu; 0 for ARCH;
        whether it has GJR's gamma.
    stationary
        True, False, or "sufficient" for alpha max(1, E D²) + beta < 1.
    probability, max_probability
        "plain", "sign" (B), "plain+exog" (X), "exog" (P) or "shock" (R); a ceiling on p_t.
    market, market_window, regressors
        False if `exog` holds regressors, or what it holds of a market index: "prices", "returns"
        or "auto"; the days in the averages of that index; the columns that `exog` must have.
    mean, alternative
        "constant" or "zero"; ACGARCH, in which crashes are centred and p_t delta joins the mean.
    innovations
        The ordinary shock: "normal", "t" or "skewt".
    crash_law, crash_m, crash_s
        "lognormal" or "normal", and its two parameters. One that is None is learned.
    threshold
        A negative return, or "auto", for the model in which a return at or below it is a crash.
    likelihood
        "full", or "gaussian" for the quasi-MLE.
    priors, fixed, name
        Priors and fixed values by parameter name, in the units of the data; a name to show.

    References
    ----------
    Koether (2005), whose letters for the variants are given in brackets above.

    Examples
    --------
    >>> bg.CrashGARCH(innovations="t").fit(returns, method="mle").tomorrow()
    """

    recursion: str = "scale"
    centred: bool = False
    q: int = 1
    leverage: bool = True
    stationary: bool | str = True
    probability: str = "plain"
    max_probability: float = 0.05
    market: bool | str = False
    market_window: int = 20
    regressors: tuple[str, ...] = ()
    mean: str = "constant"
    alternative: bool = False
    innovations: str = "skewt"
    crash_law: str = "lognormal"
    crash_m: float | None = None
    crash_s: float | None = None
    threshold: float | str | None = None
    likelihood: str = "full"

    family = "crash"
    searches = 8

    def __post_init__(self) -> None:
        object.__setattr__(self, "regressors", regressors.as_names("regressors", self.regressors))
        if self.market is True:
            object.__setattr__(self, "market", "auto")
        super().__post_init__()
        self._check()

    def _check(self) -> None:
        # Fixing a recipe's crash_m or crash_s, or giving it a prior, makes it a parameter.
        for name in {"crash_m", "crash_s"} & {*self.priors, *self.fixed}:
            object.__setattr__(self, name, None)
        choices.check_values(self)
        choices.check_combination(self)

    def check_names(self, pending: tuple[str, ...] = ("d_",)) -> None:
        self._check()  # the base class comes here first, and names need valid choices
        super().check_names(pending if FORMS[self.probability].exog and not self.market else ())

    # The parts.

    @cached_property
    def mixture(self) -> CrashMixture:
        return CrashMixture(
            DISTRIBUTIONS[self.innovations], CRASH_SIZES[self.crash_law](self.alternative)
        )

    @property
    def distribution(self) -> Distribution:
        return self.mixture if self.threshold is None else self.mixture.ordinary

    @cached_property
    def _volatility(self) -> Quadratic:
        return (GJR if self.leverage else Quadratic)(1, self.q, bool(self.stationary))

    @cached_property
    def _probability(self) -> Probability:
        own = {name: f"d_{name}" for name in self.regressors}
        coefficients = market.COEFFICIENTS if self.market else own
        # Under a ceiling, or if they are centred, crashes leave too little trace in the data to
        # bring a wide prior in, and the chains then mix poorly.
        wide = self.max_probability == 1 and not self.alternative
        return Probability(FORMS[self.probability], self.max_probability, coefficients, wide)

    # The equations.

    def declare(self, p: Parameters) -> None:
        if self.mean == "constant":
            add_mu(p)
        else:
            p.keep("mu", 0.0)
        if self.alternative:
            p.add("delta", "Normal(mu=0, sigma=1)", unit=2 * p.scale)
        ordinary, size = self.mixture.ordinary, self.mixture.size
        ordinary.declare(p)
        for name in size.shape_names if self.threshold is None else ():
            if getattr(self, name) is None and name in size.bounds():
                size.declare_one(p, name)
            else:
                p.keep(name, getattr(self, name) or 0.0)
        if self.stationary == "sufficient":
            weight = pt.maximum(size.moment(2, **size.shape(p)), 1.0)
            alpha = add_alpha(p, "alpha", (1 - p.reserved(["beta"])) / weight, arch=True)
            add_beta_and_omega(p, self.q, 1 - weight * alpha, p.scale**2)
        else:
            self._volatility.declare(p, ordinary)
        self._probability.declare(p, {*self.priors, *self.fixed})

    def start(self, p: Parameters, days: Named) -> Named:
        shocks = for_start(p, days["returns"] - p.mu)
        return {**self._volatility.start(p, shocks), **self._probability.start()}

    def crash_probability(self, p: Parameters, state: Named, day: Named) -> TensorVariable:
        return self._probability.value(p, state, pt.sqrt(self._volatility.variance(p, state)), day)

    def conditional(self, p: Parameters, state: Named, day: Named) -> Conditional:
        scale = pt.sqrt(self._volatility.variance(p, state))
        if self.threshold is not None:
            return Conditional(p.mu, scale, self.distribution.shape(p))
        crash = self.crash_probability(p, state, day)
        shape = {"crash": crash, **self.mixture.size.shape(p), **self.mixture.ordinary.shape(p)}
        if self.recursion == "variance":
            scale /= pt.sqrt(self.distribution.variance(**shape))
        return Conditional(p.mu + crash * p.delta if self.alternative else p.mu, scale, shape)

    def step(self, p: Parameters, state: Named, day: Named) -> Named:
        observed, (location, scale, _) = day["returns"], self.conditional(p, state, day)
        centre = self.moments(p, state, day)["mean"] if self.centred else p.mu
        return {
            **self._volatility.step(p, state, observed - centre),
            **self._probability.step(observed, (observed - location) / scale),
        }

    def derived(self, p: Parameters) -> Mapping[str, Number]:
        return {"persistence": self._volatility.persistence(p)}

    # The likelihoods that are not the density of the returns.

    def log_likelihood(self, p: Parameters, state: Named, day: Named) -> TensorVariable:
        if self.likelihood == "gaussian":
            mean, volatility = self.moments(p, state, day).values()
            z = (day["returns"] - mean) / volatility
            return DISTRIBUTIONS["normal"].log_density(z) - pt.log(volatility)
        density = self.log_density(p, state, day)
        if self.threshold is None:
            return density
        crash = self.crash_probability(p, state, day)
        return threshold.log_likelihood(day["returns"], p.threshold, crash, density)

    def observe(self, p: Parameters, state: Named, day: Named) -> None:
        if self.likelihood == "gaussian":
            mean, volatility = self.moments(p, state, day).values()
            observe_distribution("returns", DISTRIBUTIONS["normal"], mean, volatility, {}, day)
        elif self.threshold is not None:
            threshold.observe(day["returns"], self.log_likelihood(p, state, day))
        else:
            super().observe(p, state, day)

    def for_method(self, method: str) -> Self:
        if self.likelihood == "gaussian":
            choices.check_quasi_likelihood(self, method)
        return self

    def require_forecasts(self) -> None:
        if self.threshold is not None:
            raise InputError(
                "The threshold model has no distribution below its threshold, so it gives no VaR, "
                "ES or forecast. `bayesgarch fit` prints its crash probabilities; for risk use a "
                "model with a crash distribution, such as crash-garch."
            )

    # The threshold model is simulated with the threshold as the value of a crash.

    def require_simulation(self) -> None:
        pass

    @property
    def noise_names(self) -> tuple[str, ...]:
        return ("z",) if self.threshold is None else ("z", "luck")

    def draw_noise(self, rng: np.random.Generator, count: int, shape: Columns) -> Columns:
        noise = super().draw_noise(rng, count, shape)
        return noise if self.threshold is None else {**noise, "luck": rng.random(count)}

    def realise(self, p: Parameters, state: Named, day: Named, noise: Named) -> Named:
        realised = super().realise(p, state, day, noise)
        if self.threshold is None:
            return realised
        crash = self.crash_probability(p, state, day)
        returns = pt.where(noise["luck"] < crash, p.threshold, realised["returns"])
        return {"returns": returns, "crash_probability": crash}

    def stand_in(self, scale: float) -> Sample:
        if self.threshold is None:
            return super().stand_in(scale)
        return Sample(pd.DataFrame({"returns": threshold.stand_in(scale, self.threshold)}))

    # The data.

    @property
    def further_data(self) -> tuple[str, ...]:  # type: ignore[override]
        return ("exog",) if self._probability.form.exog else ()

    @property
    def series_names(self) -> tuple[str, ...]:
        return ("returns", *map(regressors.key, self._probability.coefficients))

    @property
    def constant_names(self) -> tuple[str, ...]:
        own = () if self.threshold is None else ("threshold",)
        return ("scale", *own, *regressors.constant_names(self._probability.coefficients))

    def prepare(self, data: Any, **further: Any) -> Sample:
        exog = further.pop("exog", None) if self.further_data else None
        sample = super().prepare(data, **further)
        if exog is not None and self.market:
            sample = market.with_market(sample, exog, str(self.market))
        elif exog is not None:
            sample = regressors.with_regressors(sample, exog)
        self._require_regressors(sample)
        return sample

    def bound_to(self, sample: Sample) -> Self:
        self._require_regressors(sample)
        if self.market:
            return replace(self, market=market.kind_in(sample, str(self.market)))
        bound = replace(self, regressors=regressors.names_in(sample))
        if bound.regressors:
            bound.check_names(pending=())
        return bound

    def learn(self, columns: Columns) -> dict[str, Any]:
        learned = super().learn(columns) | regressors.learn_moments(columns, self.regressors)
        if self.market:
            learned |= market.learn(columns, str(self.market), self.market_window)
        if self.threshold is not None:
            learned["threshold"] = threshold.learn(columns["returns"], self.threshold)
        return learned

    def series(self, columns: Columns, learned: Mapping[str, Any]) -> Columns:
        if not self.market:
            return columns
        return {**columns, **market.series(columns, learned, str(self.market), self.market_window)}

    def beside_made_up(self, sample: Sample, value: float) -> Mapping[str, float]:
        if not self.market:
            return {}
        return market.expected_given(sample.columns(), str(self.market), value)

    def _require_regressors(self, sample: Sample) -> None:
        given = regressors.names_in(sample)
        if self.further_data and sample.frame.shape[1] == 1:
            wanted = "a market index, as prices or returns" if self.market else "a regressor"
            raise InputError(
                f"The crash probability of {self.title} needs {wanted}. Pass it in exog= "
                "(--exog COLUMN) with real data, or choose a model without one, such as cgarch-s."
            )
        if self.regressors and set(given) != set(self.regressors):
            raise InputError(
                f"The model needs the regressors {list(self.regressors)}, but exog holds "
                f"{list(given)}. Pass just those."
            )
