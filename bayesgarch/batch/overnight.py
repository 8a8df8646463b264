"""What has changed for an asset since the last run that ended on an earlier day."""

from collections.abc import Mapping
from typing import Any

from bayesgarch.batch.tasks import Result
from bayesgarch.data.sample import Sample
from bayesgarch.support.json_values import plain

COLUMNS = ("previous_origin", "previous_var", "previous_es", "last_return", "exceeded")
_KEPT = ("level", "horizon", "var", "es", "origin")


def last_day(sample: Sample) -> dict[str, Any]:
    """The facts by which yesterday's forecast is judged."""
    return plain(
        {"last_return": sample.observed.iloc[-1], "day_before": sample.frame.index[-2:][0]}
    )


def previous(earlier: Mapping[str, Any], result: Result) -> dict[str, Any]:
    """The fact to keep, given the result on record. A rerun or a failure keeps the one it found."""
    rows, kept = earlier.get("rows"), earlier.get("facts", {}).get("previous")
    is_rerun = rows and result.rows and rows[0].get("origin") == result.rows[0].get("origin")
    if rows and "origin" in rows[0] and not is_rerun:
        kept = [{name: row[name] for name in _KEPT} for row in rows]
    return {"previous": kept} if kept else {}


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
