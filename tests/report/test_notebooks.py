"""Every notebook runs, and is stored with outputs that are fit to publish."""

import re
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

pytestmark = pytest.mark.slow

NOTEBOOKS = sorted((Path(__file__).parents[2] / "notebooks").glob("*.ipynb"))
each_notebook = pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)


def code_cells(notebook):
    return [cell for cell in notebook.cells if cell.cell_type == "code"]


def outputs(notebook):
    return [output for cell in code_cells(notebook) for output in cell.outputs]


def pictures(notebook):
    return sum("image/png" in output.get("data", {}) for output in outputs(notebook))


def falls_back_to_simulated_prices(notebook):
    return any("prices are simulated" in output.get("text", "") for output in outputs(notebook))


@each_notebook
def test_it_is_stored_small_clean_and_run_in_order(path):
    notebook = nbformat.read(path, as_version=4)
    cells = code_cells(notebook)
    assert [cell.execution_count for cell in cells] == list(range(1, len(cells) + 1))
    assert path.stat().st_size < 600_000
    assert not re.search(r"site-packages|ipykernel_\d|[ \"]/(tmp|home|work)/", path.read_text())
    assert "**Your own" in path.read_text()
    assert not [each for each in outputs(notebook) if each.get("name") == "stderr"]
    assert not [each for each in outputs(notebook) if each.output_type == "error"]
    assert not falls_back_to_simulated_prices(notebook)


@each_notebook
def test_it_runs_with_few_draws(path, tmp_path, monkeypatch):
    monkeypatch.delenv("MPLBACKEND", raising=False)
    monkeypatch.delenv("INTRADAY_PRICES", raising=False)
    monkeypatch.delenv("STOCK_PRICES", raising=False)
    notebook = nbformat.read(path, as_version=4)
    stored, first = pictures(notebook), code_cells(notebook)[0]
    first.source, changed = re.subn(r"DRAWS = \d+", "DRAWS = 50", first.source)
    assert changed == 1
    NotebookClient(notebook, timeout=900).execute(cwd=tmp_path)
    assert pictures(notebook) == stored > 0
    assert falls_back_to_simulated_prices(notebook) == ("_PRICES" in first.source)
