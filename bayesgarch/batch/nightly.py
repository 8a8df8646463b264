"""What a nightly run tells beside its figures: what has changed, and which assets are stale."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayesgarch.batch.tasks import AssetResult
from bayesgarch.data.indexes import sessions
from bayesgarch.data.sample import Sample
from bayesgarch.support.json_values import plain
from bayesgarch.support.wording import count

COLUMNS = ("previous_origin", "previous_var", "previous_es", "last_return", "exceeded")
_KEPT = ("level", "horizon", "var", "es", "origin")
# In weekdays. Time zones and holidays put any market this far behind, and none closes for longer.
_LEAST_PAUSE, _LONGEST_HOLIDAY = 2, 10
_RECENT_ROWS = 300


def last_day(sample: Sample) -> dict[str, Any]:
    """The facts by which yesterday's forecast is judged."""
    return plain(
        {"last_return": sample.observed.iloc[-1], "day_before": sample.frame.index[-2:][0]}
    )


def previous(on_record: Mapping[str, Any]) -> dict[str, Any]:
    """The figures of the last two days that a result knows, so that a rerun loses neither."""
    rows = [row for row in on_record.get("rows", ()) if "origin" in row]
    latest = [{name: row[name] for name in _KEPT} for row in rows]
    older = on_record.get("facts", {}).get("previous", [])
    kept = latest + [row for row in older if not rows or row["origin"] != rows[0]["origin"]]
    origins = list(dict.fromkeys(row["origin"] for row in kept))[:2]
    return {"previous": [row for row in kept if row["origin"] in origins]} if kept else {}


def since_previous(row: Mapping[str, Any], facts: Mapping[str, Any], sign: int) -> dict[str, Any]:
    """The `COLUMNS` for a row of the summary. `sign` turns an observation into a loss."""
    for old in facts.get("previous", ()):
        is_same = (old["level"], old["horizon"]) == (row.get("level"), row.get("horizon"))
        if is_same and old["origin"] != row.get("origin"):
            found = {f"previous_{name}": old[name] for name in ("origin", "var", "es")}
            is_for_last_day = old["horizon"] == 1 and old["origin"] == facts.get("day_before")
            if is_for_last_day and old["var"] is not None:
                found["exceeded"] = sign * facts["last_return"] > old["var"]
            return found
    return {}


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


def stale_assets(results: Iterable[AssetResult]) -> dict[str, str]:
    """A warning for each asset that is further behind the latest one than a holiday explains."""
    dated = {each.asset: each.facts for each in results if "last_day" in each.facts}
    latest = max((facts["last_day"] for facts in dated.values()), default="")
    stale = {}
    for name, facts in dated.items():
        span = np.array([facts["last_day"], latest], "datetime64[D]") + np.timedelta64(1, "D")
        behind, unit, allowed = np.busday_count(span[0], span[1]), "weekday", facts["usual_pause"]
        if calendar := facts.get("calendar"):
            days = sessions(calendar, int(facts["last_day"][:4]), int(latest[:4]))
            behind, unit, allowed = np.sum((days >= span[0]) & (days < span[1])), "trading day", 0
        if behind > allowed:
            stale[name] = (
                f"The data are stale: they end on {facts['last_day']}, {count(behind, unit)} "
                f"before the batch's latest day, {latest}. Update them, or leave the asset out."
            )
    return stale
