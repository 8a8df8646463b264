"""The options of a `Semiparametric`, and its two forms: smoothed curves, or sums of cosines."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, fields
from os import PathLike
from typing import Any, ClassVar

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from bayesgarch.evaluate.losses import CAPITAL_LOSSES
from bayesgarch.families.semiparametric.power import CRITERIA
from bayesgarch.families.semiparametric.smoothing import LAG_RULES, SMOOTHERS, WIDEST
from bayesgarch.families.semiparametric.two_step import TwoSteps
from bayesgarch.modelling import catalogue
from bayesgarch.modelling.base import BaseModel
from bayesgarch.modelling.model import Columns, Model, Named
from bayesgarch.modelling.parameters import Number, Parameters
from bayesgarch.support.errors import InputError, check_choice, check_count, is_number, unknown
from bayesgarch.support.wording import interval_name

# Volatility clusters last for months. The prior leaves whatever is quicker than a year to them.
_SHORTEST_LENGTH = 250
_MAX_TERMS = 60
_MAX_LAGS = _MAX_DAYS = 100_000
_OF_TWO_STEPS = (
    *("power", "power_start", "bandwidth", "lag_window"),
    *("validation_days", "smoother", "end"),
)


@dataclass(frozen=True)
class Smoothed:
    """The curves are found first, from the fitted days, and are data to the rest of the model.

    Each draw moves them by its own multiple of their standard errors, which in the graph is 0.
    Where the model inside has series that were `descaled_before`, its filter cannot see that error,
    so the error multiplies its forecasts instead.
    """

    method: TwoSteps
    descaled_before: bool

    @property
    def _names(self) -> tuple[str, ...]:
        return ("log_scale", "trend") if self.method.trend else ("log_scale",)

    @property
    def constant_names(self) -> tuple[str, ...]:
        return tuple(f"{name}_error" for name in self._names)

    @property
    def series_names(self) -> tuple[str, ...]:
        return (*self._names, *(f"{name}_se" for name in self._names))

    def learn(self, observed: np.ndarray, chosen: Mapping[str, Any]) -> dict[str, Any]:
        found = self.method.estimate(observed, chosen)
        return {"smoothed": found, "choices": found.choices} | dict.fromkeys(
            self.constant_names, 0.0
        )

    def series(self, days: int, learned: Mapping[str, Any]) -> Columns:
        found = learned["smoothed"]
        curves = {
            "log_scale": np.log(found.relative) + learned.get("nudge", 0.0),
            "log_scale_se": found.errors,
            "trend": found.trend,
            "trend_se": found.trend_errors,
        }
        return {name: each[_held(days, len(each))] for name, each in curves.items()}

    def declare(self, p: Parameters) -> None:
        pass

    def log_scale(self, p: Parameters, day: Named) -> TensorVariable:
        return day["log_scale"] + (0.0 if self.descaled_before else self._error(p, day))

    def trend(self, p: Parameters, day: Named) -> Number:
        return day["trend"] if self.method.trend else 0.0

    def errors(self, p: Parameters, day: Named) -> tuple[Number, Number]:
        """What multiplies the day's shock, and what is added to its mean."""
        shift = p.trend_error * p.scale * day["trend_se"] if self.method.trend else 0.0
        return pt.exp(self._error(p, day)) if self.descaled_before else 1.0, shift

    def _error(self, p: Parameters, day: Named) -> TensorVariable:
        return p.log_scale_error * day["log_scale_se"]


