"""How often the crash, realized and functional models converge on windows of real data.

python -m benchmarks.studies.convergence_windows [MODEL ...]
"""

import sys
import warnings
from collections.abc import Iterator
from typing import Any

import pandas as pd

import bayesgarch as bg
from benchmarks.common import DATA, real_returns
from benchmarks.studies.functional_real_data import FILES

MODELS = (
    *("cgarch-s", "cgarch-v", "realized-hygarch-t", "realized-garch", "realized-component"),
    *("functional-garch", "rho-garch", "curve-garch"),
)
# Each as its first day and the one after its last, counted from the end of the series.
WINDOWS = (slice(-500, None), slice(-2000, -1000), slice(-4000, -2500))


def windows(model: Any) -> Iterator[tuple[Any, dict[str, Any]]]:
    if model.intraday:
        for file in FILES:
            curves = bg.Curves.read(DATA / file, grid="30min").to_pandas()
            yield from ((days, {}) for days in (curves, curves[:250], curves[-250:]))
        return
    panel = pd.read_csv(DATA / "oxfordman_panel_2000_2021.csv.gz", index_col=0, parse_dates=True)
    for _, index in panel.groupby("symbol"):
        for days in (index[window] for window in WINDOWS):
            yield days["return_pct"], {"realized": days["rv"]} if model.further_data else {}
    if not model.further_data:
        for column in ("bmw", "siemens"):
            yield real_returns("bmw_siemens_returns.csv", column=column)["1990":"1992"], {}


def main() -> None:
    warnings.simplefilter("ignore")
    for model in map(bg.model, sys.argv[1:] or MODELS):
        fits = [model.fit(data, seed=1, **further) for data, further in windows(model)]
        passed = sum(fit.converged for fit in fits)
        print(f"{model.title}: {passed} of {len(fits)} converge", flush=True)


if __name__ == "__main__":
    main()
