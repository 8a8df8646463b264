"""Weights and positions, as the command line takes them."""

from collections import Counter
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from bayesgarch.cli.options import FileOptions
from bayesgarch.support.errors import InputError

_holding = partial(Option, rich_help_panel="What is held", show_default=False)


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
        _holding(metavar="FILE", help="The columns asset, and weight or position."),
    ] = None

    def amounts(self, reading: FileOptions) -> tuple[dict[str, Any], list[str]]:
        """The arguments `weights` and `positions` of `bg.portfolio`, and notes on their file."""
        from bayesgarch.data.files.amounts import read_amounts

        if sum(map(bool, (self.weight, self.position, self.holdings))) != 1:
            raise InputError("Say what is held with one of --weight, --position and --holdings.")
        if self.holdings:
            try:
                kind, pairs, notes = read_amounts(self.holdings, reading.decimal, reading.encoding)
            except InputError as error:
                raise InputError(f"{self.holdings}: {error}") from None
        else:
            kind, notes = "weight" if self.weight else "position", []
            pairs = [_assignment(kind, text) for text in self.weight or self.position or []]
        for name, times in Counter(name for name, _ in pairs).items():
            if times > 1:
                raise InputError(f"{name!r} has two {kind}s. Give their sum.")
        held = {"weights": None, "positions": None, f"{kind}s": dict(pairs)}
        return held, [f"{self.holdings}: {note}" for note in notes]


def _assignment(kind: str, text: str) -> tuple[str, float]:
    # A ticker may hold an equals sign too, as EURUSD=X does.
    name, _, amount = (part.strip() for part in text.rpartition("="))
    if not name:
        raise InputError(f"Expected --{kind} NAME=NUMBER, not {text!r}.")
    try:
        is_percent = kind == "weight" and amount.endswith("%")
        return name, float(amount[:-1]) / 100 if is_percent else float(amount)
    except ValueError:
        raise InputError(
            f"The {kind} of {name!r} is {amount!r}. Write a plain number, such as -0.25 or 1e6."
        ) from None
