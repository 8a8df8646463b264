"""Why a series ends before the others: a holiday, one missing price, or a delisting."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from bayesgarch.data.indexes import is_dated, targets_ahead, trading_days_ahead
from bayesgarch.data.sample import Sample
from bayesgarch.portfolios.calendars import days_of
from bayesgarch.support.findings import Finding, Severity
from bayesgarch.support.wording import listing

# Where a market's holidays are in doubt, it takes so many days without a price, and not two.
_UNSURE_DAYS = 6
# Unchanged prices that are this unlikely by chance are a vendor's filling.
_CHANCE, _RECENT, _FILLED_HOLIDAYS = 1e-5, 500, 0.025
_CURE = (
    "The figure counts the holding at its last price, with its past risk. After a delisting, "
    "remove it from the holdings or give it as cash; otherwise update the prices."
)
_MEANINGS = {
    Severity.FAILURE: ("portfolio.delisted", f"several trading days later. {_CURE}"),
    Severity.WARNING: ("portfolio.ends_early", f"though the market was open. {_CURE}"),
    Severity.NOTE: ("portfolio.holiday", "and the market is taken to have been closed."),
}


def ending_findings(held: Mapping[str, Sample], others: Mapping[str, Sample]) -> Iterator[Finding]:
    """Of the held series that end early. The `others` only show how far the data run."""
    dated = {name: x for name, x in {**others, **held}.items() if is_dated(x.frame.index)}
    days = {name: _priced_days(each) for name, each in dated.items()}
    latest = max((each[-1] for each in days.values()), default=pd.Timestamp.min)
    found: dict[tuple[pd.Timestamp, Severity], list[str]] = defaultdict(list)
    longest_first = sorted(days.values(), key=len, reverse=True)
    for name in (x for x in held if x in days and days[x][-1].date() < latest.date()):
        own, sample = days[name], held[name]
        # A new listing has not yet shown its market's holidays, but an older one may have.
        index = next(x for x in longest_first if x[-1] == own[-1] and x[-len(own) :].equals(own))
        # A day that was left out as unfinished is not missed.
        left_out = (x.date for x in sample.findings if x.code == "mended.unfinished" and x.date)
        first = 1 + any(pd.Timestamp(day) > own[-1] for day in left_out)
        one, two = targets_ahead(index, [first, first + 1], sample.calendar)
        if two <= latest or trading_days_ahead(index, [_UNSURE_DAYS], sample.calendar)[0] <= latest:
            found[own[-1], Severity.FAILURE].append(name)
        elif one <= latest or first == 1:
            found[own[-1], Severity.WARNING if one <= latest else Severity.NOTE].append(name)
    for (last, severity), names in found.items():
        code, meaning = _MEANINGS[severity]
        text = (
            f"The prices of {listing(names)} end on {last:%Y-%m-%d}, and the data on "
            f"{latest:%Y-%m-%d}, {meaning}"
        )
        finding = replace(Finding.note(code, text, last), severity=severity)
        yield replace(finding, asset=names[0]) if len(names) == 1 else finding


def _priced_days(sample: Sample) -> pd.DatetimeIndex:
    """Without those at the end on which the last price was only repeated."""
    days, returns = pd.DatetimeIndex(days_of(sample)), sample.frame.to_numpy()[-_RECENT:, 0]
    if returns[-1] != 0 or len(moves := np.flatnonzero(returns)) < 2:
        return days
    run, chance = len(returns) - 1 - moves[-1], 1 - (len(moves) - 1) / (moves[-1] + 1)
    if chance**run > _CHANCE or sample.origin.as_is:
        return days
    # Where holidays are filled in too, only the days with a move show the calendar.
    return days[-len(returns) :][moves] if chance > _FILLED_HOLIDAYS else days[:-run]
