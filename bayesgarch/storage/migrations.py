"""Tells a saved fit whose default priors or equations a later release has changed."""

import numpy as np

from bayesgarch.inference.pipeline import FitState
from bayesgarch.inference.prior import coordinates, log_prior
from bayesgarch.support.numerics import resample

EARLIER_PRIOR = "This fit was made under other default priors or equations than this release has"


def has_earlier_prior(fitted: FitState) -> bool:
    """Whether the log posterior that the sampler noted is no longer the model's."""
    estimate, posterior = fitted.estimate, fitted.posterior
    if "logp" not in estimate.sample_stats or "own_draws" in estimate.diagnostics:
        return False
    few = slice(None, None, max(len(posterior.draws) // 20, 1))
    now = posterior.inputs.target()(coordinates(posterior.model, posterior.values[few]))[0]
    # A draw that lies on a bound, to rounding, has no coordinate to compare.
    return bool(np.isclose(now, estimate.sample_stats["logp"].ravel()[few], 0, 0.01).mean() < 0.9)


def own_log_prior(fitted: FitState) -> dict[str, np.ndarray]:
    """The terms of the log prior that the fit was made under, at the draws of `fitted.even`."""
    even = fitted.even
    if not has_earlier_prior(fitted):
        return log_prior(even.model, even.values)
    # That prior survives only in the log posterior that the sampler noted, in its own coordinates.
    noted = fitted.estimate.sample_stats["logp"].ravel()
    rows = resample(fitted.posterior.weights, len(noted))
    return {"all": noted[rows] - even.on_fitted_days().of_draws(even.draws).log_likelihood()}
