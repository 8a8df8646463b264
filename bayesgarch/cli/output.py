"""How a command ends. Results go to standard output; warnings and errors to standard error."""

from __future__ import annotations

import json
import shutil
import sys
import textwrap
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import typer

from bayesgarch.report import Document, printable
from bayesgarch.support.errors import InputError
from bayesgarch.support.findings import Finding, failures_among, note_texts

if TYPE_CHECKING:
    import pandas as pd

BAD_INPUT, FAILED_A_CHECK, INTERRUPTED = 2, 3, 130


@dataclass
class Outcome:
    """What a command gives: a document, and what is needed to deliver it.

    Attributes
    ----------
    pinned
        Options that repeat this very run, whatever the defaults may become.
    unwritten
        The errors of writes. They are told after the result, and decide the status.
    status
        That of a run which was not done whole. Otherwise it follows from the findings.
    """

    document: Document
    pinned: Mapping[str, Any] = field(default_factory=dict)
    unwritten: Sequence[Exception | None] = ()
    status: int = 0

    def print_json(self) -> None:
        print(json.dumps(self.document.to_dict(), indent=2, allow_nan=False))

    def print_text(self) -> None:
        from bayesgarch.report.text import failure_sections, print_sections

        sections = [*failure_sections(self.document.findings), *self.document.sections]
        # Off a terminal nothing is wrapped, so that a line can be found with grep.
        print_sections(sections, None if sys.stdout.isatty() else 10_000)


class TableOutcome(Outcome):
    """The outcome of a command whose result is a table. Unless written, it is printed as CSV."""

    def __init__(
        self, table: pd.DataFrame, out: Path | None, findings: Sequence[Finding], **keys: Any
    ) -> None:
        error = attempt_table(out, table)
        super().__init__(Document([], findings), unwritten=[error])
        self.table, self.keys, self.is_written = table, keys, out is not None and error is None

    def print_json(self) -> None:
        from bayesgarch.support.json_values import plain

        keys = self.keys | {"series": self.table.to_dict("list")} | self.document.to_dict()
        print(json.dumps(plain(keys), allow_nan=False))

    def print_text(self) -> None:
        from bayesgarch.support.writing import csv_text

        for note in note_texts(self.document.findings):
            complain(note)
        if not self.is_written:
            print(csv_text(self.table), end="")


def finish(outcome: Outcome, as_json: bool, report: Path | None, command: str) -> None:
    """Write any report, print the result and its warnings, and leave with the status.

    None of the three is lost when another fails, as printing does once `head` has seen enough.
    """
    document, unwritten = outcome.document, list(outcome.unwritten)
    with ExitStack() as afterwards:  # which runs from the last to the first
        afterwards.callback(_raise_any, unwritten)
        for warning in reversed(document.warnings):
            afterwards.callback(complain, f"Warning: {warning}")
        afterwards.callback(sys.stdout.flush)
        afterwards.callback(outcome.print_json if as_json else outcome.print_text)
        unwritten.append(attempt(_write_report, report, document, command))
    raise typer.Exit(outcome.status or (FAILED_A_CHECK if failures_among(document.findings) else 0))


def attempt(write: Callable[..., None], path: Path | None, *arguments: Any) -> InputError | None:
    """Write to the path, if one was given. An error is returned, to be told after the result."""
    try:
        if path is not None:
            write(path, *arguments)
    except InputError as error:
        return error
    return None


def attempt_table(path: Path | None, table: pd.DataFrame | None) -> InputError | None:
    from bayesgarch.support.writing import write_table

    return attempt(write_table, path, table)


def complain(message: str) -> None:
    lines = printable(message, sys.stderr.encoding).split("\n")
    if sys.stderr.isatty():  # which would otherwise break lines within a word
        width = shutil.get_terminal_size().columns
        wrapper = textwrap.TextWrapper(width, break_long_words=False, break_on_hyphens=False)
        lines = list(map(wrapper.fill, lines))
    print("\n".join(lines), file=sys.stderr)


def _write_report(path: Path, document: Document, command: str) -> None:
    from bayesgarch.report.html import write_page

    write_page(document, path, command=command)
    complain(f"Wrote {path}.")


def _raise_any(errors: Sequence[Exception | None]) -> None:
    if any(errors):
        raise InputError("\n".join(str(each) for each in errors if each))
