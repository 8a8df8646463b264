"""Which choices of a crash model exist, and which go together."""

import math
from typing import Any

from bayesgarch.families.crash import market
from bayesgarch.families.crash.distribution import CRASH_SIZES
from bayesgarch.families.crash.probability import FORMS
from bayesgarch.support.errors import InputError, check_choice, check_count, is_number

_YES_OR_NO = (True, False)
_CHOICES: dict[str, Any] = {
    "recursion": ("scale", "variance"),
    "centred": _YES_OR_NO,
    "leverage": _YES_OR_NO,
    "stationary": (*_YES_OR_NO, "sufficient"),
    "probability": FORMS,
    "market": (False, *market.KINDS),
    "mean": ("constant", "zero"),
    "alternative": _YES_OR_NO,
    "innovations": ("normal", "t", "skewt"),
    "crash_law": CRASH_SIZES,
    "likelihood": ("full", "gaussian"),
}


def check_values(model: Any) -> None:
    for option, choices in _CHOICES.items():
        check_choice(f"value of {option}", getattr(model, option), choices)
    check_count("q", model.q, 0, 1)
    check_count("market_window", model.market_window, 2, 10_000)
    if not _is_within(model.max_probability, 0, 1):
        raise InputError(
            f"max_probability must be above 0 and at most 1, not {model.max_probability!r}."
        )
    if model.threshold not in (None, "auto") and not _is_within(
        model.threshold, -math.inf, -1e-300
    ):
        raise InputError(
            'threshold must be a negative return in the units of the data, or "auto" for the '
            f"worst 1% of days, not {model.threshold!r}."
        )
    for name, least in (("crash_m", -100), ("crash_s", 0)):
        value = model.fixed.get(name, getattr(model, name))
        if value is not None and not _is_within(value, least, 100):
            raise InputError(f"{name} must be above {least} and at most 100, not {value!r}.")


def check_combination(model: Any) -> None:
    if model.probability == "shock" and not model.alternative:
        raise InputError(
            'Koether (2005) defines probability="shock" only for the alternative model, whose '
            "shocks have mean zero. Set alternative to true, or choose another probability."
        )
    if not FORMS[model.probability].exog and (model.market or model.regressors):
        raise InputError(
            f"probability={model.probability!r} has no regressors, so market and regressors do "
            'not apply. Remove them, or set probability to "plain+exog" or "exog".'
        )
    if model.market and model.regressors:
        raise InputError("exog holds either a market index or regressors. Remove one option.")
    if not model.market and model.market_window != type(model).market_window:
        raise InputError("market_window applies only to a market index. Set market, or remove it.")
    if model.stationary == "sufficient" and (
        model.recursion != "scale" or model.leverage or model.threshold is not None
    ):
        raise InputError(
            'The sufficient condition is defined for recursion="scale" with a crash distribution '
            "and no leverage. Change these, or set stationary to true."
        )
    if model.alternative and model.crash_law == "normal" and model.crash_m is not None:
        raise InputError(
            "The alternative model centres its crashes, so a normal one has no crash_m. Remove it."
        )
    if (model.crash_law, model.crash_m, model.crash_s) == ("normal", 0, 1):
        raise InputError(
            "A normal crash with crash_m=0 and crash_s=1 is just an ordinary day. Set them to its "
            "mean and sd, such as -3 and 2, or to none to learn them."
        )
    if model.threshold is not None:
        _check_threshold(model)


def check_quasi_likelihood(model: Any, method: str) -> None:
    if free := model.outline().declared.keys() & set(model.distribution.shape_names) - set(
        model.fixed
    ):
        raise InputError(
            "The Gaussian quasi-likelihood sees only a mean and a variance, and cannot learn "
            f'the shape of a distribution. Fix {", ".join(sorted(free))}, or use likelihood="full".'
        )
    if method != "mle":
        raise InputError(
            "The Gaussian quasi-likelihood is not the distribution of the data, so it gives no "
            'valid posterior. Use method="mle" (--method mle), or likelihood="full".'
        )


def _check_threshold(model: Any) -> None:
    needs_a_distribution = {
        'recursion="variance"': model.recursion == "variance",
        "centred": model.centred,
        "alternative": model.alternative,
        'likelihood="gaussian"': model.likelihood == "gaussian",
        "crash_law": model.crash_law != type(model).crash_law,
        "crash_m": model.crash_m is not None,
        "crash_s": model.crash_s is not None,
    }
    for option in (option for option, chosen in needs_a_distribution.items() if chosen):
        raise InputError(
            f"The threshold model gives a crash no distribution, so {option} is not defined for "
            "it. Remove one of the two."
        )


def _is_within(value: Any, above: float, most: float) -> bool:
    return is_number(value) and above < value <= most
