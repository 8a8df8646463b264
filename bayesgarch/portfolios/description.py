"""What was estimated of a dependence: as a table, as JSON keys and in words."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from bayesgarch.inference.spread import interval_around_first
from bayesgarch.portfolios.dcc.moving import DynamicCorrelation
from bayesgarch.portfolios.dependence import Dependence, TCopula
from bayesgarch.support.numerics import interval_ends
from bayesgarch.support.wording import METHOD_NAMES, count, label


def parameter_table(dependence: Dependence, width: float) -> pd.DataFrame:
    """With the columns of a fit's summary."""
    columns: dict[str, Any] = {name: np.empty(0) for name in ("estimate", "se", "lower", "upper")}
    names: tuple[str, ...] = ()
    if isinstance(dependence, DynamicCorrelation):
        estimated = dependence.estimated
        names, draws, fixed = estimated.model.names, estimated.draws, estimated.model.fixed
        if estimated.estimate.spread is None:
            lower, upper = np.quantile(draws, interval_ends(width), axis=0)
        else:
            lower, upper = interval_around_first(estimated.spread, width)
        centre = draws[0] + (draws - draws[0]).mean(axis=0)  # a fixed value stays as it was given
        spread = np.sqrt(np.square(draws - centre).mean(axis=0))
        columns = {"estimate": centre, "se": spread, "lower": lower, "upper": upper}
        columns |= estimated.estimate.columns | (
            {"fixed": np.isin(names, [*fixed])} if fixed else {}
        )
    elif isinstance(dependence, TCopula) and len(dependence.correlation) > 1:
        upper, lower = dependence.nu_draws(ndtri(interval_ends(width)))
        names, nu = ("nu",), dependence.nu
        columns = {"estimate": nu, "se": dependence.error * nu**2, "lower": lower, "upper": upper}
    return pd.DataFrame(columns, pd.Index(names, name="parameter"))


def how_estimated(moving: DynamicCorrelation) -> dict[str, Any]:
    """The keys that a dependence that moves adds to the JSON."""
    estimated = moving.estimated
    is_composite = estimated.model.composite
    return {
        "method": estimated.method,
        "likelihood": "composite" if is_composite else "full",
        "pairs": len(estimated.likelihood.blocks) if is_composite else None,
        "target": "shrunk" if estimated.is_shrunk else "sample",
        "missing": int(moving.table.isna().to_numpy().sum()),
    }


def joined_by(dependence: Dependence, days: pd.Index) -> str:
    how = "same-day resampling"
    if isinstance(dependence, TCopula):
        how = f"a t copula with nu = {dependence.nu:.3g}"
    elif isinstance(dependence, DynamicCorrelation):
        model = dependence.estimated.model
        how = f"{'asymmetric ' * model.asymmetric}DCC with {model.innovations} dependence"
    return f"joined by {how} on {len(days):,} days, {label(days, 0)} to {label(days, -1)}"


def method_lines(moving: DynamicCorrelation) -> list[str]:
    keys, estimated = how_estimated(moving), moving.estimated
    used = (
        f"a composite likelihood of {keys['pairs']:,} pairs"
        if keys["pairs"]
        else "the full likelihood"
    )
    target = (
        "a shrunk target matrix" if estimated.is_shrunk else "the sample covariance as its target"
    )
    how = f"was estimated by {METHOD_NAMES[estimated.method]} from {used}"
    lines = [
        f"The dependence {how if estimated.model.free else 'has fixed parameters'}, with {target}."
    ]
    if missing := keys["missing"]:
        lines.append(f"Late starts and gaps leave {count(missing, 'residual')} missing.")
    return lines
