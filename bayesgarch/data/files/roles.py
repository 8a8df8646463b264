"""Which column is the close, the high or the volume, and which one is the series to model."""

from itertools import permutations

import numpy as np
import pandas as pd

from bayesgarch.data.files.records import Account
from bayesgarch.data.files.vocabulary import concepts
from bayesgarch.errors import InputError
from bayesgarch.wording import listing, quote

PRICE_ROLES = ("adjusted close", "close", "last", "price")
BAR_ROLES = ("open", "high", "low", "close")
# For each kind of input, the roles to look for, best first.
PREFERENCES = {
    None: (*PRICE_ROLES, "return", "duration"),
    "prices": PRICE_ROLES,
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


def assign_roles(
    frame: pd.DataFrame, headers: dict[str, str], account: Account
) -> dict[str, list[str]]:
    """The columns in each role, by their headers or, failing those, by how their numbers behave."""
    roles: dict[str, list[str]] = {}
    for name in frame:
        if role := role_of(headers[name]):
            roles.setdefault(role, []).append(name)
    if not roles.keys() & set(PRICE_ROLES) and (bar := _find_bar(frame)):
        account.notes.append(
            f"Took {listing(bar)} for the open, high, low and close, from how they behave."
        )
        roles |= {role: [name] for role, name in zip(BAR_ROLES, bar, strict=True)}
    return roles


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


def choose_column(
    frame: pd.DataFrame, roles: dict[str, list[str]], kind: str | None, account: Account
) -> str:
    """The column to model when the user names none."""
    names = next((roles[role] for role in PREFERENCES[kind] if role in roles), None)
    if names is None:
        names = [name for name in frame if _may_be_series(frame[name])] or list(frame)
        names = [name for name in names if name not in roles.get("volume", [])] or names
    if len(names) > 1:
        raise InputError(
            f"The file has {len(names):,} series: {listing(names, 30)}. Choose one with --column."
        )
    if others := [name for name in frame if name != names[0]]:
        adjusted = ", the adjusted close," if names == roles.get("adjusted close") else ""
        account.notes.append(
            f"Chose {quote(names[0])}{adjusted} over {listing(others)}; --column changes that."
        )
    return names[0]


def _may_be_series(column: pd.Series) -> bool:
    """Row numbers, constants and flags are not what anyone wants modelled."""
    values = column.dropna().to_numpy()[:10_000]
    return len(np.unique(values)) > 2 and not is_counter(values)


def is_counter(values: np.ndarray) -> bool:
    return bool((values == values.round()).all() and (np.abs(np.diff(values)) == 1).all())


def _find_bar(frame: pd.DataFrame) -> tuple[str, ...] | None:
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
