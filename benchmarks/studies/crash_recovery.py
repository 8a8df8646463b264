"""Does crash-garch cover known parameters, and does it find no crash where there is none?"""

import argparse
import warnings
from collections.abc import Iterator

import pandas as pd

import bayesgarch as bg
from bayesgarch.families.crash.fit import FOUND_ABOVE
from bayesgarch.modelling.model import Model

ORDINARY = {"mu": 0.04, "omega": 0.025, "alpha": 0.03, "gamma": 0.09, "beta": 0.89}
SHAPE = {"nu": 10.0, "skew": -0.08}
CRASHES = {"a": -1.5, "b": -0.2, "c": -0.5, "crash_m": 1.55, "crash_s": 0.45}
TRUTH = ORDINARY | SHAPE | CRASHES
WITH_CRASHES = bg.CrashGARCH(fixed=TRUTH)
WITHOUT_CRASHES = bg.model("gjr-skewt", fixed=ORDINARY | SHAPE)
DAYS = 3000


def fits(source: Model, samples: int, seed: int) -> Iterator[bg.Fit]:
    paths = source.simulate(DAYS, paths=samples, seed=seed).groupby("path")["returns"]
    for number, (_, returns) in enumerate(paths):
        yield bg.CrashGARCH().fit(returns.to_numpy(), chains=2, draws=500, seed=number)


def coverage(samples: int = 100) -> None:
    truth = pd.Series(TRUTH)
    tables = (fit.summary().loc[truth.index] for fit in fits(WITH_CRASHES, samples, seed=1))
    shares = pd.DataFrame(truth.between(each["lower"], each["upper"]) for each in tables).mean()
    print(f"Share of 90% credible intervals that cover the truth: {shares.mean():.3f}")
    print(shares.to_string())


def detection(samples: int = 40) -> None:
    for title, source in (("Without", WITHOUT_CRASHES), ("With", WITH_CRASHES)):
        highest = [fit.crash_days()["probability"].max() for fit in fits(source, samples, seed=2)]
        found = sum(each > FOUND_ABOVE for each in highest)
        print(f"{title} crashes: one is found in {found} of {samples} samples", flush=True)


def main() -> None:
    studies = {"coverage": coverage, "detection": detection}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", choices=studies)
    parser.add_argument("--samples", type=int, default=argparse.SUPPRESS)
    options = vars(parser.parse_args())
    warnings.simplefilter("ignore")
    studies[options.pop("study")](**options)


if __name__ == "__main__":
    main()
