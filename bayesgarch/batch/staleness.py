"""Assets whose data stop before those of the rest of a batch."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from bayesgarch.batch.tasks import Result
from bayesgarch.data.exchanges import sessions
from bayesgarch.support.wording import count

# In weekdays. Time zones and holidays put any market this far behind, and none closes for longer.
_LEAST_PAUSE, _LONGEST_HOLIDAY = 2, 10
_RECENT_ROWS = 300


def ending(index: pd.Index, calendar: str | None = None) -> dict[str, Any]:
    """What `stale_assets` needs: the last day, and how long this series usually pauses."""
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp(how="end")
    if not isinstance(index, pd.DatetimeIndex) or len(index) < 2:
        return {}
    days = index[-_RECENT_ROWS:].tz_localize(None).to_numpy().astype("datetime64[D]")
    steps = np.busday_count(days[:-1], days[1:])
    pause = max(_LEAST_PAUSE, min(steps.max(), _LONGEST_HOLIDAY), 1.5 * np.median(steps))
    return {"last_day": str(days[-1]), "usual_pause": int(pause), "calendar": calendar}


def stale_assets(results: Iterable[Result]) -> dict[str, str]:
    """A warning for each asset that is further behind the latest one than a holiday explains."""
    dated = {each.asset: each.facts for each in results if "last_day" in each.facts}
    latest = max((facts["last_day"] for facts in dated.values()), default="")
    said = {}
    for name, facts in dated.items():
        span = np.array([facts["last_day"], latest], "datetime64[D]") + np.timedelta64(1, "D")
        behind, unit, allowed = np.busday_count(span[0], span[1]), "weekday", facts["usual_pause"]
        if calendar := facts.get("calendar"):
            days = sessions(calendar, int(facts["last_day"][:4]), int(latest[:4]))
            behind, unit, allowed = np.sum((days >= span[0]) & (days < span[1])), "trading day", 0
        if behind > allowed:
            said[name] = (
                f"The data are stale: they end on {facts['last_day']}, {count(behind, unit)} "
                f"before the batch's latest day, {latest}. Update them, or leave the asset out."
            )
    return said
