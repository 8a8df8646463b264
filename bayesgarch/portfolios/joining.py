"""`bg.portfolio`: the fits of several assets, joined by a dependence."""

from collections.abc import Mapping
from functools import partial
from os import PathLike
from typing import Any, Unpack

import pandas as pd

from bayesgarch.batch.fit_many import Batch, stale_in
from bayesgarch.batch.tasks import asset_seed
from bayesgarch.inference.pipeline import FitState
from bayesgarch.modelling.settings import Settings, checked_interval, checked_seed
from bayesgarch.portfolios.dcc.estimation import Request
from bayesgarch.portfolios.dcc.model import KINDS
from bayesgarch.portfolios.dcc.moving import DynamicCorrelation
from bayesgarch.portfolios.dependence import Dependence, check_dependence, fitted_dependence, moves
from bayesgarch.portfolios.holdings import Holdings
from bayesgarch.portfolios.portfolio import Joining, Portfolio
from bayesgarch.portfolios.rolling import DAYS_BETWEEN_MOVING
from bayesgarch.portfolios.sources import changed_assets, checked_fit, fits_in, folder_of
from bayesgarch.results.fit import Fit
from bayesgarch.results.interface import on_calendar, settings_of
from bayesgarch.support.errors import FitWarning, InputError, check_choice, warn
from bayesgarch.support.interrupts import interruptible
from bayesgarch.support.numerics import WIDTH
from bayesgarch.support.sampler_options import (
    SamplerOptions,
    take_sampler_options,
    with_sampler_options,
)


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
    check_dependence(dependence, dependence_days, sum(map(bool, holdings.amounts.values())))
    check_choice("value of refit", refit, (True, False))
    of_moving = asked | _given({"fixed": fixed, "priors": priors, "refit": refit or None})
    for name in (name for name in of_moving if name != "seed" and dependence not in KINDS):
        raise InputError(
            f"{name} does not apply to the dependence {dependence!r}. Remove it, or use 'dcc'."
        )
    known, failed = fits_in(fits)
    holdings = holdings.held_among(known, failed)
    held = {
        name: on_calendar(checked_fit(name, known[name]), calendar) for name in holdings.amounts
    }
    joining = _joining(held, dependence, dependence_days, interval, asked, fixed, priors)

    estimate, said = partial(fitted_dependence, joining.estimator, progress=progress), []
    if (folder := folder_of(fits)) and joining.request and moves(dependence, len(held)):
        from bayesgarch.portfolios.dcc.storage import (
            DependenceStore,
        )  # xarray and h5py are slow to import

        key = asked | {"days": dependence_days, "method": joining.request.settings.method}
        shelf = DependenceStore(folder, joining.request, list(held), key)
        estimate, said = partial(_kept_or_estimated, shelf, refit, estimate), shelf.said
    with interruptible():
        book = Portfolio(held, holdings, joining, estimate)
    book.warnings += said
    book.warnings += [f"{name}: {each}" for name, each in stale_in(fits).items() if name in held]
    warn(book.warnings, FitWarning)
    return book


def _given(options: Mapping[str, Any]) -> dict[str, Any]:
    return {name: each for name, each in options.items() if each is not None}


def _joining(
    fits: Mapping[str, Fit],
    kind: str,
    days: int | None,
    interval: float | None,
    asked: Mapping[str, Any],
    fixed: Any,
    priors: Any,
) -> Joining:
    def common(name: str, otherwise: Any) -> Any:
        found = {getattr(settings_of(fit), name) for fit in fits.values()}
        return found.pop() if len(found) == 1 else otherwise

    of_fits = asset_seed(sum(fit.seed for fit in fits.values()), "portfolio")
    seed, request = checked_seed(asked.get("seed", of_fits)), None
    width = checked_interval(common("interval", WIDTH) if interval is None else interval)
    if kind in KINDS:
        usual = {"method": common("method", "nuts"), "seed": seed, "interval": width}
        settings = Settings.checked(**usual | dict(asked))
        request = Request(kind, settings, *({} if x is None else x for x in (fixed, priors)))
        request.model()  # refuses unknown names before any work
    return Joining(kind, days, request, seed, width)


def _kept_or_estimated(
    shelf: Any,
    refit: bool,
    estimate: Any,
    table: pd.DataFrame,
    days: int | None,
    margins: Mapping[str, FitState],
) -> Dependence:
    """What the folder holds serves until it is a year old, or its residuals are no longer these."""
    if (kept := shelf.take()) and not refit and not changed_assets(kept, table):
        moving = DynamicCorrelation.since_start(kept, table)
        if moving.days_since_fit <= (0 if kept.estimate.failures else DAYS_BETWEEN_MOVING):
            return moving
    moving = estimate(table, days, margins)
    shelf.put(moving.estimated)
    return moving
