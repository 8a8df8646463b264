"""What the user says is held, in arguments, a file or a frame, before any data are seen."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any, Self

import pandas as pd
from frozendict import frozendict

from bayesgarch.data.files.amounts import Amounts, Line, read_amounts, role_of_name
from bayesgarch.data.money import currency_code, whole
from bayesgarch.support.errors import InputError, is_number
from bayesgarch.support.findings import Finding
from bayesgarch.support.wording import clean_name, quote


@dataclass(frozen=True)
class Statement:
    """The lots, and what is said of them.

    `as_of` is the day on which the shares were counted, and `first_valued` the last day of the data
    that they first met. `columns` has the headers, by role, of a table that they came from.
    """

    lines: Sequence[Line]
    currency: str | None = None
    currencies: Mapping[str, str] = frozendict()
    groups: Mapping[str, str] = frozendict()
    as_of: pd.Timestamp | None = None
    columns: Mapping[str, str] = frozendict()
    findings: Sequence[Finding] = ()
    file: str | PathLike[str] | None = None
    first_valued: Any = None

    def __len__(self) -> int:
        """The number of assets."""
        return len({each.name for each in self.lines if each.role == "asset" and each.amount})

    @property
    def kind(self) -> str:
        return "weight" if any(each.kind == "weight" for each in self.lines) else "position"

    @classmethod
    def of(
        cls,
        weights: Any = None,
        positions: Any = None,
        shares: Any = None,
        holdings: Any = None,
        currency: str | None = None,
        currencies: Any = None,
        groups: Any = None,
        as_of: Any = None,
        reading: Mapping[str, Any] = frozendict(),
    ) -> Self:
        """From the arguments of `bg.portfolio`. Of `reading`, `decimal` and `encoding` apply."""
        if isinstance(holdings, cls):
            return holdings
        in_money = positions is not None or shares is not None
        if (weights is not None) + in_money + (holdings is not None) != 1:
            raise InputError(
                "Give either weights, or positions in money and numbers of shares, or a table of "
                "holdings."
            )
        given = {"weight": weights, "position": positions, "shares": shares}
        lines = [x for kind, each in given.items() if each is not None for x in lots(kind, each)]
        table = Amounts(lines, {}, []) if holdings is None else _in_table(holdings, reading)
        if not any(each.amount for each in table.lines if each.role != "remark"):
            raise InputError("Nothing is held. Give at least one amount that is not zero.")
        code = None if currency is None else currency_code(currency)
        return cls(
            table.lines,
            whole(code),
            {name: currency_code(x, code) for name, x in _texts("currencies", currencies).items()},
            _texts("groups", groups),
            _day(as_of),
            table.columns,
            table.findings,
            holdings if isinstance(holdings, str | PathLike) else None,
        )


def lots(kind: str, given: Any) -> list[Line]:
    """Amounts by name. A Series may hold a name twice."""
    noun = "number of shares" if kind == "shares" else kind
    if not isinstance(given, Mapping | pd.Series):
        raise InputError(f"Give each {noun} by name, as in {{'A': 0.6, 'B': 0.4}}.")
    for name, amount in given.items():
        if not (is_number(amount) and math.isfinite(amount)):
            raise InputError(f"The {noun} of {quote(name)} must be a number, not {amount!r}.")
    named = ((clean_name(name), float(amount)) for name, amount in given.items())
    return [Line(name, kind, amount, role=role_of_name(name)) for name, amount in named]


def _in_table(holdings: Any, reading: Mapping[str, Any]) -> Amounts:
    is_path = isinstance(holdings, str | PathLike)
    if not (is_path or hasattr(holdings, "columns") or hasattr(holdings, "read")):
        raise InputError("holdings= takes a file or a table. Give a dict as weights or positions.")
    where = f"{Path(holdings).name}: " if is_path else "The holdings: "
    try:
        table = read_amounts(holdings, reading.get("decimal"), reading.get("encoding"))
    except InputError as error:
        raise InputError(f"{where}{error}") from None
    return table._replace(findings=[each.within(where) for each in table.findings])


def _texts(keyword: str, given: Any) -> dict[str, str]:
    given = {} if given is None else given
    is_named = isinstance(given, Mapping | pd.Series)
    if not is_named or not all(isinstance(text, str) for _, text in given.items()):
        raise InputError(f"{keyword}= takes a text for each asset, by the asset's name.")
    return {clean_name(name): clean_name(text) for name, text in given.items()}


def _day(as_of: Any) -> pd.Timestamp | None:
    try:
        return None if as_of is None else pd.Timestamp.fromisoformat(str(as_of)[:10])
    except ValueError:
        raise InputError(f"--as-of {quote(as_of)} is not a date. Write 2024-01-31.") from None
