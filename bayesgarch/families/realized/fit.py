"""The outputs of the realized and long-memory models."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayesgarch.inference.filtering import likelihood_terms
from bayesgarch.inference.pipeline import estimate_model
from bayesgarch.inference.posterior import Posterior, stack_series
from bayesgarch.modelling.hooks import Named
from bayesgarch.modelling.parameters import Parameters
from bayesgarch.results.base import Section
from bayesgarch.results.fit import Fit
from bayesgarch.risk.in_sample import PATH_DRAWS, banded
from bayesgarch.support.errors import check_count
from bayesgarch.support.json_values import plain, records
from bayesgarch.support.limits import MAX_LAGS
from bayesgarch.support.wording import count, interval_name

if TYPE_CHECKING:  # the default model of bars has a JointFit, and needs neither
    from bayesgarch.families.realized.hygarch import HYGARCH
    from bayesgarch.families.realized.log_linear import LogLinear

_SHOWN_LAGS = [1, 2, 5, 22, 100, 250]
_TRUNCATED = "probability_stationary_truncated"


class JointFit(Fit):
    """A fit whose `log_likelihood` is that of the returns and any realized measure together."""

    @cached_property
    def log_likelihood_returns(self) -> float:
        """The returns' part of the log-likelihood. Only this compares with other models."""
        return float(self._posterior.at_mean().path(likelihood_terms, "log_density").sum())

    def to_dict(self) -> dict[str, Any]:
        own = {
            "log_likelihood_returns": self.log_likelihood_returns,
            "missing_measures": self._sample.missing_measures,
        }
        return super().to_dict() | plain(own)

    def _sections(self, levels: Sequence[float] | None) -> list[Section]:
        """The notes count the gaps in the first data. This also counts those of updates."""
        sample = self._sample
        if not sample.missing_measures or not np.isnan(sample.frame["realized"].iloc[-1]):
            return []
        run = int(sample.frame["realized"][::-1].isna().cummin().sum())
        text = (
            f"It is missing on {sample.missing_measures:,} of {len(sample):,} days, among them the "
            f"last {count(run, 'day')}. On such days only the return moves the forecast."
        )
        return [Section("The realized measure", text=text)]


class LongMemoryFit(JointFit):
    """The fit of a model whose variance is a weighted sum of past days."""

    model: HYGARCH | LogLinear

    def memory_weights(self, lags: int = 250, *, interval: float | None = None) -> pd.DataFrame:
        """The weight of each past day in today's variance.

        Parameters
        ----------
        lags, interval
            How many days back; the probability of the intervals, by default the fit's.

        Returns
        -------
        DataFrame
            By lag: `weight`, `lower` and `upper`. For a model of long memory, `short_memory` holds
            the weights of its counterpart without, at that model's own MLE.

        Examples
        --------
        >>> fit.memory_weights(lags=22)
        """
        lags = check_count("lags", lags, 1, MAX_LAGS)
        few, others = (each.thinned(PATH_DRAWS) for each in self._draws(interval))
        table = banded(few, others, lambda draws: _impulse_response(draws, lags), "weight")
        if self._short_memory:
            first, beta = self._short_memory
            table["short_memory"] = first * beta ** np.arange(lags)
        return table.set_axis(pd.RangeIndex(1, lags + 1, name="lag"))

    @cached_property
    def _short_memory(self) -> tuple[float, float] | None:
        if not (counterpart := self.model.short_memory()):
            return None
        rival, first = counterpart
        fitted = estimate_model(rival, self._sample, replace(self._state.settings, method="mle"))
        values = dict(zip(fitted.posterior.filter.names, fitted.posterior.draws[0], strict=True))
        return (values[first], values["beta"]) if fitted.converged else None

    def _sections(self, levels: Sequence[float] | None) -> list[Section]:
        return [*super()._sections(levels), self._memory_section(levels)]

    def _memory_section(self, levels: Sequence[float] | None) -> Section:
        memory = self.derived()["estimate"].filter(like="probability_stationary").to_dict()
        stationary, truncated = memory["probability_stationary"], memory.get(_TRUNCATED)
        text = f"The probability that the model is stationary is {stationary:.2f}"
        if truncated is not None:
            text += (
                f" as published (|phi delta| < 1), and {truncated:.2f} with the weights truncated "
                "as in the fit"
            )
        text += "."
        if "d" in (summary := self.summary()).index:
            d, lower, upper = summary.loc["d", ["estimate", "lower", "upper"]]
            ends = f"{interval_name(self.interval, self.method)} {lower:.3f} to {upper:.3f}"
            text = f"The memory parameter d is {d:.3f} ({ends}). {text}"
            memory |= {"d": d, "d_interval": [lower, upper]}
        if levels is not None:
            return Section("Memory", text=text, keys=plain({"memory": memory}))
        if "realized" in self._sample.frame:
            text += (
                f"\nThe returns' part of the log-likelihood is {self.log_likelihood_returns:,.3f}."
            )
        table = self.memory_weights().loc[_SHOWN_LAGS].reset_index()
        keys = plain({"memory": memory | {"weights": records(table)}})
        return Section("Memory: the weights of past days", table, text, keys)


def _filtered(model: HYGARCH | LogLinear, p: Parameters, state: Named, day: Named) -> Named:
    return {"filtered": model.filtered(p, state, day)}


def _impulse_response(posterior: Posterior, lags: int) -> np.ndarray:
    """The model's own filter, run on a single 1."""
    series = {name: np.zeros(lags + 1) for name in posterior.model.series_names}
    series["source"][0] = 1
    days = stack_series(posterior.model, series)
    outputs = posterior.filter.run(posterior.values, posterior.first_state, days, _filtered)[1]
    return outputs["filtered"][:, 1:]
