"""A whole posterior, and our MLE, beside the point estimates of arch and scivol on 5,030 real days.

python -m benchmarks.speed.against_arch [--rounds 15]
"""

import argparse
import compileall
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from functools import partial
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np
from arch import arch_model

import bayesgarch as bg
from benchmarks.common import VERDICTS, alternate, seconds, show, sp500, verdict

IN_ARCH = {
    "garch-t": {"dist": "t"},
    "gjr-skewt": {"o": 1, "dist": "skewt"},
    "egarch-t": {"vol": "EGARCH", "o": 1, "dist": "t"},
}
# Each model's peer in arch, and the most CPU that its posterior may take against that peer's MLE.
POSTERIORS = {
    "garch-t": ("garch-t", 1),
    "gjr-skewt": ("gjr-skewt", 1),
    "component-egarch-skewt": ("gjr-skewt", 1.5),
}
VAR_BY_ARCH = """
import sys, numpy as np, pandas as pd
from arch import arch_model
returns = 100 * np.log(pd.read_csv(sys.argv[1])["Adj Close"]).diff().dropna()
fit = arch_model(returns, o=1, dist="skewt").fit(disp="off")
day, z = fit.forecast(horizon=1), fit.model.distribution.ppf(0.01, fit.params[-2:])
print(-day.mean.iloc[-1, 0] - np.sqrt(day.variance.iloc[-1, 0]) * z)
"""


def by_arch(name: str, returns: Any, **options: Any) -> float:
    fit = arch_model(returns, **IN_ARCH[name], **options).fit(disp="off")
    _ = fit.std_err  # computed on demand
    return fit.loglikelihood


def by_mle(model: Any, returns: Any) -> float:
    fit = model.fit(returns, method="mle")
    fit.summary()
    return fit.log_likelihood


def by_scivol(model: Any, returns: Any) -> float:
    fit = model.fit(returns.to_numpy())
    _ = fit.std_errors
    return fit.log_likelihood


def cpu_milliseconds(title: str, jobs: dict[str, Callable[[], Any]], rounds: int) -> list[float]:
    """The medians, over all of the process's threads."""

    def timed(job: Callable[[], Any]) -> float:
        time.sleep(0.2)  # BLAS's threads spin for a while after the job before
        began = time.process_time()
        job()
        return 1e3 * (time.process_time() - began)

    for job in jobs.values():
        job()  # compiles
    found = alternate({name: partial(timed, job) for name, job in jobs.items()}, rounds)
    return list(show(f"{title}, milliseconds of CPU", found).values())


def posteriors(rounds: int) -> None:
    returns, seeds = sp500(), count()

    def sampled(model: Any) -> None:
        fit = model.fit(returns, method="importance", seed=next(seeds))
        assert (fit.method, fit.converged) == ("importance", True)
        fit.summary()

    for name, (peer, most) in POSTERIORS.items():
        jobs = {
            "importance": partial(sampled, bg.model(name)),
            "arch": partial(by_arch, peer, returns),
        }
        ours, theirs = cpu_milliseconds(name, jobs, rounds)
        verdict(f"2,000 effective draws of {name} over arch's {peer}", ours / theirs, at_most=most)


def maximum_likelihood(rounds: int) -> None:
    """With a zero mean, which is the one form that all three have."""
    import scivol

    scivol.settings.show_progress = False
    in_scivol = {
        "garch-t": scivol.GARCH(1, 1) + scivol.StudentT(),
        "gjr-skewt": scivol.GJRGARCH(1, 1) + scivol.SkewT(),
        "egarch-t": scivol.EGARCH(1, 1) + scivol.StudentT(),
    }
    returns = sp500()
    for name, peer in in_scivol.items():
        jobs = {
            "bayesgarch": partial(by_mle, bg.model(name, mean="zero"), returns),
            "arch": partial(by_arch, name, returns, mean="Zero"),
            "scivol": partial(by_scivol, peer, returns),
        }
        print(f"{name}: log-likelihoods", *(f"{fit():.1f} ({who})" for who, fit in jobs.items()))
        ours, arch, other = cpu_milliseconds("MLE with standard errors", jobs, rounds)
        verdict(f"MLE of {name} against arch", arch / ours, at_least=3)
        verdict(f"MLE of {name} against scivol", other / ours, at_least=1)


def process(rounds: int) -> None:
    from arch.data import sp500 as shipped

    # As pip does on installing, and as arch has it.
    compileall.compile_dir(Path(bg.__file__).parent, quiet=1)
    with tempfile.TemporaryDirectory() as folder:
        shipped.load().to_csv(file := Path(folder, "sp500.csv"))
        ours = "-m", "bayesgarch", "risk", file, "--method"
        commands = {method: (*ours, method) for method in ("importance", "mle", "nuts")}
        commands["arch"] = "-c", VAR_BY_ARCH, file
        run = partial(subprocess.run, check=True, capture_output=True)
        jobs = {
            name: partial(seconds, partial(run, [sys.executable, *arguments]))
            for name, arguments in commands.items()
        }
        alternate(jobs, 1)  # fills the caches
        wall = show("The whole process, warm, seconds", alternate(jobs, rounds))
    verdict(
        "risk by importance over arch's script", wall["importance"] / wall["arch"], at_most=0.75
    )


def longer(rounds: int) -> None:
    returns, seeds = sp500(), count()
    for model in map(bg.model, POSTERIORS):

        def sampled(days: Any, model: Any = model) -> None:
            assert model.fit(days, method="importance", seed=next(seeds)).method == "importance"

        jobs = {
            f"{n * len(returns):,} days": partial(sampled, np.tile(returns, n)) for n in (1, 10)
        }
        short, long = cpu_milliseconds(model.title, jobs, max(rounds // 3, 1))
        verdict(f"{model.title} by importance at ten times the days", long / short, at_most=11)


def main() -> None:
    rows = {row.__name__: row for row in (posteriors, maximum_likelihood, process, longer)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--row", action="append", choices=rows, help="by default all")
    parser.add_argument("--rounds", type=int, default=15)
    asked = parser.parse_args()
    warnings.filterwarnings("ignore", "At the MLE alpha is at its lower boundary")
    for name in asked.row or rows:
        rows[name](asked.rounds)
    print("\n== Summary", *VERDICTS, sep="\n")


if __name__ == "__main__":
    main()
