"""How often the 90% intervals hold the truth, on data from plain loops, with default settings.

python -m benchmarks.studies.coverage.run [--replications 200] [--case NAME] [--method mle]
"""

import argparse
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import bayesgarch as bg
from benchmarks.common import replicated
from benchmarks.studies.coverage import loops
from benchmarks.studies.coverage.loops import FAR, LEVELS, Path, Truth


class Case(NamedTuple):
    model: str
    loop: Callable[[Truth, int, np.random.Generator], Path]
    days: int
    truth: Truth


DEFAULT = {"mu": 0.03, "omega": 0.004, "rho": 0.972, "alpha": 0.05, "gamma_slow": -0.045}
DEFAULT |= {"beta": 0.75, "gamma_quick": -0.15, "nu": 5.5, "skew": -0.14}
# Near the fits to a large stock, the pound and a fund of high-yield bonds. The currency has no
# reversal and no leverage.
STOCK = {"mu": 0.06, "reversal": 0.02, "rho": 0.982, "beta": 0.62, "kappa_slow": 0.07}
STOCK |= {"kappa_quick": 0.13, "gamma_slow": -0.03, "gamma_quick": -0.06, "gamma_unseen": -0.04}
STOCK |= {"alpha": 1.0, "tau1": -0.07, "tau2": 0.55, "sigma_u": 0.65, "kappa_night": 0.85}
STOCK |= {"nu": 6.0, "skew": -0.08}
CURRENCY = {"mu": 0.0, "reversal": 0.0, "rho": 0.995, "beta": 0.8, "kappa_slow": 0.06}
CURRENCY |= {"kappa_quick": 0.1, "gamma_slow": 0.0, "gamma_quick": 0.0, "gamma_unseen": 0.0}
CURRENCY |= {"alpha": 0.8, "tau1": 0.0, "tau2": 0.7, "sigma_u": 0.6, "kappa_night": 0.3}
CURRENCY |= {"nu": 7.5, "skew": 0.0}
BONDS = {"mu": 0.012, "reversal": -0.01, "rho": 0.988, "beta": 0.7, "kappa_slow": 0.085}
BONDS |= {"kappa_quick": 0.15, "gamma_slow": -0.055, "gamma_quick": -0.12, "gamma_unseen": -0.07}
BONDS |= {"alpha": 1.35, "tau1": -0.15, "tau2": 0.5, "sigma_u": 0.7, "kappa_night": 0.9}
BONDS |= {"nu": 7.0, "skew": -0.16}
CRASH = {"mu": 0.05, "omega": 0.025, "alpha": 0.02, "gamma": 0.13, "beta": 0.87, "nu": 11.0}
CRASH |= {"skew": -0.1, "a": -1.5, "b": -0.3, "c": -0.7, "crash_m": 1.35, "crash_s": 0.35}
# Of the size of Koether's (2005) Table 10.1, in fractions.
KOETHER = {"mu": 0.0, "omega": 9.5e-6, "alpha": 0.15, "beta": 0.77, "a": -0.3, "b": -40, "c": -200}
# Near the fit to the S&P 500 from 2000 to 2021.
REALIZED = {"mu": 0.04, "omega": 0.35, "d": 0.64, "delta": 0.97, "gamma": 0.03, "beta": 0.22}
REALIZED |= {"xi": -0.37, "phi": 1.01, "tau1": -0.2, "tau2": 0.09, "sigma_u": 0.56, "nu": 8.0}
SLOW = {"mu": 0.04, "alpha": 0.08, "beta": 0.9, "nu": 8.0}
ONE_LEVEL = {"omega": 0.1, "alpha": 0.25, "beta": 0.65}
TWO_LEVELS = {"omega_1": 0.12, "alpha_1_1": 0.17, "alpha_1_2": 0.06, "beta_1_1": 0.45}
TWO_LEVELS |= {"beta_1_2": 0.2, "omega_2": 0.08, "alpha_2_1": 0.05, "alpha_2_2": 0.2}
TWO_LEVELS |= {"beta_2_1": 0.22, "beta_2_2": 0.45}

CASES = {
    "bar-garch, stock": Case("bar-garch", partial(loops.bar_garch, 1.3, 0.3), 1500, STOCK),
    "bar-garch, currency": Case("bar-garch", partial(loops.bar_garch, 0.5, 0.02), 1500, CURRENCY),
    "bar-garch, bonds": Case("bar-garch", partial(loops.bar_garch, 0.3, 0.35), 1500, BONDS),
    "component-egarch-skewt": Case("component-egarch-skewt", loops.component_egarch, 1500, DEFAULT),
    "crash-garch": Case("crash-garch", partial(loops.crash_mixture, ceiling=0.05), 1500, CRASH),
    "cgarch-s": Case("cgarch-s", loops.crash_mixture, 2000, KOETHER),
    "realized-hygarch-t": Case("realized-hygarch-t", loops.realized_hygarch, 1500, REALIZED),
    "semi-garch-t": Case("semi-garch-t", loops.scaled_garch, 2500, SLOW),
} | {
    f"{form}-garch, {shocks.__name__}": Case(
        f"{form}-garch", partial(loops.curves, form, shocks), 400, truth
    )
    for form, truth in (("functional", ONE_LEVEL), ("rho", ONE_LEVEL), ("curve", TWO_LEVELS))
    for shocks in (loops.brownian, loops.wild_days, loops.jumps)
}


def holds(table: pd.DataFrame, truth: Any, stem: str = "") -> Any:
    return (table[f"{stem}lower"] <= truth) & (truth <= table[f"{stem}upper"])


def replication(name: str, method: str, seed: int) -> dict[str, Any]:
    case = CASES[name]
    path = case.loop(case.truth, case.days, np.random.default_rng([seed, *name.encode()]))
    fit = bg.model(case.model).fit(path.data, method=method, seed=seed, **path.further)
    tables = {"": (fit.risk(LEVELS, 1), path.risk)}
    tables[f" at {FAR} days"] = fit.risk(LEVELS, FAR), path.far_risk()
    if "noon" in path.known:
        tables[" at noon"] = (
            fit.risk_curve(LEVELS)[loops.NOON :: loops.POINTS],
            path.known["noon"],
        )
    figures = {
        f"{label} {100 * level:g}{when}": bool(covered)
        for when, (table, truth) in tables.items()
        for label, true in zip(("VaR", "ES"), truth.T, strict=True)
        for level, covered in zip(LEVELS, holds(table, true, f"{label.lower()}_"), strict=True)
    }
    if "scale" in path.known:
        figures["slow scale"] = holds(fit.scale(), path.known["scale"]).mean()
    truth = pd.Series(case.truth)
    parameters = holds(fit.summary().loc[truth.index], truth).to_dict()
    return {"figures": figures | {"converged": fit.converged}, "parameters": parameters}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replications", type=int, default=200)
    parser.add_argument("--case", action="append", help="the start of a name; by default all")
    parser.add_argument("--method", default="nuts", choices=("nuts", "importance", "mle"))
    asked = parser.parse_args()
    warnings.simplefilter("ignore")
    for name in (name for name in CASES if name.startswith(tuple(asked.case or [""]))):
        job = partial(replication, name, asked.method)
        rows = replicated(f"coverage/{name}, {asked.method}", asked.replications, job)
        print(f"\n{name}: {len(rows)} series of {CASES[name].days:,} days, by {asked.method}")
        for part in ("figures", "parameters"):
            shares = pd.DataFrame([row[part] for row in rows]).mean()
            print("  " + ", ".join(f"{key} {x:.1%}" for key, x in shares.items()), flush=True)


if __name__ == "__main__":
    main()
