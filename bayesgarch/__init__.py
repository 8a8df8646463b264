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
    from bayesgarch.book.batch import fit_many as fit_many
    from bayesgarch.book.portfolio import portfolio as portfolio
    from bayesgarch.catalogue import model as model
    from bayesgarch.data.curves import Curves as Curves
    from bayesgarch.data.measures import realized_measures as realized_measures
    from bayesgarch.data.reading import read_returns as read_returns
    from bayesgarch.data.trades import Trades as Trades
    from bayesgarch.errors import DataWarning as DataWarning
    from bayesgarch.errors import FitWarning as FitWarning
    from bayesgarch.errors import InputError as InputError
    from bayesgarch.evaluation.aggregated import aggregated_var as aggregated_var
    from bayesgarch.evaluation.assessment import assess as assess
    from bayesgarch.evaluation.backtest import backtest as backtest
    from bayesgarch.evaluation.compare import compare as compare
    from bayesgarch.evaluation.hurst import hurst as hurst
    from bayesgarch.families.crash import CrashGARCH as CrashGARCH
    from bayesgarch.families.functional import FunctionalGARCH as FunctionalGARCH
    from bayesgarch.families.garch import GARCH as GARCH
    from bayesgarch.families.garch import Volatility as Volatility
    from bayesgarch.families.mem import MEM as MEM
    from bayesgarch.families.realized import RealizedHYGARCH as RealizedHYGARCH
    from bayesgarch.families.semiparametric import Semiparametric as Semiparametric
    from bayesgarch.modelling.priors import Prior as Prior
    from bayesgarch.report.html import write_report as write_report
    from bayesgarch.results.fit import Fit as Fit
    from bayesgarch.results.fitting import load as load

_HOMES = {
    "CrashGARCH": "families.crash",
    "Curves": "data.curves",
    "DataWarning": "errors",
    "Fit": "results.fit",
    "FitWarning": "errors",
    "FunctionalGARCH": "families.functional",
    "GARCH": "families.garch",
    "InputError": "errors",
    "MEM": "families.mem",
    "Prior": "modelling.priors",
    "RealizedHYGARCH": "families.realized",
    "Semiparametric": "families.semiparametric",
    "Trades": "data.trades",
    "Volatility": "families.garch",
    "aggregated_var": "evaluation.aggregated",
    "assess": "evaluation.assessment",
    "backtest": "evaluation.backtest",
    "compare": "evaluation.compare",
    "fit_many": "book.batch",
    "hurst": "evaluation.hurst",
    "load": "results.fitting",
    "model": "catalogue",
    "portfolio": "book.portfolio",
    "read_returns": "data.reading",
    "realized_measures": "data.measures",
    "write_report": "report.html",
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
