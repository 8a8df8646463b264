"""GARCH(1,1) on 5,030 S&P 500 returns, against `pm.GARCH11` and NumPyro.

python benchmarks/speed.py [--rounds 3]

All draw 4 chains of 1,000 under the same priors. Warm-up and our search for the mode count as
sampling; compilation is shown apart.
"""

import argparse

from common import alternate, gradient_timer, peak_megabytes, show, sp500, verdict
from peers import CHAINS, DRAWS, NAMES, NumPyroSampler, PyMCGarch, Run, numpyro_garch

import bayesgarch as bg


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=3)
    rounds = parser.parse_args().rounds
    returns, model = sp500(), bg.model("garch")

    def ours(seed: int) -> Run:
        fit = model.fit(returns, chains=CHAINS, draws=DRAWS, seed=seed, progress=False)
        draws = fit._fitted.estimate.draws
        return Run(dict(zip(NAMES, draws.transpose(2, 0, 1), strict=True)), fit.timing["sample"])

    first = model.fit(returns, seed=0, progress=False)
    first.risk()
    verdict("Peak megabytes of a fit with its risk", peak_megabytes(), at_most=1000)
    values = returns.to_numpy()
    # NumPyro has no default warm-up, so it gets the length of ours.
    numpyro = NumPyroSampler(lambda: numpyro_garch(values), NAMES, first._fitted.settings.tune)
    pymc = PyMCGarch(values)
    compiling = {"bayesgarch": first.timing["compile"]}
    compiling |= {"pm.GARCH11": pymc.compile_seconds, "NumPyro": numpyro.compile_seconds}
    show("Compilation, seconds", {name: [value] for name, value in compiling.items()})

    jobs = {"bayesgarch": gradient_timer(model, returns), "pm.GARCH11": pymc.gradient_microseconds}
    cost = show("Gradient, microseconds", alternate(jobs, 5))
    verdict("Against pm.GARCH11", cost["pm.GARCH11"] / cost["bayesgarch"], at_least=20)

    samplers = {"bayesgarch": ours, "NumPyro": numpyro.sample, "pm.GARCH11": pymc.sample}
    runs: dict[str, list[Run]] = {name: [] for name in samplers}
    for seed in range(1, rounds + 1):
        for name, sample in samplers.items():
            runs[name].append(sample(seed))
    rates = {name: [run.ess_per_second for run in found] for name, found in runs.items()}
    rate = show("Least bulk ESS per second", rates)
    verdict("Against pm.GARCH11", rate["bayesgarch"] / rate["pm.GARCH11"], at_least=30)
    verdict("Against NumPyro", rate["bayesgarch"] / rate["NumPyro"], at_least=3)

    reference = runs["bayesgarch"][0].draws
    for name in ("NumPyro", "pm.GARCH11"):
        draws = runs[name][0].draws
        gap = max(abs(draws[k].mean() - x.mean()) / x.std() for k, x in reference.items())
        verdict(f"Largest gap to {name}'s posterior means, in sd", gap, at_most=0.15)
    print(f"Peak megabytes with both peers loaded: {peak_megabytes():.0f}")


if __name__ == "__main__":
    main()
