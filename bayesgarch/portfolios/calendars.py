"""Which days the assets have in common, and their standardised residuals on those days."""

from collections.abc import Iterable, Iterator, Mapping
from functools import reduce

import numpy as np
import pandas as pd

from bayesgarch.checks.against_data import residuals
from bayesgarch.data.indexes import has_one_row_a_day, is_daily, is_dated
from bayesgarch.data.sample import Sample
from bayesgarch.inference.pipeline import FitState
from bayesgarch.inference.posterior import Posterior
from bayesgarch.support.errors import InputError
from bayesgarch.support.findings import Finding
from bayesgarch.support.wording import count, label, listing, quote

LEAST_SHARED_DAYS = 100
AMPLE_DAYS = 250
# The shares of a portfolio that must trade on a weekday, on a weekend, and on its first day.
_TRADING_SHARE, _WEEKEND_SHARE, _BEGUN_SHARE = 0.22, 0.85, 0.12
# That of a series which is not held, but lends its days.
LENT_SIZE = 1e-18
_USUAL_OVERLAP = 0.8
_UNLIKE_SPANS = (
    "Returns over unlike spans make assets look less dependent than they are. Use the dependence "
    "'direct'."
)
# Residuals have a standard deviation near 1.
_STILL = 1e-4


def calendar(index: pd.Index) -> pd.Index:
    """Labels that can be matched between assets: local dates, or times of day in UTC."""
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp()
    if isinstance(index, pd.DatetimeIndex) and index.tz is not None:
        return index.tz_localize(None) if index.is_normalized else index.tz_convert(None)
    return index


def days_of(sample: Sample) -> pd.Index:
    """Daily closes are matched by their date, whatever the hour on them."""
    index = sample.frame.index
    if isinstance(index, pd.DatetimeIndex) and not index.is_normalized and has_one_row_a_day(index):
        index = index.tz_localize(None).normalize()
    return calendar(index)


def all_days(calendars: Iterable[pd.Index]) -> pd.Index:
    return reduce(lambda left, right: left.union(right), calendars)


def portfolio_days(calendars: Mapping[str, pd.Index], sizes: Mapping[str, float]) -> pd.Index:
    """The days on which enough of the portfolio trades. No small holding adds or takes one.

    A weekend needs nearly all of it, since a day on which the rest cannot trade is no trading day.
    """
    _check_comparable(calendars)
    every, shares = all_days(calendars.values()), np.array([sizes[name] for name in calendars])
    trading, begins = np.zeros((2, len(every)))
    for index, share in zip(calendars.values(), shares / shares.sum(), strict=True):
        places = every.searchsorted(index)
        trading[places] += share
        begins[places.min()] += share
    spans = {name: np.median(np.diff(x[-50:])) for name, x in calendars.items() if len(x) > 20}
    held = sorted((name for name in spans if sizes[name] > LENT_SIZE), key=spans.__getitem__)
    if held and spans[held[-1]] > 3 * spans[held[0]]:
        raise InputError(
            f"{quote(held[-1])} has prices far less often than {quote(held[0])}. Give all the "
            "assets at one frequency."
        )
    begun, needed = begins.cumsum(), np.full(len(every), _TRADING_SHARE)
    if is_daily(every):
        needed[every.day_of_week >= 5] = _WEEKEND_SHARE
    is_kept = trading >= needed * begun
    days = every[is_kept]
    return days[-max((begun[is_kept] >= _BEGUN_SHARE).sum(), AMPLE_DAYS) :]


def shared_days(
    calendars: Mapping[str, pd.Index], in_pairs: bool
) -> tuple[pd.Index, list[Finding]]:
    """The days on which every asset has a return.

    For a dependence that takes the assets `in_pairs`, it is enough that every two share many days.
    """
    _check_comparable(calendars)
    every = all_days(calendars.values())
    shared = reduce(lambda left, right: left.intersection(right), calendars.values())
    found = _check_pairs(calendars, every) if in_pairs else _check_all(calendars, shared, every)
    return shared, [*found]


