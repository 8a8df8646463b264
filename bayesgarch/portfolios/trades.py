"""VaR and ES after a trade, without the noise of sampling twice."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from bayesgarch.inference.diagnostics import SamplerOutput
from bayesgarch.inference.modes import polish, posterior_modes
from bayesgarch.portfolios import betas
from bayesgarch.portfolios.book import Book
from bayesgarch.portfolios.direct import DirectState
from bayesgarch.portfolios.state import PortfolioState
from bayesgarch.results.base import state_of
from bayesgarch.risk.table import Checked, RiskRequest
from bayesgarch.support.findings import Finding

# As a share of all that is held, an amount too small to change any figure.
_DUST = 1e-9
# The volatility of a trade, as a share of the portfolio's. A small one is judged by the betas,
# which are nearer to the truth than the difference of two fits. From a sizeable one on, two fits
# are compared. One that makes a new portfolio is fitted as such, and dwarfs the sampler's noise.
_SMALL, _SIZEABLE, _NEW_PORTFOLIO = 0.03, 0.1, 0.3
_FIGURES = ["var", "es"]


def risk_of_trade(
    state: PortfolioState, trade: Mapping[str, float] | pd.Series, request: RiskRequest
) -> Checked:
    """A row for each horizon and level. A trade that closes everything leaves no risk."""
    state.sample.require_real("traded")
    book, (today, findings) = state.book.traded(trade), state.risk(request)
    after, found = pd.DataFrame(0.0, today.index, _FIGURES), list[Finding]()
    if book.gross > _DUST * state.book.gross:
        after, found = _after(state, book, request, today)
    table = today[["level", "horizon"]].copy()
    for name in _FIGURES:
        table[f"{name}_before"], table[f"{name}_after"] = today[name], after[name]
        table[f"{name}_change"] = after[name] - today[name]
    return table, [*findings, *(each for each in found if each not in state.findings)]


def _after(state: PortfolioState, book: Book, request: RiskRequest, today: pd.DataFrame) -> Checked:
    """Mostly `today`'s figures, times the factor by which the trade changes them."""
    # Both sides hold the same assets, so that they share their days and their random numbers.
    books, before = (_with_dust(book, state.book), _with_dust(state.book, book)), today[_FIGURES]
    factors, size = _by_betas(state, *books, today["horizon"])
    if size > _NEW_PORTFOLIO or (size and not before.to_numpy().all()):
        after, findings = (later := state.traded(book)).risk(request)
        return after, [*later.findings, *findings]
    weight = 1.0 if state.dependence else np.interp(size, (_SMALL, _SIZEABLE), (0, 1))
    after = (1 - weight) * before.mul(factors, axis=0)
    if not weight:
        return after, book.findings
    later, earlier = _fitted_alike(state, *books)
    (new, findings), old = later.risk(request), earlier.risk(request)[0][_FIGURES]
    after += weight * new[_FIGURES] * (before / old).where(old != 0, 1.0)
    return after, [*later.findings, *findings]


def _with_dust(book: Book, other: Book) -> Book:
    lacking = {x: _DUST * y for x, y in other.holdings.amounts.items() if x not in book.samples}
    return book.traded(lacking) if lacking else book


def _by_betas(
    state: PortfolioState, after: Book, before: Book, horizons: pd.Series
) -> tuple[pd.Series, float]:
    """The factor on the volatility at each horizon, and the size of the trade."""
    history, factors, sizes = replace(state, book=before).history, {}, []
    for horizon, returns in betas.over_horizons(history, horizons):
        named = dict(zip(history.names, returns.T, strict=True))
        new, old = (each.exposures.total_loss(named) for each in (after, before))
        volatilities = np.sqrt(betas.variances(np.c_[old, new, new - old]))
        factors[horizon], size = volatilities[1:] / max(volatilities[0], 1e-100)
        sizes.append(size)
    return horizons.map(factors), max(sizes)


def _fitted_alike(state: PortfolioState, after: Book, before: Book) -> list[PortfolioState]:
    """Two runs of a sampler differ by more than a small trade does, but two modes do not."""
    if not (isinstance(state, DirectState) and (settings := state.joining.settings).is_bayesian):
        return [later := state.traded(after), later.traded(before)]
    quick = replace(state, joining=replace(state.joining, settings=replace(settings, method="mle")))
    return [_at_modes(quick.traded(each)) for each in (after, before)]


def _at_modes(state: DirectState) -> DirectState:
    """With the posterior's mode in place of each MLE, whose own doubts then no longer apply."""
    parts, doubts = [], [each for part in state.parts for each in part.fit.findings]
    for part in state.parts:
        fitted = state_of(part.fit)
        target = fitted.posterior.inputs.target()
        mode = polish(target, posterior_modes(target)[0])[0].x
        draws = target.natural(mode)[None]
        point, estimate = fitted.posterior.of_draws(draws), SamplerOutput(draws[None], mode)
        fitted = replace(fitted, posterior=point, estimate=estimate)
        parts.append(part._replace(fit=type(part.fit)(fitted)))
    return replace(state, parts=parts, findings=[x for x in state.findings if x not in doubts])
