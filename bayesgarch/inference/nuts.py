"""NUTS through nutpie: the coordinates in which it moves, how boldly, and its chains.

A few rounds of importance sampling find a transport map under which the posterior is close to a
standard normal. nutpie can follow the normal part of the dynamics exactly, so that there about
three long steps make an independent draw. Without such a map it takes ordinary steps, in the
coordinates that the curvature at the mode whitens.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import nutpie
import pyarrow as pa

from bayesgarch.engine.nutpie_bridge import POSITION, nutpie_model
from bayesgarch.inference.diagnostics import ESS_PER_CHAIN, MAX_TREE_DEPTH, SamplerOutput, diagnosed
from bayesgarch.inference.jumps import jump_between_modes
from bayesgarch.inference.modes import Mode, posterior_modes
from bayesgarch.inference.objective import Target
from bayesgarch.inference.proposal import Adaptation, StudentProposal, TransportProposal, laplace
from bayesgarch.inference.transport import TransportMap
from bayesgarch.modelling.settings import Settings
from bayesgarch.support.progress import progress_bar
from bayesgarch.support.streams import Stream

_STATISTICS = (
    *("diverging", "energy", "logp", "depth", "maxdepth_reached"),
    *("n_steps", "step_size", "mean_tree_accept"),
)
# A lower mode within this many log units of the highest may hold real mass: a chain starts there.
_RIVAL_DEPTH = 5.0
# Acceptance rates under a map: where the posterior is smooth far out, and where it has walls.
# Any second run takes the small steps of the third.
_BOLD, _WARY, _CAREFUL = 0.83, 0.98, 0.99
# A map is used if its proposal is at least so efficient within these rounds. One that is good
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
    """A chain's position z stands for the point `whitening.placed(transport.forward(z))`."""

    whitening: StudentProposal
    transport: TransportMap | None
    acceptance: float

    @property
    def options(self) -> dict[str, Any]:
        """The options that make nutpie move by this plan."""
        under_map = {"exact_normal_trajectory": True, "max_step_size": _LONGEST_STEP}
        return {"target_accept": self.acceptance} | (under_map if self.transport else {})

    def points(self, z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For rows of z, rows of points and the log determinant that the map adds at each."""
        u, determinant = self.transport.forward(z.T) if self.transport else (z.T, np.ones(len(z)))
        return self.whitening.placed(u).T, np.log(determinant)

    def positions(self, x: np.ndarray) -> np.ndarray:
        u = self.whitening.whitened(x.T)
        return (self.transport.backward(u)[0] if self.transport else u).T


def sample_by_nuts(
    target: Target, settings: Settings, also_from: np.ndarray | None, progress: bool | None
) -> SamplerOutput:
    """A run that diverges, or fails its checks under a map, is made again with smaller steps."""
    total = settings.chains * (settings.tune + settings.draws)
    with progress_bar("Sampling", total, progress) as on_progress:
        sampler = _Sampler(target, settings, also_from, on_progress)
        plan, *second = plans(sampler.adaptation, sampler.rivals, settings.target_accept)
        estimate = sampler.run(plan)
        diverged = estimate.sample_stats["diverging"]
        # Short chains fail their checks in any coordinates.
        is_long = settings.draws >= 5 * ESS_PER_CHAIN
        map_failed = plan.transport and is_long and not estimate.converged
        if runs_again := second and (diverged.any() or map_failed):
            estimate = sampler.run(plan := second[0])
            estimate.sample_stats["first_run_diverging"] = diverged
    runs = {"first_run_divergences": int(diverged.sum()), "runs": 2 if runs_again else 1}
    return estimate.extended({"target_accept": plan.acceptance, **runs})


class _Sampler:
    """Chains start at the highest mode and at its `rivals`. Jumps also reach the lower modes."""

    def __init__(
        self,
        target: Target,
        settings: Settings,
        also_from: np.ndarray | None,
        on_progress: Callable[[int], None] | None,
    ) -> None:
        self._target, self._settings, self._on_progress = target, settings, on_progress
        modes, self._rng = posterior_modes(target, also_from), np.random.default_rng(settings.seed)
        self.adaptation = Adaptation(
            target, modes[0].x, np.random.default_rng([settings.seed, Stream.NUTS_ADAPTATION])
        )
        self._highest, self._further = modes[0], self.adaptation.further_modes(modes)
        lowest = self._highest.log_density - _RIVAL_DEPTH
        self.rivals = [each for each in self._further if each.log_density > lowest]

    def run(self, plan: NutsPlan) -> SamplerOutput:
        target, mode, objective = self._target, self._highest.x, self._target.objective
        top, inputs = float(target(mode)[0]), np.r_[plan.whitening.centre, target.constants]
        compiled = plan.transport.compiled() if plan.transport else None
        density = objective.kernel, target.series, inputs, plan.whitening.factor, compiled, top
        models = [nutpie_model(*density, first) for first in self._first_positions(plan)]
        z, statistics = self._run_chains(models, plan.options)
        x, log_jacobian = plan.points(z.reshape(-1, len(mode)))
        statistics["logp"] += top - log_jacobian.reshape(z.shape[:2])
        x, of_jumps = x.reshape(z.shape), {}
        if objective.model.hints.has_several_modes and self._settings.draws >= ESS_PER_CHAIN:
            modes = [laplace(target, each.x) for each in (self._highest, *self._further)]
            x, statistics["logp"], acceptance = jump_between_modes(target, x, modes, self._rng)
            of_jumps = {"jump_acceptance": acceptance, "modes": len(modes)}
        draws = target.natural(objective.unmirrored(x, mode))
        estimate = diagnosed(draws, mode, objective.names, objective.free, statistics)
        return estimate.extended(of_jumps)

    def _first_positions(self, plan: NutsPlan) -> Iterator[np.ndarray]:
        """Chains start twice as widely spread as the posterior, and at every rival mode."""
        homes = plan.positions(np.array([each.x for each in (self._highest, *self.rivals)]))
        lowest = self._highest.log_density - 50 - 5 * (size := homes.shape[1])
        for chain in range(self._settings.chains):
            jitter = np.outer([2, 1, 0.5, 0.1, 0.001], self._rng.standard_normal(size))
            candidates = homes[chain % len(homes)] + jitter
            usable = self._target(plan.points(candidates)[0])[0] > lowest
            yield candidates[usable.argmax() if usable.any() else -1]

    def _run_chains(
        self, models: Sequence[object], options: dict[str, Any]
    ) -> tuple[np.ndarray, dict[str, np.ndarray]]:
        """A sampler for each chain, since a shared one cannot be told which chain starts where."""
        settings, finished = self._settings, [0] * len(models)

        def report(chain: int, progress: list[nutpie.ChainProgress]) -> None:
            finished[chain] = progress[0].finished_draws
            if self._on_progress:
                self._on_progress(sum(finished))

        samplers: list[Any] = []
        traces: list[Any] = []
        try:
            for chain, model in enumerate(models):
                sampler = nutpie.sample(
                    model,
                    chains=1,
                    draws=settings.draws,
                    tune=settings.tune,
                    seed=int(self._rng.integers(2**63)),
                    maxdepth=MAX_TREE_DEPTH,
                    progress_bar=False,
                    progress_callback=partial(report, chain) if self._on_progress else None,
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

        def kept(part: int, name: str) -> list[pa.Array]:
            return [pa.array(trace[part][0].column(name))[settings.tune :] for trace in traces]

        positions = [chain.flatten().to_numpy() for chain in kept(0, POSITION)]
        statistics = {
            name: np.array([chain.to_numpy(zero_copy_only=False) for chain in kept(1, name)])
            for name in _STATISTICS
        }
        return np.reshape(positions, (len(models), settings.draws, -1)), statistics


def plans(adaptation: Adaptation, rivals: list[Mode], acceptance: float | None) -> list[NutsPlan]:
    """The plan to take and, unless the user chose the `acceptance`, one for a second run."""
    if acceptance is not None:
        return [NutsPlan(adaptation.at_mode, None, acceptance)]
    hints = adaptation.target.objective.model.hints
    plain = NutsPlan(adaptation.at_mode, None, hints.acceptance)
    careful = replace(plain, acceptance=_CAREFUL)
    if not (pilot := _pilot(adaptation, rivals)) or _is_near_its_fold(adaptation, pilot.plain):
        return [plain, careful]
    bold = NutsPlan(pilot.plain.rounded(), pilot.transport.rounded(), _BOLD)
    if (steepness := _steepness(adaptation, bold)) < _SMOOTH:
        return [bold, replace(bold, acceptance=_CAREFUL)]
    # Between several modes, what looks like a wall is mostly a valley, which jumps will cross.
    wary = replace(bold, acceptance=hints.acceptance if hints.has_several_modes else _WARY)
    return [wary if steepness < _STEEP else plain, careful]


def _pilot(adaptation: Adaptation, rivals: list[Mode]) -> TransportProposal | None:
    """The posterior's shape, if importance sampling can learn it."""
    if len(adaptation.mode) > _MOST_PARAMETERS:
        return None
    for _ in range(_ROUNDS):
        drawn = adaptation.draw(adaptation.round_size)
        had_map = isinstance(adaptation.proposal, TransportProposal)
        is_usable = drawn.efficiency > _USABLE and adaptation.covers(rivals, drawn)
        adaptation.learn(drawn)
        if had_map and is_usable and drawn.efficiency > _GOOD:
            break
    learned = adaptation.proposal
    return learned if is_usable and isinstance(learned, TransportProposal) else None


def _is_near_its_fold(adaptation: Adaptation, whitening: StudentProposal) -> bool:
    """Whether chains would cross into the mirror image, which the map was not made for."""
    objective = adaptation.target.objective
    if not objective.model.hints.sign_free:
        return False
    pivot = objective.pivot(adaptation.mode)
    return bool(
        abs(whitening.centre[pivot]) < _FAR_FROM_FOLD * np.linalg.norm(whitening.factor[pivot])
    )


def _steepness(adaptation: Adaptation, plan: NutsPlan) -> float:
    """How far the log density falls below a normal's, at one in twenty points twice as far out."""
    usual, far = 100, 400
    z = adaptation.rng.standard_normal((usual + far, len(adaptation.mode)))
    z[usual:] *= 2
    x, log_jacobian = plan.points(z)
    log_density = adaptation.target.log_density_and_states(x)[0]
    excess = log_density + log_jacobian + np.square(z).sum(axis=1) / 2
    with np.errstate(invalid="ignore"):
        return float(np.median(excess[:usual]) - np.sort(excess[usual:])[far // 20])