def _needed(shortest: np.ndarray | int) -> np.ndarray:
    return np.clip(shortest // 2, LEAST_SHARED_DAYS, AMPLE_DAYS)


def _check_all(
    calendars: Mapping[str, pd.Index], shared: pd.Index, every: pd.Index
) -> Iterator[Finding]:
    if len(calendars) > 1 and len(shared) < _needed(min(map(len, calendars.values()))):
        raise InputError(
            f"The calendars hardly overlap: the assets share only {count(len(shared), 'day')}, "
            f"too few to tell how they move together. {_odd_one_out(calendars, every)} Leave it "
            "out, or give series that cover the same days."
        )
    spanned = int(((every >= shared[0]) & (every <= shared[-1])).sum())
    if len(shared) < _USUAL_OVERLAP * spanned:
        yield Finding.failure(
            "portfolio.overlap",
            f"Only {len(shared):,} of the {spanned:,} days in the assets' common period are shared "
            f"by all. {_UNLIKE_SPANS}",
        )


def _check_pairs(calendars: Mapping[str, pd.Index], every: pd.Index) -> Iterator[Finding]:
    names = list(calendars)
    present = np.array([every.isin(index) for index in calendars.values()])
    overlap = overlaps(names, present, _needed(present.sum(axis=1)))
    # Of each asset, its days since each other one began; those of either; and the least overlap.
    since = present[:, ::-1].cumsum(axis=1)[:, ::-1][:, present.argmax(axis=1)]
    either = since + since.T - overlap
    i, j = np.unravel_index((overlap / either).argmin(), overlap.shape)
    if overlap[i, j] < _USUAL_OVERLAP * either[i, j]:
        yield Finding.failure(
            "portfolio.overlap",
            f"{quote(names[i])} and {quote(names[j])} share only {overlap[i, j]:,} of the "
            f"{either[i, j]:,} days in their common period. {_UNLIKE_SPANS}",
        )


def overlaps(names: list[str], present: np.ndarray, needed: np.ndarray | int) -> np.ndarray:
    """How many days every two rows share. Of two, the one that needs fewer decides."""
    marks, needed = present.astype(np.float32), np.broadcast_to(needed, len(names))
    overlap = (marks @ marks.T).astype(int)
    is_short = overlap < np.minimum.outer(needed, needed)
    np.fill_diagonal(is_short, False)
    if is_short.any():
        worst = int(np.lexsort((np.diag(overlap), -is_short.sum(axis=1)))[0])
        others = np.flatnonzero(is_short[worst])
        raise InputError(
            f"The calendars hardly overlap: {quote(names[worst])} shares only "
            f"{count(overlap[worst, others].max(), 'day')} with "
            f"{listing((names[each] for each in others), 5)}, too few to tell how they move "
            "together. Leave it out, or give series that cover the same days."
        )
    return overlap


def _check_comparable(calendars: Mapping[str, pd.Index]) -> None:
    first = next(iter(calendars.values()))
    for name, index in calendars.items():
        if not index.is_unique:
            raise InputError(f"{quote(name)} has repeated dates. Remove the repeats.")
        if not (is_dated(index) and is_dated(first)) and not index.equals(first):
            raise InputError(
                f"The days of {quote(name)} cannot be matched with the others'. Give every series "
                "dates, or give them all the same rows."
            )


def _odd_one_out(calendars: Mapping[str, pd.Index], every: pd.Index) -> str:
    """The asset whose absence would free most days, or else the one with fewest."""
    present = np.array([every.isin(index) for index in calendars.values()])
    freed = (~present & (present.sum(axis=0) == len(present) - 1)).sum(axis=1)
    name = list(calendars)[np.lexsort((present.sum(axis=1), -freed))[0]]
    index = calendars[name]
    return f"{quote(name)} has {len(index):,} days, from {label(index, 0)} to {label(index, -1)}."


def dated_residuals(name: str, posterior: Posterior) -> pd.Series:
    """At the posterior mean, on the days that are not missing."""
    sample = posterior.inputs.sample
    values = residuals(posterior.at_mean())[0][~sample.is_missing]
    if not np.isfinite(values).all():
        raise InputError(f"The residuals of {quote(name)} are not finite. Fit another model to it.")
    return pd.Series(values, days_of(sample)[~sample.is_missing])


def residual_table(columns: Mapping[str, pd.Series], with_gaps: bool) -> pd.DataFrame:
    """On the days that all assets share.

    `with_gaps`, a day needs only two assets, and half of those that have begun. The others are NaN.
    """
    calendars = (each.index for each in columns.values())
    days = all_days(calendars) if with_gaps else reduce(lambda x, y: x.intersection(y), calendars)
    days = days.sort_values()
    values = np.array([each.reindex(days).to_numpy() for each in columns.values()]).T
    table, present = pd.DataFrame(values, days, list(columns)), ~np.isnan(values)
    if present.all():
        return table
    begun = np.maximum.accumulate(present, axis=0).sum(axis=1)
    return table[present.sum(axis=1) >= np.maximum(begun / 2, 2)]


def latest(table: pd.DataFrame, days: int | None, margins: Mapping[str, FitState]) -> pd.DataFrame:
    """The `days` to estimate a dependence from, on which every asset must have moved."""
    table = table.iloc[-(days or 0) :]
    still = []
    for name, margin in margins.items():
        returns = margin.sample.present.to_numpy()[-table[name].count() :]
        if table[name].std() < _STILL or np.ptp(returns) == 0:
            still.append(name)
    if still and len(margins) > 1:
        raise InputError(
            f"The residuals of {listing(still)} do not vary from {label(table.index, 0)} to "
            f"{label(table.index, -1)}, so they have no correlation. Leave such an asset out, or "
            "check its data and its model."
        )
    return table
