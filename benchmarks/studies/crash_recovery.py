"""Koether's (2005) recovery study of section 10.4, and how often a crash is found.

python -m benchmarks.studies.crash_recovery koether [--samples 500] [--method mle]
python -m benchmarks.studies.crash_recovery detection [--samples 100]

The series come from plain loops.
"""

import argparse
import warnings
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.signal import lfilter

import bayesgarch as bg
from bayesgarch.families.crash.fit import FOUND_ABOVE
from benchmarks.common import real_returns, replicated
from benchmarks.studies.coverage import loops
from benchmarks.studies.coverage.run import CRASH, holds

DAYS = 717
_NAMES = ("omega", "alpha", "beta", "a", "b", "c", "d", "e")
# The estimates for BASF in his Table 10.1, with the model that each is of.
TABLE = {
    "S(0,1)": ("cgarch-s", 0, (9.477e-6, 0.1527, 0.77237, 0.08385, -50.61, -231.0, None, None)),
    "V(0,1)": ("cgarch-v", 0, (1.0153e-5, 0.14772, 0.75786, -1.9225, -34.682, -75.514, None, None)),
    "V(1,1)": ("cgarch-v", 1, (3.1136e-5, 0.077453, 0.81351, 11.592, -66.653, -1080.8, None, None)),
    "SP(0,1)": (
        "cgarch-sp",
        0,
        (1.0218e-5, 0.14602, 0.75875, -2.0484, None, None, -191.5, -43.24),
    ),
}
# Crashes as in the coverage study; as frequent, but of a median of 7 sigma; and none.
SOURCES = {
    "no crashes": CRASH | {"a": -100.0},
    "median 3.9 sigma": CRASH,
    "median 7 sigma": CRASH | {"crash_m": np.log(7), "alpha": 0.01, "gamma": 0.1},
}


def recovery(row: str, method: str, market: np.ndarray, seed: int) -> dict[str, Any]:
    name, crash_m, values = TABLE[row]
    truth = pd.Series(values, _NAMES).dropna()
    odds, further = None, {}
    if "d" in truth:  # his two averages of the market, over 20 days and lagged by one
        trend = lfilter(np.full(20, 1 / 20), 1, market)
        volatility = np.sqrt(lfilter([2 / 21], [1, -19 / 21], market**2))
        odds = (truth["d"] * trend + truth["e"] * volatility)[-loops.BURN_IN - DAYS - 1 :]
        further = {"exog": market[-DAYS:]}
    p, rng = {"mu": 0.0, "crash_m": crash_m, **truth}, np.random.default_rng(seed)
    path = loops.crash_mixture(p, DAYS, rng, of_variance=name == "cgarch-v", market=odds)
    model = bg.model(name, mean="zero", crash_m=crash_m)
    fit = model.fit(path.data, method=method, seed=seed, input="returns", **further)
    table = fit.summary().loc[truth.index]
    return {
        "estimates": table["estimate"].to_dict(),
        "covered": holds(table, truth).to_dict(),
        "converged": fit.converged,
        "at a bound": bool(fit.diagnostics.get("at_boundary")),
    }


def koether(samples: int, method: str) -> None:
    market = real_returns("dax_daily.csv")[:"1992"].to_numpy() / 100
    for row, (_, _, values) in TABLE.items():
        job = partial(recovery, row, method, market)
        found = pd.DataFrame(replicated(f"koether/{row}, {method}", samples, job))
        estimates = pd.DataFrame(list(found["estimates"]))
        table = estimates.quantile([0.01, 0.25, 0.5, 0.75, 0.99]).T
        table.insert(0, "truth", pd.Series(values, _NAMES))
        table["90% covers"] = pd.DataFrame(list(found["covered"])).mean()
        print(f"\n{row} by {method}: {found[['converged', 'at a bound']].mean().to_dict()}")
        print(table.to_string(float_format="{:.3g}".format), flush=True)


def detected(source: str, seed: int) -> dict[str, int]:
    path = loops.crash_mixture(SOURCES[source], 1500, np.random.default_rng(seed), ceiling=0.05)
    fit = bg.model("crash-garch").fit(path.data, chains=2, draws=500, seed=seed, input="returns")
    found, crashed = fit.crash_days()["probability"].to_numpy() > FOUND_ABOVE, path.known["crashed"]
    counts = {"crashes": crashed, "rightly found": found & crashed, "wrongly": found & ~crashed}
    return {name: int(days.sum()) for name, days in counts.items()}


def detection(samples: int) -> None:
    for source in SOURCES:
        days = pd.DataFrame(replicated(f"detection/{source}", samples, partial(detected, source)))
        alarms = int((days["rightly found"] + days["wrongly"] > 0).sum())
        print(f"{source}: a crash is found in {alarms} of {samples}; days {days.sum().to_dict()}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    studies = parser.add_subparsers(dest="study", required=True)
    recovering = studies.add_parser("koether")
    recovering.add_argument("--samples", type=int, default=500)
    recovering.add_argument("--method", default="mle", choices=("mle", "nuts"))
    studies.add_parser("detection").add_argument("--samples", type=int, default=100)
    options = vars(parser.parse_args())
    warnings.simplefilter("ignore")
    {"koether": koether, "detection": detection}[options.pop("study")](**options)


if __name__ == "__main__":
    main()
