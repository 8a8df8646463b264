"""Numbers and tables as text."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from bayesgarch.plain import plain

MISSING = "–"


def number(value: Any) -> str:
    """Four significant digits, whatever the unit."""
    if value is None or math.isnan(value):
        return MISSING
    if 1000 <= abs(value) < 1e9:
        return f"{value:,.0f}"
    return f"{value:#.4g}" if value and math.isfinite(value) else f"{value:g}"


def money(value: Any) -> str:
    return number(value) if value is None or not abs(value) >= 100 else f"{value:,.0f}"


def percent(level: float) -> str:
    return f"{100 * level:.6g}%"


def interval(lower: Any, upper: Any, *, show: Callable[[Any], str] = number) -> str:
    return MISSING if pd.isna(lower) else f"{show(lower)} to {show(upper)}"


def cell(value: Any) -> str:
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if isinstance(value, float):
        return number(value)
    value = plain(value)
    return MISSING if value is None else str(value)


def as_text(table: pd.DataFrame) -> pd.DataFrame:
    """Every cell as text, with each pair of bounds joined in one column."""
    columns = {}
    for name, values in ((str(name), values) for name, values in table.items()):
        stem = name.removesuffix("lower")
        if stem != name:
            bounds = zip(values, table[f"{stem}upper"], strict=True)
            columns[f"{stem.replace('_', ' ')}90% interval"] = [interval(*pair) for pair in bounds]
        elif not name.endswith("upper"):
            is_level = name == "level" and values.dtype.kind == "f"
            columns[name] = list(map(percent if is_level else cell, values))
    return pd.DataFrame(columns)
