"""A Bayesian backtest against `arch` refitting daily: python -m benchmarks.speed.backtests"""

from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np

import bayesgarch as bg
from benchmarks.common import peak_megabytes, seconds, sp500, verdict

TEST_DAYS = 1000


def ours(method: str) -> tuple[float, float, np.ndarray]:
    """In a process of its own, so that the package's imports count."""
    returns, runs = sp500(), []
    options = {"test_days": TEST_DAYS, "method": method, "seed": 1, "progress": False}
    time = seconds(lambda: runs.append(bg.backtest("garch-t", returns, **options)))
    return time, peak_megabytes(), runs[0].forecasts.query("level == 0.99")["var"].to_numpy()


def main() -> None:
    from arch import arch_model

    returns, found = sp500(), []
    model = arch_model(returns, dist="t")

    def theirs() -> None:
        for day in range(len(returns) - TEST_DAYS, len(returns)):
            fit = model.fit(last_obs=day, disp="off")
            mu, omega, alpha, beta, nu = fit.params
            shock, volatility = fit.resid.iloc[day - 1], fit.conditional_volatility.iloc[day - 1]
            variance = omega + alpha * shock**2 + beta * volatility**2
            found.append(-mu - np.sqrt(variance) * model.distribution.ppf(0.01, [nu]))

    their_time = seconds(theirs)
    for method in ("importance", "nuts"):
        with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as process:
            # The first run fills the cache of machine code.
            first, (our_time, megabytes, var) = process.map(ours, [method] * 2)
        print(f"{method} {our_time:.1f} s ({first[0]:.1f} s at first); arch {their_time:.1f} s")
        verdict("Time against arch", our_time / their_time, at_most=0.08)
        verdict("Peak megabytes", megabytes, at_most=1000)
        gap = np.median(np.abs(var / found - 1))
        print(f"The two 99% VaRs differ by {gap:.1%} on the median day.")


if __name__ == "__main__":
    main()
