"""`bg.portfolio`: the fits of several assets, joined by a dependence."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from os import PathLike
from typing import Any, Unpack

import pandas as pd

from bayesgarch.batch.fit_many import Batch, stale_in
from bayesgarch.batch.tasks import asset_seed
from bayesgarch.modelling.settings import Settings
from bayesgarch.portfolios.calendars import LEAST_SHARED_DAYS
from bayesgarch.portfolios.dcc.dependence import DynamicCorrelation
from bayesgarch.portfolios.dcc.model import KINDS
from bayesgarch.portfolios.dependence import Dependence, Joining, SameDay, TCopula
from bayesgarch.portfolios.holdings import Holdings
from bayesgarch.portfolios.portfolio import Portfolio
from bayesgarch.portfolios.sources import folder_of, held_fits
from bayesgarch.portfolios.state import PortfolioState
from bayesgarch.results.base import state_of, warned
from bayesgarch.results.base_fit import restated
from bayesgarch.results.fit import Fit
from bayesgarch.risk.table import HORIZONS, LEVELS, check_scenarios
from bayesgarch.support.errors import InputError, check_choice, check_count, unknown
from bayesgarch.support.findings import Finding
from bayesgarch.support.interrupts import interruptible
from bayesgarch.support.numerics import WIDTH
from bayesgarch.support.sampler_options import (
    SamplerOptions,
    take_sampler_options,
    with_sampler_options,
)

DEPENDENCES: dict[str, type[Dependence]] = {"resample": SameDay, "t": TCopula}
DEPENDENCES |= dict.fromkeys(KINDS, DynamicCorrelation)


@with_sampler_options
def portfolio(
    fits: Batch | Mapping[str, Fit] | str | PathLike[str],
    weights: Mapping[str, float] | pd.Series | None = None,
    *,
    positions: Mapping[str, float] | pd.Series | None = None,
    dependence: str = "resample",
    dependence_days: int | None = None,
    interval: float | None = None,
    calendar: str | None = None,
    fixed: Mapping[str, float] | None = None,
    priors: Mapping[str, Any] | None = None,
    refit: bool = False,
    progress: bool | None = None,
    **options: Unpack[SamplerOptions],
) -> Portfolio:
    """Join fitted assets in a portfolio. Each keeps its own predictive distribution.

    The options of estimation are for a dependence that moves. Its method is by default that of the
    fits, or NUTS if they differ, and the seed follows from theirs.

    Parameters
    ----------
    fits
        The result of `bg.fit_many`, the folder that it wrote, or a dict from names to fits.
    weights, positions
        One of the two, by name, and negative if short. Weights multiply the returns, and are
        taken as they are. Positions are money, and give losses in money.
    dependence
        "resample" replays the residuals of the same past days, and "t" fits a t copula to them.
        Under "dcc" and the asymmetric "adcc" the correlations move, with t dependence;
        "dcc-normal" and "adcc-normal" have normal dependence.
    dependence_days
        How many of the latest days to estimate it from. By default, all.
    interval
        The probability of the intervals. By default that of the fits, or 0.9 if they differ.
    calendar
        The exchange of all the assets, if not that of their fits.
    fixed, priors
        As for a model, for the parameters `a`, `b`, `g` and `nu` of a dependence that moves.
    refit
        Such a dependence is saved in the folder of a batch, and later calls only add the new days
        to it. True estimates it again.
    progress
        Whether to show a progress bar. By default, only in a terminal or a notebook.

    Returns
    -------
    Portfolio
        It gives VaR and ES, each asset's contribution, correlations, and a backtest.

    Examples
    --------
    >>> portfolio = bg.portfolio(batch, weights={"a": 0.6, "b": 0.4}, dependence="dcc")
    """
    sampler, others = take_sampler_options(options)
    for name in others:
        raise TypeError(f"portfolio() got an unexpected keyword argument {name!r}")
    holdings, asked = Holdings.checked(weights, positions), _given(sampler)
    kind = check_portfolio_request(holdings, dependence, dependence_days)
    check_choice("value of refit", refit, (True, False))
    of_model = _given({"fixed": fixed, "priors": priors})
    for name in asked | of_model | _given({"refit": refit or None}):
        if name != "seed" and not kind.moves:
            raise InputError(
                f"{name} does not apply to the dependence {dependence!r}. Remove it, or use 'dcc'."
            )
    held, holdings = held_fits(fits, holdings)
    held = {name: restated(fit, calendar=calendar) for name, fit in held.items()}
    settings = _settings(held, asked | _given({"interval": interval}))
    joining = Joining(dependence, kind, dependence_days, settings, **of_model, progress=progress)
    kind.check_options(joining)
    if kind.moves and len(held) == 1:  # one asset has no correlation that could move
        joining = replace(joining, dependence=SameDay)
    joining = replace(joining, folder=folder_of(fits), asked=asked, refit=refit)
    with interruptible():
        state = PortfolioState.of(held, holdings, joining)
    stale = [
        Finding.warning("portfolio.stale", text).within(f"{name}: ", name)
        for name, text in stale_in(fits).items()
        if name in held
    ]
    state = replace(state, findings=[*state.findings, *stale])
    return warned(Portfolio(state), state.findings)


def check_portfolio_request(
    holdings: Holdings,
    dependence: str,
    dependence_days: int | None,
    *,
    levels: Sequence[float] = LEVELS,
    horizons: Sequence[int] = HORIZONS,
    paths: int | None = None,
) -> type[Dependence]:
    """The kind of dependence, once all is refused that can be before any asset is fitted."""
    if not isinstance(dependence, str) or dependence not in DEPENDENCES:
        raise unknown("dependence", dependence, DEPENDENCES)
    if dependence_days is not None:
        check_count("dependence_days", dependence_days, LEAST_SHARED_DAYS, 10**9)
    kind, assets = DEPENDENCES[dependence], sum(map(bool, holdings.amounts.values()))
    kind.check_size(dependence, assets)
    if paths is not None:
        check_scenarios(paths, max(horizons), max(levels), assets)
        kind.check_size(dependence, assets, paths, max(horizons))
    return kind


def _given(options: Mapping[str, Any]) -> dict[str, Any]:
    return {name: each for name, each in options.items() if each is not None}


def _settings(fits: Mapping[str, Fit], asked: dict[str, Any]) -> Settings:
    """What was not `asked` for follows from the fits."""
    usual: dict[str, Any] = {"method": "nuts", "interval": WIDTH}
    for name in usual:
        if len(found := {getattr(state_of(fit).settings, name) for fit in fits.values()}) == 1:
            usual[name] = found.pop()
    usual["seed"] = asset_seed(sum(fit.seed for fit in fits.values()), "portfolio")
    return Settings.checked(**usual | asked)