@dataclass(frozen=True)
class Cosines:
    """A Hilbert-space Gaussian process (Solin and Särkkä 2020) with a Matérn 5/2 spectrum.

    Its cosines are flat at both ends, which suits a scale that is held beyond the last day. They
    sum to zero over the fitted days, which leaves the level to the intercept of the inner model.
    """

    terms: int
    with_trend: bool
    constant_names: ClassVar[tuple[str, ...]] = ("smoothness",)

    @property
    def series_names(self) -> tuple[str, ...]:
        return tuple(f"cosine_{k}" for k in self._orders)

    def learn(self, observed: np.ndarray, chosen: Mapping[str, Any]) -> dict[str, Any]:
        """`smoothness` is the length scale as a share of the fitted days."""
        days = len(observed)
        return {"fitted_days": days, "smoothness": max(1 / self.terms, _SHORTEST_LENGTH / days)}

    def series(self, days: int, learned: Mapping[str, Any]) -> Columns:
        angle = np.pi * (_held(days, learned["fitted_days"]) + 0.5) / learned["fitted_days"]
        return {f"cosine_{k}": np.cos(k * angle) for k in self._orders}

    def declare(self, p: Parameters) -> None:
        self._declare_curve(p, "scale", 0.25)
        if self.with_trend:
            self._declare_curve(p, "trend", 0.03 * p.scale)

    def log_scale(self, p: Parameters, day: Named) -> TensorVariable:
        return self._curve(p, "scale", day)

    def trend(self, p: Parameters, day: Named) -> Number:
        return self._curve(p, "trend", day) if self.with_trend else 0.0

    def errors(self, p: Parameters, day: Named) -> tuple[Number, Number]:
        """None, since the curves are sampled."""
        return 1.0, 0.0

    @property
    def _orders(self) -> range:
        return range(1, self.terms + 1)

    def _declare_curve(self, p: Parameters, name: str, usual_sd: Number) -> None:
        sd = p.add(f"{name}_sd", "Gamma(alpha=4, beta=4)", lower=0, unit=usual_sd)
        for k in self._orders:
            frequency = math.pi * k * p.smoothness
            density = 16 / (3 * math.sqrt(5)) * p.smoothness / (1 + frequency**2 / 5) ** 3
            p.add(f"{name}_{k}", "Normal(mu=0, sigma=1)", unit=sd * pt.sqrt(2 * density))

    def _curve(self, p: Parameters, name: str, day: Named) -> TensorVariable:
        return sum(p[f"{name}_{k}"] * day[f"cosine_{k}"] for k in self._orders)


def scale_interval_name(fit: Any) -> str:
    """A scale that was smoothed first has a confidence interval, even under NUTS."""
    return interval_name(fit.interval, "mle" if fit.model.form == "two-step" else fit.method)


def _held(days: int, fitted: int) -> np.ndarray:
    """The fitted day whose curves each day takes: its own, or the last."""
    return np.minimum(np.arange(days), fitted - 1)


def inner_model(wrapper: Any) -> Model:
    """The model that an object, a name or a recipe's table stands for, with `changes` made."""
    given, changes = wrapper.model, {} if wrapper.changes is None else wrapper.changes
    if not isinstance(changes, Mapping):
        raise InputError("changes must be a table from the inner model's options to values.")
    if isinstance(given, str | PathLike):
        _check_recipe(catalogue.read_recipe(given), changes, wrapper)
        model = catalogue.model(given, **changes)
    elif isinstance(given, Mapping):
        _check_recipe(given, changes, wrapper)
        model = catalogue.from_recipe({**given, **changes})
    elif isinstance(given, Model) and changes:
        raise InputError("changes apply to a model given by name. Make them in the object itself.")
    else:
        model = given
    if not isinstance(model, Model) or model.intraday:
        shown = model.title if isinstance(model, BaseModel) else repr(model)
        raise InputError(
            "A scale goes around a model of daily returns or of positive values, such as "
            f'"garch-t" or "acd", not around {shown:.60}.'
        )
    _require_plain(model.family)
    try:
        model.require_forecasts()
    except InputError as error:
        raise InputError(
            f"A scale goes around a model with a predictive distribution. {error}"
        ) from None
    return model


def merged_constraints(inner: Model, priors: Any, fixed: Any) -> dict[str, Any]:
    """The inner model's priors and fixed values, overruled by those given to the wrapper."""
    given = {"priors": priors or {}, "fixed": fixed or {}}
    if not all(isinstance(table, Mapping) for table in given.values()):
        return given  # for `Model` to refuse
    overruled = {*given["priors"], *given["fixed"]}
    return {
        kind: {name: x for name, x in getattr(inner, kind).items() if name not in overruled}
        | dict(table)
        for kind, table in given.items()
    }


