"""Weights and positions, as the command line takes them."""

import csv
import io
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from bayesgarch.errors import InputError

_holding = partial(Option, rich_help_panel="What is held", show_default=False)
_MAX_BYTES = 10_000_000


@dataclass
class HoldingOptions:
    weight: Annotated[
        list[str] | None,
        _holding(metavar="NAME=SHARE", help="An asset's weight, negative if short; repeatable."),
    ] = None
    position: Annotated[
        list[str] | None,
        _holding(metavar="NAME=MONEY", help="Money held, negative if short; repeatable."),
    ] = None
    holdings: Annotated[
        Path | None,
        _holding(metavar="FILE.csv", help="The columns asset, and weight or position."),
    ] = None

    def amounts(self) -> dict[str, Any]:
        """The arguments `weights` and `positions` of `bg.portfolio`."""
        if sum(map(bool, (self.weight, self.position, self.holdings))) != 1:
            raise InputError("Say what is held with one of --weight, --position and --holdings.")
        if self.holdings:
            kind, pairs = _read(self.holdings)
        else:
            kind = "weight" if self.weight else "position"
            pairs = [_assignment(kind, text) for text in self.weight or self.position or []]
        amounts: dict[str, float] = {}
        for name, text in pairs:
            if name in amounts:
                raise InputError(f"{name!r} has two {kind}s. Give their sum.")
            amounts[name] = _number(kind, name, text)
        return {"weights": None, "positions": None, f"{kind}s": amounts}


def _assignment(kind: str, text: str) -> tuple[str, str]:
    name, _, amount = text.rpartition("=")  # a ticker may hold one too, as EURUSD=X does
    if not name.strip():
        raise InputError(f"Expected --{kind} NAME=NUMBER, not {text!r}.")
    return name.strip(), amount


def _number(kind: str, name: str, text: str) -> float:
    text = text.strip()
    try:
        return float(text[:-1]) / 100 if kind == "weight" and text.endswith("%") else float(text)
    except ValueError:
        raise InputError(
            f"The {kind} of {name!r} is {text!r}. Write a plain number, such as -0.25 or 1e6."
        ) from None


def _read(path: Path) -> tuple[str, list[tuple[str, str]]]:
    from bayesgarch.data.files.decoding import to_utf8
    from bayesgarch.data.files.records import Account

    try:
        with path.open("rb") as file:
            content = file.read(_MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"Cannot open {path}: {error.strerror}. Check the path.") from None
    if len(content) > _MAX_BYTES:
        raise InputError(f"{path} is past the limit of {_MAX_BYTES:,} bytes for holdings.")
    text = to_utf8(content, None, Account()).decode("utf-8-sig").strip()
    separator = max(",;\t", key=text.partition("\n")[0].count)
    try:
        lines = csv.reader(io.StringIO(text, newline=""), delimiter=separator)
        rows = [[cell.strip() for cell in line] for line in lines if any(line)]
    except csv.Error as error:
        raise InputError(f"Cannot read {path} as CSV ({error}). Save it again.") from None
    header = [cell.lower() for cell in rows[0]] if rows else []
    names = [each for each in ("asset", "symbol", "ticker") if each in header]
    kinds = [each for each in ("weight", "position") if each in header]
    if not names or len(kinds) != 1:
        raise InputError(f"{path} needs the header asset,weight or asset,position. Add one.")
    for row in (row for row in rows if len(row) != len(header)):
        raise InputError(f"The row {row} of {path} does not have the header's {len(header)} cells.")
    name, amount = header.index(names[0]), header.index(kinds[0])
    return kinds[0], [(row[name], row[amount]) for row in rows[1:]]
