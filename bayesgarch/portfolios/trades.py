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

# As a share of all that is held, an amount too small to change any figure.
_DUST = 1e-9
# Up to the first of these shares of the portfolio's volatility, a trade is judged by the betas,
# which are nearer to the truth than the difference of two fits is. From the second it is fitted.
_SMALL, _LARGE = 0.03, 0.1
_FIGURES = ["var", "es"]


def risk_of_trade(
    state: PortfolioState, trade: Mapping[str, float] | pd.Series, request: RiskRequest
) -> Checked:
    """Today's figures, and those times the factor by which the trade changes them."""
    state.sample.require_real("traded")
    book, (today, findings) = state.book.traded(trade), state.risk(request)
    before, after = today[_FIGURES], pd.DataFrame(0.0, today.index, _FIGURES)
    if book.gross > _DUST * state.book.gross:
        # Both sides hold the same assets, so that they share their days and their random numbers.
        books = _with_dust(book, state.book), _with_dust(state.book, book)
        factors, weight = _by_betas(state, *books, today["horizon"])
        after = (1 - weight) * before.mul(factors, axis=0)
        findings += [each for each in book.findings if each not in state.findings]
        if weight:
            later, earlier = _fitted_alike(state, *books)
            (new, of_risk), old = later.risk(request), earlier.risk(request)[0][_FIGURES]
            after += weight * new[_FIGURES] * (before / old).where(before * old > 0, 1.0)
            findings += [each for each in (*later.findings, *of_risk) if each not in state.findings]
    table = today[["level", "horizon"]].copy()
    for name in _FIGURES:
        table[f"{name}_before"], table[f"{name}_after"] = before[name], after[name]
        table[f"{name}_change"] = after[name] - before[name]
    return table, findings


def _with_dust(book: Book, other: Book) -> Book:
    lacking = {x: _DUST * y for x, y in other.holdings.amounts.items() if x not in book.samples}
    return book.traded(lacking) if lacking else book


def _by_betas(
    state: PortfolioState, after: Book, before: Book, horizons: pd.Series
) -> tuple[pd.Series, float]:
    """The factor on the volatility at each horizon, and the weight that it leaves to new fits."""
    if state.dependence or not state.fit:
        return 0.0 * horizons, 1.0
    history, factors, sizes = replace(state, book=before).history, {}, []
    for horizon, returns in betas.over_horizons(history, horizons):
        named = dict(zip(history.names, returns.T, strict=True))
        new, old = (each.exposures.total_loss(named) for each in (after, before))
        factors[horizon], size = np.sqrt(betas.variances(np.c_[new, new - old]) / betas.variances(old))
        sizes.append(size)
    return horizons.map(factors), float(np.interp(max(sizes), (_SMALL, _LARGE), (0, 1)))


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
