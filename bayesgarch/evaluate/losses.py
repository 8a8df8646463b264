"""What each day's VaR and ES forecast cost. Lower is better for every loss."""

from numbers import Real

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayesgarch.evaluate.columns import forecast_table
from bayesgarch.support.errors import InputError
from bayesgarch.support.findings import warn

COST_OF_CAPITAL = 0.0001  # A day: about 2.5% a year.
# The losses of Zhang (2019), section 4.4: those of the VaR, then those of the ES.
CAPITAL_LOSSES = ("regulator", "sarma", "feng", "regulator_es", "sarma_es", "feng_es")


def daily_losses(
    returns: ArrayLike,
    var: ArrayLike,
    es: ArrayLike | None,
    level: float,
    cost_of_capital: float = COST_OF_CAPITAL,
) -> pd.DataFrame:
    """A row per day of the losses `quantile`, `fz0`, `regulator`, `sarma` and `feng`.

    The last three are also taken with the ES in place of the VaR, as `regulator_es` and so on.
    VaR and ES are positive losses. With `es=None` the losses that need it are left out.
    """
    table, findings = forecast_table(returns, var, level, es=es)
    warn(findings)
    return table_losses(table, level, cost_of_capital)


def table_losses(table: pd.DataFrame, level: float, cost_of_capital: float) -> pd.DataFrame:
    """The daily losses that the columns of a checked forecast table allow."""
    if not isinstance(cost_of_capital, Real) or not 0 <= float(cost_of_capital) < 1:
        raise InputError(
            f"cost_of_capital is {cost_of_capital!r}. Give a daily rate as a fraction, "
            f"such as {COST_OF_CAPITAL}."
        )
    rate = 1 - level
    # A forecast that failed has set nothing aside.
    loss, var = -table["returns"].to_numpy(), table["var"].fillna(0).to_numpy()
    excess = np.maximum(loss - var, 0)

    losses = {"quantile": excess + rate * (var - loss)}
    capital = _capital_losses(loss, var, cost_of_capital)
    if "es" in table:
        es = table["es"].where(table["es"] != 0).to_numpy()
        losses["fz0"] = (excess / rate + var) / es + np.log(es) - 1
        capital += _capital_losses(loss, np.nan_to_num(es), cost_of_capital)
    losses |= zip(CAPITAL_LOSSES, capital, strict=False)
    if "log_score" in table:
        losses["negative_log_score"] = -table["log_score"].to_numpy()
    return pd.DataFrame(losses, index=table.index)


def _capital_losses(loss: np.ndarray, held: np.ndarray, cost: float) -> list[np.ndarray]:
    """Each is the squared excess over what was `held`. They differ in what idle capital costs."""
    idle = (0.0, held - loss, held - np.maximum(loss, 0))
    return [np.where(loss > held, (loss - held) ** 2, cost * each) for each in idle]
