"""Each result has one document, which is drawn as text, as JSON or as a web page.

This module imports nothing slow, since the command line needs it before it has a result.
"""

from __future__ import annotations

import unicodedata
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

from bayesgarch.support.findings import Finding, as_dicts, note_texts, warning_texts

if TYPE_CHECKING:
    import pandas as pd

    from bayesgarch.report.pictures import Drawing
    from bayesgarch.results.base import Section

READ_THE_WARNINGS = "Read the warnings before you use these figures"


class Verdict(NamedTuple):
    """Whether to trust a result, and why."""

    grade: Literal["good", "care", "bad"]
    title: str
    reasons: Sequence[str]


class KeyFigure(NamedTuple):
    name: str
    value: str
    remark: str


@dataclass(frozen=True)
class Page:
    """A document's sections in the order of a report, with what only a report has.

    `answer` is one or two sentences, and `results` are the tables that spell it out. A page that
    opens with `key_figures` is one to hand on, and folds away how it was made.
    """

    title: str
    subject: str
    answer: str
    verdict: Verdict
    results: Sequence[Section]
    setup: dict[str, str]
    pictures: Sequence[Drawing] = ()
    details: Sequence[Section] = ()
    check_pictures: Sequence[Drawing] = ()
    diagnostics: Sequence[Section] = ()
    notes: Sequence[str] = ()
    key_figures: Sequence[KeyFigure] = ()


@dataclass(frozen=True)
class Document:
    """All that is told of a result. `table` is the one for a spreadsheet.

    `page` lays the sections out, given all findings. It runs only for a report, as it draws.
    """

    sections: Sequence[Section]
    findings: Sequence[Finding]
    page: Callable[[Sequence[Finding]], Page] | None = None
    table: pd.DataFrame | None = None

    @property
    def warnings(self) -> list[str]:
        """The warnings of the result itself come first, in its own order."""
        own = (text for section in self.sections for text in section.keys.get("warnings", ()))
        return list(dict.fromkeys([*own, *warning_texts(self.findings)]))

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints."""
        keys = {key: value for section in self.sections for key, value in section.keys.items()}
        keys.setdefault("notes", note_texts(self.findings))
        findings = as_dicts(dict.fromkeys(self.findings))
        return keys | {"warnings": self.warnings, "findings": findings}


def printable(text: str, encoding: str | None = None) -> str:
    """Text from a user's file, which must not steer a terminal, nor break one that lacks Unicode.

    Control characters are spelled out, since they could also reorder a line.
    """
    if not text.isprintable():
        hidden = ("Cc", "Cf", "Cs")
        text = "".join(
            ascii(each)[1:-1] if each != "\n" and unicodedata.category(each) in hidden else each
            for each in text
        )
    return text.encode(encoding, "replace").decode(encoding) if encoding else text
