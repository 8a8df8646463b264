"""Adaptive importance sampling from the mode, which checks itself and says where it fails."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import logsumexp

from bayesgarch.inference.adaptation import Adaptation, Weighted, laplace
from bayesgarch.inference.diagnostics import RHAT_LIMIT
from bayesgarch.inference.estimate import Estimate
from bayesgarch.inference.modes import posterior_modes
from bayesgarch.inference.objective import Target
from bayesgarch.inference.optimise import Peak
from bayesgarch.inference.resampling import balanced_counts, summaries
from bayesgarch.modelling.settings import Settings
from bayesgarch.support.pareto import effective_count, pareto_k_limit, smoothed_weights

# Resampling costs a little of what the weights are worth.
_MARGIN = 1.25
# A short series leaves the VaR less certain, and its draws are cheap. So the weighted draws are
# worth at least this many, over the number of days, for each one that is asked for.
_DAYS_OF_PRECISION, _MOST_PRECISION, _USUAL_DRAWS = 2000, 8, 2000
_MOST_ROUNDS, _ATTEMPTS, _TOP_UPS = 5, 3, 4
# With fewer effective draws for each one drawn, NUTS is the quicker method.
_LEAST_EFFICIENCY, _BEST_EFFICIENCY = 0.04, 0.85
# Above this Pareto k the weights have no variance. If one is large too, another attempt pays.
_GOOD_K, _LARGE_WEIGHT = 0.5, 0.005
# More is drawn while a posterior sd has a larger error than this, over the root of the draws asked.
_SD_ERROR = 1.0
# A further mode matters if it holds this share of the highest one's mass. The proposal covers it
# if a draw there would weigh no more than so many average ones.
_RIVAL_MASS, _COVERED = 1e-3, 20.0


@dataclass(frozen=True)
class Shortfall:
    """Why importance sampling gave up, in words that follow "since"."""

    reason: str
    pareto_k: float


def sample_by_importance(
    target: Target, settings: Settings, also_from: np.ndarray | None = None
) -> Estimate | Shortfall:
    peaks = posterior_modes(target, also_from)
    adaptation = Adaptation(target, peaks[0].x, np.random.default_rng([settings.seed, 12]))
    rivals = _rivals(adaptation, peaks)
    precision = min(_DAYS_OF_PRECISION / target.series.shape[1], _MOST_PRECISION)
    least = max(precision * min(settings.draws, _USUAL_DRAWS), adaptation.round_size / 2)
    aim = max(_MARGIN * settings.draws, least)
    drawn = adaptation.draw(adaptation.round_size)
    for attempts_left in reversed(range(_ATTEMPTS)):
        halves = _adapted(adaptation, drawn, aim)
        if (drawn := halves[0].joined(halves[1])).efficiency < _LEAST_EFFICIENCY:
            reason = f"only {drawn.efficiency:.1%} of its draws counted"
            return Shortfall(reason, smoothed_weights(drawn.log_weights)[1])
        run = _completed(adaptation, halves, aim, settings.draws)
        is_lumpy = attempts_left and run.weights.max() > _LARGE_WEIGHT
        limit = min(_GOOD_K, run.limit) if is_lumpy else run.limit
        if not (reason := run.uncovered(rivals) or run.failure(limit)):
            return run.estimate()
        drawn = run.drawn
    return Shortfall(reason, run.pareto_k)


def _adapted(adaptation: Adaptation, drawn: Weighted, aim: float) -> list[Weighted]:
    """Refits the proposal for as long as that saves draws. Gives two independent sets from it."""
    size = max(adaptation.round_size, round(aim / 6))
    for _ in range(_MOST_ROUNDS):
        adaptation.learn(drawn)
        halves = [adaptation.draw(size // 2) for _ in range(2)]
        drawn = halves[0].joined(halves[1])
        now = max(drawn.efficiency, 1e-9)
        if aim / now - aim / min(1.5 * now, _BEST_EFFICIENCY) < 1.5 * size:
            break
    return halves


def _completed(adaptation: Adaptation, halves: list[Weighted], aim: float, wanted: int) -> "_Run":
    """With as many further draws from the same proposal as are needed."""
    drawn = halves[0].joined(halves[1])
    growth = 1.05 * aim / (drawn.efficiency * drawn.count)
    for _ in range(_TOP_UPS):
        count = 2 * halves[0].count
        if (more := math.ceil((min(growth * count, aim / _LEAST_EFFICIENCY) - count) / 2)) > 0:
            halves = [each.joined(adaptation.draw(max(more, 50))) for each in halves]
        run = _Run(adaptation, halves, wanted)
        short = max(0.9 * aim / effective_count(run.weights), wanted / run.effective_draws)
        growth = max(short, wanted * (run.sd_error / _SD_ERROR) ** 2)
        if growth <= 1 or (short <= 1 and run.pareto_k > run.limit):
            break
        growth = min(1.1 * growth, 3)
    return run


def _rivals(adaptation: Adaptation, peaks: list[Peak]) -> list[Peak]:
    """The further modes that may hold real mass, by Laplace's approximation."""
    highest, found = adaptation.at_mode, [peaks[0]]
    for peak in peaks[1:]:
        x = adaptation.target.objective.unmirrored(peak.x, highest.centre)
        gaps = highest.whitened(np.transpose([x, *(each.x for each in found)]))
        if (np.linalg.norm(gaps[:, 1:] - gaps[:, :1], axis=0) > 0.5).all():
            volume = laplace(adaptation.target, x).log_volume - highest.log_volume
            if peak.value - peaks[0].value + volume > math.log(_RIVAL_MASS):
                found.append(Peak(x, peak.value))
    return found[1:]


