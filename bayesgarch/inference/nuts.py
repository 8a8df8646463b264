"""NUTS through nutpie, whitened at the mode of the posterior."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import nutpie
import pyarrow as pa

from bayesgarch.inference.diagnostics import MAX_TREE_DEPTH, diagnosed
from bayesgarch.inference.estimate import Estimate
from bayesgarch.inference.modes import posterior_modes
from bayesgarch.inference.objective import Target
from bayesgarch.inference.optimise import Peak, curvature
from bayesgarch.inference.whitened import POSITION, whitened_model
from bayesgarch.modelling.settings import Settings
from bayesgarch.support.numerics import coarse

_STATISTICS = (
    *("diverging", "energy", "logp", "depth", "maxdepth_reached"),
    *("n_steps", "step_size", "mean_tree_accept"),
)
# A lower mode within this many log units of the highest may hold real mass: a chain starts there.
_RIVAL_DEPTH = 5.0
# After a divergence the chains run once more, with the small steps that this acceptance rate needs.
_CAREFUL_ACCEPTANCE = 0.99


def sample_posterior(
    target: Target,
    settings: Settings,
    also_from: np.ndarray | None = None,
    on_progress: Callable[[int], None] | None = None,
) -> Estimate:
    model = target.objective.model
    peaks = posterior_modes(target, also_from)
    centre = peaks[0].x
    factor = _whitening(curvature(target, centre))
    rng = np.random.default_rng(settings.seed)
    firsts = _first_positions(target, peaks, factor, settings.chains, rng)
    models = [whitened_model(target, centre, factor, first) for first in firsts]
    acceptance = settings.target_accept or model.acceptance
    positions, statistics = _run_chains(models, acceptance, settings, rng, on_progress)
    diverged = statistics["diverging"]
    if runs_again := diverged.any() and settings.target_accept is None:
        acceptance = _CAREFUL_ACCEPTANCE
        positions, statistics = _run_chains(models, acceptance, settings, rng, on_progress)
        statistics["first_run_diverging"] = diverged

    statistics["logp"] += target(centre)[0]
    objective = target.objective
    draws = target.natural(objective.unmirrored(centre + positions @ factor.T, centre))
    estimate = diagnosed(draws, centre, objective.names, objective.free, statistics)
    runs = {
        "target_accept": acceptance,
        "first_run_divergences": int(diverged.sum()),
        "runs": 2 if runs_again else 1,
    }
    return replace(estimate, diagnostics=estimate.diagnostics | runs)


def _whitening(information: np.ndarray) -> np.ndarray:
    """A root of the inverse. Where the curvature is poor or negative, a width of 2 stands in."""
    values, vectors = np.linalg.eigh(information)
    # By QR, since the inverse itself can be too ill-conditioned for a Cholesky factor.
    upper = np.linalg.qr((vectors / np.sqrt(np.maximum(np.abs(values), 0.25))).T, mode="r")
    factor = upper.T * np.sign(np.diag(upper))
    return coarse(factor, 2.0 ** (np.floor(np.log2(np.diag(factor)))[:, None] - 6))


def _first_positions(
    target: Target, peaks: list[Peak], factor: np.ndarray, chains: int, rng: np.random.Generator
) -> list[np.ndarray]:
    """Chains start twice as widely spread as the posterior, and at every rival mode."""
    homes = [np.zeros(len(factor))]
    for peak in peaks[1:]:
        position = np.linalg.solve(factor, peak.x - peaks[0].x)
        is_new = all(np.linalg.norm(position - home) > 1 for home in homes)
        if is_new and peak.value > peaks[0].value - _RIVAL_DEPTH:
            homes.append(position)
    firsts = []
    for chain in range(chains):
        jitter = np.outer([2, 1, 0.5, 0.1, 0.001], rng.standard_normal(len(factor)))
        candidates = homes[chain % len(homes)] + jitter
        heights = target(peaks[0].x + candidates @ factor.T)[0]
        usable = heights > peaks[0].value - 50 - 5 * len(factor)
        firsts.append(candidates[usable.argmax() if usable.any() else -1])
    return firsts


def _run_chains(
    models: list[Any],
    acceptance: float,
    settings: Settings,
    rng: np.random.Generator,
    on_progress: Callable[[int], None] | None,
) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """One sampler for each chain, since a shared one cannot be told which chain starts where."""
    finished = [0] * len(models)

    def report(chain: int, progress: list[Any]) -> None:
        finished[chain] = progress[0].finished_draws
        if on_progress:
            on_progress(sum(finished))

    samplers: list[Any] = []
    traces: list[Any] = []
    try:
        for chain, model in enumerate(models):
            sampler = nutpie.sample(
                model,
                chains=1,
                draws=settings.draws,
                tune=settings.tune,
                seed=int(rng.integers(2**63)),
                target_accept=acceptance,
                maxdepth=MAX_TREE_DEPTH,
                progress_bar=False,
                progress_callback=partial(report, chain) if on_progress else None,
                return_raw_trace=True,
                blocking=False,
            )
            samplers.append(sampler)
            if len(samplers) - len(traces) == settings.cores:
                traces.append(samplers[len(traces)].wait().get_arrow_trace())
        traces += [sampler.wait().get_arrow_trace() for sampler in samplers[len(traces) :]]
    except BaseException:
        for sampler in samplers:
            sampler.__del__()  # cancels a sampler that still runs
        raise

    def kept(part: int, name: str) -> list[Any]:
        return [pa.array(trace[part][0].column(name))[settings.tune :] for trace in traces]

    positions = [chain.flatten().to_numpy() for chain in kept(0, POSITION)]
    statistics = {
        name: np.array([chain.to_numpy(zero_copy_only=False) for chain in kept(1, name)])
        for name in _STATISTICS
    }
    return np.reshape(positions, (len(models), settings.draws, -1)), statistics
