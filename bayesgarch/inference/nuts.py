"""NUTS through nutpie."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import nutpie
import pyarrow as pa

from bayesgarch.inference.adaptation import Adaptation, laplace
from bayesgarch.inference.diagnostics import ESS_PER_CHAIN, MAX_TREE_DEPTH, diagnosed
from bayesgarch.inference.estimate import SamplerOutput
from bayesgarch.inference.jumps import jumped
from bayesgarch.inference.modes import further_modes, posterior_modes
from bayesgarch.inference.objective import Target
from bayesgarch.inference.optimise import Mode
from bayesgarch.inference.routes import NutsPlan, routes
from bayesgarch.inference.whitened import POSITION, whitened_model
from bayesgarch.modelling.settings import Settings

_STATISTICS = (
    *("diverging", "energy", "logp", "depth", "maxdepth_reached"),
    *("n_steps", "step_size", "mean_tree_accept"),
)
# A lower mode within this many log units of the highest may hold real mass: a chain starts there.
_RIVAL_DEPTH = 5.0


def sample_posterior(
    target: Target,
    settings: Settings,
    also_from: np.ndarray | None = None,
    on_progress: Callable[[int], None] | None = None,
) -> SamplerOutput:
    peaks, rng = posterior_modes(target, also_from), np.random.default_rng(settings.seed)
    adaptation = Adaptation(target, peaks[0].x, np.random.default_rng([settings.seed, 13]))
    further = further_modes(target, peaks, adaptation.at_mode)
    rivals = [each for each in further if each.value > peaks[0].value - _RIVAL_DEPTH]
    taken, *second = routes(adaptation, rivals, settings.target_accept)
    run = partial(_sampled, target, [peaks[0], *rivals], further, settings, rng, on_progress)
    estimate = run(taken)
    diverged = estimate.sample_stats["diverging"]
    # Short chains fail their checks in any coordinates.
    bend_failed = taken.bend and estimate.failures and settings.draws >= 5 * ESS_PER_CHAIN
    if runs_again := second and (diverged.any() or bend_failed):
        estimate = run(taken := second[0])
        estimate.sample_stats["first_run_diverging"] = diverged
    runs = {
        "target_accept": taken.acceptance,
        "first_run_divergences": int(diverged.sum()),
        "runs": 2 if runs_again else 1,
    }
    return replace(estimate, diagnostics=estimate.diagnostics | runs)


def _sampled(
    target: Target,
    peaks: list[Mode],
    further: list[Mode],
    settings: Settings,
    rng: np.random.Generator,
    on_progress: Callable[[int], None] | None,
    route: NutsPlan,
) -> SamplerOutput:
    """Chains start at the `peaks`. Jumps also reach the `further` modes that are lower."""
    mode, objective = peaks[0].x, target.objective
    top, firsts = float(target(mode)[0]), _first_positions(target, peaks, route, settings, rng)
    models = [whitened_model(target, top, route.ellipse, route.bend, first) for first in firsts]
    z, statistics = _run_chains(models, route.options, settings, rng, on_progress)
    x, log_stretch = route.points(z.reshape(-1, len(mode)))
    statistics["logp"] += top - log_stretch.reshape(z.shape[:2])
    x, of_jumps = x.reshape(z.shape), {}
    if objective.model.has_several_modes and settings.draws >= ESS_PER_CHAIN:
        modes = [laplace(target, each.x) for each in (peaks[0], *further)]
        x, statistics["logp"], of_jumps["jump_acceptance"] = jumped(target, x, modes, rng)
        of_jumps["modes"] = len(modes)
    draws = target.natural(objective.unmirrored(x, mode))
    estimate = diagnosed(draws, mode, objective.names, objective.free, statistics)
    return replace(estimate, diagnostics=estimate.diagnostics | of_jumps)


def _first_positions(
    target: Target, peaks: list[Mode], route: NutsPlan, settings: Settings, rng: np.random.Generator
) -> list[np.ndarray]:
    """Chains start twice as widely spread as the posterior, and at every rival mode."""
    homes, size = route.positions(np.array([each.x for each in peaks])), len(peaks[0].x)
    firsts = []
    for chain in range(settings.chains):
        jitter = np.outer([2, 1, 0.5, 0.1, 0.001], rng.standard_normal(size))
        candidates = homes[chain % len(homes)] + jitter
        usable = target(route.points(candidates)[0])[0] > peaks[0].value - 50 - 5 * size
        firsts.append(candidates[usable.argmax() if usable.any() else -1])
    return firsts


def _run_chains(
    models: list[Any],
    options: dict[str, Any],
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
                maxdepth=MAX_TREE_DEPTH,
                progress_bar=False,
                progress_callback=partial(report, chain) if on_progress else None,
                return_raw_trace=True,
                blocking=False,
                **options,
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
