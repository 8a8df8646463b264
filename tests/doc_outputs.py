"""Runs the manual's examples, and compares the outputs that it shows with the real ones.

A `text` block after a `python` or `console` block shows what that example prints, with "..." for
any text that is left out. Its words and numbers must be those printed. If it rests on random
draws, a line such as `<!-- Monte Carlo error: 0.5% + 0.001 -->` above it gives its figures'
largest standard error, as a share of the figure plus an amount.

`python -m tests.doc_outputs [PAGE ...]` renews each output that differs.
"""

import contextlib
import io
import math
import re
import shlex
import sys
import tempfile
import textwrap
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import matplotlib.pyplot as plt

import bayesgarch as bg
from bayesgarch.cli import main
from tests.doc_files import write_example_files

ROOT = Path(__file__).parents[1]
BLOCK = re.compile(
    r"^(?:<!-- Monte Carlo error: (?:(?P<percent>[\d.]+)%)?[ +]*(?P<amount>[\d.]+)? -->\n+)?"
    r"```(?P<language>python|console|text)\n(?P<body>.*?)^```",
    re.DOTALL | re.MULTILINE,
)
PAGES = [
    page
    for page in (ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md")))
    if BLOCK.search(page.read_text(encoding="utf-8"))
]
NUMBER = re.compile(r"(-?\d+(?:,\d{3})*(?:\.\d+)?)")
# The sampler's own statistics describe one set of draws, and estimate nothing.
EXEMPT = re.compile(r"Converged:.*?Seed|error\s+of\s+up\s+to\s+\S+", re.DOTALL)
ERRORS_ALLOWED = 4


@dataclass(frozen=True)
class Output:
    """A `text` block of a page, and what the example before it really printed."""

    block: re.Match
    printed: str

    def renewed(self) -> str:
        """What was printed, less the parts that the page leaves out; all of it if words differ."""
        shown = self.block["body"]
        pattern = "(?:.*?)".join(f"({_with_any_numbers(part)})" for part in shown.split("..."))
        if found := re.fullmatch(pattern, self.printed, re.DOTALL):
            return "...".join(found.groups())
        return self.printed

    def differences(self) -> list[str]:
        shown, real = (
            NUMBER.split(_compared(text)) for text in (self.block["body"], self.renewed())
        )
        if [_words(text) for text in shown[::2]] != [_words(text) for text in real[::2]]:
            return [f"The words differ. The example prints:\n{self.printed}"]
        pairs = zip(shown[1::2], real[1::2], strict=True)
        return [f"{old} is now {new}" for old, new in pairs if not self._agree(old, new)]

    def _agree(self, shown: str, real: str) -> bool:
        old, new = (float(each.replace(",", "")) for each in (shown, real))
        percent, amount = (float(self.block[name] or 0) for name in ("percent", "amount"))
        error = abs(old) * percent / 100 + amount
        decimals = len(shown.partition(".")[2])
        is_count = decimals == 0 and abs(old) < 10_000  # or part of a date; larger ones are money
        if error == 0 or is_count:
            return old == new
        # Both figures have that error, and both are rounded.
        return abs(old - new) <= ERRORS_ALLOWED * math.sqrt(2) * error + 1.001 * 10**-decimals


def _compared(text: str) -> str:
    return EXEMPT.sub(lambda found: NUMBER.sub("N", found[0]), text)


def _words(text: str) -> str:
    """Without the spaces and the rules, whose lengths follow the widths of the numbers."""
    return re.sub(r"[\s─]", "", text)


def _with_any_numbers(shown: str) -> str:
    """A pattern for the same words, at the same ends of lines."""
    any_number, pieces = r"(?>-?\d+(?:,\d{3})*(?:\.\d+)?)", []
    for place, each in enumerate(NUMBER.split(shown)):
        pieces += [any_number] if place % 2 else map(re.escape, _words(each))
    words = r"[\s─]*+".join(pieces)  # which never backtracks, or a mismatch would take hours
    start = "\n" if shown.startswith("\n") and words else ""
    end = "\n" if shown.endswith("\n") else ""
    return f"{start} *{words} *{end}"


def outputs(page: str) -> Iterator[Output]:
    """Runs a page's examples in order, in the working folder, which is given their files."""
    plt.switch_backend("Agg")
    write_example_files(page)
    namespace = {"__name__": "example"}
    printed, must_show = "", False
    for block in BLOCK.finditer(page):
        if block["language"] == "text":
            yield Output(block, printed)
            printed, must_show = "", False
            continue
        assert not must_show, f"The page does not show this output:\n{printed}"
        printed = _run(block["language"], block["body"], namespace)
        must_show = block["language"] == "python" and bool(printed)
    assert not must_show, f"The page does not show this output:\n{printed}"
    plt.close("all")


def _run(language: str, code: str, namespace: dict) -> str:
    with (
        contextlib.redirect_stdout(io.StringIO()) as printed,
        warnings.catch_warnings(),
    ):
        warnings.simplefilter("ignore", bg.FitWarning)
        warnings.simplefilter("ignore", bg.DataWarning)
        warnings.filterwarnings("ignore", "DataTree.ds", FutureWarning, "arviz_stats")
        if language == "python":
            exec(compile(code, "example", "exec"), namespace)
        else:
            for command in re.findall(r"^\$ (.*)", code.replace("\\\n", ""), re.MULTILINE):
                _run_command(command)
    return re.sub(r" +\n", "\n", printed.getvalue())


def _run_command(command: str) -> None:
    program, *arguments = shlex.split(command, comments=True)
    assert program == "bayesgarch", "other commands belong in an sh block"
    errors = sys.stdout if "2>&1" in arguments else sys.stderr
    try:
        with contextlib.redirect_stderr(errors):
            main([each for each in arguments if each != "2>&1"])
    except SystemExit as exit:
        assert exit.code == (3 if command.endswith("# ends with status 3") else 0), command


def _wrapped(printed: str) -> str:
    """With long lines of prose broken, but not the rows and rules of tables."""
    return "\n".join(
        line if "  " in line or "─" in line else textwrap.fill(line, 96, break_on_hyphens=False)
        for line in printed.split("\n")
    )


def renew(page: Path) -> None:
    text = page.read_text(encoding="utf-8")
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        stale = [each for each in outputs(text) if each.differences()]
    for each in reversed(stale):
        start, end = each.block.span("body")
        text = text[:start] + _wrapped(each.renewed()) + text[end:]
    if stale:
        page.write_text(text, encoding="utf-8")
        print(f"{page}: renewed {len(stale)}. Check what the page says about them.")


if __name__ == "__main__":
    for page in map(Path, sys.argv[1:] or PAGES):
        renew(page)
