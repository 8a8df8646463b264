"""Stan's NUTS through PyStan, timed by Stan's own clock so that the transport is left out."""

import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.speed.peers.problem import CHAINS, DRAWS, Problem, Run, Tuning
from benchmarks.speed.peers.stan_build import build, quietly

_LAWS = ("Normal", "Beta", "Gamma", "LogNormal", "StudentT")
# The end of the warm-up, in which only the step size adapts.
_LAST_BUFFER = 40


class Stan:
    def __init__(self, problem: Problem) -> None:
        self._problem, priors = problem, problem.priors
        files = (Path(__file__).with_name(f"{n}.stan") for n in ("functions", problem.model.family))
        code = "".join(file.read_text() for file in files)
        first, second = np.transpose([[x for _, x in prior.arguments[:2]] for prior in priors])
        laws = [_LAWS.index(prior.distribution) + 1 for prior in priors]
        data = problem.data | {"law": laws, "first": first, "second": second}
        data |= {"K": len(priors), "T": len(data["returns"]), "root": np.eye(len(priors))}
        for name in data.keys() & {"sums", "scores"}:
            data["M"] = data[name].shape[1]
        self._model, self.compile_seconds = build(code, data)
        with quietly():
            problem.require_same_density("Stan", lambda x: self._model.log_prob(x.tolist()))

    def sample(self, seed: int, tuning: Tuning) -> Run:
        """`seed` sets only the starts: with one of its own, PyStan would replay a stored fit.

        For a dense metric the warm-up is cut in two. The covariance of the first part's later draws
        whitens the coordinates of the rest, which comes to the same as Stan's own dense metric.
        """
        starts = self._problem.starts(seed)
        root, windows = np.eye(starts.shape[1]), {"init_buffer": 20, "window": 20}
        warmup, seconds, gradients = tuning.warmup, 0.0, 0
        if tuning.dense:
            length = warmup - _LAST_BUFFER
            early = self._run(root, starts, length, 1, term_buffer=length // 3, **windows)
            later = early.draws[:, length // 3 :]
            root = np.linalg.cholesky(np.mean([np.cov(chain.T) for chain in later], axis=0))
            starts, warmup, windows = later[:, -1], _LAST_BUFFER, dict.fromkeys(windows, 0)
            seconds, gradients = early.seconds, early.gradients
        run = self._run(root, starts, warmup, DRAWS, term_buffer=_LAST_BUFFER, **windows)
        draws = self._problem.natural(run.draws[:, warmup:])
        return Run(draws, seconds + run.seconds, run.divergences, gradients + run.gradients)

    def _run(
        self, root: np.ndarray, starts: np.ndarray, warmup: int, draws: int, **options: Any
    ) -> Run:
        """Its draws are coordinates, as (chain, draw, coordinate), and include the warm-up."""
        model = replace(self._model, data=self._model.data | {"root": root.tolist()})
        with quietly():
            fit = model.sample(
                num_chains=CHAINS,
                num_warmup=warmup,
                num_samples=draws,
                save_warmup=True,
                init=[{"w": np.linalg.solve(root, start)} for start in starts],
                **options,
            )
        totals = (re.search(rb"([\d.]+) seconds \(Total\)", out) for out in fit.stan_outputs)
        return Run(
            (root @ fit["w"]).reshape(len(root), -1, CHAINS).T,
            max(float(total[1]) for total in totals),
            int(fit["divergent__"][0, warmup * CHAINS :].sum()),
            int(fit["n_leapfrog__"].sum()),
        )
