"""Which columns are series in their own right, and which one to model.

A header such as "Close" names a field of one asset. In "T. Rowe Price", or in the ticker LOW, the
same words are part of an asset's name. The other columns, and the numbers, tell which it is.
"""

import re
from collections.abc import Iterator
from functools import cache
from itertools import islice, permutations

import numpy as np
import pandas as pd

from bayesgarch.data.disguises import looks_like_prices, wanders
from bayesgarch.data.files.cells import Table
from bayesgarch.data.files.vocabulary import (
    BAR_ROLES,
    PREFERENCES,
    PRICE_ROLES,
    SIDE_ROLES,
    concepts,
    role_of,
    subject,
)
from bayesgarch.data.log import ReadLog
from bayesgarch.data.quality import is_missing_code
from bayesgarch.support.errors import InputError
from bayesgarch.support.wording import listing, quote

_LEVEL, _RETURN, _ERRATIC = "level", "return", "erratic"
_USUAL = dict.fromkeys((*PRICE_ROLES, *BAR_ROLES), _LEVEL) | {"return": _RETURN, "change": _RETURN}
_TICKER = re.compile(r"[A-Z0-9^][A-Z0-9]{0,4}([-.=][A-Z]{1,3})?")
_FEW_ROWS = 20
_MOST_ROWS = 10_000  # enough to tell how a column behaves


