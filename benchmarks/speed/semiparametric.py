"""The smoother's cost as the days grow, and the joint fit's time and memory beside garch-t.

python -m benchmarks.speed.semiparametric [--rounds 5]
"""

import argparse
from functools import partial

import numpy as np

import bayesgarch as bg
from bayesgarch.families.semiparametric.smoothing import Smoother
from benchmarks.common import alternate, peak_megabytes, seconds, show, sp500, verdict


def smooth(values: np.ndarray) -> None:
    Smoother(len(values), 0.1)(values)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=5)
    rounds, returns = parser.parse_args().rounds, sp500()[-5000:]

    # A longer history of the same kind: the clusters repeat, and the scale moves once.
    series = {
        f"{5000 * copies:,} days": np.tile(returns, copies) * np.linspace(1, 2, 5000 * copies)
        for copies in (1, 10)
    }
    for what, job, repeats in (
        ("one smooth", lambda x: smooth(np.abs(x)), 50),
        ("power, bandwidth and scale", bg.Semiparametric().two_steps.estimate, 2),
    ):
        jobs = {name: partial(seconds, partial(job, x), repeats) for name, x in series.items()}
        short, long = show(f"Seconds for {what}", alternate(jobs, rounds)).values()
        verdict("Ten times the days cost", long / short, at_most=15)

    fits = {
        name: partial(bg.model(name).fit, returns, seed=1) for name in ("garch-t", "semi-garch-t")
    }
    for fit in fits.values():
        fit()  # compiles
    jobs = {name: partial(seconds, fit) for name, fit in fits.items()}
    plain, joint = show("Seconds for NUTS on 5,000 days", alternate(jobs, rounds)).values()
    verdict("The joint fit takes, as a multiple of garch-t", joint / plain, at_most=10)
    verdict("Peak memory in MB", peak_megabytes(), at_most=1000)


if __name__ == "__main__":
    main()
