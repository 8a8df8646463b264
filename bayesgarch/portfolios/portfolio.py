"""A portfolio: its VaR and ES, from the assets' fits and from how their residuals move together."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from copy import copy
from dataclasses import dataclass
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayesgarch.checks.soundness import check_risk
from bayesgarch.evaluate.backtest import Backtest
from bayesgarch.evaluate.rolling import Plan
from bayesgarch.inference.pipeline import FitState
from bayesgarch.modelling.settings import checked_interval, checked_seed
from bayesgarch.portfolios import description
from bayesgarch.portfolios.calendars import (
    LEAST_SHARED_DAYS,
    calendar,
    dated_residuals,
    days_ahead,
    latest,
    residual_table,
    shared_days,
)
from bayesgarch.portfolios.dcc.estimation import Estimated, Request
from bayesgarch.portfolios.dcc.moving import DynamicCorrelation
from bayesgarch.portfolios.dependence import (
    Dependence,
    SameDay,
    check_joint_paths,
    fitted_dependence,
    moves,
)
from bayesgarch.portfolios.holdings import Exposures, Holdings
from bayesgarch.portfolios.intervals import Intervals
from bayesgarch.portfolios.matrices import Matrices
from bayesgarch.portfolios.risk import Simulation, in_value, measured
from bayesgarch.portfolios.rolling import RolledDependence, backtest_book
from bayesgarch.portfolios.sources import changed_assets, updated_fits
from bayesgarch.portfolios.state import after_days, outcomes, stated_days, stressed_holdings
from bayesgarch.results.fit import Fit
from bayesgarch.results.interface import fitted_of, problems_of, sample_of
from bayesgarch.risk.requests import check_scenarios
from bayesgarch.risk.stressed import WINDOW, check_window
from bayesgarch.risk.table import HORIZONS, LEVELS, PATHS, as_horizons, as_levels
from bayesgarch.support.display import Displayed
from bayesgarch.support.errors import FitWarning, InputError, check_choice, warn
from bayesgarch.support.json_values import by_name, plain
from bayesgarch.support.wording import count, label, listing

if TYPE_CHECKING:
    import pymc as pm
    import xarray as xr

_LEAST_TAIL_DAYS = 5
_ENDS = ("var_lower", "var_upper", "es_lower", "es_upper")

# From all residuals, the number of days to use and the margins.
type Estimator = Callable[[pd.DataFrame, int | None, Mapping[str, FitState]], Dependence]


@dataclass(frozen=True)
class Joining:
    """How the assets are to be joined. Only a dependence that moves has a `request`."""

    kind: str
    days: int | None
    request: Request | None
    seed: int
    interval: float

    @property
    def estimator(self) -> str | Request:
        return self.request or self.kind


class Portfolio(Displayed):
    """The result of `bg.portfolio`.

    Attributes
    ----------
    unit
        That of the losses: "percent", "fraction", "money", or None for the returns' own.
    residuals
        The standardised residuals that the dependence comes from: a column for each asset. Under a
        dependence that moves, a day that an asset lacks is NaN.
    nu
        The degrees of freedom of a t dependence, else None.
    interval
        The probability of its intervals.
    scenario_returns, scenario_loss
        After `scenario`, every asset's made-up days and the portfolio's loss over them. Else None.
    converged, warnings
        Whether every fit and the dependence passed their checks, and what calls for care.
    """

    def __init__(
        self, fits: Mapping[str, Fit], holdings: Holdings, joining: Joining, estimate: Estimator
    ) -> None:
        self._fits, self._holdings, self._joining = fits, holdings, joining
        self.dependence, self.seed, self.interval = joining.kind, joining.seed, joining.interval
        samples = {name: sample_of(fit) for name, fit in fits.items()}
        for sample in samples.values():
            sample.require_real("held (a portfolio has scenarios of its own)")
        calendars = {name: calendar(each.frame.index) for name, each in samples.items()}
        is_moving = moves(joining.kind, len(fits))
        self._shared, said = shared_days(calendars, is_moving)
        self._exposures = Exposures.of(holdings, samples)
        self.unit = self._exposures.unit
        margins = {name: fitted_of(fit) for name, fit in fits.items()}
        posteriors = {name: each.posterior for name, each in margins.items()}
        table = residual_table({n: dated_residuals(n, x) for n, x in posteriors.items()}, is_moving)
        self._joined = joined = estimate(table, joining.days, margins)
        self.residuals = (
            joined.table
            if isinstance(joined, DynamicCorrelation)
            else latest(table, joining.days, margins)
        )
        self._matrices = Matrices(posteriors, joined, self.residuals)
        estimates = self.summary()["estimate"]
        self.nu = float(estimates["nu"]) if "nu" in estimates else None
        failing = [name for name, fit in fits.items() if not fit.converged]
        self.warnings = [f"The fits of {listing(failing)} did not converge."] if failing else []
        self.converged = not failing
        if isinstance(joined, DynamicCorrelation):
            found = joined.estimated.estimate
            self.converged &= not found.failures
            said[:0] = [f"The dependence: {each}" for each in (*found.failures, *found.warnings)]
        self.warnings += [*said, *self._exposures.warnings]
        self.scenario_returns: pd.DataFrame | None = None
        self.scenario_loss: float | None = None

    @property
    def diagnostics(self) -> dict[str, Any]:
        """The checks of a dependence that moves, as `Fit.diagnostics` has them. Else empty."""
        if not isinstance(joined := self._joined, DynamicCorrelation):
            return {}
        estimate = joined.estimated.estimate
        days = joined.days_since_fit - self._made_up
        since = {"days_since_fit": days} if days else {}
        return {"converged": not estimate.failures, **estimate.diagnostics, **since}

    @cached_property
    def log_likelihood(self) -> float | None:
        """That of all the returns together, at the estimate. None without a full likelihood."""
        return self._matrices.log_likelihood()

    @cached_property
    def idata(self) -> xr.DataTree:
        """The draws of a dependence that moves, for ArviZ: a posterior of `build`."""
        from bayesgarch.portfolios.dcc.inference_data import inference_data  # slow to import

        return inference_data(self._estimated("draws"))

    def build(self) -> pm.Model:
        """A dependence that moves as a PyMC model with a scan, given the assets' residuals.

        Returns
        -------
        pymc.Model
            Its free variables are `a`, `b`, and `g` and `nu` where the dependence has them.

        Examples
        --------
        >>> portfolio.build().free_RVs
        """
        from bayesgarch.portfolios.dcc.graph import pymc_model  # PyMC is slow to import

        return pymc_model(self._estimated("PyMC model").likelihood)

    def summary(self, *, interval: float | None = None) -> pd.DataFrame:
        """The parameters of the dependence, with their uncertainty. Resampling has none.

        Parameters
        ----------
        interval
            The probability of the intervals, if not the portfolio's own.

        Returns
        -------
        DataFrame
            By parameter, the columns of `Fit.summary`. For an MLE from a composite likelihood, `se`
            is the sandwich standard error.

        Examples
        --------
        >>> portfolio.summary()
        """
        return description.parameter_table(self._joined, self._width(interval))

    def risk(
        self,
        level: float | Sequence[float] = LEVELS,
        horizon: int | Sequence[int] = HORIZONS,
        *,
        paths: int = PATHS,
        seed: int | None = None,
        interval: float | None = None,
    ) -> pd.DataFrame:
        """Value at risk and expected shortfall of the portfolio, as positive losses.

        Parameters
        ----------
        level, horizon
            One or more levels, and numbers of days.
        paths, seed
            The number of scenarios, and their seed, if not the portfolio's own.
        interval
            The probability of the intervals, if not the portfolio's own.

        Returns
        -------
        DataFrame
            A row for each `horizon` and `level`: `var`, `es`, their simulation errors
            `var_mc_error` and `es_mc_error`, `origin`, `target`, and `undiversified_es`, the sum of
            the ES that each holding has on its own. `var_lower`, `var_upper`, `es_lower` and
            `es_upper` allow for the errors of the margins and of the dependence. Weights of prices
            add `var_simple` and `es_simple`, the loss in percent of the portfolio's value.

        Examples
        --------
        >>> portfolio.risk(level=0.975, horizon=1)
        """
        return self._tables(level, horizon, paths, seed, self._width(interval))[0]

    def contributions(
        self,
        level: float | Sequence[float] = LEVELS,
        horizon: int | Sequence[int] = HORIZONS,
        *,
        paths: int = PATHS,
        seed: int | None = None,
    ) -> pd.DataFrame:
        """Each asset's part of the ES. At each horizon and level they add up to that of `risk`.

        Parameters
        ----------
        level, horizon, paths, seed
            As in `risk`.

        Returns
        -------
        DataFrame
            A row for each `horizon`, `level` and `asset`: its `weight` or `position`, its
            `contribution`, that as a `share` of the ES, and its `standalone_es`.

        Examples
        --------
        >>> portfolio.contributions(level=0.975, horizon=1)
        """
        return self._tables(level, horizon, paths, seed, None)[1]

    def correlation(self) -> pd.DataFrame:
        """Tomorrow's correlation matrix: that of the dependence, or of the resampled residuals.

        Examples
        --------
        >>> portfolio.correlation()
        """
        return self._matrices.correlation()

    def covariance(self) -> pd.DataFrame:
        """Tomorrow's covariance matrix of the returns, each in its own unit.

        Examples
        --------
        >>> portfolio.covariance()
        """
        return self._matrices.covariance()

    def history(self, assets: Sequence[str] | None = None) -> xr.Dataset:
        """Each past day's correlation and covariance matrices, as they stood before that day.

        Parameters
        ----------
        assets
            The names of some of the assets. By default, all.

        Returns
        -------
        xarray.Dataset
            `correlation` and `covariance` at the estimates, over `day`, `asset` and `other`.

        Examples
        --------
        >>> portfolio.history()["correlation"].isel(day=-1)
        """
        return self._matrices.history(assets)

    def correlation_history(
        self, pair: Sequence[str] | None = None, *, interval: float | None = None
    ) -> pd.DataFrame:
        """The correlation of two assets on each past day, with its uncertainty.

        Parameters
        ----------
        pair
            Two names. By default the mean over all pairs or, of more than 200, over 200 of them.
        interval
            The probability of the intervals, if not the portfolio's own.

        Returns
        -------
        DataFrame
            By day: `correlation`, its `lower` and `upper` ends, and `covariance`.

        Examples
        --------
        >>> portfolio.correlation_history(("a", "b")).tail()
        """
        return self._matrices.of_pairs(pair, self._width(interval))

    def scenario(self, returns: Mapping[str, Any] | pd.DataFrame) -> Portfolio:
        """The portfolio as it would stand after made-up days, having learned nothing from them.

        Assets that the scenario leaves out move as the dependence expects.

        Parameters
        ----------
        returns
            By asset, one day or equally many, as in `Fit.scenario`.

        Returns
        -------
        Portfolio
            With the same holdings, and with `scenario_returns` and `scenario_loss`. It cannot be
            updated or backtested.

        Examples
        --------
        >>> portfolio.scenario({"a": "-7%"}).scenario_loss
        """
        later, stated = copy(self), stated_days(returns, self._fits)
        for cached in ("_intervals", "log_likelihood"):
            vars(later).pop(cached, None)
        fits, joined = after_days(self._fits, self._joined, stated)
        residuals = joined.table if isinstance(joined, DynamicCorrelation) else self.residuals
        posteriors = {name: fitted_of(fit).posterior for name, fit in fits.items()}
        vars(later).update(_fits=fits, _joined=joined, residuals=residuals)
        vars(later).update(_matrices=Matrices(posteriors, joined, residuals))
        days = self._made_up + len(stated)
        moves = {name: fit.data.to_numpy()[-days:] for name, fit in fits.items()}
        later.scenario_returns = pd.DataFrame(moves, pd.RangeIndex(1, days + 1, name="day"))
        losses = (self._exposures.loss(name, each.sum()) for name, each in moves.items())
        later.scenario_loss, later.warnings = float(sum(losses)), list(self.warnings)
        return later

    def stressed(
        self,
        window: int = WINDOW,
        *,
        level: float | Sequence[float] = LEVELS,
        horizon: int | Sequence[int] = HORIZONS,
    ) -> pd.DataFrame:
        """Stressed VaR and ES: those of today's holdings in the past window that is worst for them.

        Parameters
        ----------
        window, level, horizon
            As in `Fit.stressed`. The past is the days that all assets share.

        Returns
        -------
        DataFrame
            The columns of `Fit.stressed`, in the portfolio's unit.

        Examples
        --------
        >>> portfolio.stressed(level=0.99, horizon=10)
        """
        check_window(window, len(self._shared), max(as_horizons(horizon)), "The assets share")
        return self._stressed(window, self._tables(level, horizon, PATHS, None, None)[0])

    def update(self, data: Any, *, refit: bool = False) -> Portfolio:
        """Add later days. They move the volatilities and the correlations.

        Parameters
        ----------
        data
            A table with a column for each asset, or one row of it; a dict by name of what
            `Fit.update` takes, or of fits that have the new days; or a batch, or its folder.
        refit
            True estimates the margins and the dependence again. Otherwise a margin's posterior is
            only reweighted, and a dependence that moves keeps its parameters and its target.

        Returns
        -------
        Portfolio
            A new portfolio. This one stays as it is.

        Examples
        --------
        >>> portfolio.update(new_returns).risk(horizon=1)
        """
        check_choice("value of refit", refit, (True, False))
        self._require_real("updated")
        fits, are_other = updated_fits(self._fits, self._holdings, data, refit)
        estimate: Estimator = partial(fitted_dependence, self._joining.estimator)
        if isinstance(self._joined, DynamicCorrelation) and not refit:
            estimate = partial(_continued, self._joined.estimated, are_other)
        later = Portfolio(fits, self._holdings, self._joining, estimate)
        warn(later.warnings, FitWarning)
        return later

    def backtest(
        self,
        test_days: int | None = None,
        *,
        level: float | Sequence[float] = LEVELS,
        horizon: int | Sequence[int] = 1,
        window: int | str | None = None,
        refit_every: int | None = None,
        seed: int | None = None,
        progress: bool | None = None,
    ) -> Backtest:
        """Test the forecasts out of sample. Each starts from the holdings as they were given.

        Every model, and the dependence, is estimated again from the earlier days alone.

        Parameters
        ----------
        test_days, level, horizon, window, refit_every, seed, progress
            As in `bg.backtest`. The seed is by default the portfolio's.

        Returns
        -------
        Backtest
            The forecasts and their tests.

        Examples
        --------
        >>> portfolio.backtest(test_days=250).summary()
        """
        self._require_real("backtested")
        days, seed = len(self._shared), self._seed(seed)
        plan = Plan.checked(days, test_days, window, refit_every, level, horizon, seed=seed)
        check_joint_paths(self.dependence, len(self._fits), plan.paths, max(plan.horizons))
        rolled = RolledDependence(self._joining.estimator, self._joining.days, plan)
        result = backtest_book(self._fits, self._exposures, self._shared, rolled, plan, progress)
        warn(problems_of(result), FitWarning)
        return result

    def to_dict(self) -> dict[str, Any]:
        """The keys of `bayesgarch portfolio --json` that describe the portfolio."""
        days = self._real_days
        span = {"n": len(days), "first": label(days, 0), "last": label(days, -1)}
        dependence: dict[str, Any] = {"kind": self.dependence, "nu": self.nu, **span}
        if isinstance(self._joined, DynamicCorrelation):
            dependence |= description.how_estimated(self._joined)
            dependence |= {"log_likelihood": self.log_likelihood, "diagnostics": self.diagnostics}
        of_fits = [f"{name}: {each}" for name, fit in self._fits.items() for each in fit.warnings]
        described = {
            f"{self._holdings.kind}s": self._holdings.amounts,
            "models": {name: fit.model.title for name, fit in self._fits.items()},
            "unit": self.unit,
            "dependence": dependence | {"parameters": by_name(self.summary())},
            "seed": self.seed,
            "interval_level": self.interval,
            "warnings": [*self.warnings, *of_fits],
        }
        return plain(described)

    def _tables(
        self, level: Any, horizon: Any, paths: int, seed: int | None, width: float | None
    ) -> tuple[pd.DataFrame, pd.DataFrame]:
        """The risk, with intervals of this `width` if there is one, and the contributions."""
        levels, horizons, seed = as_levels(level), as_horizons(horizon), self._seed(seed)
        paths = check_scenarios(paths, max(horizons), max(levels), len(self._fits))
        check_joint_paths(self.dependence, len(self._fits), paths, max(horizons))
        run = Simulation(self._fits, self._exposures, self._joined, paths, seed, seed == self.seed)
        last, targets = days_ahead([sample_of(fit) for fit in self._fits.values()], horizons)
        totals, parts = [], []
        for days, target in zip(horizons, targets, strict=True):
            losses = run.losses(days, max(levels))
            ends = self._intervals.of(losses, days, levels, width) if width else None
            for position, each in enumerate(levels):
                row, contributions = measured(losses, run, each, days)
                row |= {"origin": last, "target": target}
                if ends is not None:
                    known = np.where(np.isnan([[row["var"]], [row["es"]]]), np.nan, ends[position])
                    row |= dict(zip(_ENDS, known.ravel(), strict=True))
                row |= in_value(
                    losses, self._exposures, each, None if ends is None else ends[position]
                )
                totals.append(row)
                parts.append(contributions)
            del losses  # or two horizons' would be held at once
        table, past = pd.DataFrame(totals), outcomes(self._fits, self._exposures, self._shared)
        said = [*run.said, *self._tail_warnings(max(levels))]
        alone = table["undiversified_es"]
        # A perfect hedge has no size to hold a figure against.
        has_size = past.observed.abs().max() > 1e-12 * alone.fillna(0).abs().min()
        if has_size and len(past) >= min(LEAST_SHARED_DAYS, len(self.residuals)):
            said += check_risk(table, past.observed, width=width or self.interval)
        warn(dict.fromkeys(said), FitWarning)
        return table, pd.concat(parts, ignore_index=True)

    @cached_property
    def _intervals(self) -> Intervals:
        margins = {name: fitted_of(fit) for name, fit in self._fits.items()}
        return Intervals(margins, self._exposures, self._joined, self.residuals.index, self.seed)

    def _tail_warnings(self, level: float) -> list[str]:
        said, days = [], len(self.residuals)
        is_resampled = isinstance(self._joined, SameDay) and len(self._fits) > 1
        if is_resampled and days * (1 - level) < _LEAST_TAIL_DAYS - 1e-9:
            said.append(
                f"At the level {level}, the joint tail rests on fewer than {_LEAST_TAIL_DAYS} of "
                f"the {days:,} shared days. Use longer series, or the dependence 't'."
            )
        return said

    def _seed(self, seed: int | None) -> int:
        return self.seed if seed is None else checked_seed(seed)

    def _stressed(self, window: int, current: pd.DataFrame) -> pd.DataFrame:
        return stressed_holdings(self._fits, self._exposures, self._shared, window, current)

    @property
    def _made_up(self) -> int:
        return 0 if self.scenario_returns is None else len(self.scenario_returns)

    def _require_real(self, done: str) -> None:
        sample_of(next(iter(self._fits.values()))).require_real(done)

    def _width(self, interval: float | None) -> float:
        return self.interval if interval is None else checked_interval(interval)

    def _estimated(self, wanted: str) -> Estimated:
        if not isinstance(self._joined, DynamicCorrelation):
            held = "One asset" if len(self._fits) == 1 else f"The dependence {self.dependence!r}"
            raise InputError(
                f"{held} has no {wanted}. Join two or more assets with dependence='dcc'."
            )
        return self._joined.estimated

    def _caption(self) -> list[str]:
        return (
            description.method_lines(self._joined)
            if isinstance(self._joined, DynamicCorrelation)
            else []
        )

    def _display(self) -> tuple[str, pd.DataFrame, list[str]]:
        models = [fit.model.title for fit in self._fits.values()]
        table = pd.DataFrame({self._holdings.kind: self._holdings.amounts}).assign(model=models)
        return self._headline(), table.rename_axis("asset"), self.warnings

    def _headline(self) -> str:
        headline = f"A portfolio of {count(len(self._fits), 'asset')}"
        if len(self._fits) > 1:
            headline += f", {description.joined_by(self._joined, self._real_days)}"
        made_up = f", after a SCENARIO of {count(self._made_up, 'made-up day')}"
        return headline + made_up * bool(self._made_up)

    @property
    def _real_days(self) -> pd.Index:
        days = self.residuals.index
        return (
            days[: len(days) - self._made_up]
            if isinstance(self._joined, DynamicCorrelation)
            else days
        )


def _continued(
    estimated: Estimated, is_checked: bool, table: pd.DataFrame, *_: Any
) -> DynamicCorrelation:
    if is_checked and (changed := changed_assets(estimated, table)):
        raise InputError(
            f"The new fits of {listing(changed)} do not continue those that the dependence was "
            "estimated on: their data or their models differ. Update with refit=True."
        )
    return DynamicCorrelation.since_start(estimated, table)
