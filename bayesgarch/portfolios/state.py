"""A portfolio's past, and the portfolio after made-up days."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayesgarch.batch.assets import unknown_asset
from bayesgarch.data.sample import Sample
from bayesgarch.inference.pipeline import FitState
from bayesgarch.portfolios.calendars import calendar
from bayesgarch.portfolios.dcc.moving import DynamicCorrelation
from bayesgarch.portfolios.dependence import Dependence
from bayesgarch.portfolios.holdings import Exposures
from bayesgarch.results.fit import Fit
from bayesgarch.results.interface import fitted_of, sample_of
from bayesgarch.risk.scenario import after_day, require_scenarios, scenario_returns
from bayesgarch.risk.stressed import check_window, stressed_table, sums
from bayesgarch.support.errors import FitWarning, InputError, warn
from bayesgarch.support.wording import clean_name, label, quote


def returns_on(fits: Mapping[str, Fit], days: pd.Index) -> dict[str, np.ndarray]:
    series = {name: fit.data for name, fit in fits.items()}
    return {n: x.set_axis(calendar(x.index)).loc[days].to_numpy() for n, x in series.items()}


def outcomes(fits: Mapping[str, Fit], exposures: Exposures, shared: pd.Index) -> Sample:
    """With the holdings restored each night. The made-up days of a scenario come last."""
    returns, first = returns_on(fits, shared), sample_of(next(iter(fits.values())))
    if made_up := first.made_up:
        returns = {x: np.r_[each, fits[x].data.iloc[-made_up:]] for x, each in returns.items()}
        shared = shared.append(calendar(first.frame.index)[-made_up:])
    gains = np.subtract(0.0, sum(exposures.loss(name, each) for name, each in returns.items()))
    return Sample(pd.DataFrame({"returns": gains}, shared), origin={"column": "portfolio"})


def stressed_holdings(
    fits: Mapping[str, Fit],
    exposures: Exposures,
    shared: pd.Index,
    window: int,
    current: pd.DataFrame,
) -> pd.DataFrame:
    window = check_window(window, len(shared), current["horizon"].max(), "The assets share")
    firsts = {name: calendar(fit.data.index)[0] for name, fit in fits.items()}
    late, early = max(firsts, key=firsts.__getitem__), min(firsts, key=firsts.__getitem__)
    if (calendar(fits[early].data.index) < firsts[late]).sum() >= window:
        said = (
            f"The search for the worst window begins at {label(shared, 0)}, since {quote(late)} "
            "has no earlier data. An earlier crisis is not seen."
        )
        warn([said], FitWarning)
    returns = returns_on(fits, shared)

    def losses_over(days: int) -> dict[str, np.ndarray]:
        return {
            ending: np.add(0.0, sum(held.loss(name, sums(x, days)) for name, x in returns.items()))
            for ending, held in (("", exposures), ("_simple", exposures.in_value))
            if held
        }

    return stressed_table(losses_over, shared, window, current)


def stated_days(given: Any, fits: Mapping[str, Fit]) -> pd.DataFrame:
    """A row for each day, and a column for each asset that the scenario names."""
    if not isinstance(given, Mapping | pd.Series | pd.DataFrame) or not len(given):
        raise InputError(
            "Give the scenario by asset, as in {'A': -7} or {'A': [-3, -4], 'B': [1, 2]}."
        )
    days = {}
    for name, values in ((clean_name(name), values) for name, values in given.items()):
        if name not in fits:
            raise InputError(
                f"The scenario names an asset that is not held. {unknown_asset(name, fits)}"
            )
        days[name] = scenario_returns(values, sample_of(fits[name]), False, f" of {quote(name)}")
    shortest, longest = (each(days, key=lambda name: len(days[name])) for each in (min, max))
    if len(days[shortest]) < len(days[longest]):
        raise InputError(
            f"The scenario gives {quote(longest)} {len(days[longest])} days, and {quote(shortest)} "
            f"{len(days[shortest])}. Give each as many, or leave one out."
        )
    for name, fit in fits.items():
        try:
            require_scenarios(fit.model)
        except InputError as error:
            raise InputError(f"{quote(name)}: {error}") from None
    return pd.DataFrame(days)


def after_days(
    fits: Mapping[str, Fit], dependence: Dependence, stated: pd.DataFrame
) -> tuple[dict[str, Fit], Dependence]:
    margins, is_stated = (
        [fitted_of(fit) for fit in fits.values()],
        np.isin(list(fits), stated.columns),
    )
    for row in stated.reindex(columns=list(fits)).to_numpy():
        mean, spread = np.transpose([_tomorrow(each) for each in margins])
        among = dependence.correlation[:, is_stated]
        # For normal and t shocks alike, this regression is the conditional mean.
        z = among @ np.linalg.lstsq(among[is_stated], ((row - mean) / spread)[is_stated], 1e-8)[0]
        returns = np.where(is_stated, row, mean + spread * z)
        margins = list(map(after_day, margins, returns))
        if isinstance(dependence, DynamicCorrelation):
            last = max(calendar(each.posterior.inputs.sample.frame.index)[-1] for each in margins)
            day = pd.DataFrame([(returns - mean) / spread], [last], dependence.table.columns)
            dependence = DynamicCorrelation(
                dependence.estimated, pd.concat([dependence.table, day])
            )
    named = zip(fits.items(), margins, strict=True)
    return {name: type(fit)(each) for (name, fit), each in named}, dependence


def _tomorrow(margin: FitState) -> list[float]:
    point = margin.posterior.at_mean()
    moments = point.tomorrow(type(point.model).moments)
    return [moments[name].item() for name in ("mean", "volatility")]
