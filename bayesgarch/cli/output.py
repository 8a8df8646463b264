"""Results go to standard output; warnings and errors to standard error."""

from __future__ import annotations

import json
import os
import shutil
import sys
import textwrap
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any, TextIO

import typer

from bayesgarch.errors import DataWarning, FitWarning, InputError
from bayesgarch.report.characters import printable

if TYPE_CHECKING:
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
    sections: Sequence[Section],
    said: Sequence[str],
    as_json: bool,
    status: int = 0,
    then: Callable[[], None] | None = None,
) -> None:
    """Print the result and its warnings, and leave with `status`.

    `then` runs last, so that a report that cannot be written does not cost the result.
    """
    keys = {key: value for section in sections for key, value in section.keys.items()}
    keys["warnings"] = list(dict.fromkeys([*keys.get("warnings", []), *said]))
    if as_json:
        print(json.dumps(keys, indent=2, allow_nan=False))
    else:
        _print_sections(sections)
    sys.stdout.flush()
    for message in keys["warnings"]:
        complain(f"Warning: {message}")
    if then:
        then()
    raise typer.Exit(status)


def reporting(
    path: Path | None, page: Callable[[Any], Any], command: str
) -> Callable[[], None] | None:
    """A job for `finish` that writes the report. `page` makes it from `report.pages`."""
    if path is None:
        return None

    def write() -> None:
        from bayesgarch.report import html, pages

        with warnings.catch_warnings(action="ignore"):  # the page says them, as `finish` has
            html.write_page(page(pages), path, command=command)
        complain(f"Wrote {path}.")

    return write


def complain(message: str) -> None:
    lines = harmless(message, sys.stderr).split("\n")
    if sys.stderr.isatty():  # which would otherwise break lines within a word
        width = shutil.get_terminal_size().columns
        wrapper = textwrap.TextWrapper(width, break_long_words=False, break_on_hyphens=False)
        lines = list(map(wrapper.fill, lines))
    print("\n".join(lines), file=sys.stderr)


def harmless(text: str, stream: TextIO | None = None) -> str:
    """Text from a user's file must not steer the terminal, nor break one that lacks Unicode."""
    encoding = (stream or sys.stdout).encoding or "utf-8"
    return printable(text).encode(encoding, "replace").decode(encoding)


def check_destination(path: Path | None, source: str = "") -> None:
    """Refuse a place that cannot be written before the work, not after it."""
    if path is None:
        return
    if path.is_dir() or not path.parent.is_dir():
        raise InputError(f"Cannot write {path}: name a file in a folder that exists.")
    if path.exists() and Path(source).exists() and path.samefile(source):
        raise InputError(f"Writing {path} would overwrite the input. Choose another name.")


def check_report(path: Path | None, *others: Path | str | None) -> None:
    """As `check_destination`. `others` are all else that the command reads or writes."""
    if path is None:
        return
    for other in filter(None, others):
        check_destination(path, str(other))
        if path.resolve() == Path(other).resolve():
            raise InputError(f"The report and another output are both {path}. Name them apart.")
    if not os.access(path.resolve().parent, os.W_OK):
        raise InputError(f"Cannot write {path}: its folder is read-only. Choose another place.")


@contextmanager
def opened_for_writing(path: Path) -> Iterator[TextIO]:
    try:
        with path.open("w", encoding="utf-8", newline="") as file:
            yield file
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}. Choose another place.") from None


def _print_sections(sections: Sequence[Section]) -> None:
    from rich.console import Console

    from bayesgarch.report.terminal import tables

    # Off a terminal nothing is wrapped, so that a line can be found with grep.
    width = None if sys.stdout.isatty() else 10_000
    console = Console(markup=False, highlight=False, emoji=False, width=width)
    for position, section in enumerate(sections):
        console.print(("\n" if position else "") + harmless(section.title), style="bold")
        if section.table is not None:
            for part, table in enumerate(tables(section.table, console.width, harmless)):
                if part:
                    console.line()
                console.print(table)
        if section.text:
            console.print(harmless(section.text))
