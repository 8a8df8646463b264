"""PyMC's own `GARCH11`, sampled by nutpie, whose counterpart of a dense metric is of low rank."""

import time

import numpy as np
import nutpie
import pymc as pm
from scipy.special import expit, logit

from benchmarks.speed.peers.problem import CHAINS, DRAWS, Problem, Run, Tuning


class Garch11:
    def __init__(self, problem: Problem) -> None:
        self._problem, began = problem, time.perf_counter()
        names, scale = problem.target.objective.free, problem.data["scale"]
        with pm.Model() as model:
            pairs = zip(problem.priors, names, strict=True)
            mean, alpha, share, level = (prior.create_variable(name) for prior, name in pairs)
            beta, shocks = (1 - alpha) * share, problem.data["returns"] - 0.25 * scale * mean
            omega = scale**2 * (1 - beta + 1e-9) * level
            first = pm.math.sqrt(omega + (alpha + beta) * (shocks**2).mean())
            steps = len(problem.data["returns"]) - 1
            distribution = pm.GARCH11.dist(omega, alpha, beta, initial_vol=first, steps=steps)
            pm.Potential("returns", pm.logp(distribution, shocks))
        x = problem.target.objective.start()
        starts = dict(zip(names, (x[0], expit(x[1]), expit(x[2]), np.exp(x[3])), strict=True))
        self._compiled = nutpie.compile_pymc_model(model, initial_points=starts)
        self.compile_seconds = time.perf_counter() - began
        problem.require_same_density("pm.GARCH11", lambda x: self._compiled.logp_func(x)[0])

    def sample(self, seed: int, tuning: Tuning) -> Run:
        began = time.perf_counter()
        trace = nutpie.sample(
            self._compiled,
            chains=CHAINS,
            draws=DRAWS,
            tune=tuning.warmup,
            adaptation="low_rank" if tuning.dense else "diag",
            seed=seed,
            progress_bar=False,
        )
        seconds, posterior = time.perf_counter() - began, trace["posterior"]
        mean, alpha, share, level = (
            posterior[name] for name in self._problem.target.objective.free
        )
        coordinates = np.stack([mean, logit(alpha), logit(share), np.log(level)], axis=-1)
        steps = sum(int(trace[f"{part}sample_stats"]["n_steps"].sum()) for part in ("", "warmup_"))
        divergences = int(trace["sample_stats"]["diverging"].sum())
        return Run(self._problem.natural(coordinates), seconds, divergences, steps)
