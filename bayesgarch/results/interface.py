"""# SWEEP"""

from collections.abc import Sequence
from typing import Any

import pandas as pd

from bayesgarch.data.sample import Sample
from bayesgarch.inference.pipeline import FitState
from bayesgarch.inference.posterior import Posterior
from bayesgarch.modelling.settings import Settings
from bayesgarch.results.base_fit import BaseFit, restated
from bayesgarch.results.sections import Section

# Of any fit, that of a baseline included.


def is_fit(result: Any) -> bool:
    return isinstance(result, BaseFit)


def sample_of(result: Any) -> Sample:
    """The days that a fit, or a comparison, has seen."""
    return result._sample


def settings_of(fit: Any) -> Settings:
    return fit._state.settings


def failures_of(fit: Any) -> Sequence[str]:
    return fit._failures


def headline_of(result: Any) -> str:
    """The first line by which a fit, a batch or a portfolio is shown."""
    return result._headline()


def own_sections(fit: Any, levels: Sequence[float] | None) -> list[Section]:
    """A family's outputs: beside the risk at these levels or, if None, beside the estimates."""
    return fit._sections(levels)


def at_width[Result](fit: Result, interval: float | None) -> Result:
    """The fit with intervals of another width; with None, itself."""
    return restated(fit, interval=interval)  # type: ignore[type-var]


# Of a fit with parameters.


def fitted_of(fit: Any) -> FitState:
    return fit._state


def posterior_of(fit: Any) -> Posterior:
    return fit._posterior


def seed_for(result: Any, seed: int | None) -> int:
    """The seed of a simulation: this one, checked, or else that of the fit or portfolio."""
    return result._seed(seed)


def forecast_warnings(fit: Any, horizon: int) -> list[str]:
    """What a forecast this far has to assume, such as that regressors stay as they are."""
    return fit._forecast_findings(horizon)


def on_calendar[Result](fit: Result, calendar: str | None) -> Result:
    """The fit with the trading days of an exchange; with None, itself."""
    return restated(fit, calendar=calendar)  # type: ignore[type-var]


# Of backtests and comparisons.


def record_of(backtest: Any) -> Any:
    """Its plan, its sample and its rows."""
    return backtest._record


def problems_of(result: Any) -> list[str]:
    """What went wrong in the run, without the warnings about its data."""
    return result._problems()


def labels_of(comparison: Any) -> list[str]:
    """Those of its models, without the stack."""
    return comparison._models


def losses_of(comparison: Any, loss: str) -> pd.DataFrame:
    """A column for each model, and a row for each test day."""
    return comparison._losses(loss)


# Of batches and portfolios.


def store_of(batch: Any) -> Any:
    """Its folder, or None."""
    return batch._store


def stale_of(batch: Any) -> dict[str, str]:
    """The warning for each asset whose data end early."""
    return batch._stale


def tables_of(portfolio: Any, *request: Any) -> Any:
    """Its risk and its contributions, from one set of scenarios."""
    return portfolio._tables(*request)


def dependence_of(portfolio: Any) -> Any:
    return portfolio._joined


def fits_of(portfolio: Any) -> Any:
    """Those of the assets that it holds, by name."""
    return portfolio._fits


def stressed_of(portfolio: Any, window: int, current: pd.DataFrame) -> pd.DataFrame:
    """Its stressed figures, beside a table of risk that is at hand."""
    return portfolio._stressed(window, current)
