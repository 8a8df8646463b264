"""On simulated GARCH-t data: is a known scale recovered, and does the test hold its level?

python -m benchmarks.studies.semiparametric_recovery [--days 2500] [--samples 100] [--fits 50]
"""

import argparse
import warnings

import numpy as np
import pandas as pd

import bayesgarch as bg

# alpha and beta: clusters that fade in weeks, and as slowly as in a stock index.
DYNAMICS = {"persistence 0.90": (0.08, 0.82), "persistence 0.98": (0.08, 0.90)}


def clusters(days: int, paths: int, alpha: float, beta: float, seed: int) -> np.ndarray:
    """GARCH-t paths of variance 1, as (path, day)."""
    fixed = {"mu": 0, "omega": 1 - alpha - beta, "alpha": alpha, "beta": beta, "nu": 8}
    table = bg.model("garch-t", fixed=fixed).simulate(days, paths=paths, seed=seed)
    return table["returns"].to_numpy().reshape(paths, days)


def recovery(paths: np.ndarray, truth: np.ndarray, method: str) -> dict[str, float]:
    rows = []
    for seed, path in enumerate(paths):
        fit = bg.model("semi-garch-t").fit(truth * path, method=method, seed=seed)
        scale = fit.scale()
        rows.append(
            {
                "error of ln s": np.sqrt(np.mean(np.log(scale["scale"] / truth) ** 2)),
                "90% interval covers": np.mean((scale["lower"] < truth) & (truth < scale["upper"])),
                "persistence": fit.derived().loc["persistence", "estimate"],
                "converged": fit.converged,
            }
        )
    return pd.DataFrame(rows).mean().to_dict()


def rejections(paths: np.ndarray) -> float:
    fits = (bg.model("semi-garch-t").fit(x, method="mle", seed=i) for i, x in enumerate(paths))
    return float(np.mean([fit.scale_test(19)["p_value"] <= 0.05 for fit in fits]))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--days", type=int, default=2500)
    parser.add_argument("--samples", type=int, default=100, help="series for the test's level")
    parser.add_argument("--fits", type=int, default=50, help="series for recovery and power")
    asked = parser.parse_args()
    warnings.simplefilter("ignore", bg.FitWarning)
    tau = np.arange(asked.days) / asked.days
    truth = np.exp(0.4 * np.sin(3 * np.pi * tau) + 0.3 * tau)
    print(f"ln s has a standard deviation of {np.log(truth).std():.2f}.")
    for seed, (name, dynamics) in enumerate(DYNAMICS.items()):
        paths = clusters(asked.days, max(asked.samples, asked.fits), *dynamics, seed)
        few = paths[: asked.fits]
        found = {form: recovery(few, truth, form) for form in ("mle", "nuts")}
        print(f"\n{name}\n{pd.DataFrame(found).T.round(3)}")
        level, power = rejections(paths[: asked.samples]), rejections(truth * few)
        print(f"The test at 5% rejects {level:.1%} of constant scales, {power:.0%} of moving ones.")


if __name__ == "__main__":
    main()
