"""How often a portfolio's 90% intervals hold the truth, on data from a plain loop.

python -m benchmarks.studies.portfolios.coverage [CASE ...] [--replications N]
"""

import argparse
import warnings
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import bayesgarch as bg
from bayesgarch.portfolios.joined import JoinedState
from bayesgarch.portfolios.portfolio import Portfolio
from bayesgarch.results.base import state_of
from benchmarks.common import replicated
from tests.portfolios.loops import Market, one_factor, one_volatility

DAYS, LEVEL = 2000, 0.99
# The number of assets, the dependence, the method of the dependence, and the horizons.
CASES = {
    "dcc-5-nuts": (5, "dcc", "nuts", [1, 10]),
    "dcc-5-importance": (5, "dcc", "importance", [1]),
    "dcc-5-mle": (5, "dcc", "mle", [1]),
    "dcc-50-importance": (50, "dcc", "importance", [1]),
    "dcc-50-mle": (50, "dcc", "mle", [1]),
    "resample-5": (5, "resample", "importance", [1]),
    "t-5": (5, "t", "importance", [1]),
}
# For the dependence "direct": whether the assets share one volatility, and the portfolio's model.
DIRECT = {
    "direct-shared-garch": (True, "garch-t"),
    "direct-shared-default": (True, None),
    "direct-own-garch": (False, "garch-t"),
    "direct-own-default": (False, None),
}


def market(assets: int, moves: bool, rng: np.random.Generator) -> Market:
    """Each replication has true values of its own, in the ranges that stocks have."""
    a, alpha = moves * rng.uniform(0.015, 0.04), rng.uniform(0.05, 0.1, assets)
    b, beta = moves * (rng.uniform(0.97, 0.99) - a), rng.uniform(0.96, 0.985, assets) - alpha
    omega = rng.uniform(1, 4, assets) * (1 - alpha - beta)
    target = one_factor(rng.uniform(0.4, 0.8, assets))
    return Market(target, a, b, rng.uniform(5, 10), 0.04, omega, alpha, beta)


def replication(case: str, seed: int) -> dict[str, Any]:
    """For each quantity: the truth, the estimate, and the interval's ends."""
    assets, kind, method, horizons = CASES[case]
    rng = np.random.default_rng([seed, assets])
    truth = market(assets, kind == "dcc", rng)
    returns = truth.history(rng, DAYS)
    options = {"method": "mle"} if method == "mle" else {"method": "importance", "draws": 500}
    fits = {
        x: bg.model("garch-t").fit(returns[x], seed=seed, input="percent", **options)
        for x in returns
    }
    own = {"method": method} if kind == "dcc" else {}
    first = bg.portfolio(fits, dict.fromkeys(fits, 1.0), dependence=kind, **own)
    table = first.summary()[["estimate", "lower", "upper"]]
    found: dict[str, Any] = {x: [getattr(truth, x), *table.loc[x]] for x in table.index}
    later = truth.totals(rng, horizons[-1], 50_000) if horizons[-1] > 1 else None
    state = state_of(first)
    joining = replace(state.joining, settings=replace(state.joining.settings, seed=seed))
    for name, weights in (("long", np.ones(assets)), ("hedged", (-1.0) ** np.arange(assets))):
        held = state.book.traded(dict(zip(fits, weights - 1, strict=True))).fitted()
        book = Portfolio(JoinedState.of(held, joining, state.dependence))
        for row in book.risk(
            LEVEL, horizons, paths=100_000 if assets < 50 else 50_000
        ).itertuples():
            true = truth.var(weights, LEVEL)
            if row.horizon > 1:
                true = np.quantile(-later @ weights, LEVEL)
            found[f"VaR {name} {row.horizon}"] = [true, row.var, row.var_lower, row.var_upper]
    return found | {"converged": first.diagnostics.get("converged", True)}


def direct_replication(case: str, seed: int) -> dict[str, Any]:
    """Only if the assets share one volatility is the portfolio's own a GARCH."""
    (is_shared, model), rng = DIRECT[case], np.random.default_rng([seed, 5])
    found: dict[str, Any] = {"converged": True}
    for name, weights in (("long", np.ones(5)), ("hedged", (-1.0) ** np.arange(5))):
        if is_shared:
            returns, true = one_volatility(rng, weights, DAYS, LEVEL)
        else:
            truth = market(5, False, rng)
            returns, true = truth.history(rng, DAYS), truth.var(weights, LEVEL)
        held = dict(zip(returns, weights, strict=True))
        book = bg.portfolio(returns, held, model=model, input="percent", draws=500, seed=seed)
        row = book.risk(LEVEL, 1).iloc[0]
        found[f"VaR {name} 1"] = [true, row["var"], row["var_lower"], row["var_upper"]]
        found["converged"] &= book.converged
    return found


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=[*DIRECT, *CASES])
    parser.add_argument("--replications", type=int, default=200)
    asked = parser.parse_args()
    warnings.simplefilter("ignore", UserWarning)
    for case in asked.cases:
        job = partial(direct_replication if case in DIRECT else replication, case)
        runs = replicated(f"portfolio-{case}", asked.replications, job)
        rows = {}
        for name in (name for name in runs[0] if name != "converged"):
            true, estimate, lower, upper = np.transpose([run[name] for run in runs])
            rows[name] = {
                "covered": np.mean((lower <= true) & (true <= upper)),
                "too low": np.mean(upper < true),
                "too high": np.mean(lower > true),
                "mean error": np.mean(estimate / true - 1),
                "half-width": np.mean((upper - lower) / true) / 2,
            }
        print(f"{case}: {sum(run['converged'] for run in runs)} of {len(runs)} converged")
        print(pd.DataFrame(rows).T.round(3), flush=True)


if __name__ == "__main__":
    main()
