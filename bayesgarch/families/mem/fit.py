"""The outputs of models for positive series, whose forecast of interest is the mean."""

import math
from collections.abc import Sequence
from typing import cast

import numpy as np
import pandas as pd

from bayesgarch.families.mem.model import MEM
from bayesgarch.inference.filtering import distribution_terms
from bayesgarch.inference.posterior import Posterior
from bayesgarch.modelling.hooks import Columns
from bayesgarch.results.base import Section
from bayesgarch.results.fit import Fit
from bayesgarch.risk.in_sample import banded, banded_path
from bayesgarch.risk.moments import MOMENT_PATHS
from bayesgarch.risk.simulate import days_after
from bayesgarch.support.json_values import records

_STEPS_SHOWN = 10
_SPREADS = ("variance", "volatility", "volatility_lower", "volatility_upper", "return_variance")


class ExactMeans(Fit):
    """A fit that, if its data are positive, forecasts their mean with no simulation."""

    def forecast(
        self,
        horizon: int = 10,
        *,
        paths: int = MOMENT_PATHS,
        seed: int | None = None,
        interval: float | None = None,
    ) -> pd.DataFrame:
        """As `Fit.forecast`. A slow scale is held at its last value.

        For positive data the `mean` is exact, and lies between `mean_lower` and `mean_upper`.
        """
        table = super().forecast(horizon, paths=paths, seed=seed, interval=interval)
        if not self.model.upper_tail:
            return table
        table = self._mean_table(horizon, interval).join(table.drop(columns=["horizon", "mean"]))
        # Later steps are simulated, which cannot show that the errors have no variance.
        return table.assign(**{name: np.inf for name in _SPREADS if np.isinf(table.loc[0, name])})

    def _mean_table(self, horizon: int, interval: float | None = None) -> pd.DataFrame:
        table = banded(*self._draws(interval), lambda draws: _means(draws, horizon), "mean")
        table.insert(0, "horizon", range(1, horizon + 1))
        return table.rename(columns={"lower": "mean_lower", "upper": "mean_upper"})

    def _sections(self, levels: Sequence[float] | None) -> list[Section]:
        if levels is None or not self.model.upper_tail:
            return []
        table = self._mean_table(_STEPS_SHOWN)
        table["expected_sum"] = table["mean"].cumsum()
        targets = self._sample.targets(range(1, _STEPS_SHOWN + 1))
        dated = table.assign(origin=self._sample.frame.index[-1], target=targets)
        keys = {"forecast": records(dated)}
        return [Section("Conditional mean of the next values", table, keys=keys)]


class MeanFit(ExactMeans):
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


def _means(posterior: Posterior, horizon: int) -> np.ndarray:
    """As (draw, step). If the step is linear, the path on which every error is 1 is the mean."""
    path = _path_after(posterior, horizon, 1.0)
    model = cast(MEM, getattr(posterior.model, "model", posterior.model))  # inside any slow scale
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

    def noise(*_: object) -> Columns:
        return {"z": np.array([next(errors, 1.0)])}

    chosen = np.arange(len(posterior.draws))
    steps = days_after(posterior, chosen, horizon, np.random.default_rng(0), noise)
    return np.transpose([step["mean"] for step in steps])
