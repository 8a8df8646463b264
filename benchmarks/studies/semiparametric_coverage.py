"""How often the 90% intervals of the two steps hold the truth, under several shapes of scale.

python -m benchmarks.studies.semiparametric_coverage [--replications 200] [--method mle]
"""

import argparse
import warnings

import numpy as np
import pandas as pd

import bayesgarch as bg

# ln s, as a function of the fraction of the fitted days.
SHAPES = {
    "wave": lambda tau: 0.4 * np.sin(3 * np.pi * tau) + 0.3 * tau,
    "constant": lambda tau: 0 * tau,
    "step": lambda tau: 0.35 * np.tanh(15 * (0.6 - tau)),
    "rise": lambda tau: 0.8 * tau,
}
# The shape, the persistence and the number of fitted days.
CASES = [
    (shape, persistence, 2500) for shape in ("wave", "constant") for persistence in (0.98, 0.9)
]
CASES += [("step", 0.98, 2500), ("rise", 0.95, 1000)]
ALPHA, NU, MU, LEVEL = 0.08, 8, 0.04, 0.99
BURN_IN, LATER_DAYS, PATHS = 500, 60, 40_000


def garch(shocks: np.ndarray, persistence: float, variance: float) -> tuple[np.ndarray, np.ndarray]:
    """A plain loop over the first axis: the returns, and their variances."""
    variances = np.empty_like(shocks)
    for day, z in enumerate(shocks):
        variances[day] = variance
        variance = 1 - persistence + (ALPHA * z * z + persistence - ALPHA) * variance
    return np.sqrt(variances) * shocks, variances


def replication(case: tuple[str, float, int], method: str, seed: int) -> dict[str, float]:
    (shape, persistence, days), rng = case, np.random.default_rng([seed, CASES.index(case)])
    shocks = rng.standard_t(NU, BURN_IN + days + LATER_DAYS + 1) * np.sqrt(1 - 2 / NU)
    fast, variances = (each[BURN_IN:] for each in garch(shocks, persistence, 1.0))
    scale = np.exp(SHAPES[shape](np.arange(len(fast)) / days))
    returns, volatility = pd.Series(MU + scale * fast), scale * np.sqrt(variances)
    fit = bg.model("semi-garch-t", form="two-step").fit(returns[:days], method=method, seed=seed)
    coming = rng.standard_t(NU, (10, PATHS)) * np.sqrt(1 - 2 / NU)
    paths, expected = garch(coming, persistence, variances[days])

    def holds(table: pd.DataFrame, truth: np.ndarray, stem: str = "") -> np.ndarray:
        return ((table[f"{stem}lower"] < truth) & (truth < table[f"{stem}upper"])).to_numpy()

    losses = -(MU + scale[days] * paths).cumsum(axis=0)[[0, -1]]
    var = np.quantile(losses, LEVEL, axis=1)
    es = np.mean(losses, axis=1, where=losses > var[:, None])
    risk, ahead = fit.risk(LEVEL, [1, 10], paths=PATHS // 2), fit.forecast(10).iloc[[0, -1]]
    found = {
        "VaR": holds(risk, var, "var_"),
        "ES": holds(risk, es, "es_"),
        "volatility": holds(
            ahead, scale[days] * expected[[0, -1]].mean(axis=1) ** 0.5, "volatility_"
        ),
    }
    row = {
        f"{name} {day}": x
        for name, both in found.items()
        for day, x in zip((1, 10), both, strict=True)
    }
    later = fit.update(returns[days:-1], refit=False).risk(LEVEL, 1)
    return row | {
        "VaR 1, updated": holds(later, volatility[-1] * np.quantile(coming, LEVEL) - MU, "var_")[0],
        "past volatility": holds(fit.volatility(), volatility[:days]).mean(),
        "scale": holds(fit.scale(), scale[:days]).mean(),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replications", type=int, default=200)
    parser.add_argument("--method", default="mle", choices=("mle", "importance", "nuts"))
    parser.add_argument("--shape", action="append", choices=SHAPES, help="by default all")
    asked = parser.parse_args()
    warnings.simplefilter("ignore")
    for case in (case for case in CASES if case[0] in (asked.shape or SHAPES)):
        rows = [replication(case, asked.method, seed) for seed in range(asked.replications)]
        shares = ", ".join(f"{name} {x:.1%}" for name, x in pd.DataFrame(rows).mean().items())
        print("{}, persistence {}, {:,} days:".format(*case), shares, flush=True)


if __name__ == "__main__":
    main()