class Survey:
    """The numeric columns of a table, by what they are.

    `roles` holds the fields in each role, such as "close" or "volume", and `names` the columns
    whose header has a role's word only as part of an asset's name.
    """

    def __init__(self, frame: pd.DataFrame, table: Table, log: ReadLog) -> None:
        headers = {column.name: column.header for column in table.columns}
        self._frame, self._headers, self._has_symbol = frame, headers, table.has_symbol
        self._behaviour, self._values = cache(self._behaviour_of), cache(self._values_of)
        self._claims = {name: role for name in frame if (role := role_of(headers[name]))}
        self._by_subject: dict[str, list[str]] = {}
        for name in frame:
            self._by_subject.setdefault(subject(headers[name]), []).append(name)
        self._claims |= dict.fromkeys(filter(self._is_bare_adjusted, frame), "adjusted close")
        self.names = set(filter(self._is_name, self._claims))
        fields = {role for name, role in self._claims.items() if name not in self.names}
        if fields.isdisjoint(PREFERENCES[None]):
            self.names |= {name for name, role in self._claims.items() if role in SIDE_ROLES}
        self.roles: dict[str, list[str]] = {}
        for name in sorted(frame, key=self._is_lesser):
            if name in self._claims and name not in self.names:
                self.roles.setdefault(self._claims[name], []).append(name)
        if not self.roles.keys() & set(PRICE_ROLES) and (bar := _find_bar(frame)):
            log.note(
                "data.column",
                f"Took {listing(bar)} for the open, high, low and close, from how they behave.",
            )
            self.roles |= {role: [name] for role, name in zip(BAR_ROLES, bar, strict=True)}

    def fields(self, kind: str | None) -> list[str]:
        """The field to model of each asset that has fields; none if all columns are assets."""
        ranked = [name for role in PREFERENCES[kind] for name in self.roles.get(role, [])]
        if not ranked:
            return []
        best = next(self.roles[role] for role in PREFERENCES[kind] if role in self.roles)
        best = [name for name in best if not self._is_lesser(name)] or best
        found, taken = set(best), set(map(self._subject, best))
        if all(taken):  # as in AAA.Adjusted, AAA.Close, BBB.Close
            for name in ranked:
                if self._subject(name) not in taken and self._are_peers(name, best[0]):
                    found.add(name)
                    taken.add(self._subject(name))
        return [name for name in self._frame if name in found]

    def roles_beside(self, chosen: str) -> dict[str, list[str]]:
        """`roles`, and that of the chosen asset's name where its numbers bear the word out."""
        role = self._claims.get(chosen, "")
        if chosen in self.names and role in (*PRICE_ROLES, "return") and self._agrees(chosen):
            return self.roles | {role: [chosen]}
        return self.roles

    def peers(self, name: str) -> Iterator[str]:
        """The columns that look like the same kind of series, but of another asset."""
        return (other for other in self._frame if self._are_peers(name, other))

    def is_series(self, name: str) -> bool:
        """Row numbers, flags and volumes are not what anyone wants modelled."""
        values = self._present(name)
        is_flag = set(np.unique(values)) == {0, 1}
        is_numbering = len(values) > 2 and _is_counter(values)
        return not (is_flag or is_numbering or self._is_aside(name))

    def choose(self, kind: str | None, log: ReadLog) -> str:
        """The column to model when the user names none."""
        frame = self._frame
        if not (names := self.fields(kind)):
            names = [name for name in frame if self._behaviour(name)] or list(frame)
            names = [name for name in names if not self._is_aside(name)] or names
        if len(names) > 1:
            rest = list(frame.columns.difference(names, sort=False))
            besides = f" Its other columns of numbers are {listing(rest)}." if rest else ""
            raise InputError(
                f"The file has {len(names):,} series: {listing(names, 30)}. Choose one with "
                f"--column.{besides}"
            )
        if others := [name for name in frame if name != names[0]]:
            adjusted = ", the adjusted close," if names == self.roles.get("adjusted close") else ""
            log.note(
                "data.column",
                f"Chose {quote(names[0])}{adjusted} over {listing(others)}; --column changes that.",
            )
        return names[0]

    def warn_of_empty_adjusted(self, chosen: str, log: ReadLog) -> None:
        """Warn if an adjusted close would have been chosen, had it held numbers."""
        if self._claims.get(chosen) not in PRICE_ROLES[1:]:
            return
        for name, header in self._headers.items():
            is_adjusted = role_of(header) == "adjusted close" or concepts(header) == {"adjusted"}
            if is_adjusted and name not in self._frame and subject(header) == self._subject(chosen):
                log.warn(
                    "data.unadjusted",
                    f"Column {quote(name)} holds no numbers, so {quote(chosen)} was used, in which "
                    "a split or a dividend counts as a loss.",
                )

    def _is_lesser(self, name: str) -> bool:
        return "lesser" in concepts(self._headers[name])

    def _is_aside(self, name: str) -> bool:
        return any(name in self.roles.get(role, []) for role in ("volume", *SIDE_ROLES))

    def _subject(self, name: str) -> str:
        return subject(self._headers[name])

    def _is_bare_adjusted(self, name: str) -> bool:
        """Beside a close, "Adjusted" alone is the adjusted close. Elsewhere it may be anything."""
        return concepts(self._headers[name]) - {"index"} == {"adjusted"} and any(
            self._claims.get(other) in PRICE_ROLES and self._behaviour(name) != _RETURN
            for other in self._by_subject[self._subject(name)]
        )

    def _is_name(self, name: str) -> bool:
        header, role, about = self._headers[name], self._claims[name], self._subject(name)
        if not about and (header != name or self._has_symbol):
            return False  # the same field of several assets, or a field of the one that is named
        if not about and role in SIDE_ROLES and len(header) > 4:
            return False
        has_bar = len(self._frame) < _FEW_ROWS and set(BAR_ROLES[:3]) <= set(self._claims.values())
        if has_bar and not about and role in BAR_ROLES:
            return False  # a whole bar, though a day or two may not show that it moves as one
        for other in self._by_subject[about]:
            if self._claims.get(other, role) != role and (about or self._tracks(name, other)):
                return False  # two fields of one asset
        peers = list(islice(self.peers(name), 2))
        if not peers:
            return False
        if about:
            # "SPX Close" beside one further series is an asset and its regressor.
            is_field = role in ("adjusted close", "close", "return") and self._agrees(name)
            return len(peers) > 1 or not (is_field and role_of(re.split(r"[\W_]", header)[-1]))
        if len(header) <= 4 and _TICKER.fullmatch(header):
            signs = len(peers) > 1, all(map(_TICKER.fullmatch, peers))
            return all(signs) if role in (*PRICE_ROLES, "return") else any(signs)
        if len(header) <= 4 and role not in (*PRICE_ROLES, "return") and len(peers) > 1:
            return self._behaviour(name) != _ERRATIC
        # "Size" and "Value" are also factors, and "Low" and "High" portfolios.
        is_plain = role in ("price", "volume", "open", "high", "low")
        return is_plain and self._behaviour(name) == _RETURN

    def _agrees(self, name: str) -> bool:
        return self._behaviour(name) == _USUAL.get(self._claims[name], _ERRATIC)

    def _are_peers(self, name: str, other: str) -> bool:
        if other == name or not self._behaviour(name):
            return False
        header, about = self._headers[other], self._subject(other)
        if about:
            is_of_same_asset = about == self._subject(name) and other in self._claims
        else:
            is_of_same_asset = other in self._claims and not self._may_be_asset(other)
        return (
            not is_of_same_asset
            and (bool(about) or concepts(header).isdisjoint(("other", "previous")))
            and self._behaviour(other) == self._behaviour(name)
            and not self._tracks(name, other)
        )

    def _may_be_asset(self, name: str) -> bool:
        is_fitting = self._claims[name] in SIDE_ROLES or self._agrees(name)
        return len(self._headers[name]) <= 4 or not is_fitting

    def _tracks(self, name: str, other: str) -> bool:
        """Whether the two move as one, as a close does with the open, a bid or the market value."""
        own, theirs = self._values(name), self._values(other)
        both = np.flatnonzero(~np.isnan(own) & ~np.isnan(theirs))[:_MOST_ROWS]
        if len(both) < 2:
            return False
        own, theirs = own[both], theirs[both]
        apart, step = np.median(np.abs(own - theirs)), np.abs(np.diff(own)).mean()
        if self._behaviour(name) != _LEVEL:
            return bool(apart <= 0.05 * step)
        with np.errstate(all="ignore"):
            unshared = np.abs(np.diff(own) - own[:-1] * np.diff(theirs) / theirs[:-1])
        return bool(apart <= 2 * step or np.median(unshared) < 0.02 * step)

    def _values_of(self, name: str) -> np.ndarray:
        values = self._frame[name].to_numpy()
        return np.where(np.isfinite(values) & ~is_missing_code(values), values, np.nan)

    def _present(self, name: str) -> np.ndarray:
        values = self._values(name)
        return values[~np.isnan(values)][:_MOST_ROWS]

    def _behaviour_of(self, name: str) -> str | None:
        """None for row numbers, constants and flags."""
        values = self._present(name)
        if len(np.unique(values)) <= min(2, len(values) - 1) or _is_counter(values):
            return None
        is_short_and_level = len(values) < _FEW_ROWS and 0 < values.max() < 1.5 * values.min()
        if is_short_and_level or looks_like_prices(values) or wanders(values):
            return _LEVEL
        return _RETURN if np.mean(values < 0) > 0.02 else _ERRATIC


def _is_counter(values: np.ndarray) -> bool:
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
