"""Numbers and tables as text."""

import math
import re
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from bayesgarch.support.json_values import plain
from bayesgarch.support.numerics import WIDTH

MISSING = "–"
_WORDS = {"var": "VaR", "hits": "exceedances", "hit": "exceedance", "se": "standard error"}
_WORDS |= {name: name.upper() for name in ("es", "ess", "aic", "bic", "fz0")}
_HEADINGS = {
    "var_simple": "VaR in value",
    "es_simple": "ES in value",
    "expected_hits": "expected",
    "se_robust": "robust standard error",
    "se_opg": "OPG standard error",
    "r_hat": "R-hat",
}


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
    return MISSING if math.isnan(level) else f"{100 * level:.6g}%"


def interval(lower: Any, upper: Any, *, show: Callable[[Any], str] = number) -> str:
    return MISSING if pd.isna(lower) else " to ".join(dict.fromkeys(map(show, (lower, upper))))


def p_value(value: Any) -> str:
    if pd.isna(value):
        return MISSING
    return "<0.001" if value < 0.001 else f"{value:.3f}"


def is_text(cells: pd.Series) -> bool:
    """Whether a column of `as_text` holds words, and not numbers or dates."""
    return any(
        re.search(r"[^\W\d_e]", each.replace("inf", "").replace(" to ", "")) for each in cells
    )


def cell(value: Any) -> str:
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if isinstance(value, float):
        return number(value)
    value = plain(value)
    return MISSING if value is None else str(value)


def as_text(table: pd.DataFrame) -> pd.DataFrame:
    """Every cell as text, with each pair of bounds joined in one column.

    The table's attributes "interval" and "se" say what those columns are called. One that is
    "verbatim" is text already, under headings that hold the user's own names.
    """
    if table.attrs.get("verbatim"):
        return table
    columns, ends = {}, table.attrs.get("interval", f"{percent(WIDTH)} interval")
    for name, values in ((str(name), values) for name, values in table.items()):
        stem, show = name.removesuffix("lower"), p_value if name.startswith("p_value") else cell
        if stem != name:
            bounds = zip(values, table[f"{stem}upper"], strict=True)
            columns[_heading(stem + ends)] = [interval(*x, show=show) for x in bounds]
        elif not name.endswith("upper"):
            is_level = name == "level" and values.dtype.kind == "f"
            show = _count if name.startswith("ess_") else show
            heading = table.attrs.get("se", name) if name == "se" else name
            columns[_heading(heading)] = list(map(percent if is_level else show, values))
    return pd.DataFrame(columns)


def _count(value: Any) -> str:
    return MISSING if pd.isna(value) else f"{value:,.0f}"


def _heading(name: str) -> str:
    """Words, so that a narrow column can wrap between them."""
    name = _HEADINGS.get(name, name).replace("p_value", "p-value")
    return " ".join(_WORDS.get(word, word) for word in name.split("_"))
