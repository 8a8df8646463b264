"""Chooses the coordinates in which NUTS moves, and how boldly.

A few rounds of importance sampling find coordinates in which the posterior is close to a standard
normal. nutpie can follow the normal part of the dynamics exactly, so that there about three long
steps make an independent draw. Without such coordinates it takes ordinary steps, in those that the
curvature at the mode whitens.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import nutpie
import pyarrow as pa

from bayesgarch.inference.diagnostics import ESS_PER_CHAIN, MAX_TREE_DEPTH, SamplerOutput, diagnosed
from bayesgarch.inference.jumps import jumped
from bayesgarch.inference.modes import Mode, posterior_modes
from bayesgarch.inference.objective import Target
from bayesgarch.inference.proposal import Adaptation, Bent, StudentProposal, further_modes, laplace
from bayesgarch.inference.transport import TransportMap
from bayesgarch.engine.nutpie_bridge import POSITION, whitened_model
from bayesgarch.modelling.settings import Settings

_STATISTICS = (
    *("diverging", "energy", "logp", "depth", "maxdepth_reached"),
    *("n_steps", "step_size", "mean_tree_accept"),
)
# A lower mode within this many log units of the highest may hold real mass: a chain starts there.
_RIVAL_DEPTH = 5.0
# Acceptance rates in the bend: where the posterior is smooth far out, and where it has walls.
# Any second run takes the small steps of the third.
_BOLD, _WARY, _CAREFUL = 0.83, 0.98, 0.99
# The bend is used if its proposal is at least so efficient within these rounds. One that is good
# needs no further round. With more parameters, compiling it takes longer than it saves.
_ROUNDS, _USABLE, _GOOD, _MOST_PARAMETERS = 4, 0.4, 0.7, 21
# Up to the first steepness long steps hardly ever diverge. From the second, plain ones do better.
_SMOOTH, _STEEP = 12.0, 50.0
# With a step near a half turn of the normal's dynamics, a chain would only change its sign.
_LONGEST_STEP = 1.3
# In posterior sds.
_FAR_FROM_FOLD = 6.0


@dataclass(frozen=True)
class NutsPlan:
    """A chain's position z stands for the point `ellipse.placed(bend.forward(z))`."""

    ellipse: StudentProposal
    bend: TransportMap | None
    acceptance: float

    @property
    def options(self) -> dict[str, Any]:
        """Those of nutpie."""
        in_bend = {"exact_normal_trajectory": True, "max_step_size": _LONGEST_STEP}
        return {"target_accept": self.acceptance} | (in_bend if self.bend else {})

    def points(self, z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For rows of z, rows of points and the log determinant that the bend adds at each."""
        u, determinant = self.bend.forward(z.T) if self.bend else (z.T, np.ones(len(z)))
        return self.ellipse.placed(u).T, np.log(determinant)

    def positions(self, x: np.ndarray) -> np.ndarray:
        u = self.ellipse.whitened(x.T)
        return (self.bend.backward(u)[0] if self.bend else u).T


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


def routes(adaptation: Adaptation, rivals: list[Mode], acceptance: float | None) -> list[NutsPlan]:
    """The route to take and, unless the user chose the `acceptance`, one for a second run."""
    if acceptance is not None:
        return [NutsPlan(adaptation.at_mode, None, acceptance)]
    model = adaptation.target.objective.model
    plain = NutsPlan(adaptation.at_mode, None, model.acceptance)
    careful = replace(plain, acceptance=_CAREFUL)
    if not (bent := _pilot(adaptation, rivals)) or _is_near_its_fold(adaptation, bent.ellipse):
        return [plain, careful]
    bold = NutsPlan(bent.ellipse.rounded(), bent.bend.rounded(), _BOLD)
    if (steepness := _steepness(adaptation, bold)) < _SMOOTH:
        return [bold, replace(bold, acceptance=_CAREFUL)]
    # Between several modes, what looks like a wall is mostly a valley, which jumps will cross.
    wary = replace(bold, acceptance=model.acceptance if model.has_several_modes else _WARY)
    return [wary if steepness < _STEEP else plain, careful]


def _pilot(adaptation: Adaptation, rivals: list[Mode]) -> Bent | None:
    """The posterior's shape, if importance sampling can learn it."""
    if len(adaptation.mode) > _MOST_PARAMETERS:
        return None
    for _ in range(_ROUNDS):
        drawn = adaptation.draw(adaptation.round_size)
        was_bent = isinstance(adaptation.proposal, Bent)
        is_usable = drawn.efficiency > _USABLE and adaptation.covers(rivals, drawn)
        adaptation.learn(drawn)
        if was_bent and is_usable and drawn.efficiency > _GOOD:
            break
    return adaptation.proposal if is_usable and isinstance(adaptation.proposal, Bent) else None


def _is_near_its_fold(adaptation: Adaptation, ellipse: StudentProposal) -> bool:
    """Then chains cross into the posterior's mirror image, which the bend was not made for."""
    objective = adaptation.target.objective
    if not objective.model.sign_free:
        return False
    pivot = objective.pivot(adaptation.mode)
    return bool(abs(ellipse.centre[pivot]) < _FAR_FROM_FOLD * np.linalg.norm(ellipse.factor[pivot]))


def _steepness(adaptation: Adaptation, route: NutsPlan) -> float:
    """How far the log density falls below a normal's, at one in twenty points twice as far out."""
    usual, far = 100, 400
    z = adaptation.rng.standard_normal((usual + far, len(adaptation.mode)))
    z[usual:] *= 2
    x, log_stretch = route.points(z)
    excess = adaptation.target.heights_and_states(x)[0] + log_stretch + np.square(z).sum(axis=1) / 2
    with np.errstate(invalid="ignore"):
        return float(np.median(excess[:usual]) - np.sort(excess[usual:])[far // 20])