def derives_series(inner: Model) -> bool:
    """Whether a model needs the descaled data before its parameters are known."""
    return bool(inner.lagged_sums) or "realized" in inner.further_data


def checked_form(model: Any) -> str | None:
    """The form that is named, or that the options imply. None leaves it to the method."""
    check_choice("form", model.form, (None, "joint", "two-step"))
    check_choice("value of trend", model.trend, (True, False))
    if model.trend and model.model.upper_tail:
        raise InputError("For positive data the scale is the trend of the mean. Remove trend.")
    smoothing = [name for name in _OF_TWO_STEPS if getattr(model, name) is not None]
    form = model.form
    if model.terms is not None:
        check_count("terms", model.terms, 1, _MAX_TERMS)
        if form == "two-step":
            raise InputError("terms belongs to the joint form, not to the two steps. Remove it.")
        form = "joint"
    if derives_series(model.model):
        if form == "joint":
            raise InputError(
                "Models with a realized measure or long memory derive series from the descaled "
                "data, so they need the two steps. Remove form and terms."
            )
        form = "two-step"
    if not smoothing:
        return form
    if form == "joint":
        raise InputError(
            f"{smoothing[0]} belongs to the two steps, not to the joint form and its terms. "
            "Remove one or the other."
        )
    _check_smoothing(model)
    return "two-step"


def _check_power(model: Any) -> None:
    if isinstance(model.power, str):
        check_choice("criterion for the power", model.power, (*CRITERIA, *CAPITAL_LOSSES))
    elif model.power is not None and model.power_start is not None:
        raise InputError("The power is fixed, so power_start has nothing to start. Remove it.")
    positive = model.model.upper_tail
    for name in ("power_start",) if isinstance(model.power, str) else ("power", "power_start"):
        power = getattr(model, name)
        if not (power is None or _within(power, -1 if positive else 0, 2)):
            span = "from -1 to 2" if positive else "from 0 to 2 for returns"
            raise InputError(f"{name} must be a number {span}, not {power!r}.")
    if model.power in CAPITAL_LOSSES:
        if positive:
            raise InputError(
                f"The loss {model.power} is one of returns. For positive data choose the power by "
                f"one of: {', '.join(CRITERIA)}."
            )
        if model.power_start is not None:
            raise InputError("A loss tries every power, so power_start has no use. Remove it.")
        if model.validation_days is not None:
            check_count("validation_days", model.validation_days, 20, _MAX_DAYS)
    elif model.validation_days is not None:
        raise InputError(
            'validation_days serves a power that a loss chooses, as with power="sarma". Set that, '
            "or remove it."
        )


def _check_smoothing(model: Any) -> None:
    _check_power(model)
    check_choice("smoother", model.smoother, (None, *SMOOTHERS))
    check_choice("end", model.end, (None, "level", "smoother"))
    if not (model.bandwidth is None or _within(model.bandwidth, 1e-9, WIDEST)):
        raise InputError(
            f"bandwidth is a share of the sample, above 0 and at most {WIDEST}, not "
            f"{model.bandwidth!r}. Divide a number of days by the length of the series."
        )
    if isinstance(model.lag_window, str):
        check_choice("lag_window", model.lag_window, LAG_RULES)
    elif model.lag_window is not None:
        check_count("lag_window", model.lag_window, 0, _MAX_LAGS)


def _within(value: Any, least: float, most: float) -> bool:
    return is_number(value) and least <= value <= most


def _check_recipe(recipe: Mapping[str, Any], changes: Mapping[str, Any], wrapper: Any) -> None:
    """Before the inner model is built, since a recipe could name itself."""
    _require_plain(recipe.get("family"))
    inner = fields(catalogue.class_of(recipe))
    known = dict.fromkeys(each.name for each in (*fields(wrapper), *inner))
    for key in changes.keys() - known:
        raise unknown("option", key, known)


def _require_plain(family: Any) -> None:
    if family == "semiparametric":
        raise InputError("The model inside has a scale already. Wrap a plain one, such as garch-t.")
