"""What today's holdings would lose in a scenario or on past days."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayesgarch.data.indexes import is_dated
from bayesgarch.data.reading import moment_of
from bayesgarch.data.units import Compounding
from bayesgarch.portfolios.attribution import Views, by_group, holdings_table
from bayesgarch.portfolios.betas import betas, catching_up
from bayesgarch.portfolios.state import PortfolioState
from bayesgarch.risk.scenario import scenario_returns
from bayesgarch.support.errors import InputError
from bayesgarch.support.findings import Finding, Severity
from bayesgarch.support.wording import clean_name, label, listing, quote

_LATEST_DAYS = 40


def after_scenario(
    state: PortfolioState, given: Mapping[str, Any] | pd.DataFrame
) -> PortfolioState:
    """After made-up days, on which the holdings follow the stated series by today's betas."""
    stated, held = _stated_days(state, given), state.history.names
    names, real = list(stated), len(state.history.days) - len(state.moves)
    local = state.history_with(names, local=True)
    doubts = []
    for name in (each for each in names if each not in held):
        if local.only([name]).is_filled[:real][-_LATEST_DAYS:].mean() > 0.5:
            raise InputError(
                f"{quote(name)} has no price on most of the latest {_LATEST_DAYS} days, so it does "
                "not show how the holdings follow it. Update its data, or name another series."
            )
        found = (x for x in state.book.series[name].findings if x.severity is not Severity.NOTE)
        doubts += [each.within(f"{name}: ", name) for each in found]
    joint = state.history.beside(local.only(names))
    # A market that had closed before the shock still bears it, on its next day.
    assets, factors = np.hsplit((joint.returns + catching_up(joint))[:real], [len(held)])
    # A conversion follows its rate exactly, and so tells nothing about how the assets do.
    following = [x for x in held if x not in names and x not in state.book.foreign_cash]
    slopes = betas(assets, factors, local.only(following or held).returns[:real])
    moves = pd.DataFrame(stated.to_numpy() @ slopes, columns=held)
    moves.update(stated.drop(columns=list(state.book.currencies), errors="ignore"))
    return replace(state.after_days(moves), findings=[*dict.fromkeys([*state.findings, *doubts])])


def holding_losses(state: PortfolioState, returns: np.ndarray) -> pd.DataFrame:
    """Of each holding, left alone through these days of its `returns`, as (day, asset)."""
    totals = dict(zip(state.history.names, returns.sum(axis=0), strict=True))
    table = holdings_table(state.book).assign(**{"return": list(totals.values())})
    for ending, held in {"": state.exposures, "_simple": state.exposures.in_value}.items():
        if held:
            of_logs = replace(held, simple=())
            table[f"loss{ending}"] = [0.0 + of_logs.loss(*each) for each in totals.items()]
    return table


def replayed(state: PortfolioState, start: object, end: object) -> tuple[Views, list[Finding]]:
    """The losses through those days, by "asset", by "day" and, if there are any, by "group"."""
    history = state.history
    rows = _rows_between(history.days[: len(history.days) - len(state.moves)], start, end)
    returns, days = history.expected[rows], history.days[rows]
    table = holding_losses(state, returns)
    so_far = dict(zip(history.names, returns.cumsum(axis=0).T, strict=True))
    total = replace(state.exposures, simple=()).total_loss(so_far)
    daily = {"day": days, "loss": np.diff(total, prepend=0), "cumulative_loss": total}
    estimated = history.is_made_up[rows].sum(axis=0)
    tables = {"asset": table.assign(estimated_days=estimated), "day": pd.DataFrame(daily)}
    if state.book.groups:
        tables["group"] = by_group(table.drop(columns="return"))
    for each in tables.values():
        each.attrs = {"start": label(days, 0), "end": label(days, -1)}
    if not estimated.any():
        return tables, []
    sizes = table[state.book.holdings.kind].abs()
    share = sizes @ estimated / (sizes.sum() * len(days))
    text = (
        f"There are no prices of {listing(table['asset'][estimated > 0], 5)} on some or all of the "
        f"replayed days, so {share:.1%} of the replay, by the size of the holdings, is estimated "
        "from the assets that move most like them."
    )
    found = Finding.failure if share > 0.5 else Finding.warning
    return tables, [found("portfolio.replay_filled", text)]


def _stated_days(state: PortfolioState, given: Mapping[str, Any] | pd.DataFrame) -> pd.DataFrame:
    """A row for each day, and a column for each series that the scenario names."""
    if not isinstance(given, Mapping | pd.Series | pd.DataFrame) or not len(given):
        raise InputError(
            "Give the scenario by asset, as in {'A': -7} or {'A': [-3, -4], 'B': [1, 2]}."
        )
    book, days = state.book, {}
    for text, values in given.items():
        name = text if text in book.samples else book.market.name_of(clean_name(text))
        if name in days:
            raise InputError(f"The scenario names {quote(name)} twice. Give its days once.")
        sample = book.samples[name] if name in book.samples else book.series[name]
        own = scenario_returns(values, sample, False, f" of {quote(name)}")
        days[name] = Compounding.of(sample).additive(own)
    shortest, longest = (each(days, key=lambda name: len(days[name])) for each in (min, max))
    if len(days[shortest]) < len(days[longest]):
        raise InputError(
            f"The scenario gives {quote(longest)} {len(days[longest])} days, and {quote(shortest)} "
            f"{len(days[shortest])}. Give each as many, or leave one out."
        )
    return pd.DataFrame(days)


def _rows_between(days: pd.Index, start: object, end: object) -> np.ndarray:
    """A part of a crisis would pass for the whole of it, so the history must cover the period."""
    if not is_dated(days):
        raise InputError("A replay needs dates, and these data have none. Give every series dates.")
    try:
        first, last = moment_of(start, "--start", days), moment_of(end, "--end", days)
    except InputError:
        raise InputError(
            f"Cannot replay from {quote(start)} to {quote(end)}. Write two dates as 2020-02-20 is, "
            "with no time zone."
        ) from None
    period = f"{first:%Y-%m-%d} to {last:%Y-%m-%d}"
    if first > last:
        raise InputError(f"The replay from {period} runs backwards. Give the earlier date first.")
    rows, one_day = np.flatnonzero((days >= first) & (days <= last)), pd.Timedelta(days=1)
    outside = (first, days[0] - one_day), (days[-1] + one_day, last)
    if any(len(pd.bdate_range(*each)) for each in outside):
        raise InputError(
            f"The replay from {period} reaches beyond the holdings' returns, which run from "
            f"{label(days, 0)} to {label(days, -1)}. Choose days among those, or give more data."
        )
    if not len(rows):
        raise InputError(f"The markets were closed from {period}. Choose other days.")
    return rows
