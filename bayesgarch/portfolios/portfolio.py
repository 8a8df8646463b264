"""A portfolio: its VaR and ES, from the assets' fits and from how their residuals move together."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayesgarch.evaluate.backtest import Backtest
from bayesgarch.evaluate.rolling import Plan
from bayesgarch.modelling.settings import checked_interval, checked_seed
from bayesgarch.portfolios import matrices
from bayesgarch.portfolios.rolling import backtest_portfolio
from bayesgarch.portfolios.sources import updated_fits
from bayesgarch.portfolios.state import PortfolioState
from bayesgarch.results.base import Result, warned
from bayesgarch.risk.table import HORIZONS, LEVELS, PATHS, WINDOW, RiskRequest
from bayesgarch.support.errors import InputError, check_choice
from bayesgarch.support.findings import Finding, Severity, as_dicts, failures_among, warning_texts
from bayesgarch.support.json_values import by_name, plain
from bayesgarch.support.wording import count, label

if TYPE_CHECKING:
    import pymc as pm
    import xarray as xr


class Portfolio(Result[PortfolioState]):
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
    converged
        Whether every fit and the dependence passed their checks.
    """

    def __init__(self, state: PortfolioState) -> None:
        super().__init__(state)
        self.dependence, settings = state.joining.kind, state.joining.settings
        self.seed, self.interval = settings.seed, settings.interval
        self.unit, self.residuals = state.exposures.unit, state.dependence.residuals
        estimates = self.summary()["estimate"]
        self.nu = float(estimates["nu"]) if "nu" in estimates else None
        self.converged = not failures_among(state.findings)
        self.scenario_returns: pd.DataFrame | None = None
        self.scenario_loss: float | None = None
        self._made_up = days = state.sample.made_up
        if days:
            moves = {name: each[-days:] for name, each in state.returns.items()}
            self.scenario_returns = pd.DataFrame(moves, pd.RangeIndex(1, days + 1, name="day"))
            totals = {name: each.sum() for name, each in moves.items()}
            self.scenario_loss = float(state.exposures.total_loss(totals))

    @property
    def findings(self) -> list[Finding]:
        """Its own, then the warnings and failures of its fits, each with its `asset`."""
        found = list(self._state.findings)
        for name, fit in self._state.fits.items():
            doubts = (each for each in fit.findings if each.severity is not Severity.NOTE)
            found += [each.within(f"{name}: ", name) for each in doubts]
        return found

    @property
    def warnings(self) -> list[str]:
        """What calls for care in the portfolio itself. `findings` also has that of each fit."""
        return warning_texts(self._state.findings)

    @property
    def diagnostics(self) -> dict[str, Any]:
        """The checks of a dependence that moves, as `Fit.diagnostics` has them. Else empty."""
        return self._state.dependence.diagnostics(self._made_up)

    @cached_property
    def log_likelihood(self) -> float | None:
        """The joint log-likelihood of the returns, at the estimate. None without a full one."""
        return matrices.log_likelihood(self._state)

    @cached_property
    def idata(self) -> xr.DataTree:
        """The draws of a dependence that moves, for ArviZ: a posterior of `build`."""
        return self._required(self._state.dependence.inference_data(), "draws")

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
        return self._required(self._state.dependence.pymc_model(), "PyMC model")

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
        return self._state.dependence.summary(self._interval(interval))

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
        request = RiskRequest.checked(
            level, horizon, paths, self._seed(seed), self._interval(interval)
        )
        return warned(*self._state.risk(request))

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
        request = RiskRequest.checked(level, horizon, paths, self._seed(seed))
        return warned(*self._state.tables(request))[1]

    def correlation(self) -> pd.DataFrame:
        """Tomorrow's correlation matrix: that of the dependence, or of the resampled residuals.

        Examples
        --------
        >>> portfolio.correlation()
        """
        names = list(self._state.fits)
        return pd.DataFrame(self._state.dependence.correlation, names, names)

    def covariance(self) -> pd.DataFrame:
        """Tomorrow's covariance matrix of the returns, each in its own unit.

        Examples
        --------
        >>> portfolio.covariance()
        """
        volatilities = matrices.volatilities_tomorrow(self._state)
        return self.correlation() * np.outer(volatilities, volatilities)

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
        return matrices.history(self._state, assets)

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
        return matrices.pair_history(self._state, pair, self._interval(interval))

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
        return Portfolio(self._state.after_scenario(returns))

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
        request = RiskRequest.checked(level, horizon, PATHS, self.seed)
        self._state.check_window(window, request.horizons)
        return warned(*self._state.stressed(window, warned(*self._state.risk(request))))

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
        state, holdings = self._state, self._state.exposures.holdings
        state.sample.require_real("updated")
        fits, are_other = updated_fits(state.fits, holdings, data, refit)
        earlier = state.dependence if state.dependence.moves and not refit else None
        later = PortfolioState.of(fits, holdings, state.joining, earlier, is_checked=are_other)
        return warned(Portfolio(later), later.findings)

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
        self._state.sample.require_real("backtested")
        days, seed = len(self._state.shared), self._seed(seed)
        plan = Plan.checked(days, test_days, window, refit_every, level, horizon, seed=seed)
        result = backtest_portfolio(self._state, plan, progress)
        return warned(result, result.findings)

    def to_dict(self) -> dict[str, Any]:
        """The keys of `bayesgarch portfolio --json` that describe the portfolio."""
        days, holdings = self._real_days, self._state.exposures.holdings
        span = {"n": len(days), "first": label(days, 0), "last": label(days, -1)}
        dependence: dict[str, Any] = {"kind": self.dependence, "nu": self.nu, **span}
        if own := self._state.dependence.describe():
            dependence |= own | {
                "log_likelihood": self.log_likelihood,
                "diagnostics": self.diagnostics,
            }
        described = {
            f"{holdings.kind}s": holdings.amounts,
            "models": {name: fit.model.title for name, fit in self._state.fits.items()},
            "unit": self.unit,
            "dependence": dependence | {"parameters": by_name(self.summary())},
            "seed": self.seed,
            "interval_level": self.interval,
            "warnings": warning_texts(self.findings),
            "findings": as_dicts(self.findings),
        }
        return plain(described)

    def _seed(self, seed: int | None) -> int:
        return self.seed if seed is None else checked_seed(seed)

    def _interval(self, interval: float | None) -> float:
        return self.interval if interval is None else checked_interval(interval)

    def _required[Found](self, found: Found | None, wanted: str) -> Found:
        if found is not None:
            return found
        held = "One asset" if len(self._state.fits) == 1 else f"The dependence {self.dependence!r}"
        raise InputError(f"{held} has no {wanted}. Join two or more assets with dependence='dcc'.")

    def _caption(self) -> list[str]:
        return self._state.dependence.caption()

    def _display(self) -> tuple[str, pd.DataFrame, list[str]]:
        holdings = self._state.exposures.holdings
        models = [fit.model.title for fit in self._state.fits.values()]
        table = pd.DataFrame({holdings.kind: holdings.amounts}).assign(model=models)
        return self._headline(), table.rename_axis("asset"), self.warnings

    def _headline(self) -> str:
        headline, days = f"A portfolio of {count(len(self._state.fits), 'asset')}", self._real_days
        if len(self._state.fits) > 1:
            span = f"{len(days):,} days, {label(days, 0)} to {label(days, -1)}"
            headline += f", joined by {self._state.dependence.title} on {span}"
        made_up = f", after a SCENARIO of {count(self._made_up, 'made-up day')}"
        return headline + made_up * bool(self._made_up)

    @property
    def _real_days(self) -> pd.Index:
        days = self.residuals.index
        return days[: len(days) - self._made_up] if self._state.dependence.moves else days
