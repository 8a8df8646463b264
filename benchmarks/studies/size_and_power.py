"""How often each backtest rejects right forecasts (size) and wrong ones (power).

Run `python -m benchmarks.studies.size_and_power`. It prints the tables of docs/evidence/.
"""

import argparse
from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd
from scipy import signal, stats

from bayesgarch.evaluate.assessment import Assessment, assess
from bayesgarch.evaluate.ranking import diebold_mariano, model_confidence_set

FREEDOM = 5
STUDENT = stats.t(FREEDOM, scale=np.sqrt(1 - 2 / FREEDOM))
NORMAL = stats.norm()

type Experiment = Callable[[np.random.Generator], Assessment]


def garch_t(days: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Returns and volatilities of a GARCH(1,1) with t errors and unit variance."""
    burn_in = 200
    shocks = STUDENT.rvs(burn_in + days, random_state=rng)
    variance = np.ones(len(shocks))
    for day, shock in enumerate(shocks[:-1]):
        variance[day + 1] = 0.02 + (0.08 * shock**2 + 0.9) * variance[day]
    volatility = np.sqrt(variance[burn_in:])
    return volatility * shocks[burn_in:], volatility


def one_day(
    days: int,
    level: float,
    distribution: stats.distributions.rv_frozen = STUDENT,
    *,
    constant: bool = False,
    null_draws: bool = False,
) -> Experiment:
    """GARCH-t returns, forecast by `distribution` times the true or a constant volatility."""
    var = distribution.ppf(level)
    es = distribution.expect(lb=var, conditional=True)

    def run(rng: np.random.Generator) -> Assessment:
        returns, volatility = garch_t(days, rng)
        scale = np.ones(days) if constant else volatility
        return assess(
            returns,
            scale * var,
            scale * es,
            level=level,
            pit=distribution.cdf(returns / scale),
            null_returns=scale * distribution.rvs((200, days), random_state=rng)
            if null_draws
            else None,
            seed=rng,
        )

    return run


def ten_days(days: int, level: float, understated: float, rng: np.random.Generator) -> Assessment:
    """Overlapping sums of ten normal returns, forecast with `understated` times their scale."""
    returns = np.convolve(rng.standard_normal(days + 9), np.ones(10), "valid")
    scale = np.full(days, understated * np.sqrt(10))
    var = NORMAL.ppf(level)
    es = NORMAL.pdf(var) / (1 - level)
    pit = NORMAL.cdf(returns / scale)
    return assess(returns, scale * var, scale * es, level=level, horizon=10, pit=pit, seed=rng)


SIZE: dict[str, Experiment] = {
    "250, 99%": one_day(250, 0.99),
    "250, 97.5%": one_day(250, 0.975),
    "1,000, 99%": one_day(1000, 0.99),
    "1,000, 97.5%": one_day(1000, 0.975),
    "1,000, 97.5%, `null_returns`": one_day(1000, 0.975, null_draws=True),
    "1,000, 97.5%, 10-day": partial(ten_days, 1000, 0.975, 1.0),
}
POWER: dict[str, Experiment] = {
    "Normal errors, 250": one_day(250, 0.975, NORMAL),
    "Normal errors, 1,000": one_day(1000, 0.975, NORMAL),
    "Constant volatility, 1,000": one_day(1000, 0.975, constant=True),
    "10-day scale 20% low, 1,000": partial(ten_days, 1000, 0.975, 0.8),
}


def rejections(experiment: Experiment, repeats: int, rng: np.random.Generator) -> pd.Series:
    """Percent of runs that fail each test; in brackets, that would by the textbook p-value."""
    runs = [experiment(rng) for _ in range(repeats)]
    by_test = pd.concat([run.tests for run in runs]).groupby("test", sort=False)
    cells = {}
    for name, rows in by_test:
        cell = f"{100 * (~rows['passed']).sum() / repeats:.1f}"
        if rows["asymptotic_p_value"].notna().any():
            cell += f" ({100 * (rows['asymptotic_p_value'] <= 0.05).mean():.1f})"
        cells[f"`{name}`"] = cell
    cells["The gate"] = f"{100 * np.mean([not run.passed for run in runs]):.1f}"
    return pd.Series(cells)


def false_rankings(days: int, horizon: int, repeats: int, rng: np.random.Generator) -> pd.Series:
    """Percent of runs that tell apart four forecasters of equal mean loss."""
    differ = dropped = 0
    for _ in range(repeats):
        noise = rng.standard_normal((days + horizon, 4))
        losses = pd.DataFrame(signal.lfilter(np.ones(horizon), 1, noise, axis=0)[horizon:])
        differ += diebold_mariano(losses[0], losses[1], horizon).p_value <= 0.05
        dropped += not model_confidence_set(losses, horizon=horizon, seed=rng)["included"].all()
    counts = {"Diebold–Mariano at 5%": differ, "Confidence set at 10% drops any": dropped}
    return pd.Series({name: f"{100 * count / repeats:.1f}" for name, count in counts.items()})


def print_table(title: str, columns: dict[str, pd.Series]) -> None:
    table = pd.DataFrame(columns)
    rows = [[title, *table], ["---"] * (len(columns) + 1), *table.itertuples()]
    print(*(f"| {' | '.join(row)} |" for row in rows), "", sep="\n", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=1000, help="a quarter as many for power")
    repeats = parser.parse_args().repeats
    rng = np.random.default_rng(1)
    print_table("Size", {name: rejections(run, repeats, rng) for name, run in SIZE.items()})
    quarter = max(repeats // 4, 1)
    print_table("Power", {name: rejections(run, quarter, rng) for name, run in POWER.items()})
    rng = np.random.default_rng(2)
    cases = [(250, 1), (1000, 1), (250, 10), (1000, 10)]
    print_table("Size", {f"{n:,}, {h}-day": false_rankings(n, h, repeats, rng) for n, h in cases})


if __name__ == "__main__":
    main()
