"""Whole series drawn from a model."""

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd

from bayesgarch.data.sample import Sample
from bayesgarch.inference.posterior import Inputs, Posterior
from bayesgarch.inference.prior_draws import draw_prior
from bayesgarch.modelling.model import Model
from bayesgarch.modelling.settings import checked_seed
from bayesgarch.risk.simulate import simulator_of
from bayesgarch.support.errors import FitWarning, InputError, check_count, warn
from bayesgarch.support.limits import MAX_SIMULATED_ROWS

BURN_IN = 1000
# A series with a value this many times the usual size has exploded.
_EXPLOSION = 1e4


def generate(
    model: Model, like: Sample | None, days: int, paths: int, seed: int | None
) -> pd.DataFrame:
    """Continue `like` or, without it, start from a stand-in and discard the first days."""
    model.require_simulation()
    check_count("days", days, 1, MAX_SIMULATED_ROWS)
    check_count("paths", paths, 1, MAX_SIMULATED_ROWS // days)
    sample = model.stand_in(1.0) if like is None else like
    model = model.bound_to(sample)
    try:
        inputs = Inputs.of(model, sample)
    except KeyError as error:
        raise InputError(f"The model needs the series {error}. Give real data to follow.") from None
    rng = np.random.default_rng(checked_seed(seed))
    posterior = Posterior(inputs, draw_prior(model, inputs.constants, paths, rng))

    burn_in = BURN_IN if like is None else 0
    simulated = continue_paths(posterior, inputs.ahead(burn_in + days), rng)
    series = stack_days(day for step, day in enumerate(simulated) if step >= burn_in)
    del series["mean"]
    wildest = np.nan_to_num(np.abs(series[model.observable]), nan=np.inf).max(axis=1)
    if exploded := int((wildest > _EXPLOSION * posterior.typical_size).sum()):
        said = f"The volatility explodes in {exploded:,} of {paths:,} series."
        warn(
            [f"{said} Their parameters are not stationary: narrow the priors, or fix them."],
            FitWarning,
        )
    labels = np.indices((paths, days)).reshape(2, -1) + 1
    parameters = zip(
        posterior.filter.names, np.repeat(posterior.draws, days, axis=0).T, strict=True
    )
    columns = {name: values.ravel() for name, values in series.items()}
    return pd.DataFrame({"path": labels[0], "day": labels[1], **columns, **dict(parameters)})


def continue_paths(
    posterior: Posterior, ahead: np.ndarray, rng: np.random.Generator
) -> Iterator[Mapping[str, np.ndarray]]:
    """One path for each draw, from the end of the sample."""
    chosen = np.arange(len(posterior.draws))
    return simulator_of(posterior.filter).run(posterior.values, posterior.state, chosen, ahead, rng)


def stack_days(days: Iterator[Mapping[str, np.ndarray]]) -> dict[str, np.ndarray]:
    """Each simulated quantity as (path, day)."""
    collected = list(days)
    return {name: np.array([day[name] for day in collected]).T for name in collected[0]}
