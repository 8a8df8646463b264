"""Where each family's classes are. Generic code finds them here, and imports them when needed."""

from importlib import import_module
from typing import Any, NamedTuple


class Family(NamedTuple):
    """Places within the package, as "module:name"."""

    model: str
    fit: str = "results.fit:Fit"
    forecaster: str = "evaluation.forecasters:ModelForecaster"


_CURVES = ("results.functional:CurveFit", "evaluation.intraday:CurveForecaster")
_REALIZED = "results.long_memory:LongMemoryFit"

# These are the only classes that a recipe can name, so reading one runs no code of its choosing.
FAMILIES = {
    "garch": Family("families.garch:GARCH"),
    "crash": Family("families.crash:CrashGARCH", "results.crash:CrashFit"),
    "realized": Family("families.realized:RealizedHYGARCH", _REALIZED),
    "realized-garch": Family("families.realized:RealizedGARCH", _REALIZED),
    "realized-component": Family(
        "families.realized:RealizedComponent", "results.long_memory:JointFit"
    ),
    "hygarch": Family("families.realized:HYGARCH", _REALIZED),
    "functional": Family(
        "families.functional:FunctionalGARCH", "results.functional:FunctionalFit", _CURVES[1]
    ),
    "rho": Family("families.functional:RhoGARCH", *_CURVES),
    "pointwise": Family(
        "families.functional:PointwiseGARCH",
        "results.functional:PointwiseFit",
        "evaluation.intraday:PointwiseForecaster",
    ),
    "curve": Family("families.functional:CurveGARCH", *_CURVES),
    "semiparametric": Family(
        "families.semiparametric:Semiparametric", "results.semiparametric:ScaleFit"
    ),
    "mem": Family("families.mem:MEM", "results.mem:MeanFit"),
    "baseline": Family(
        "evaluation.baselines:Baseline",
        "results.baseline:BaselineFit",
        "evaluation.baselines:baseline_forecaster",
    ),
}


def resolve(place: str) -> Any:
    module, _, name = place.partition(":")
    return getattr(import_module(f"bayesgarch.{module}"), name)
