"""How often the switching, Hentschel, score-driven and MIDAS models converge on 40 real windows.

python -m benchmarks.studies.convergence_forty [MODEL ...]
"""

import sys
import warnings
from functools import cache, partial
from typing import Any

import pandas as pd

import bayesgarch as bg
from benchmarks.common import DATA, real_returns, replicated

TARGETS = {"ms-garch": 0.9, "ms-gjr-t": 0.9} | dict.fromkeys(
    ("nagarch", "nagarch-t", "family-garch", "beta-t-egarch", "garch-midas", "constant"), 0.95
)
# Counted from the end of each index: four that do not overlap, and the two halves.
SPANS = ((500, 0), (1250, 500), (2250, 1250), (3750, 2250), (2500, 0), (5000, 2500))


@cache
def of_returns() -> list[dict[str, Any]]:
    panel = pd.read_csv(DATA / "oxfordman_panel_2000_2021.csv.gz", index_col=0, parse_dates=True)
    series = [
        index["return_pct"][-first : -last or None]
        for _, index in panel.groupby("symbol")
        for first, last in SPANS
    ]
    series += [real_returns("dem2gbp.csv", column="return_pct"), real_returns("smi_ardia.csv")]
    series += [
        real_returns("bmw_siemens_returns.csv", column=x)[-2000:] for x in ("bmw", "siemens")
    ]
    return [{"data": each} for each in series]


@cache
def with_regressors() -> list[dict[str, Any]]:
    """The S&P 500 with a weekly, a daily and three monthly regressors, on eight windows each."""
    table = pd.read_csv(DATA / "mfgarch_sp500.csv.gz", index_col=0, parse_dates=True)
    return [
        {"data": table["return"][-first : -last or None], "exog": table[name]}
        for name in ("nfci", "vix", "dhousing", "dindpro", "nai")
        for first, last in (*SPANS, (7000, 5000), (5000, 0))
    ]


def one_fit(name: str, window: int) -> dict[str, Any]:
    model = bg.model(name)
    fit = model.fit(**(with_regressors if name == "garch-midas" else of_returns)()[window], seed=1)
    few = any("finds no more than" in each for each in fit.warnings)
    return fit.diagnostics | {"seconds": fit.timing["sample"], "one regime": few}


def main() -> None:
    warnings.simplefilter("ignore")
    for name in sys.argv[1:] or TARGETS:
        fits = pd.DataFrame(replicated(f"convergence/{name}", 40, partial(one_fit, name)))
        passed = fits["converged"]
        print(
            f"{name}: {passed.sum()} of 40 converge "
            f"({'met' if passed.mean() >= TARGETS[name] else 'MISSED'}); "
            f"{(fits['runs'] > 1).sum()} ran twice; median {fits['seconds'].median():.1f} s",
            flush=True,
        )
        if name.startswith("ms-"):
            several, single = (fits["modes"] > 1).sum(), fits["one regime"].sum()
            print(f"  {several} have further modes; {single} find no more than one regime")
        if not passed.all():
            print(fits.loc[~passed, ["max_rhat", "min_ess_tail", "divergences"]].to_string())


if __name__ == "__main__":
    main()
