"""Plots along the days of the data."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from bayesgarch.evaluate.backtest import Backtest, scored
from bayesgarch.evaluate.columns import find_hits
from bayesgarch.plot import style
from bayesgarch.plot.evaluation import forecasts_at
from bayesgarch.plot.subjects import in_units, one_level, require
from bayesgarch.results.fit import Fit
from bayesgarch.results.interface import at_width, record_of, sample_of
from bayesgarch.support.errors import InputError


def volatility(fit: Fit, ax: Axes | None = None, *, interval: float | None = None) -> Axes:
    """The conditional standard deviation on each day, over the absolute returns.

    Parameters
    ----------
    fit, ax
        A fit, and the axes to draw on; by default new ones.
    interval
        The probability of the credible or confidence interval, if not the fit's own.

    Returns
    -------
    Axes

    Examples
    --------
    >>> bg.plot.volatility(fit, interval=0.95)
    """
    require(fit, "volatility")
    fit = at_width(fit, interval)
    table, ax = fit.volatility(), style.axes(ax)
    x, sizes = style.time_axis(ax, table.index), fit.data.abs()
    if not fit.model.upper_tail:
        style.band(
            ax, x, 0 * sizes, sizes, color=style.GREY, linewidth=0.3, label="Size of the return"
        )
    style.estimate(ax, x, table, "Volatility", fit)
    ax.set_ylim(0, None)
    return style.finish(ax, "Volatility", y=in_units("Standard deviation", sample_of(fit)))


def var_hits(
    result: Fit | Backtest,
    ax: Axes | None = None,
    *,
    level: float | None = None,
    horizon: int | None = None,
    position: float | None = None,
) -> Axes:
    """Returns, their VaR and its exceedances: in sample for a fit, out of sample for a backtest.

    Parameters
    ----------
    result, ax
        A fit or a backtest, and the axes to draw on; by default new ones.
    level, horizon
        By default 0.99 for a fit, whose only horizon is 1; a backtest's highest and shortest.
    position
        For a fit, the money held, negative if short. A backtest has its own.

    Returns
    -------
    Axes

    Examples
    --------
    >>> bg.plot.var_hits(backtest, level=0.99)
    """
    if isinstance(result, Backtest):
        table = forecasts_at(result, level, horizon).set_index("target")
        record = record_of(result)
        if position is not None:
            raise InputError("A backtest has its own position. Give it to bg.backtest instead.")
        sample, is_upper, where = record.sample, record.sign < 0, "out of sample"
        is_positive = record.is_positive
        level, horizon = table["level"].iloc[0], table["horizon"].iloc[0]
        hit = pd.Series(find_hits(scored(table)))
        observed = record.sign * table["return"]
    else:
        require(result, "risk_history", "a backtest, or a fit of a model with parameters")
        if horizon not in (None, 1):
            raise InputError(
                "A fit has its past VaR one step ahead only. Use bg.backtest for more."
            )
        level, horizon = one_level(0.99 if level is None else level), 1
        table, is_positive = result.risk_history(level, position=position), result.model.upper_tail
        side = -1 if position and position < 0 else 1
        sample, is_upper, where = sample_of(result), is_positive or side < 0, "in sample"
        hit, observed = table["hit"], side * table["return"]

    ax, hit = style.axes(ax), hit.to_numpy()
    x = style.time_axis(ax, table.index)
    value, bound = ("Value", "quantile") if is_positive else ("Return", "VaR")
    bound += " of a short" * (is_upper and not is_positive)
    bound += f", last {table['var_money'].iloc[-1]:,.0f}" if "var_money" in table else ""
    value += f" over {horizon} steps" if horizon != 1 else ""
    expected = len(table) * (1 - level)
    observed_line(ax, x, observed, value)
    style.line(ax, x, table["var"] * (1 if is_upper else -1), label=f"{100 * level:g}% {bound}")
    count = f"Exceedances: {hit.sum():,}, with {expected:,.1f} expected"
    style.marks(ax, x[hit], observed[hit], count, "^" if is_upper else "v")
    title = f"{'Values and their upper quantile' if is_positive else 'Returns and VaR'}, {where}"
    return style.finish(ax, title, y=in_units(value, sample))


def observed_line(ax: Axes, x: np.ndarray, values: pd.Series, label: str) -> None:
    style.line(ax, x, values, color=style.GREY, linewidth=0.6, label=label, zorder=0.9)
