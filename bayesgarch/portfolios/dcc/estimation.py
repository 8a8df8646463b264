"""Estimates the dynamics of the correlations, by any of the three methods."""

import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from bayesgarch.inference.estimate import SamplerOutput
from bayesgarch.inference.mle import maximum_likelihood
from bayesgarch.inference.objective import Target
from bayesgarch.inference.pipeline import FitState, sampled
from bayesgarch.modelling.bounds import require_prior_mass
from bayesgarch.modelling.settings import Settings
from bayesgarch.portfolios.dcc.adjustment import adjusted, sensitivity, unadjusted
from bayesgarch.portfolios.dcc.likelihood import MOST_IN_FULL, Likelihood, blocks_for
from bayesgarch.portfolios.dcc.model import DCC, KINDS
from bayesgarch.portfolios.dcc.target import Targets
from bayesgarch.support.threads import serial_blas


@dataclass(frozen=True)
class Request:
    """What the user asked of a dependence that moves."""

    kind: str
    settings: Settings
    fixed: Mapping[str, float] = field(default_factory=dict)
    priors: Mapping[str, Any] = field(default_factory=dict)

    def model(self, size: int = 2, composite: bool = False) -> DCC:
        asymmetric, innovations = KINDS[self.kind]
        return DCC(
            size=size,
            asymmetric=asymmetric,
            innovations=innovations,
            composite=composite,
            fixed=self.fixed,
            priors=self.priors if self.settings.is_bayesian else {},
        )


@dataclass(frozen=True, eq=False)
class Estimated:
    """`table` holds the residuals that it was estimated on."""

    request: Request
    table: pd.DataFrame
    likelihood: Likelihood
    estimate: SamplerOutput
    is_shrunk: bool
    seconds: float

    @property
    def model(self) -> DCC:
        return self.likelihood.model

    @property
    def method(self) -> str:
        fell_back = self.estimate.diagnostics.get("fell_back")
        return "nuts" if fell_back else self.request.settings.method

    @property
    def draws(self) -> np.ndarray:
        """As (draw, parameter). An MLE is one draw."""
        return self.estimate.draws.reshape(-1, len(self.model.names))

    @property
    def spread(self) -> np.ndarray:
        """The draws that give intervals. Those of an MLE begin with itself."""
        around = self.estimate.spread
        return self.draws if around is None else np.r_[self.draws, around]


def estimated(
    request: Request,
    table: pd.DataFrame,
    margins: Sequence[FitState],
    previous: Estimated | None = None,
    progress: bool | None = False,
) -> Estimated:
    """The search for the mode also starts from that of a `previous` estimate."""
    began, z = time.perf_counter(), table.to_numpy()
    is_shrunk, blocks = z.shape[1] > MOST_IN_FULL, blocks_for(z)
    targets = Targets.of(table, is_shrunk)
    model, is_bayesian = (
        request.model(blocks.shape[1], len(blocks) > 1),
        request.settings.is_bayesian,
    )
    # Until it is adjusted, every two assets count as one independent pair.
    shared = unadjusted(model, targets.delta, z.shape[1] / 2)
    likelihood = Likelihood(model, z, targets, blocks, shared)
    also_from, variance = previous.estimate.centre if previous else None, None
    with serial_blas:
        likelihood.target(is_bayesian).require_room()
        require_prior_mass(
            model, dict(zip(model.constant_names, likelihood.constants, strict=True))
        )
        if model.composite and model.free:
            errors = list(map(sensitivity, margins))
            likelihood, also_from, variance = adjusted(likelihood, table.index, errors, is_bayesian)
        target = likelihood.target(is_bayesian)
        if not model.free:
            estimate = SamplerOutput(target.natural(np.empty(0))[None, None], np.empty(0))
        elif is_bayesian:
            estimate = sampled(target, None, request.settings, also_from, progress)
        else:
            estimate = _by_mle(likelihood, target, also_from, variance)
    if request.priors and not is_bayesian:
        ignored = "Maximum likelihood ignores the priors. Use NUTS to have them count."
        estimate = replace(estimate, warnings=(ignored, *estimate.warnings))
    return Estimated(request, table, likelihood, estimate, is_shrunk, time.perf_counter() - began)


def _by_mle(
    likelihood: Likelihood,
    target: Target,
    also_from: np.ndarray | None,
    variance: np.ndarray | None,
) -> SamplerOutput:
    daily = partial(likelihood.daily, block=0)  # pairs bring their variance instead
    estimate = maximum_likelihood(target, daily, also_from, score_variance=variance)
    # Information criteria would leave out the margins and the targets.
    return replace(estimate, diagnostics={"at_boundary": estimate.diagnostics["at_boundary"]})
