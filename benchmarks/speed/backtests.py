"""A Bayesian backtest against `arch` refitting daily: python -m benchmarks.speed.backtests"""

import numpy as np

import bayesgarch as bg
from benchmarks.common import peak_megabytes, seconds, sp500, verdict

TEST_DAYS = 1000


def main() -> None:
    returns, results = sp500(), {}

    def ours() -> None:
        run = bg.backtest("garch-t", returns, test_days=TEST_DAYS, seed=1, progress=False)
        results["ours"] = run.forecasts.query("level == 0.99")["var"].to_numpy()
        print(run)

    def theirs() -> None:
        from arch import arch_model

        model, found = arch_model(returns, dist="t"), []
        for day in range(len(returns) - TEST_DAYS, len(returns)):
            fit = model.fit(last_obs=day, disp="off")
            mu, omega, alpha, beta, nu = fit.params
            shock, volatility = fit.resid.iloc[day - 1], fit.conditional_volatility.iloc[day - 1]
            variance = omega + alpha * shock**2 + beta * volatility**2
            found.append(-mu - np.sqrt(variance) * model.distribution.ppf(0.01, [nu]))
        results["arch"] = np.array(found)

    our_time = seconds(ours)
    verdict("Peak megabytes", peak_megabytes(), at_most=1000)
    their_time = seconds(theirs)
    print(f"bayesgarch {our_time:.1f} s, with imports and compilation; arch {their_time:.1f} s")
    verdict("Time against arch", our_time / their_time, at_most=1)
    gap = np.abs(results["ours"] / results["arch"] - 1)
    print(f"The two 99% VaRs differ by {np.median(gap):.1%} on the median day.")


if __name__ == "__main__":
    main()
