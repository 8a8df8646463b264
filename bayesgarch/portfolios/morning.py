"""What a desk asks first each morning: what it holds, and how the latest forecasts fared."""

from dataclasses import dataclass

import pandas as pd

from bayesgarch.portfolios.attribution import holdings_table
from bayesgarch.portfolios.direct import DirectState
from bayesgarch.portfolios.portfolio import Portfolio
from bayesgarch.results.base import state_of

RECENT_DAYS = 250


@dataclass(frozen=True)
class Morning:
    """`exposures` are `long`, `short`, `net` and `gross`: in "total", by "group" and by "currency".

    `recent` has the `loss` of today's holdings on each of the latest days, the `var` and `es` that
    the fit gives for that day, and whether it was a `hit`. Only the dependence "direct" has it.
    """

    value: float | None
    cash: float
    currency: str | None
    exposures: dict[str, pd.DataFrame]
    recent: pd.DataFrame | None


def morning(portfolio: Portfolio, level: float = 0.99) -> Morning:
    state = state_of(portfolio)
    book, held = state.book, holdings_table(state.book).assign(total="total")
    if book.currency:
        foreign = {**book.currencies, **book.foreign_cash}
        held["currency"] = [foreign.get(name, book.currency) for name in held["asset"]]
    net = held[book.holdings.kind]
    sides = {"long": net.clip(lower=0), "short": net.clip(upper=0), "net": net, "gross": net.abs()}
    exposures = {
        by: pd.DataFrame(sides).groupby(held[by]).sum()
        for by in held.columns.intersection(["total", "group", "currency"])
    }
    recent = None
    if isinstance(state, DirectState):
        recent = state.risk_history(level).loc[: state.past_days[-1]].tail(RECENT_DAYS)
    return Morning(book.value, book.cash, book.currency, exposures, recent)
