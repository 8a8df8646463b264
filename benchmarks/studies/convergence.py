"""Do the classical recipes converge with default settings on real series?

python -m benchmarks.studies.convergence [--seeds 3] [MODEL ...]
"""

import argparse
import warnings

import pandas as pd

import bayesgarch as bg
from bayesgarch.modelling import catalogue
from benchmarks.common import real_returns
from benchmarks.studies.convergence_forty import TARGETS as ON_FORTY_WINDOWS

SERIES = {
    "S&P 500, 1980-1999": ("sp500_daily.csv.gz", {"start": "1980-01-01", "end": "1999-12-31"}),
    "S&P 500, 2003-2022": ("sp500_daily.csv.gz", {"start": "2003-01-01"}),
    "DAX, 1996-2015": ("dax_daily.csv", {"start": "1996-01-01", "end": "2015-12-31"}),
    "FTSE 100": ("ftse100_close.csv", {}),
    "Nikkei": ("nikkei_laurent.csv", {}),
    "BMW, stale prices": ("bmw_siemens_returns.csv", {"column": "bmw"}),
    "Microsoft": ("microsoft_adj_close.csv", {}),
    "DEM/GBP": ("dem2gbp.csv", {"column": "return_pct"}),
    "Euro Stoxx 50, 250 days": ("eurostoxx50_daily.csv", {"start": "2021-01-08"}),
}


def main() -> None:
    classical = [n for n in catalogue.names() if catalogue.read_recipe(n)["family"] == "garch"]
    classical = [name for name in classical if name not in ON_FORTY_WINDOWS]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("models", nargs="*", default=classical)
    parser.add_argument("--seeds", type=int, default=1)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", bg.FitWarning)
    warnings.simplefilter("ignore", bg.DataWarning)

    rows = []
    for title, (file, options) in SERIES.items():
        returns = real_returns(file, **options)
        returns = returns[-250:] if "250 days" in title else returns
        for name in arguments.models:
            for seed in range(arguments.seeds):
                fit = bg.model(name).fit(returns, seed=seed, progress=False)
                rows.append({"series": title, "model": name, "seed": seed, **fit.diagnostics})
    table = pd.DataFrame(rows)
    clean = (table["max_rhat"] < 1.01) & (table["divergences"] == 0)
    worst = {"max_rhat": "max", "min_ess_bulk": "min", "divergences": "sum"}
    print(table.groupby("model").agg(worst).round(3).to_string())
    print(f"\n{clean.sum()} of {len(table)} fits ({clean.mean():.1%}) are clean.")
    if not clean.all():
        print(f"Of the others, {(~table['converged'][~clean]).sum()} say so:")
        print(table[~clean].to_string(index=False))


if __name__ == "__main__":
    main()
