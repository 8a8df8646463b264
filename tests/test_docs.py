"""Every example in the README and the manual runs: the Python blocks, and the `$` commands."""

import re
import shlex
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

from bayesgarch.cli import main
from tests.doc_files import write_example_files

ROOT = Path(__file__).parents[1]
BLOCK = re.compile(r"^```(python|console)\n(.*?)^```", re.DOTALL | re.MULTILINE)
PAGES = [
    page
    for page in (ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md")))
    if BLOCK.search(page.read_text())
]


@pytest.mark.filterwarnings("ignore::bayesgarch.FitWarning", "ignore::bayesgarch.DataWarning")
@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    plt.switch_backend("Agg")
    write_example_files(page.read_text())
    namespace = {"__name__": "example"}
    for language, code in BLOCK.findall(page.read_text()):
        if language == "python":
            exec(compile(code, page.name, "exec"), namespace)
            continue
        for command in re.findall(r"^\$ (.*)", code.replace("\\\n", ""), re.MULTILINE):
            program, *arguments = shlex.split(command, comments=True)
            assert program == "bayesgarch", "other commands belong in an sh block"
            with pytest.raises(SystemExit) as exit:
                main(arguments)
            assert exit.value.code == 0, command
    plt.close("all")
