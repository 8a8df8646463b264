"""Plain PyMC on each model's graph against `fit`, and the evidence against sequential Monte Carlo.

`sample` keeps each model's row in build/, and so resumes when stopped.
"""

import argparse
import json
import warnings
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm

import bayesgarch as bg
from bayesgarch.modelling import catalogue
from benchmarks.common import BUILD, DATA, real_returns, sp500, verdict

DAYS = 1000


def real_data(model: Any) -> tuple[Any, dict[str, Any]]:
    if model.intraday:
        return bg.Curves.read(DATA / "sp500_cfd_1min_session_2018_2019.csv.gz"), {}
    if model.upper_tail:
        return pd.read_csv(DATA / "ibm_adj_durations_5days.csv").iloc[:DAYS, -1], {}
    if "realized" in model.further_data:
        table = pd.read_csv(DATA / "spy_realized_kernel.csv", index_col=0)[-DAYS:]
        return table["return_oc_pct"], {"realized": table["rk"]}
    returns = real_returns("dax_daily.csv")[-DAYS:]
    if getattr(model, "market", None):
        return returns, {"exog": 100 * np.exp(returns.cumsum().rename("index") / 100)}
    return returns, {}


def round_trip(name: str) -> dict[str, Any]:
    model = bg.model(name)
    data, further = real_data(model)
    ours = model.fit(data, seed=1, **further).summary()
    with model.build(data, **further):
        idata = pm.sample(chains=4, cores=1, random_seed=1, progressbar=False, quiet=True)
    own = model.from_posterior(idata, data, **further).diagnostics
    drawn = [each for each in ours.index if each in idata["posterior"] and ours.loc[each, "se"]]
    means = pd.Series({each: float(idata["posterior"][each].mean()) for each in drawn})
    distance = ((means - ours["estimate"]).abs() / ours["se"]).max()
    checks = {key: own[key] for key in ("max_rhat", "min_ess_bulk", "divergences")}
    return {"largest_distance_in_sd": distance, **checks}


def sample(names: list[str]) -> None:
    (folder := BUILD / "pymc_round_trip").mkdir(parents=True, exist_ok=True)
    rows = {}
    for name in names or catalogue.names():
        if not bg.model(name).has_parameters:
            continue
        if not (kept := folder / f"{name}.json").exists():
            kept.write_text(json.dumps(round_trip(name)))
        rows[name] = json.loads(kept.read_text())
        print(name, rows[name], flush=True)
    table = pd.DataFrame(rows).T
    print(f"{len(table)} models, {(table['divergences'] > 0).sum()} with a divergence")
    verdict("Largest R-hat", table["max_rhat"].max(), at_most=1.01)
    verdict("Largest distance of a mean, in sd", table["largest_distance_in_sd"].max(), at_most=0.2)


def smc(names: list[str]) -> None:
    for name in names or ["garch-t"]:
        model, returns = bg.model(name), sp500()[-DAYS:]
        ours = model.fit(returns, seed=1).log_marginal_likelihood()
        with model.build(returns):
            idata = pm.sample_smc(2000, chains=8, cores=1, random_seed=1, progressbar=False)
        stages = idata["sample_stats"]["log_marginal_likelihood"].to_numpy()
        last = np.array([pd.Series(np.hstack(np.ravel(each))).dropna().iloc[-1] for each in stages])
        mean, error = last.mean(), last.std(ddof=1) / np.sqrt(len(last))
        print(f"{name}: bridge {ours.estimate:.3f} ({ours.se:.3f}), SMC {mean:.3f} ({error:.3f})")
        distance = abs(ours.estimate - mean) / np.hypot(ours.se, error)
        verdict("Their difference, in standard errors", distance, at_most=2.5)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", choices=["sample", "smc"])
    parser.add_argument("models", nargs="*")
    asked = parser.parse_args()
    warnings.simplefilter("ignore")
    {"sample": sample, "smc": smc}[asked.study](asked.models)
