"""What the realized models share: a log variance driven by the measure, and its own equation."""

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from bayesgarch.data.sample import Sample
from bayesgarch.errors import InputError, check_choice, check_count
from bayesgarch.families.garch.mean import add_mu
from bayesgarch.families.realized.measure import infer_units, read_with_measure, with_measure
from bayesgarch.laws import LAWS, Law, as_law
from bayesgarch.limits import MAX_ORDER
from bayesgarch.modelling.model import Columns, Conditional, Model, Named
from bayesgarch.modelling.parameters import Number, Parameters

STANDARD_NORMAL = "Normal(mu=0, sigma=1)"


@dataclass(frozen=True, repr=False)
class RealizedModel(Model):
    """ln x_t = xi + phi ln h_t + tau1 z_t + tau2 (z_t² - 1) + u_t (Hansen, Huang and Shek 2012).

    The series "source" is ln x less its mean over the fitted days, which is its pre-sample value.
    """

    p: int = 1
    q: int = 1
    _: KW_ONLY
    innovations: str | Law = "normal"
    mean: str = "constant"
    leverage: bool = False
    measure: str | None = None

    further_data = ("realized",)
    series_names = ("returns", "source")
    constant_names = ("scale", "mean_log_measure", "measure_power", "measure_factor")
    noise_names = ("z", "u")

    def __post_init__(self) -> None:
        check_count("p", self.p, 0, MAX_ORDER)
        check_count("q", self.q, 0, MAX_ORDER)
        check_choice("mean", self.mean, ("constant", "zero"))
        check_choice("value of leverage", self.leverage, (True, False))
        check_choice("measure", self.measure, (None, "variance", "volatility"))
        _ = self.law
        super().__post_init__()

    @cached_property
    def law(self) -> Law:
        return as_law(self.innovations)

    @abstractmethod
    def declare_filter(self, p: Parameters) -> tuple[Number, Number]:
        """Declare the filter. Returns the sum of its weights, and what omega is divided by."""

    @abstractmethod
    def start_filter(self) -> Named: ...

    @abstractmethod
    def filtered(self, p: Parameters, state: Named, day: Named) -> TensorVariable:
        """The weighted sum of the source's past."""

    @abstractmethod
    def step_filter(self, p: Parameters, state: Named, day: Named) -> Named: ...

    def declare(self, p: Parameters) -> None:
        p.keep("location", add_mu(p) if self.mean == "constant" else 0.0)
        self.law.declare(p)
        total, divisor = self.declare_filter(p)
        inherited = p.keep("total_weight", total) * p.mean_log_measure
        # Both intercepts are centred on the data's means, which frees them from all else.
        centre = divisor * (pt.log(p.scale**2) - 0.4 - inherited)
        omega = p.add("omega", STANDARD_NORMAL, centre=centre, unit=divisor)
        level = p.keep("level", omega / divisor + inherited)
        # The data know delta * phi far better than either, so the prior is on that product.
        gain = p.delta + 0.02 if "delta" in p else 1.0
        phi = p.add("phi", STANDARD_NORMAL, centre=1 / gain, unit=0.3 / gain)
        p.add("xi", STANDARD_NORMAL, centre=p.mean_log_measure - phi * level, unit=0.5)
        p.add("tau1", STANDARD_NORMAL, unit=0.2)
        p.add("tau2", STANDARD_NORMAL, unit=0.2)
        p.add("sigma_u", "LogNormal(mu=0, sigma=0.6)", lower=0, unit=0.5)
        if self.leverage:
            p.add("lambda1", STANDARD_NORMAL, unit=0.1)
            if p.has_default_prior("lambda2"):
                # If a large shock lowered the variance, the next would look larger still.
                p.add("lambda2", "Gamma(alpha=2, beta=50)", lower=0, start=0.02)
            else:
                p.add("lambda2", STANDARD_NORMAL, unit=0.05, start=0.2)
            p.add("decay", "Beta(alpha=4, beta=2)", lower=0, upper=1, start=0.7)

    def start(self, p: Parameters, days: Named) -> Named:
        return {**self.start_filter(), **({"leverage": 0.0} if self.leverage else {})}

    def conditional(self, p: Parameters, state: Named, day: Named) -> Conditional:
        scale = pt.exp(self._log_variance(p, state, day) / 2)
        return Conditional(p.location, scale, self.law.shape(p))

    def step(self, p: Parameters, state: Named, day: Named) -> Named:
        following = dict(self.step_filter(p, state, day))
        if self.leverage:  # Hansen and Huang (2016)
            z = self._shock(p, state, day)
            news = p.lambda1 * z + p.lambda2 * (z**2 - 1)
            following["leverage"] = p.decay * state["leverage"] + news
        return following

    def log_likelihood(self, p: Parameters, state: Named, day: Named) -> TensorVariable:
        error = (day["source"] - self._expected_source(p, state, day)) / p.sigma_u
        measurement = LAWS["normal"].log_density(error) - pt.log(p.sigma_u)
        return self.log_density(p, state, day) + measurement

    def observe(self, p: Parameters, state: Named, day: Named) -> None:
        super().observe(p, state, day)
        expected = self._expected_source(p, state, day)
        pm.Normal("log_measure", expected, p.sigma_u, observed=day["source"])

    def draw_noise(self, rng: np.random.Generator, count: int, shape: Columns) -> Columns:
        return {**super().draw_noise(rng, count, shape), "u": rng.standard_normal(count)}

    def realise(self, p: Parameters, state: Named, day: Named, noise: Named) -> Named:
        returns = super().realise(p, state, day, noise)
        source = self._expected_source(p, state, {**day, **returns}) + p.sigma_u * noise["u"]
        log_variance = source + p.mean_log_measure - pt.log(p.measure_factor)
        return {**returns, "realized": pt.exp(log_variance / p.measure_power), "source": source}

    def derived(self, p: Parameters) -> Mapping[str, Number]:
        feedback = p.phi * p.total_weight
        stationary = abs(feedback) < 1
        gap = p.xi + p.phi * p.level - p.mean_log_measure
        typical = pt.exp((p.level + p.total_weight * gap / (1 - feedback)) / 2)
        return {
            "feedback": feedback,
            "typical_volatility": pt.where(stationary, typical, np.inf),
            "stationary": stationary,
        }

    def _log_variance(self, p: Parameters, state: Named, day: Named) -> TensorVariable:
        return p.level + self.filtered(p, state, day) + state.get("leverage", 0.0)

    def _shock(self, p: Parameters, state: Named, day: Named) -> TensorVariable:
        location, scale, _ = self.conditional(p, state, day)
        return (day["returns"] - location) / scale

    def _expected_source(self, p: Parameters, state: Named, day: Named) -> TensorVariable:
        z, intercept = self._shock(p, state, day), p.xi - p.mean_log_measure - p.tau2
        return intercept + p.phi * self._log_variance(p, state, day) + p.tau1 * z + p.tau2 * z**2

    def prepare(self, data: Any, *, realized: Any = None, **further: Any) -> Sample:
        return with_measure(super().prepare(data, **further), realized, self.measure)

    def read(self, source: Any, **options: Any) -> Sample:
        self.refuse({"exog": options.pop("exog", None) or None})
        return read_with_measure(self.prepare, source, **options)

    def learn(self, columns: Columns) -> dict[str, Any]:
        measure = columns["realized"]
        if np.ptp(measure) == 0:
            raise InputError("The realized measure is constant. Check that the column is right.")
        power, factor, _ = infer_units(columns["returns"], measure, self.measure)
        return super().learn(columns) | {
            "mean_log_measure": float(np.mean(np.log(factor) + power * np.log(measure))),
            "measure_power": power,
            "measure_factor": factor,
        }

    def series(self, columns: Columns, learned: Mapping[str, Any]) -> Columns:
        log_variance = learned["measure_power"] * np.log(columns["realized"])
        source = log_variance + np.log(learned["measure_factor"]) - learned["mean_log_measure"]
        return {"returns": columns["returns"], "source": source}

    def stand_in(self, scale: float) -> Sample:
        sizes = scale * np.tile([0.8, 1.25], 50)
        returns = np.sqrt(sizes * scale) * np.tile([-1, -1, 1, 1], 25)
        return Sample(pd.DataFrame({"returns": returns, "realized": sizes * scale}))
