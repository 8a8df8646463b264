"""Results go to standard output; warnings and errors to standard error."""

from __future__ import annotations

import json
import sys
import unicodedata
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any, TextIO

import typer

from bayesgarch.errors import DataWarning, FitWarning, InputError

if TYPE_CHECKING:
    import pandas as pd

    from bayesgarch.results.sections import Section

BAD_INPUT, NOT_CONVERGED, INTERRUPTED = 2, 3, 130


@contextmanager
def collected_warnings() -> Iterator[list[str]]:
    """Gives a list that, after the block, holds the package's warnings from within it."""
    messages: list[str] = []
    with warnings.catch_warnings(record=True, action="always") as caught:
        yield messages
    ours = (DataWarning, FitWarning)
    messages += [str(each.message) for each in caught or [] if issubclass(each.category, ours)]


def finish(
    sections: Sequence[Section], said: Sequence[str], as_json: bool, status: int = 0
) -> None:
    """Print the result and its warnings, and leave with `status`."""
    keys = {key: value for section in sections for key, value in section.keys.items()}
    keys["warnings"] = list(dict.fromkeys([*keys.get("warnings", []), *said]))
    if as_json:
        print(json.dumps(keys, indent=2, allow_nan=False))
    else:
        _print_sections(sections)
    sys.stdout.flush()
    for message in keys["warnings"]:
        complain(f"Warning: {message}")
    raise typer.Exit(status)


def complain(message: str) -> None:
    print(harmless(message, sys.stderr), file=sys.stderr)


def harmless(text: str, stream: TextIO | None = None) -> str:
    """Text from a user's file must not steer the terminal, nor break one that lacks Unicode."""
    shown = (
        ascii(each)[1:-1] if each != "\n" and unicodedata.category(each) in ("Cc", "Cf") else each
        for each in text
    )
    encoding = (stream or sys.stdout).encoding or "utf-8"
    return "".join(shown).encode(encoding, "replace").decode(encoding)


def check_destination(path: Path | None, source: str = "") -> None:
    """Refuse a place that cannot be written before the work, not after it."""
    if path is None:
        return
    if path.is_dir() or not path.parent.is_dir():
        raise InputError(f"Cannot write {path}: name a file in a folder that exists.")
    if path.exists() and Path(source).exists() and path.samefile(source):
        raise InputError(f"Writing {path} would overwrite the input. Choose another name.")


@contextmanager
def opened_for_writing(path: Path) -> Iterator[TextIO]:
    try:
        with path.open("w", encoding="utf-8", newline="") as file:
            yield file
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}. Choose another place.") from None


def _print_sections(sections: Sequence[Section]) -> None:
    from rich.console import Console

    # Off a terminal nothing is wrapped, so that a line can be found with grep.
    width = None if sys.stdout.isatty() else 10_000
    console = Console(markup=False, highlight=False, emoji=False, width=width)
    for position, section in enumerate(sections):
        console.print(("\n" if position else "") + harmless(section.title), style="bold")
        if section.table is not None:
            console.print(_table(section.table))
        if section.text:
            console.print(harmless(section.text))


def _table(frame: pd.DataFrame) -> Any:
    from rich import box
    from rich.table import Table

    from bayesgarch.report.formats import as_text

    table, cells = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False), as_text(frame)
    for name, values in cells.items():
        is_text = values.str.match(r"(?!inf)[A-Za-z]").any()
        table.add_column(
            harmless(str(name)), justify="left" if is_text else "right", overflow="fold"
        )
    for row in cells.itertuples(index=False):
        table.add_row(*map(harmless, row))
    return table
