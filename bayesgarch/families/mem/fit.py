"""The outputs of models for positive series, whose forecast of interest is the mean."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayesgarch.inference.filtering import distribution_terms
from bayesgarch.inference.pipeline import FitState
from bayesgarch.inference.posterior import Posterior
from bayesgarch.results.fit import Fit
from bayesgarch.results.sections import Section
from bayesgarch.risk.in_sample import banded_path
from bayesgarch.risk.moments import MOMENT_PATHS
from bayesgarch.risk.simulate import simulator_of
from bayesgarch.support.json_values import records

_STEPS_SHOWN = 10


class MeanFit(Fit):
    """A fit of `bg.MEM`. `risk` gives upper quantiles, of the next value or of a sum of them."""

    def conditional_mean(self, *, interval: float | None = None) -> pd.DataFrame:
        """The expected size of each value, given those before it.

        Parameters
        ----------
        interval
            The probability of the intervals. By default the fit's.

        Returns
        -------
        DataFrame
            By observation: `mean`, `lower` and `upper`.

        Examples
        --------
        >>> fit.conditional_mean().tail()
        """
        return banded_path(*self._draws(interval), type(self.model).moments, "mean")

    def forecast(
        self,
        horizon: int = 10,
        *,
        paths: int = MOMENT_PATHS,
        seed: int | None = None,
        interval: float | None = None,
    ) -> pd.DataFrame:
        """As `Fit.forecast`, with an exact `mean` between `mean_lower` and `mean_upper`."""
        table = super().forecast(horizon, paths=paths, seed=seed, interval=interval)
        return with_exact_mean(table, self._fitted_at(interval))

    def _sections(self, levels: Sequence[float] | None) -> list[Section]:
        return [] if levels is None else [mean_section(self._fitted)]


def with_exact_mean(forecast: pd.DataFrame, fitted: FitState) -> pd.DataFrame:
    means = _mean_table(fitted, len(forecast))
    table = means.join(forecast.drop(columns=["horizon", "mean"]))
    # Later steps are simulated, which cannot show that the errors have no variance.
    spreads = ["variance", "volatility", "volatility_lower", "volatility_upper", "return_variance"]
    return table.assign(**{name: np.inf for name in spreads if np.isinf(table.loc[0, name])})


def mean_section(fitted: FitState) -> Section:
    table, index = _mean_table(fitted, _STEPS_SHOWN), fitted.posterior.inputs.sample.frame.index
    table["expected_sum"] = table["mean"].cumsum()
    targets = fitted.posterior.inputs.sample.days_ahead(range(1, _STEPS_SHOWN + 1))
    keys = {"forecast": records(table.assign(origin=index[-1], target=targets))}
    return Section("Conditional mean of the next values", table, keys=keys)


def _mean_table(fitted: FitState, horizon: int) -> pd.DataFrame:
    posterior, spread = fitted.posterior, fitted.spread
    lower, upper = spread.interval(_means(spread, horizon))
    mean = posterior.weights @ _means(posterior, horizon)
    return pd.DataFrame(
        {"horizon": range(1, horizon + 1), "mean": mean, "mean_lower": lower, "mean_upper": upper}
    )


def _means(posterior: Posterior, horizon: int) -> np.ndarray:
    """As (draw, step). If the step is linear, the path on which every error is 1 is the mean."""
    path = _path_after(posterior, horizon, 1.0)
    model: Any = getattr(posterior.model, "model", posterior.model)  # inside any slow scale
    if not model.in_logs:
        return path
    # In logarithms, each error multiplies the later means by a power of itself.
    powers = np.log(_path_after(posterior, horizon, math.e) / path)
    terms = posterior.tomorrow(distribution_terms)
    shape = {name: terms[name][:, None] for name in model.distribution.shape_names}
    return path * np.exp(model.distribution.log_moment(powers, **shape).cumsum(axis=1))


def _path_after(posterior: Posterior, horizon: int, first_error: float) -> np.ndarray:
    """The conditional means if all later errors are 1."""
    errors = iter([first_error])
    steps = simulator_of(posterior.filter).run(
        posterior.values,
        posterior.state,
        np.arange(len(posterior.draws)),
        posterior.inputs.ahead(horizon),
        np.random.default_rng(0),
        lambda *_: {"z": np.array([next(errors, 1.0)])},
    )
    return np.transpose([step["mean"] for step in steps])
