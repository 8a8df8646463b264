"""Bayesian volatility models and market risk.

    returns = bg.read_returns("sp500.csv")
    fit = bg.GARCH(innovations="t").fit(returns, seed=1)
    fit.risk(level=0.99, horizon=[1, 10])

Names are imported when first used, so that the command line starts at once.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from bayesgarch.caches import redirect_unwritable_caches

redirect_unwritable_caches()

if TYPE_CHECKING:
    from bayesgarch.catalogue import model as model
    from bayesgarch.data.reading import read_returns as read_returns
    from bayesgarch.errors import DataWarning as DataWarning
    from bayesgarch.errors import FitWarning as FitWarning
    from bayesgarch.errors import InputError as InputError
    from bayesgarch.evaluation.assessment import assess as assess
    from bayesgarch.evaluation.backtest import backtest as backtest
    from bayesgarch.evaluation.compare import compare as compare
    from bayesgarch.families.crash import CrashGARCH as CrashGARCH
    from bayesgarch.families.garch import GARCH as GARCH
    from bayesgarch.families.garch import Volatility as Volatility
    from bayesgarch.modelling.priors import Prior as Prior
    from bayesgarch.results.fit import Fit as Fit
    from bayesgarch.results.fitting import load as load

_HOMES = {
    "CrashGARCH": "families.crash",
    "DataWarning": "errors",
    "Curves": "data.curves",
    "FunctionalGARCH": "families.functional",
    "MEM": "families.mem",
    "RealizedHYGARCH": "families.realized",
    "Semiparametric": "families.semiparametric",
    "Fit": "results.fit",
    "FitWarning": "errors",
    "GARCH": "families.garch",
    "InputError": "errors",
    "Prior": "modelling.priors",
    "Volatility": "families.garch",
    "aggregated_var": "evaluation.aggregated",
    "hurst": "evaluation.hurst",
    "assess": "evaluation.assessment",
    "backtest": "evaluation.backtest",
    "compare": "evaluation.compare",
    "fit_many": "book.batch",
    "portfolio": "book.portfolio",
    "write_report": "report.html",
    "load": "results.fitting",
    "model": "catalogue",
    "read_returns": "data.reading",
    "realized_measures": "data.measures",
}

__all__ = sorted([*_HOMES, "plot"])
__version__ = "0.1.0"


def __getattr__(name: str) -> Any:
    if name == "plot":
        return import_module("bayesgarch.plot")
    if name not in _HOMES:
        raise AttributeError(f"module 'bayesgarch' has no attribute {name!r}")
    return getattr(import_module(f"bayesgarch.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
