"""What is needed to repeat a run."""

import hashlib
import json
import platform
from collections.abc import Mapping, Sequence
from functools import cache
from importlib.metadata import version
from typing import Any

import numpy as np

from bayesgarch import __version__
from bayesgarch.data.sample import Sample
from bayesgarch.evaluate.backtest import Backtest
from bayesgarch.modelling.catalogue import to_recipe
from bayesgarch.modelling.settings import Settings
from bayesgarch.report.formats import percent
from bayesgarch.results.interface import fitted_of, record_of, sample_of
from bayesgarch.support.wording import METHOD_NAMES

_LIBRARIES = ("pymc", "pytensor", "nutpie", "numpy", "scipy")


def of_fit(fit: Any) -> dict[str, str]:
    fitted = fitted_of(fit) if fit.model.has_parameters else None
    return {
        **_data(sample_of(fit)),
        "Model": of_model(fit.model),
        "Method": _method(fit.method, fitted.used if fitted else None),
        "Seed": str(fit.seed),
    }


def of_risk(
    levels: Sequence[float], horizons: Sequence[int], position: float | None
) -> dict[str, str]:
    asked = {"Levels": ", ".join(map(percent, levels)), "Horizons": ", ".join(map(str, horizons))}
    return asked | ({"Position": f"{position:,.2f}"} if position else {})


def of_backtests(backtests: Mapping[str, Backtest]) -> dict[str, str]:
    first = record_of(next(iter(backtests.values())))
    models = {
        name: f"{of_model(record_of(each).model)}\n{_method(each.method, record_of(each).settings)}"
        for name, each in backtests.items()
    }
    plan = first.plan
    return {
        **_data(first.sample),
        **models,
        "Test days": f"{plan.test_days:,}",
        "Window": f"{plan.window:,} days" if plan.window else "expanding",
        "Refits": f"every {plan.refit_every:,} days" if plan.refit_every else "as by default",
        **of_risk(plan.levels, plan.horizons, plan.position.value if plan.position else None),
        "Seed": str(plan.seed),
    }


@cache
def versions() -> str:
    libraries = ", ".join(f"{name} {version(name)}" for name in _LIBRARIES)
    return f"bayesgarch {__version__}, Python {platform.python_version()}, {libraries}"


def _data(sample: Sample) -> dict[str, str]:
    # Single precision, so that the last bits of a logarithm on another machine seldom matter.
    values = np.ascontiguousarray(sample.frame.to_numpy(), dtype="<f4")
    return {"Data": sample.span(), "Data checksum": hashlib.sha256(values).hexdigest()[:16]}


def of_model(model: Any) -> str:
    recipe = to_recipe(model)
    return repr(model) if recipe is None else _spelled(recipe)


def _spelled(value: Any) -> str:
    """As a TOML table on one line, without the fields that are empty."""
    if not isinstance(value, dict):
        return json.dumps(value, ensure_ascii=False)
    stated = ((key, each) for key, each in value.items() if each not in (None, {}, []))
    return "{" + ", ".join(f"{key}={_spelled(each)}" for key, each in stated) + "}"


def _method(method: str, settings: Settings | None) -> str:
    if settings and method == "importance":
        return f"Importance sampling, to at least {settings.draws:,} effective draws"
    if settings is None or method != "nuts":
        return METHOD_NAMES.get(method, method)
    rate = f", at an acceptance rate of {settings.target_accept}" if settings.target_accept else ""
    return (
        f"NUTS: {settings.chains} chains of {settings.draws:,} draws, each after "
        f"{settings.tune:,} of warm-up{rate}"
    )
