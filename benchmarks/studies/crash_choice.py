"""Chooses crash-garch's ordinary distribution and leverage term by out-of-sample log score.

Each series' last 3,000 days are forecast one day ahead, in blocks of 1,000. The posterior for a
block comes from the 3,000 days before it.
"""

import warnings

import numpy as np
import pandas as pd

import bayesgarch as bg
from bayesgarch.families.base import Model
from bayesgarch.inference.filtering import likelihood_terms
from benchmarks.common import real_returns

WINDOW, BLOCK, BLOCKS = 3000, 1000, 3
REFERENCE = "gjr-skewt"


def five_series() -> dict[str, pd.Series]:
    return {
        "DAX": real_returns("dax_daily.csv"),
        "S&P 500": real_returns("sp500_daily.csv.gz"),
        "FTSE": real_returns("ftse100_close.csv"),
        "Microsoft": real_returns("microsoft_adj_close.csv"),
        "BMW": real_returns("bmw_siemens_returns.csv", column="bmw"),
    }


def log_scores(model: Model, returns: pd.Series) -> np.ndarray:
    scores = []
    for start in range(len(returns) - BLOCKS * BLOCK, len(returns), BLOCK):
        fit = model.fit(returns[start - WINDOW : start], chains=2, draws=300, tune=200, seed=1)
        later = fit.update(returns[start : start + BLOCK], refit=False)._posterior
        # Equal weights: the block's own days must not inform its forecasts.
        densities = np.exp(later.path(likelihood_terms, "log_density")[:, -BLOCK:])
        scores.append(np.log(densities.mean(axis=0)))
    return np.concatenate(scores)


def main() -> None:
    warnings.simplefilter("ignore")
    models = {name: bg.model(name) for name in (REFERENCE, "garch-t", "cgarch-s")}
    for distribution in ("normal", "t", "skewt"):
        for leverage in (False, True):
            name = f"crash, {distribution}{', leverage' if leverage else ''}"
            models[name] = bg.CrashGARCH(innovations=distribution, leverage=leverage)
    series = five_series()
    scores = {
        name: np.array([log_scores(model, returns) for returns in series.values()])
        for name, model in models.items()
    }
    gains = {name: each - scores[REFERENCE] for name, each in scores.items()}
    table = pd.DataFrame({name: each.sum(axis=1) for name, each in gains.items()}, list(series)).T
    table["all"] = table.sum(axis=1)
    table["se"] = [each.std() * np.sqrt(each.size) for each in gains.values()]
    print(f"Summed log score, less that of {REFERENCE}")
    print(table.round(1).to_string())


if __name__ == "__main__":
    main()
