"""Bayesian volatility models, with value at risk (VaR) and expected shortfall (ES).

>>> returns = bg.read_returns("sp500.csv")
>>> fit = bg.GARCH(innovations="t").fit(returns, seed=1)
>>> fit.risk(level=0.99, horizon=[1, 10])

Names are imported when first used, so that the command line starts at once.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from bayesgarch.modelling.registry import added, resolve
from bayesgarch.support.caches import redirect_unwritable_caches

redirect_unwritable_caches()

if TYPE_CHECKING:
    from bayesgarch.batch.fit_many import fit_many as fit_many
    from bayesgarch.data.curves import Curves as Curves
    from bayesgarch.data.measures import realized_measures as realized_measures
    from bayesgarch.data.reading import read_returns as read_returns
    from bayesgarch.data.trades import Trades as Trades
    from bayesgarch.evaluate.assessment import assess as assess
    from bayesgarch.evaluate.backtest import backtest as backtest
    from bayesgarch.evaluate.compare import compare as compare
    from bayesgarch.families.crash.model import CrashGARCH as CrashGARCH
    from bayesgarch.families.functional.aggregated import aggregated_var as aggregated_var
    from bayesgarch.families.functional.hilbert import FunctionalGARCH as FunctionalGARCH
    from bayesgarch.families.functional.hurst import hurst as hurst
    from bayesgarch.families.garch.model import GARCH as GARCH
    from bayesgarch.families.garch.volatility import Volatility as Volatility
    from bayesgarch.families.mem.model import MEM as MEM
    from bayesgarch.families.realized.models import RealizedHYGARCH as RealizedHYGARCH
    from bayesgarch.families.semiparametric.model import Semiparametric as Semiparametric
    from bayesgarch.modelling.catalogue import model as model
    from bayesgarch.modelling.priors import Prior as Prior
    from bayesgarch.portfolios.joining import portfolio as portfolio
    from bayesgarch.report.html import write_report as write_report
    from bayesgarch.results.factory import load as load
    from bayesgarch.results.fit import Fit as Fit
    from bayesgarch.support.errors import DataWarning as DataWarning
    from bayesgarch.support.errors import FitWarning as FitWarning
    from bayesgarch.support.errors import InputError as InputError

_HOMES = {
    "Assessment": "evaluate.assessment:Assessment",
    "Backtest": "evaluate.backtest:Backtest",
    "Batch": "batch.fit_many:Batch",
    "Comparison": "evaluate.comparison:Comparison",
    "Portfolio": "portfolios.portfolio:Portfolio",
    "Curves": "data.curves:Curves",
    "DataWarning": "support.errors:DataWarning",
    "Fit": "results.fit:Fit",
    "FitWarning": "support.errors:FitWarning",
    "InputError": "support.errors:InputError",
    "Prior": "modelling.priors:Prior",
    "Trades": "data.trades:Trades",
    "assess": "evaluate.assessment:assess",
    "backtest": "evaluate.backtest:backtest",
    "compare": "evaluate.compare:compare",
    "fit_many": "batch.fit_many:fit_many",
    "load": "results.factory:load",
    "model": "modelling.catalogue:model",
    "portfolio": "portfolios.joining:portfolio",
    "read_returns": "data.reading:read_returns",
    "realized_measures": "data.measures:realized_measures",
    "write_report": "report.html:write_report",
    **added("PUBLIC"),
}

__all__ = sorted([*_HOMES, "plot"])
__version__ = "0.1.0"


def __getattr__(name: str) -> Any:
    if name == "plot":
        return import_module("bayesgarch.plot")
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return resolve(_HOMES[name])


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
