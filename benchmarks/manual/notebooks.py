"""Runs the notebooks, or those named, and stores their outputs in them.

Those on functional GARCH and on portfolios are stored from real prices, from ../shared/data.
"""

import os
import sys
import tempfile
from pathlib import Path

import nbformat
from nbclient import NotebookClient

from benchmarks.common import DATA

NOTEBOOKS = Path(__file__).resolve().parents[2] / "notebooks"
PRICES = {
    "INTRADAY_PRICES": DATA / "sp500_cfd_1min_session_2018_2019.csv.gz",
    "STOCK_PRICES": DATA / "dow30_adj_close.csv.gz",
}


def main() -> None:
    os.environ.update({name: str(file) for name, file in PRICES.items()})
    for path in map(Path, sys.argv[1:] or sorted(NOTEBOOKS.glob("*.ipynb"))):
        notebook = nbformat.read(path, as_version=4)
        if any(name in path.read_text() and not file.is_file() for name, file in PRICES.items()):
            print(f"{path.name}: left as it is, since it needs the market data in ../shared/data")
            continue
        with tempfile.TemporaryDirectory() as folder:
            NotebookClient(notebook, record_timing=False).execute(cwd=folder)
        notebook.metadata.pop("widgets", None)
        nbformat.write(notebook, path)
        print(f"{path.name}: {path.stat().st_size / 1e3:.0f} kB")


if __name__ == "__main__":
    main()
