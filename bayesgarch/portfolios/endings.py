"""Why a series ends before the others: a holiday, one missing price, or a delisting."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayesgarch.data.indexes import is_dated, sessions
from bayesgarch.data.sample import Sample
from bayesgarch.portfolios.calendars import days_of
from bayesgarch.support.findings import Finding
from bayesgarch.support.wording import count, quote

_RECENT = 300
# In weekdays. A time zone and a holiday put any market this far behind, and none closes for longer.
_LEAST_PAUSE, _LONGEST_HOLIDAY = 2, 10
# Two series are of one market if their days differ this rarely. Unlike holidays give 2% and more.
_MOST_UNLIKE = 0.01
# Unchanged prices that are this unlikely by chance are a vendor's filling.
_CHANCE = 1e-5


def ending_findings(held: Mapping[str, Sample], others: Mapping[str, Sample]) -> Iterator[Finding]:
    """One for each held series that ends early. The `others` only show when markets were open."""
    dated = {name: x for name, x in {**others, **held}.items() if is_dated(x.frame.index)}
    days = {name: _traded_days(each) for name, each in dated.items()}
    latest: Any = max((each[-1] for each in days.values()), default=None)
    current = {each.tobytes(): each for each in days.values() if each[-1] == latest}.values()
    for name in (name for name in held if name in days and days[name][-1] < latest):
        own, calendar = days[name], held[name].calendar
        peers = [each for each in current if _is_same_market(own, each)]
        if calendar:
            peers = [sessions(calendar, own[-1].item().year, latest.item().year)]
        missed = max((np.sum((x > own[-1]) & (x <= latest)) for x in peers), default=0)
        behind, steps = np.busday_count(own[-1] + 1, latest + 1), np.busday_count(own[:-1], own[1:])
        # A short history has not yet shown its market's holidays.
        is_known = bool(calendar) or len(own) > _RECENT / 2
        pause = min(steps.max(), _LONGEST_HOLIDAY) if len(own) > _RECENT / 2 else _LONGEST_HOLIDAY
        usual = max(_LEAST_PAUSE, pause, np.median(np.r_[steps, 1]))
        is_gone = (missed > 1 and is_known) or (behind > usual and not calendar)
        found = f"{quote(name)} has no new price since {own[-1]}, and the data run to {latest}"
        if is_gone:
            text = (
                f"{found}: {count(missed or behind, 'trading day')} more. It is held here at its "
                "last price, with its past risk. If it was delisted, remove it from the holdings, "
                "or give what it was paid out as cash; otherwise update its prices."
            )
            finding = Finding.failure("portfolio.delisted", text, own[-1].item())
        elif missed:
            text = f"{found}, though its market was open. Update its prices."
            finding = Finding.warning("portfolio.ends_early", text, own[-1].item())
        else:
            text = f"{found}. Its market is taken to have been closed."
            finding = Finding.note("portfolio.holiday", text, own[-1].item())
        yield finding.within("", name)


def _traded_days(sample: Sample) -> np.ndarray:
    """The latest, without those at the end on which the last price was only repeated."""
    returns = sample.frame.to_numpy()[-_RECENT:, 0]
    stop = int(np.flatnonzero(np.nan_to_num(returns)).max(initial=0)) + 1
    chance = (np.sum(returns[:stop] == 0) + 1) / (stop + 1)
    if chance ** (len(returns) - stop) > _CHANCE:
        stop = len(returns)
    days = pd.DatetimeIndex(days_of(sample)[-_RECENT:]).to_numpy()
    return np.unique(days[:stop].astype("datetime64[D]"))


def _is_same_market(own: np.ndarray, other: np.ndarray) -> bool:
    first, last = max(own[0], other[0]), own[-1]
    unlike = np.setxor1d(own[own >= first], other[(other >= first) & (other <= last)])
    return bool(first <= last and len(unlike) <= _MOST_UNLIKE * len(own))
