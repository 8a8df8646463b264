"""Results as plain values that strict JSON can hold."""

import math
import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd


def plain(value: Any) -> Any:
    """NumPy and pandas values as Python ones, dates as text, and what is not finite as None."""
    if isinstance(value, pd.DataFrame):
        return records(value)
    if isinstance(value, Mapping | pd.Series):
        return {str(key): plain(each) for key, each in value.items()}
    if isinstance(value, list | tuple | np.ndarray):
        return [plain(each) for each in value]
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if value is None or value is pd.NA or value is pd.NaT:
        return None
    if isinstance(value, pd.Timestamp):
        return value.date().isoformat() if value == value.normalize() else value.isoformat(sep=" ")
    return value if isinstance(value, str | int) else str(value)


def records(table: pd.DataFrame) -> list[dict[str, Any]]:
    """A table's rows. Columns `x_lower` and `x_upper` become the pair `x_interval`."""
    rows = [plain(row) for row in table.to_dict("records")]
    for lower in (str(name) for name in table if str(name).endswith("lower")):
        stem = lower.removesuffix("lower")
        for row in rows:
            row[f"{stem}interval"] = [row.pop(lower), row.pop(f"{stem}upper")]
    return rows


def by_name(table: pd.DataFrame) -> dict[str, dict[str, Any]]:
    """A table's rows under their labels."""
    return dict(zip(map(str, table.index), records(table), strict=True))


def as_key(title: str) -> str:
    """A title such as "Ljung-Box, squared" as a key: ljung_box_squared."""
    return re.sub(r"\W+", "_", title.lower())
