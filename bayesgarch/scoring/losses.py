"""What each day's VaR and ES forecast cost. Lower is better for every loss."""

from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from bayesgarch.scoring.columns import find_hits, forecast_table
from bayesgarch.support.errors import InputError

COST_OF_CAPITAL = 0.0001  # A day: about 2.5% a year.


def daily_losses(
    returns: Any, var: Any, es: Any, level: float, cost_of_capital: float = COST_OF_CAPITAL
) -> pd.DataFrame:
    """A row per day of the losses `quantile`, `fz0`, `regulator`, `sarma` and `feng`.

    VaR and ES are positive losses. With `es=None` there is no `fz0`.
    """
    return table_losses(forecast_table(returns, var, level, es=es), level, cost_of_capital)


def table_losses(table: pd.DataFrame, level: float, cost_of_capital: float) -> pd.DataFrame:
    """The daily losses that the columns of a checked forecast table allow."""
    if not isinstance(cost_of_capital, Real) or not 0 <= float(cost_of_capital) < 1:
        raise InputError(
            f"cost_of_capital is {cost_of_capital!r}. Give a daily rate as a fraction, "
            f"such as {COST_OF_CAPITAL}."
        )
    rate = 1 - level
    loss, var, hits = -table["returns"].to_numpy(), table["var"].to_numpy(), find_hits(table)
    excess = np.maximum(loss - var, 0)

    losses = {"quantile": excess + rate * (var - loss)}
    if "es" in table:
        es = table["es"].to_numpy()
        losses["fz0"] = (excess / rate + var) / es + np.log(es) - 1
    losses["regulator"] = excess**2
    losses["sarma"] = np.where(hits, excess**2, cost_of_capital * (var - loss))
    losses["feng"] = np.where(hits, excess**2, cost_of_capital * (var - np.maximum(loss, 0)))
    if "log_score" in table:
        losses["negative_log_score"] = -table["log_score"].to_numpy()
    return pd.DataFrame(losses, index=table.index)
