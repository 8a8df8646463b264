"""Which column is the close, the high or the volume."""

from itertools import permutations

import numpy as np
import pandas as pd

from bayesgarch.data.files.vocabulary import concepts

PRICE_ROLES = ("adjusted close", "close", "last", "price")
BAR_ROLES = ("open", "high", "low", "close")
# For each kind of input, the roles to look for, best first.
PREFERENCES = {
    None: (*PRICE_ROLES, "return", "duration"),
    "prices": PRICE_ROLES,
    "levels": PRICE_ROLES,
    "returns": ("return", "change"),
    "positive": ("duration", "volume"),
}


def role_of(header: str) -> str | None:
    found = concepts(header)
    if "other" in found or ("time" in found and not found & {"price", "return", "duration"}):
        return None
    if {"return", "index"} <= found:
        return "price"
    if {"open", "close"} <= found:
        return "change"
    for role in ("return", "change", "duration", "volume", "open", "high", "low"):
        if role in found:
            return role
    for role in ("close", "last", "price"):
        if role in found:
            return "adjusted close" if "adjusted" in found else role
    return None


def bar_columns(roles: dict[str, list[str]]) -> dict[str, str]:
    """The open, high, low, close and volume, where one column clearly is that.

    They are unadjusted where the file has both, so that they can be compared with each other.
    """
    closes = (roles[role] for role in ("close", "last", "price", "adjusted close") if role in roles)
    candidates = {role: roles.get(role, []) for role in (*BAR_ROLES, "volume")}
    candidates["close"] = next(closes, [])
    found = {}
    for role, names in candidates.items():
        names = [name for name in names if "adjusted" not in concepts(name)] or names
        if len(names) == 1 or (names and role == "volume" and len(candidates["close"]) == 1):
            found[role] = names[0]
    return found


def is_counter(values: np.ndarray) -> bool:
    return bool((values == values.round()).all() and (np.abs(np.diff(values)) == 1).all())


def find_bar(frame: pd.DataFrame) -> tuple[str, ...] | None:
    """Four neighbouring columns of which one is always highest and one lowest, close together."""
    for first in range(min(frame.shape[1] - 3, 4)):
        window = frame.iloc[:5000, first : first + 4].replace([np.inf, -np.inf], np.nan).dropna()
        if len(window) < 5:
            continue
        for order in permutations(range(4)):
            opening, high, low, close = window.to_numpy().T[list(order)]
            bounded = (high >= np.maximum(opening, close)) & (low <= np.minimum(opening, close))
            # A bar opens near the last close, but closes two moves away from the last open.
            overnight = np.abs(opening[1:] - close[:-1]).mean()
            two_moves = np.abs(close[1:] - opening[:-1]).mean()
            narrow = (high - low).mean() < 10 * two_moves
            if bounded.mean() > 0.98 and narrow and overnight < 0.7 * two_moves:
                return tuple(window.columns[list(order)])
    return None
