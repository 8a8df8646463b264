"""The Monte Carlo study of Sall, Deme and Diongue (`paper`), and recovery at a realistic point.

python -m benchmarks.studies.realized paper [--replications 1000] [--days 1000]
python -m benchmarks.studies.realized realistic [--replications 100] [--days 3000]
"""

import argparse
import warnings
from collections.abc import Iterator

import numpy as np
import pandas as pd

import bayesgarch as bg
from bayesgarch.forecast.risk import next_day
from benchmarks.common import DATA

PAPER = {"omega": 0.1, "gamma": 0.1, "beta": 0.4, "delta": 0.4, "d": 0.4, "xi": -0.1, "phi": 1.0}
PAPER |= {"tau1": -0.08, "tau2": 0.06, "sigma_u": 0.4}
LEVELS = (0.95, 0.99)


def replications(law: str, truth: dict[str, float], days: int, count: int) -> Iterator[tuple]:
    """Each simulated sample, with the true VaR and ES of the day after it."""
    model = bg.RealizedHYGARCH(innovations=law, mean="zero", fixed=truth)
    shape = {name: truth[name] for name in model.law.shape_names}
    unit_risk = {}
    for level in LEVELS:
        cut = model.law.quantile(1 - level, **shape)
        tail_mean = model.law.tail_expectation(cut, **shape) / (1 - level)
        unit_risk |= {f"VaR {level:.0%}": -cut, f"ES {level:.0%}": -tail_mean}
    for _, path in model.simulate(days + 1, paths=count, seed=days).groupby("path"):
        sample, volatility = path[:-1].reset_index(), path["volatility"].iloc[-1]
        risk = {name: float(volatility * value) for name, value in unit_risk.items()}
        yield sample["returns"], sample["realized"], risk


def study(law: str, truth: dict[str, float], days: int, count: int, method: str) -> None:
    model = bg.RealizedHYGARCH(innovations=law, mean="zero", measure="variance")
    estimates, truths, covered, failed, refused = [], [], [], 0, 0
    for seed, (returns, realized, risk) in enumerate(replications(law, truth, days, count)):
        try:
            fit = model.fit(returns, realized=realized, method=method, seed=seed, input="returns")
        except bg.InputError:  # under t3 errors the measure now and then overflows
            refused += 1
            continue
        table, tomorrow = fit.summary().loc[list(truth)], next_day(fit._posterior)
        forecast = dict(zip(risk, np.ravel([tomorrow.risk(each) for each in LEVELS]), strict=True))
        estimates.append({**table["estimate"], **forecast})
        truths.append(truth | risk)
        covered.append((table["lower"] <= pd.Series(truth)) & (pd.Series(truth) <= table["upper"]))
        failed += not fit.converged
    found, wanted = pd.DataFrame(estimates), pd.DataFrame(truths)
    columns = {
        "truth": wanted.mean(),
        "mean": found.mean(),
        "median": found.median(),
        "MSE": ((found - wanted) ** 2).mean(),
        "median squared error": ((found - wanted) ** 2).median(),
        "90% covers": pd.DataFrame(covered).mean(),
    }
    print(f"\n{law} errors, {days:,} days, {method}: {len(found):,} fits", end="")
    print(f", {failed} flagged as not converged and kept, {refused} samples refused")
    print(
        pd.DataFrame(columns).loc[list(found)].to_string(float_format="{:.3g}".format), flush=True
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("point", choices=["paper", "realistic"])
    parser.add_argument("--replications", type=int)
    parser.add_argument("--days", type=int)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")

    if arguments.point == "paper":
        for law, truth in (("normal", PAPER), ("t", PAPER | {"nu": 3.0})):
            study(law, truth, arguments.days or 1000, arguments.replications or 1000, "mle")
        return
    panel = pd.read_csv(DATA / "oxfordman_panel_2000_2021.csv.gz", index_col=0, parse_dates=True)
    sp500 = panel[panel["symbol"] == "sp500"]
    fit = bg.model("realized-hygarch-t", mean="zero").fit(
        sp500["return_pct"], realized=sp500["rv"], seed=1
    )
    truth = fit.summary()["estimate"].round(3).to_dict()
    for method in ("mle", "nuts"):
        study("t", truth, arguments.days or 3000, arguments.replications or 100, method)


if __name__ == "__main__":
    main()