class _Run:
    """Two independent halves from one proposal, each resampled to `wanted` draws."""

    def __init__(self, adaptation: Adaptation, halves: list[Weighted], wanted: int) -> None:
        self._adaptation, self._wanted = adaptation, wanted
        self.drawn = drawn = halves[0].joined(halves[1])
        self.weights, self.pareto_k = smoothed_weights(drawn.log_weights)
        self.limit = pareto_k_limit(drawn.count)
        objective, rng = adaptation.target.objective, adaptation.rng
        self._free = np.isin(objective.names, objective.free)
        self._natural = adaptation.target.natural(drawn.x.T)
        # A draw far out has no weight, and may have overflowed.
        values = np.where(self.weights > 1e-100, self._natural.T[self._free], 0.0)
        values -= (values @ self.weights)[:, None]
        with np.errstate(all="ignore"):
            values = np.nan_to_num(values / np.sqrt(np.square(values) @ self.weights)[:, None])
        values[:, self.weights <= 1e-100] = 0
        self.sd_error = math.sqrt((np.square(values**2 - 1) @ self.weights**2).max()) / 2
        self._in_first = np.arange(drawn.count) < halves[0].count
        self._counts = np.concatenate(
            [
                balanced_counts(part / part.sum(), values[:, half], wanted, rng)
                for half in (self._in_first, ~self._in_first)
                for part in [self.weights[half] + 1e-300]
            ]
        )
        self.effective_draws = effective_count(self._counts)

    @cached_property
    def _columns(self) -> dict[str, np.ndarray]:
        kept = self._counts > 0
        values = self._natural[kept].T[self._free]
        found = summaries(values, self._counts[kept], self._in_first[kept])
        columns = {name: np.full(len(self._free), np.nan) for name in found}
        for name, each in found.items():
            columns[name][self._free] = np.nan_to_num(each, nan=np.inf if name == "r_hat" else 0)
        return columns

    def uncovered(self, rivals: list[Peak]) -> str | None:
        proposal = self._adaptation.proposal
        usual = logsumexp(self.drawn.log_weights) - math.log(self.drawn.count)
        for rival in rivals:
            if rival.value - proposal.log_density(rival.x[:, None])[0] - usual > math.log(_COVERED):
                return "the posterior has a second mode that its draws did not cover"
        return None

    def failure(self, limit: float) -> str | None:
        if not self.pareto_k <= limit:
            return f"its weights were too uneven (Pareto k {self.pareto_k:.2f}, over {limit:.2f})"
        if self.effective_draws < self._wanted:
            return f"it reached only {self.effective_draws:,.0f} effective draws"
        # Chance alone sets small halves further apart.
        r_hat, allowed = self._columns["r_hat"], max(RHAT_LIMIT, 1 + 20 / self._wanted)
        if np.nanmax(r_hat) >= allowed:
            name = self._adaptation.target.objective.names[np.nanargmax(r_hat)]
            return f"two independent halves of its draws disagreed about {name}"
        return None

    def estimate(self) -> Estimate:
        """A half is a chain. Copies of a draw stand together, so that ArviZ's ESS counts them."""
        rng, columns = self._adaptation.rng, self._columns
        orders = (rng.permutation(np.flatnonzero(each)) for each in (self._in_first, ~self._in_first))
        rows = np.array([order.repeat(self._counts[order]) for order in orders])
        diagnostics = {
            "pareto_k": self.pareto_k,
            "pareto_k_limit": self.limit,
            "effective_draws": self.effective_draws,
            "proposals": self._adaptation.proposed,
            "max_rhat": float(np.nanmax(columns["r_hat"])),
            "min_ess_bulk": float(np.nanmin(columns["ess_bulk"])),
            "min_ess_tail": float(np.nanmin(columns["ess_tail"])),
        }
        statistics = {"logp": self.drawn.heights[rows]}
        mode = self._adaptation.mode
        return Estimate(self._natural[rows], mode, diagnostics, (), (), statistics, columns)
