"""Plots of what comes after the last day."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb

from bayesgarch.plot import style
from bayesgarch.plot.subjects import in_units, one_level, require, step_of
from bayesgarch.results.fit import Fit
from bayesgarch.results.interface import (
    at_width,
    fitted_of,
    forecast_warnings,
    posterior_of,
    sample_of,
    seed_for,
)
from bayesgarch.risk.annual import periods_in_a_year, usual_terms
from bayesgarch.risk.paths import cumulative_returns
from bayesgarch.risk.position import held_in
from bayesgarch.risk.predictive import Mirrored, Predictive
from bayesgarch.risk.table import next_day
from bayesgarch.support.errors import FitWarning, InputError, check_count, warn
from bayesgarch.support.limits import MAX_HORIZON

# The share of the paths in each band of the fan, and the strength of its colour.
_FAN = ((0.98, 0.16), (0.9, 0.32), (0.5, 0.55))
_FAN_PATHS, _LONGEST_FAN = 20_000, 1000
_DENSITY_DRAWS = 1000


def fan(
    fit: Fit,
    ax: Axes | None = None,
    *,
    horizon: int = 20,
    seed: int | None = None,
    position: float | None = None,
) -> Axes:
    """A fan chart of the cumulative return, after the path that led to the last day.

    The lower edge of the widest predictive interval is the 99% VaR, from 20,000 paths.

    Parameters
    ----------
    fit, ax
        A fit, and the axes to draw on; by default new ones.
    horizon, seed
        The number of days, and the seed, if not the fit's own.
    position
        The money held, negative if short. It marks that holding's VaR.

    Returns
    -------
    Axes

    Examples
    --------
    >>> bg.plot.fan(fit, horizon=10)
    """
    require(fit, "forecast")
    horizon = check_count("horizon", horizon, 1, _LONGEST_FAN)
    fit.model.require_forecasts()
    held = held_in(position, sample_of(fit), fit.model.upper_tail)
    warn(forecast_warnings(fit, horizon), FitWarning)
    steps, rng = np.arange(horizon + 1), np.random.default_rng([seed_for(fit, seed), 7])
    paths = cumulative_returns(posterior_of(fit), steps[1:].tolist(), _FAN_PATHS, rng)
    paths.sort(axis=1)

    def quantile(share: float) -> np.ndarray:
        return np.r_[0, paths[:, round(share * _FAN_PATHS)]]

    ax, is_sum = style.axes(ax, style.NARROW), fit.model.upper_tail
    if not is_sum:
        past = np.r_[0, fit.data.to_numpy()[-horizon:].cumsum()]
        style.line(ax, np.arange(1 - len(past), 1), past - past[-1], color=style.INK, label="Past")
    style.line(ax, steps, quantile(0.5), label="Median")
    for share, strength in _FAN:
        tint = 1 - strength * (1 - np.array(to_rgb(style.BLUE)))
        edges = quantile((1 - share) / 2), quantile((1 + share) / 2)
        style.band(ax, steps, *edges, color=tuple(tint), alpha=1, label=f"{share:.0%}")
    if held:
        edge = quantile(0.01 if held.side > 0 else 0.99)
        words = f"99% VaR: {held.loss(edge[-1]):,.0f}"
        style.line(ax, steps, edge, color=style.VERMILION, linestyle="--", label=words)
    ax.margins(x=0)
    ax.locator_params(axis="x", integer=True)
    step, quantity = step_of(fit), "Sum of the values" if is_sum else "Cumulative return"
    x = f"{step.capitalize()}s after the last observation"
    title = f"The next {horizon} {step}s" if horizon > 1 else f"The next {step}"
    return style.finish(ax, title, x, in_units(quantity, sample_of(fit)), columns=3 if held else 5)


def predictive_density(
    fit: Fit,
    ax: Axes | None = None,
    *,
    level: float = 0.99,
    short: bool = False,
    position: float | None = None,
) -> Axes:
    """The next return's density with its VaR and ES: over the posterior, and at the estimate.

    The scale is logarithmic, since the two differ in the tails. An MLE has only the second.

    Parameters
    ----------
    fit, ax
        A fit, and the axes to draw on; by default new ones.
    level, short
        The level of VaR and ES, and whether they are of the upper tail.
    position
        The money held, negative if short, in which the legend then gives them.

    Returns
    -------
    Axes

    Examples
    --------
    >>> bg.plot.predictive_density(fit, level=0.975)
    """
    require(fit, "forecast")
    level, is_positive = one_level(level), fit.model.upper_tail
    if short and is_positive:
        raise InputError("short applies to returns, and this series is not one. Remove it.")
    if held := held_in(position, sample_of(fit), is_positive):
        if short and held.side > 0:
            raise InputError("The position is long, and short is given. Remove short.")
        short = held.side < 0
    distributions = {"Plug-in": (next_day(posterior_of(fit).at_mean()), style.VERMILION, "--")}
    if fitted_of(fit).is_sampled:
        distributions = {
            "Bayesian": (next_day(posterior_of(fit)), style.BLUE, "-"),
            **distributions,
        }
    side, first = (1 if short or is_positive else -1), next(iter(distributions.values()))[0]
    few = next_day(posterior_of(fit).thinned(_DENSITY_DRAWS))
    reach = (1 - level) / 20
    ends = few.quantile(0.01 if is_positive else reach), few.quantile(1 - reach)

    ax = style.axes(ax, style.NARROW)
    for name, (distribution, colour, dashes) in distributions.items():
        gains: Predictive = Mirrored(distribution) if side > 0 else distribution
        var, es = gains.risk(level)
        edge = (1.25 if is_positive else 1.1) * side * es  # room for the name of the cut
        x = np.linspace(min(ends[0], edge), max(ends[1], edge), 241)
        x = x[x > 0] if is_positive else x
        drawn = (few if distribution is first else distribution).in_rows()
        names = ("quantile", "mean beyond") if is_positive else ("VaR", "ES")
        label = f"{name}: {names[0]} {var:#.4g}, {names[1]} {es:#.4g}"
        if held:
            label += " ({:,.0f} and {:,.0f})".format(*held.money_risk(gains, level, var, es))
        ax.plot(x, drawn.density(x), color=colour, linestyle=dashes, linewidth=1.4, label=label)
        cuts = side * np.array([var, es])
        heights = drawn.density(cuts)
        ax.vlines(cuts, 0, heights, color=colour, linestyle=dashes, linewidth=1)
        if distribution is first:
            tail = np.linspace(cuts[0], x[-1 if side > 0 else 0], 40)
            style.band(ax, tail, 0 * tail, drawn.density(tail), color=colour, alpha=0.15, label="")
            lowest = drawn.density(x[[0, -1]]).min()
            for text, cut, height in zip(names, cuts, heights, strict=True):
                _name_cut(ax, text, cut, height, side)
    ax.set_yscale("log")
    ax.set_ylim(max(lowest, 1e-4 * heights[-1]) / 2, None)
    ax.minorticks_off()
    ax.yaxis.set_major_formatter("{x:g}")
    ax.margins(x=0)
    quantity = "Value" if is_positive else "Return"
    title = f"The next {step_of(fit)}, at {100 * level:g}%"
    return style.finish(ax, title, in_units(quantity, sample_of(fit)), "Density", columns=1)


def term_structure(
    fit: Fit,
    ax: Axes | None = None,
    *,
    horizon: int | None = None,
    periods_per_year: float | None = None,
    interval: float | None = None,
) -> Axes:
    """The annualised volatility that is expected on average from now to each horizon.

    Parameters
    ----------
    fit, ax
        A fit, and the axes to draw on; by default new ones.
    horizon
        The longest. By default a year.
    periods_per_year, interval
        As in `Fit.term_structure`.

    Returns
    -------
    Axes

    Examples
    --------
    >>> bg.plot.term_structure(fit, horizon=63)
    """
    require(fit, "term_structure")
    periods = periods_in_a_year(fit.data.index, periods_per_year)
    longest = usual_terms(periods)[-1] if horizon is None else horizon
    steps, fit = (
        range(1, check_count("horizon", longest, 1, MAX_HORIZON) + 1),
        at_width(fit, interval),
    )
    table, ax = fit.term_structure(steps, periods_per_year=periods), style.axes(ax, style.NARROW)
    style.estimate(ax, np.array(steps), table.filter(like="annualised"), "Expected", fit)
    style.rule(ax, fit.data.std() * periods**0.5, "Whole sample")
    ax.margins(x=0)
    x = f"Horizon in {step_of(fit)}s, at {periods:,.6g} a year"
    return style.finish(
        ax, "Term structure of volatility", x, in_units("Annualised", sample_of(fit))
    )


def _name_cut(ax: Axes, text: str, x: float, y: float, side: int) -> None:
    """Above the curve and towards the tail, where there is always room."""
    outwards = "left" if side > 0 else "right"
    ax.annotate(text, (x, y), (2 * side, 3), textcoords="offset points", ha=outwards, size=8.5)
