"""Results go to standard output; warnings and errors to standard error."""

from __future__ import annotations

import json
import shutil
import sys
import textwrap
import warnings
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Any, TextIO

import typer

from bayesgarch.report.characters import printable
from bayesgarch.support.destinations import check_destination as check_destination
from bayesgarch.support.errors import InputError, faults

if TYPE_CHECKING:
    import pandas as pd

    from bayesgarch.results.sections import Section

BAD_INPUT, NOT_CONVERGED, INTERRUPTED = 2, 3, 130


def finish(
    sections: Sequence[Section],
    said: Sequence[str],
    as_json: bool,
    status: int = 0,
    write: Callable[[], None] | None = None,
    failures: Sequence[Exception | None] = (),
) -> None:
    """Write any report, print the result and its warnings, and leave with `status`.

    None of the three is lost when another fails, as printing does once `head` has seen enough.
    `failures` are those of earlier writes. They are told last, and decide the status.
    """
    keys = {key: value for section in sections for key, value in section.keys.items()}
    keys["warnings"] = list(dict.fromkeys([*keys.get("warnings", []), *said]))
    with ExitStack() as afterwards:  # which runs from the last to the first
        afterwards.callback(_raise_any, failed := list(failures))
        afterwards.callback(_warn, keys["warnings"])
        afterwards.callback(sys.stdout.flush)
        if as_json:
            afterwards.callback(print, json.dumps(keys, indent=2, allow_nan=False))
        else:
            afterwards.callback(_print_sections, sections)
        if write:
            failed.append(attempt(write))
    raise typer.Exit(status or (NOT_CONVERGED if faults(keys["warnings"]) else 0))


def attempt(write: Callable[..., None], *arguments: Any) -> InputError | None:
    """The error of a write that fails, for `finish` to tell after the result."""
    try:
        write(*arguments)
    except InputError as error:
        return error
    return None


def finish_csv(
    table: pd.DataFrame,
    out: Path | None,
    as_json: bool,
    notes: Sequence[str],
    said: Sequence[str],
    **keys: Any,
) -> None:
    """The end of a command whose result is a table. Under --json its columns are `series`."""
    from bayesgarch.support.json_values import plain
    from bayesgarch.support.writing import csv_text, write_table

    said = list(dict.fromkeys(said))
    failure = attempt(write_table, out, table) if out else None
    if as_json:
        keys |= {"series": table.to_dict("list"), "notes": notes, "warnings": said}
        print(json.dumps(plain(keys), allow_nan=False))
    else:
        for note in notes:
            complain(note)
    _warn(said)
    if not as_json and (failure or not out):
        print(csv_text(table), end="")
    _raise_any([failure])


def status_of(result: Any) -> int:
    """The exit status after a backtest or a comparison."""
    return INTERRUPTED if result.interrupted else 0 if result.converged else NOT_CONVERGED


def reporting(
    path: Path | None, page: Callable[[Any], Any], command: str
) -> Callable[[], None] | None:
    """A job for `finish` that writes the report. `page` makes it from `report.pages`."""
    if path is None:
        return None

    def write() -> None:
        from bayesgarch.report import html, pages

        with warnings.catch_warnings(action="ignore"):  # the page says them, as `finish` does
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


def _raise_any(failures: Sequence[Exception | None]) -> None:
    if any(failures):
        raise InputError("\n".join(str(each) for each in failures if each))


def _warn(messages: Sequence[str]) -> None:
    for message in messages:
        complain(f"Warning: {message}")


def _print_sections(sections: Sequence[Section]) -> None:
    from rich.console import Console

    from bayesgarch.report.terminal import tables

    # Off a terminal nothing is wrapped, so that a line can be found with grep.
    width = None if sys.stdout.isatty() else 10_000
    console = Console(markup=False, highlight=False, emoji=False, width=width)
    for position, section in enumerate(each for each in sections if each.title):
        console.print(("\n" if position else "") + harmless(section.title), style="bold")
        if section.table is not None:
            for part, table in enumerate(tables(section.table, console.width, harmless)):
                if part:
                    console.line()
                console.print(table)
        if section.text:
            console.print(harmless(section.text))
