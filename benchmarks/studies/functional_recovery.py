"""Does functional GARCH recover the truth from simulated curves, with Q known and estimated?

By NUTS it reports how often 90% credible intervals cover. By MLE it checks the asymptotics of
Pranckevičiūtė (2011): the errors should fall as the root of the days, and the normal
intervals should cover.
"""

import argparse
import warnings

import numpy as np
import pandas as pd

import bayesgarch as bg

POINTS, BURN_IN, OMEGA, BETA = 26, 200, 0.1, 0.7
S = np.arange(1, POINTS + 1) / POINTS
EIGENFUNCTIONS = np.linalg.eigh(np.minimum.outer(S, S))[1][:, :-4:-1] * np.sqrt(POINTS)
Z = EIGENFUNCTIONS * np.sign(EIGENFUNCTIONS[0]) @ [0.6, -1.0, 0.5]


def simulate(days: int, seed: int) -> pd.DataFrame:
    steps = np.random.default_rng(seed).standard_normal((BURN_IN + days, POINTS))
    curves, variance = steps.cumsum(axis=1) / np.sqrt(POINTS), 1.0
    for curve in curves:
        curve *= np.sqrt(variance)
        variance = OMEGA + BETA * variance + np.mean(curve * Z) ** 2
    return pd.DataFrame(curves[BURN_IN:])


def trial(covariance: str, method: str, days: int, seed: int) -> dict[str, float]:
    model = bg.FunctionalGARCH(covariance=covariance, innovations="normal")
    sampler = {"chains": 2, "draws": 500} if method == "nuts" else {}
    fit = model.fit(simulate(days, seed), method=method, seed=seed, **sampler)
    summary, weights = fit.summary(), fit.weight_function()
    z = Z * np.sign(Z @ weights["z"])
    found = {"z covered": np.mean((weights["z_lower"] <= z) & (z <= weights["z_upper"]))}
    found["z rmse"] = np.mean((weights["z"] - z) ** 2)
    for name, truth in (("omega", OMEGA), ("beta", BETA)):
        row = summary.loc[name]
        found[f"{name} covered"] = row["lower"] <= truth <= row["upper"]
        found[f"{name} rmse"] = (row["estimate"] - truth) ** 2
    return found | {"converged": fit.converged}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--method", default="nuts")
    parser.add_argument("--days", type=int, nargs="+", default=[500])
    parser.add_argument("--runs", type=int, default=100)
    asked = parser.parse_args()
    warnings.simplefilter("ignore", bg.FitWarning)
    rows = {}
    for days in asked.days:
        for covariance in ("brownian", "estimated"):
            trials = [trial(covariance, asked.method, days, seed) for seed in range(asked.runs)]
            rows[days, covariance] = pd.DataFrame(trials).astype(float).mean()
    table = pd.DataFrame(rows).T
    errors = table.filter(like="rmse").columns
    table[errors] **= 0.5
    print(table.round(3).to_string())


if __name__ == "__main__":
    main()
