"""A default fit against an earlier commit's, and the memory of az.summary on 50,000 days."""

import argparse
import os
import subprocess
import sys
from pathlib import Path

from benchmarks.common import RELEASE, ROOT, alternate, checked_out, show, verdict

# The first fit compiles; the next nine are timed, each with its verdict and warnings.
FITS = """
import time, bayesgarch as bg
from common import sp500
returns, model = sp500(), bg.model({name!r})
model.fit(returns, seed=0)
began = time.perf_counter()
for seed in range(1, 10):
    assert model.fit(returns, seed=seed).converged
print((time.perf_counter() - began) / 9)
"""
SUMMARY = """
import arviz as az, numpy as np, bayesgarch as bg
from common import peak_megabytes, sp500
az.summary(bg.model("garch-t").fit(np.tile(sp500(), 10)[:50_000], seed=1).idata)
print(peak_megabytes())
"""


def printed_by(code: str, tree: Path | str) -> float:
    environment = os.environ | {"PYTHONPATH": str(tree)}
    run = [sys.executable, "-c", code]
    return float(subprocess.check_output(run, cwd=ROOT / "benchmarks", env=environment))


def main(commit: str, rounds: int) -> None:
    with checked_out(commit) as earlier:
        for name, most in {"garch-t": 1.05, "component-egarch-skewt": 0.5}.items():
            code = FITS.format(name=name)
            jobs = {
                label: lambda tree=tree, code=code: printed_by(code, tree)
                for label, tree in (("now", ROOT), (commit, earlier))
            }
            now, then = show(f"{name}, seconds a fit", alternate(jobs, rounds)).values()
            verdict(f"A fit of {name} over that of {commit}", now / then, at_most=most)
    verdict("Peak MB, az.summary on 50,000 days", printed_by(SUMMARY, ROOT), at_most=500)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--commit", default=RELEASE)
    parser.add_argument("--rounds", type=int, default=3)
    main(**vars(parser.parse_args()))
