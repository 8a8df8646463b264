"""The Monte Carlo study of Sall, Deme and Diongue, on series from a plain loop.

python -m benchmarks.studies.realized [--days 3000] [--method mle] [--replications 1000]
    [--errors normal]
"""

import argparse
import warnings
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import bayesgarch as bg
from benchmarks.common import replicated
from benchmarks.studies.coverage import loops
from benchmarks.studies.coverage.run import holds

PAPER = {"omega": 0.1, "gamma": 0.1, "beta": 0.4, "delta": 0.4, "d": 0.4, "xi": -0.1, "phi": 1.0}
PAPER |= {"tau1": -0.08, "tau2": 0.06, "sigma_u": 0.4}
TRUTHS = {"normal": PAPER, "t": PAPER | {"nu": 3.0}}


def replication(errors: str, days: int, method: str, seed: int) -> dict[str, Any] | None:
    path = loops.realized_hygarch(TRUTHS[errors], days, np.random.default_rng([seed, days]))
    model = bg.RealizedHYGARCH(innovations=errors, mean="zero", measure="variance")
    try:
        fit = model.fit(path.data, method=method, seed=seed, input="returns", **path.further)
    except bg.InputError:  # under t3 errors the measure now and then overflows
        return None
    table, risk = fit.summary()[["estimate", "lower", "upper"]], fit.risk(0.99, 1).iloc[0]
    for name in ("var", "es"):
        table.loc[name] = risk[[name, f"{name}_lower", f"{name}_upper"]].to_numpy(float)
    truth = pd.Series(TRUTHS[errors] | dict(zip(("var", "es"), path.risk[-1], strict=True)))
    table = table.loc[truth.index]
    return {
        "errors": (table["estimate"] - truth).to_dict(),
        "covered": holds(table, truth).to_dict(),
        "converged": fit.converged,
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--days", type=int, default=3000)
    parser.add_argument("--method", default="mle", choices=("mle", "nuts"))
    parser.add_argument("--replications", type=int, default=1000)
    parser.add_argument("--errors", default="normal", choices=TRUTHS)
    asked = parser.parse_args()
    warnings.simplefilter("ignore")
    case = asked.errors, asked.days, asked.method
    rows = replicated(f"realized/{case}", asked.replications, partial(replication, *case))
    found = pd.DataFrame([row for row in rows if row])
    errors = pd.DataFrame(list(found["errors"]))
    columns = {
        "bias": errors.mean(),
        "MSE": (errors**2).mean(),
        "median squared error": (errors**2).median(),
        "90% covers": pd.DataFrame(list(found["covered"])).mean(),
    }
    print(f"{case}: {len(found):,} fits of {len(rows):,}, {(~found['converged']).sum()} flagged")
    print(pd.DataFrame(columns).to_string(float_format="{:.2g}".format))


if __name__ == "__main__":
    main()
