"""The assets' standardised residuals, side by side."""

from collections.abc import Mapping
from functools import reduce

import numpy as np
import pandas as pd

from bayesgarch.checks.against_data import residuals
from bayesgarch.inference.pipeline import FitState
from bayesgarch.inference.posterior import Posterior
from bayesgarch.portfolios.calendars import calendar
from bayesgarch.support.errors import InputError
from bayesgarch.support.wording import label, listing, quote

# Residuals have a standard deviation near 1.
_STILL = 1e-4


def dated_residuals(name: str, posterior: Posterior) -> pd.Series:
    """At the posterior mean."""
    values = residuals(posterior.at_mean())[0]
    if not np.isfinite(values).all():
        raise InputError(f"The residuals of {quote(name)} are not finite. Fit another model to it.")
    return pd.Series(values, calendar(posterior.inputs.sample.frame.index))


def residual_table(columns: Mapping[str, pd.Series], with_gaps: bool) -> pd.DataFrame:
    """On the days that all assets share.

    `with_gaps`, a day needs only two assets, and half of those that have begun. The others are NaN.
    """
    calendars = (each.index for each in columns.values())
    days = reduce(
        lambda x, y: x.union(y) if with_gaps else x.intersection(y), calendars
    ).sort_values()
    values = np.array([each.reindex(days).to_numpy() for each in columns.values()]).T
    table, present = pd.DataFrame(values, days, list(columns)), ~np.isnan(values)
    if present.all():
        return table
    begun = np.maximum.accumulate(present, axis=0).sum(axis=1)
    return table[present.sum(axis=1) >= np.maximum(begun / 2, 2)]


def latest(table: pd.DataFrame, days: int | None, margins: Mapping[str, FitState]) -> pd.DataFrame:
    """The `days` to estimate a dependence from, on which every asset must have moved."""
    table = table.iloc[-(days or 0) :]
    still = []
    for name, margin in margins.items():
        returns = margin.posterior.inputs.sample.observed.to_numpy()[-table[name].count() :]
        if table[name].std() < _STILL or np.ptp(returns) == 0:
            still.append(name)
    if still and len(margins) > 1:
        raise InputError(
            f"The residuals of {listing(still)} do not vary from {label(table.index, 0)} to "
            f"{label(table.index, -1)}, so they have no correlation. Leave such an asset out, or "
            "check its data and its model."
        )
    return table
