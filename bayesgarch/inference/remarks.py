"""Asks a model what it has to say about its fit."""

from collections.abc import Sequence

import numpy as np

from bayesgarch.inference.filtering import distribution_terms, likelihood_terms
from bayesgarch.inference.posterior import Posterior
from bayesgarch.modelling.fitted_days import FittedDays


def remarks_on(posterior: Posterior, spread: np.ndarray | None, free: Sequence[str]) -> list[str]:
    """`spread` holds the draws around an MLE."""
    point, names = posterior.at_mean(), posterior.filter.names
    observed = posterior.inputs.sample.observed.to_numpy()
    days = FittedDays(
        dict(zip(names, point.draws[0], strict=True)),
        tuple(free),
        posterior.inputs.sample.columns(),
        lambda: observed - point.path(distribution_terms, "location")[0],
        lambda rows: point.of_draws(rows).path(likelihood_terms, "log_likelihood"),
    )
    draws = posterior.draws if spread is None else spread
    return posterior.model.remarks_given(dict(zip(names, draws.T, strict=True)), days)
