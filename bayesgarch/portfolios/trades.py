"""VaR and ES after a trade, without the noise of sampling twice."""

from collections.abc import Mapping
from dataclasses import replace

import pandas as pd

from bayesgarch.inference.diagnostics import SamplerOutput
from bayesgarch.inference.modes import polish, posterior_modes
from bayesgarch.portfolios.book import Book
from bayesgarch.portfolios.direct import DirectState
from bayesgarch.portfolios.state import PortfolioState
from bayesgarch.results.base import state_of
from bayesgarch.risk.table import Checked, RiskRequest

# As a share of all that is held, an amount too small to change any figure.
_DUST = 1e-9
_FIGURES = ["var", "es"]


def risk_of_trade(
    state: PortfolioState, trade: Mapping[str, float] | pd.Series, request: RiskRequest
) -> Checked:
    """Today's figures, and those times the factor by which the trade changes them."""
    state.sample.require_real("traded")
    today, findings = state.risk(request)
    before, book = today[_FIGURES], state.book.traded(trade)
    after = pd.DataFrame(0.0, before.index, _FIGURES)
    if book.gross > _DUST * state.book.gross:
        # Both sides hold the same assets, so that they share their days and their random numbers.
        sides = _with_dust(book, state.book), _with_dust(state.book, book)
        later, earlier = _alike(state, *sides)
        (new, of_risk), old = later.risk(request), earlier.risk(request)[0][_FIGURES]
        after = new[_FIGURES] * (before / old).where(before * old > 0, 1.0)
        findings += [x for x in (*later.findings, *of_risk) if x not in earlier.findings]
    table = today[["level", "horizon"]].copy()
    for name in _FIGURES:
        table[f"{name}_before"], table[f"{name}_after"] = before[name], after[name]
        table[f"{name}_change"] = after[name] - before[name]
    return table, findings


def _with_dust(book: Book, other: Book) -> Book:
    lacking = {x: _DUST * y for x, y in other.holdings.amounts.items() if x not in book.samples}
    return book.traded(lacking) if lacking else book


def _alike(state: PortfolioState, after: Book, before: Book) -> list[PortfolioState]:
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
