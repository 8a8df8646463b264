"""What has changed for an asset since the last run that ended on an earlier day."""

from collections.abc import Mapping
from typing import Any

from bayesgarch.data.sample import Sample
from bayesgarch.support.json_values import plain

COLUMNS = ("previous_origin", "previous_var", "previous_es", "last_return", "exceeded")
_KEPT = ("level", "horizon", "var", "es", "origin")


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
