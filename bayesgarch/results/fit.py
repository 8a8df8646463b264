"""A fitted model: what it estimated, whether to trust it, and what it forecasts."""

from __future__ import annotations

from collections.abc import Sequence
from copy import copy
from dataclasses import replace
from functools import cached_property, reduce
from os import PathLike
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from bayesgarch.checks import against_data, derived
from bayesgarch.checks.soundness import check_fit
from bayesgarch.data.facts import correlogram
from bayesgarch.data.sample import Sample
from bayesgarch.inference.diagnostics import tree_depths
from bayesgarch.inference.earlier_priors import EARLIER_PRIOR, has_earlier_prior
from bayesgarch.inference.evidence import Evidence, log_evidence
from bayesgarch.inference.filtering import likelihood_terms
from bayesgarch.inference.pipeline import FitState, estimate_model
from bayesgarch.inference.posterior import Posterior
from bayesgarch.modelling.model import Model
from bayesgarch.modelling.settings import (
    Settings,
    checked_interval,
    checked_seed,
    require_posterior,
)
from bayesgarch.results.interface import warned
from bayesgarch.results.sections import Section
from bayesgarch.results.stress import stressed_fit
from bayesgarch.results.updating import extended
from bayesgarch.risk import in_sample, moments
from bayesgarch.risk.moments import MOMENT_PATHS, moment_table
from bayesgarch.risk.paths import check_paths
from bayesgarch.risk.position import as_position, held_in
from bayesgarch.risk.scenario import after_day, require_scenarios, scenario_returns
from bayesgarch.risk.stressed import WINDOW
from bayesgarch.risk.table import HORIZONS, LEVELS, PATHS, as_horizons, as_levels, risk_table
from bayesgarch.support.display import Displayed
from bayesgarch.support.errors import (
    DataWarning,
    FitWarning,
    InputError,
    check_choice,
    check_count,
    warn,
)
from bayesgarch.support.json_values import by_name, plain
from bayesgarch.support.limits import MAX_HORIZON, MAX_PATH_VALUES
from bayesgarch.support.wording import METHOD_NAMES, count, interval_name, se_name

if TYPE_CHECKING:
    import xarray as xr


class Fit(Displayed):
    """A fitted model, the result of `model.fit`. All figures are in the units of the data.

    The columns `lower` and `upper` bound a central credible interval of a posterior, and a
    confidence interval for the maximum-likelihood estimate (MLE). Its probability is that of
    ``model.fit(interval=)``, by default 0.9, unless a method is given its own `interval`.

    Examples
    --------
    >>> fit = bg.model("garch-t").fit(returns, seed=1)
    """

    def __init__(self, fitted: FitState) -> None:
        self._fitted = fitted
        self._posterior, self._sample = fitted.posterior, fitted.posterior.inputs.sample

    @property
    def model(self) -> Model:
        """The model, with the choices filled in that depended on the data."""
        return self._posterior.model

    @property
    def method(self) -> str:
        """One of "nuts", "importance" and "mle". It is "nuts" if importance sampling fell back."""
        return self._fitted.used.method

    @property
    def seed(self) -> int:
        """The seed that repeats this fit, and that its simulations use by default."""
        return self._fitted.settings.seed

    @property
    def interval(self) -> float:
        """The probability of the credible or confidence intervals, by default 0.9."""
        return self._fitted.settings.interval

    @property
    def calendar(self) -> str | None:
        """The exchange whose trading days date the forecasts. If None, holidays are not known."""
        return self._sample.calendar

    @property
    def periods_per_year(self) -> float:
        """As the dates show it, such as 252 for stocks or 52 for weeks. It is 252 without dates."""
        return moments.periods_in_a_year(self._sample.frame.index)

    @property
    def data(self) -> pd.Series:
        """The series that the model has seen."""
        return self._sample.observed.copy()

    @property
    def converged(self) -> bool:
        """Whether the fit passed all its checks."""
        return not self._failures

    @property
    def warnings(self) -> list[str]:
        """The failed checks, then anything else that calls for care."""
        own = self._fitted.estimate.warnings
        return [*self._failures, *own, *self._sample.warnings, *self._caveats]

    @property
    def diagnostics(self) -> dict[str, Any]:
        """The figures behind `converged`, and after an update the state of the weights."""
        estimate = self._fitted.estimate
        found = {"converged": self.converged, **estimate.diagnostics}
        found |= tree_depths(estimate.sample_stats)
        if made_up := self._sample.made_up:
            found["scenario_days"] = made_up
        if since := len(self._sample) - made_up - self._posterior.inputs.fitted:
            found["days_since_fit"] = since
        if self._posterior.log_weights is not None:
            found["resampled"] = True
            found["pareto_k"] = self._posterior.pareto_k
            found["pareto_k_limit"] = self._posterior.pareto_k_limit
            before = estimate.diagnostics.get("effective_draws", len(self._posterior.draws))
            found["effective_draws"] = self._posterior.effective_share * before
        return found

    @property
    def timing(self) -> dict[str, float]:
        """The seconds spent, under the keys "compile" and "sample"."""
        return dict(self._fitted.timing)

    @cached_property
    def log_likelihood(self) -> float:
        """The log-likelihood at the posterior mean, or at the MLE."""
        return float(self._posterior.at_mean().path(likelihood_terms, "log_likelihood").sum())

    @cached_property
    def idata(self) -> xr.DataTree:
        """The draws, for ArviZ and PyMC: a posterior of `model.build` on the same data.

        It has the prior, its density and the predictive groups too. What is as large as draws
        times days is computed when it is read.
        """
        from bayesgarch.results.inference_data import inference_data  # xarray is slow to import

        return inference_data(self._fitted)

    def summary(self, *, interval: float | None = None) -> pd.DataFrame:
        """The estimate of each parameter, with its uncertainty.

        Parameters
        ----------
        interval
            The probability of the intervals, if not the fit's own.

        Returns
        -------
        DataFrame
            The posterior mean `estimate` and standard deviation `se`, `lower`, `upper`,
            `r_hat`, `ess_bulk` and `ess_tail`. For the MLE, `se` is the Hessian standard error, and
            the sandwich `se_robust` and outer-product `se_opg` replace the last three. If any
            parameter is held fixed, `fixed` marks it.

        Examples
        --------
        >>> fit.summary(interval=0.95)
        """
        posterior = self._posterior
        names = pd.Index(posterior.filter.names, name="parameter")
        fixed = names.isin(list(self.model.fixed))
        is_constant = np.ptp(posterior.draws, axis=0) == 0
        estimate = np.where(is_constant, posterior.draws[0], posterior.weights @ posterior.draws)
        se = np.sqrt(posterior.weights @ (posterior.draws - estimate) ** 2)
        lower, upper = self._fitted_at(interval).parameter_intervals()
        columns = {"estimate": estimate, "se": se, "lower": lower, "upper": upper}
        table = pd.DataFrame(columns | self._fitted.estimate.columns, index=names)
        return table.assign(fixed=fixed) if fixed.any() else table

    def derived(self, *, interval: float | None = None) -> pd.DataFrame:
        """Persistence, half-life, long-run volatility, kurtosis and the chance of stationarity.

        Parameters
        ----------
        interval
            The probability of the intervals, if not the fit's own.

        Returns
        -------
        DataFrame
            A row for each quantity that the model has: `estimate` (the posterior median, or the
            value at the MLE), `lower` and `upper`.

        Examples
        --------
        >>> fit.derived().loc["persistence"]
        """
        posterior, spread = self._draws(interval)
        table = derived.derived_table(posterior, spread)
        if "long_run_volatility" in table.index and "kurtosis" not in table.index:
            simulated = derived.simulated_kurtosis(spread, self.seed)
            table.loc["kurtosis_simulated"] = simulated
        return table

    def risk(
        self,
        level: float | Sequence[float] = LEVELS,
        horizon: int | Sequence[int] = HORIZONS,
        *,
        position: float | None = None,
        paths: int = PATHS,
        seed: int | None = None,
        interval: float | None = None,
        calendar: str | None = None,
    ) -> pd.DataFrame:
        """Value at risk (VaR) and expected shortfall (ES) of the coming days, as positive losses.

        Parameters
        ----------
        level, horizon
            One or more levels, such as 0.99, and numbers of days over which the returns are summed.
        position
            The money held, negative if short. It adds the losses in money.
        paths
            How many paths are simulated for horizons beyond 1. One day ahead needs none.
        seed, interval, calendar
            The seed, the probability of the intervals and the exchange, if not the fit's own.

        Returns
        -------
        DataFrame
            A row for each `horizon` and `level`, from the last day `origin` to the day `target`.
            `var` and `es` are in the unit of the returns. From prices those are log returns, and
            `var_simple` and `es_simple` give the loss in percent of the value held. A position adds
            `var_money` and `es_money`. Each comes with an interval and a simulation error, as
            `var_lower`, `var_upper` and `var_mc_error`. `es` is NaN where the paths have none.

        Examples
        --------
        >>> fit.risk(level=0.99, horizon=[1, 10], position=1_000_000)
        """
        if calendar is not None:
            asked = {"position": position, "paths": paths, "seed": seed, "interval": interval}
            return self._on(calendar).risk(level, horizon, **asked)  # type: ignore[arg-type]
        levels, horizons = as_levels(level), as_horizons(horizon)
        held, said = as_position(position, self._sample)
        table, more = risk_table(
            *self._draws(interval), levels, horizons, held, paths, self._seed(seed)
        )
        warn([*said, *more, *self._forecast_warnings(max(horizons))], FitWarning)
        return table

    def risk_history(
        self, level: float | Sequence[float] = 0.99, *, position: float | None = None
    ) -> pd.DataFrame:
        """One-day VaR and ES for each past day, in sample. `bg.backtest` gives them out of sample.

        Parameters
        ----------
        level
            One or more levels.
        position
            The money held, negative if short. Then `return` is minus the asset's.

        Returns
        -------
        DataFrame
            By day: `level`, `return`, `var`, `es`, and `hit`, which marks the exceedances. A
            position adds `return_money`, `var_money` and `es_money`.

        Examples
        --------
        >>> fit.risk_history(0.99)["hit"].sum()
        """
        held = held_in(position, self._sample, self.model.upper_tail)
        return in_sample.risk_history(self._posterior, as_levels(level), held)

    def scenario(self, returns: float | str | Sequence[float | str]) -> Self:
        """The fit as it would stand after made-up days, having learned nothing from them.

        Parameters
        ----------
        returns
            One day or several: numbers in the unit of the returns, or text such as "-7%" for a
            change of the price.

        Returns
        -------
        Fit
            It forecasts from the end of those days. It cannot be saved or updated.

        Examples
        --------
        >>> fit.scenario("-7%").risk(level=0.99, horizon=1)
        """
        require_scenarios(self.model)
        values = scenario_returns(returns, self._sample, self.model.upper_tail)
        return type(self)(reduce(after_day, values, self._fitted))

    def stressed(
        self,
        window: int = WINDOW,
        *,
        level: float | Sequence[float] = LEVELS,
        horizon: int | Sequence[int] = HORIZONS,
        position: float | None = None,
    ) -> pd.DataFrame:
        """Stressed VaR and ES: those of the past window that is worst for the holding.

        Parameters
        ----------
        window
            Its length in days. For each horizon, the worst is that with the highest ES at 97.5%.
        level, horizon, position
            As in `risk`. Several days are the overlapping stretches within the window.

        Returns
        -------
        DataFrame
            A row for each `horizon` and `level`: `var`, `es`, the window's `start` and `end`, and
            the figures of `risk` as `current_var` and `current_es`. Prices add each in percent of
            the value held, as `var_simple`, and a position in money.

        Examples
        --------
        >>> fit.stressed(level=0.99, horizon=10)
        """
        return stressed_fit(self, window, level, horizon, position)

    def volatility(self, *, interval: float | None = None) -> pd.DataFrame:
        """The conditional standard deviation on each day of the data.

        Parameters
        ----------
        interval
            The probability of the intervals, if not the fit's own.

        Returns
        -------
        DataFrame
            By day: `volatility` (the posterior mean, or the value at the MLE), `lower` and `upper`.
            For returns, `annualised` is the volatility times the root of `periods_per_year`.

        Examples
        --------
        >>> fit.volatility().tail()
        """
        daily = type(self.model).moments
        return self._annualised(in_sample.banded_path(*self._draws(interval), daily, "volatility"))

    def forecast(
        self,
        horizon: int = 10,
        *,
        paths: int = MOMENT_PATHS,
        seed: int | None = None,
        interval: float | None = None,
    ) -> pd.DataFrame:
        """The mean, variance and volatility of each coming day on its own.

        Parameters
        ----------
        horizon, paths
            The number of days, and of simulated paths where the model has no exact formula.
        seed, interval
            The seed and the probability of the intervals, if not the fit's own.

        Returns
        -------
        DataFrame
            `horizon`, `origin`, `target`, `mean`, the expected conditional `variance`, its root
            `volatility`, `volatility_lower`, `volatility_upper`, and `return_variance`, which adds
            the uncertainty about the mean. For returns, `annualised` is the volatility for a year.

        Examples
        --------
        >>> fit.forecast(horizon=20)
        """
        horizon = check_count("horizon", horizon, 1, MAX_HORIZON)
        warn(self._forecast_warnings(horizon), FitWarning)
        paths, seed = check_paths(paths, horizon), self._seed(seed)
        return self._annualised(moment_table(*self._draws(interval), horizon, paths, seed))

    def term_structure(
        self,
        horizon: int | Sequence[int] | None = None,
        *,
        periods_per_year: float | None = None,
        paths: int = MOMENT_PATHS,
        seed: int | None = None,
        interval: float | None = None,
    ) -> pd.DataFrame:
        """The volatility that is expected on average from now to each horizon.

        Parameters
        ----------
        horizon
            One or more numbers of days. By default from one day to a year.
        periods_per_year
            For the annualised figures, if not the fit's own.
        paths, seed, interval
            As in `forecast`.

        Returns
        -------
        DataFrame
            `horizon`, `origin`, `target`, the `volatility` of a day, and that `annualised` with
            `annualised_lower`, `annualised_upper` and `periods_per_year`.

        Examples
        --------
        >>> fit.term_structure([1, 21, 63])
        """
        if self.model.upper_tail:
            raise InputError(
                "This series is not of returns, so it has no annual volatility. Use forecast."
            )
        periods = moments.periods_in_a_year(self._sample.frame.index, periods_per_year)
        horizons = moments.usual_terms(periods) if horizon is None else as_horizons(horizon)
        daily = self.forecast(max(horizons), paths=paths, seed=seed, interval=interval)
        return moments.term_table(daily, horizons, periods)

    def volatility_draws(self) -> xr.DataArray:
        """Each posterior draw's volatility on each day. It needs a posterior.

        Returns
        -------
        xarray.DataArray
            Over `chain`, `draw` and `day`. It is computed when it is read.

        Examples
        --------
        >>> fit.volatility_draws().isel(day=-1).quantile([0.05, 0.95])
        """
        from bayesgarch.results import inference_data

        self._require_posterior("draws of the volatility")
        return inference_data.volatility_draws(self._fitted)

    def risk_draws(self, level: float | Sequence[float] = LEVELS) -> xr.Dataset:
        """Each posterior draw's one-day VaR and ES. It needs a posterior.

        Their quantiles are the credible intervals of `risk`. Its VaR is that of the mixture of all
        draws, which is not their mean.

        Parameters
        ----------
        level
            One or more levels.

        Returns
        -------
        xarray.Dataset
            `var` and `es`, over `chain`, `draw` and `level`.

        Examples
        --------
        >>> (fit.risk_draws(0.99)["es"] > 3).mean()
        """
        from bayesgarch.results import inference_data

        self._require_posterior("draws of VaR and ES")
        return inference_data.risk_draws(self._fitted, as_levels(level))

    def sample_paths(
        self, horizon: int = 10, *, paths: int = 10_000, seed: int | None = None
    ) -> xr.DataArray:
        """Simulate future returns, each path from one posterior draw, or all from the MLE.

        Parameters
        ----------
        horizon, paths, seed
            The number of days, the number of paths, and the seed, if not the fit's own.

        Returns
        -------
        xarray.DataArray
            Each day's return, over `path` and `step`.

        Examples
        --------
        >>> fit.sample_paths(10).cumsum("step").min("step").quantile(0.01)
        """
        from bayesgarch.results import inference_data

        horizon = check_count("horizon", horizon, 1, MAX_HORIZON)
        paths = check_count("paths", paths, 1, MAX_PATH_VALUES // horizon)
        warn(self._forecast_warnings(horizon), FitWarning)
        return inference_data.sample_paths(self._posterior, horizon, paths, self._seed(seed))

    def log_marginal_likelihood(self) -> Evidence:
        """The log marginal likelihood, by bridge sampling. It needs a posterior.

        It is that of all that the likelihood holds, such as a realized measure, and it depends on
        the priors however long the series is.

        Returns
        -------
        Evidence
            A named tuple of the `estimate` and its Monte Carlo standard error `se`.

        Examples
        --------
        >>> estimate, se = fit.log_marginal_likelihood()
        """
        self._require_posterior("marginal likelihood", of_own_prior=True)
        if has_earlier_prior(self._fitted):
            raise InputError(f"{EARLIER_PRIOR}, so it gives no marginal likelihood. Fit it again.")
        if caveat := self.model.evidence_caveat:
            warn([f"This marginal likelihood is too high: {caveat}."], FitWarning)
        if not self.converged:
            warn(["The fit failed its checks, so its marginal likelihood is in doubt."], FitWarning)
        return log_evidence(self._fitted)

    def update(
        self, data: Any, *, refit: bool | None = None, progress: bool | None = None, **further: Any
    ) -> Self:
        """Add later days to the fit.

        The posterior draws are reweighted, and sampled again only when the weights have degraded.
        An MLE is estimated again.

        Parameters
        ----------
        data
            The new days, of the kind that the fit was given: one new price is enough. Days that the
            fit has seen may be included, and must agree.
        refit
            True always estimates the model again, and False never does.
        progress
            Whether to show a progress bar. By default, only in a terminal or a notebook.
        **further
            Further data for the new days, as for `model.fit`.

        Returns
        -------
        Fit
            A new fit. This one stays as it is.

        Examples
        --------
        >>> bg.model("garch-t").fit(returns[:-5]).update(returns[-5:])
        """
        check_choice("value of refit", refit, (None, True, False))
        sample = extended(self.model, self._sample, data, further)
        refit = refit if len(sample) > len(self._sample) else bool(refit)
        return warned(self._with(sample, refit, progress))

    def residuals(self) -> pd.Series:
        """The standardised residuals at the posterior mean, or at the MLE, as a Series by day.

        Examples
        --------
        >>> fit.residuals().kurt()
        """
        values = against_data.residuals(self._posterior.at_mean())[0]
        return pd.Series(values, self._sample.frame.index, name="residual")

    def residual_tests(self, lags: int = 10, *, interval: float | None = None) -> pd.DataFrame:
        """Ljung-Box, ARCH-LM, sign bias and Jarque-Bera tests on the standardised residuals.

        Parameters
        ----------
        lags
            The lags of the Ljung-Box and ARCH-LM tests.
        interval
            The probability of the intervals, if not the fit's own.

        Returns
        -------
        DataFrame
            By test: `statistic`, `p_value` and `verdict` at the estimate, and the interval of the
            p-value over the parameters, `p_value_lower` and `p_value_upper`.

        Examples
        --------
        >>> fit.residual_tests(lags=20)
        """
        return against_data.residual_tests(*self._draws(interval), lags)

    def correlogram(self, lags: int = 20) -> pd.DataFrame:
        """The autocorrelations and partial autocorrelations of the standardised residuals.

        Parameters
        ----------
        lags
            The longest lag.

        Returns
        -------
        DataFrame
            By lag: `acf_raw`, `acf_absolute`, `acf_squared`, and the same for `pacf`.

        Examples
        --------
        >>> fit.correlogram()["acf_squared"]
        """
        return correlogram(self.residuals().to_numpy(), lags)

    def qq(self, *, interval: float | None = None) -> pd.DataFrame:
        """The points of a Q-Q plot of the data against the fitted distribution, as normal scores.

        Parameters
        ----------
        interval
            The probability of each point's range, if not the fit's own.

        Returns
        -------
        DataFrame
            `expected`, `observed`, and the range under a right model, `lower` and `upper`.

        Examples
        --------
        >>> fit.qq().head()
        """
        return against_data.quantile_pairs(self._fitted_at(interval).posterior)

    def news_impact(
        self, returns: Sequence[float] | None = None, *, interval: float | None = None
    ) -> pd.DataFrame:
        """Tomorrow's volatility as a function of today's return, on an otherwise average day.

        Parameters
        ----------
        returns
            Today's returns. By default, 101 from −5 to 5 standard deviations of the data.
        interval
            The probability of the intervals, if not the fit's own.

        Returns
        -------
        DataFrame
            By return: `volatility`, `lower` and `upper`.

        Examples
        --------
        >>> fit.news_impact([-3, 0, 3])
        """
        grid = np.linspace(-5, 5, 101) * self._sample.observed.std() if returns is None else returns
        return against_data.news_impact(*self._draws(interval), np.atleast_1d(grid))

    def predictive_check(
        self, *, seed: int | None = None, interval: float | None = None
    ) -> pd.DataFrame:
        """The data's standard deviation, skewness, kurtosis and clustering against simulations.

        Parameters
        ----------
        seed, interval
            The seed and the probability of the intervals, if not the fit's own.

        Returns
        -------
        DataFrame
            By feature: `observed`; over 200 series from the fit, the median `simulated`, `lower`,
            `upper`, and `p_value`, the share that reach the observed value; and a `verdict`.

        Examples
        --------
        >>> fit.predictive_check()
        """
        return against_data.predictive_check(self._draws(interval)[1], self._seed(seed))

    def prior_sensitivity(self) -> pd.DataFrame:
        """How much the prior matters, by power-scaling (Kallioinen et al. 2024). Not for the MLE.

        Returns
        -------
        DataFrame
            By parameter: how far its posterior moves when the `prior` or the `likelihood` is given
            more weight, and a `diagnosis`.

        Examples
        --------
        >>> fit.prior_sensitivity()
        """
        self._require_prior()
        return derived.prior_sensitivity(self._fitted)

    def save(self, path: str | PathLike[str]) -> None:
        """Write the fit, with its recipe and data, to one netCDF file for `bg.load` and ArviZ.

        Parameters
        ----------
        path
            The file to write.

        Examples
        --------
        >>> fit.save("fit.nc")
        """
        from bayesgarch.storage.fits import save_fitted  # xarray and h5py are slow to import

        save_fitted(self._fitted, path)

    def to_dict(self) -> dict[str, Any]:
        """The keys of `bayesgarch fit --json` that describe the fit, as strict JSON values."""
        described = {
            "data": self._sample.describe(),
            "model": self.model.title,
            "method": self.method,
            "seed": self.seed,
            "interval_level": self.interval,
            "parameters": by_name(self.summary()),
            "log_likelihood": self.log_likelihood,
            "diagnostics": self.diagnostics,
            "timing": self.timing,
            "notes": self._sample.notes,
            "warnings": self.warnings,
        }
        return plain(described)

    @classmethod
    def _estimated(
        cls, model: Model, sample: Sample, settings: Settings, progress: bool | None
    ) -> Self:
        return cls(estimate_model(model, sample, settings, progress=progress))

    @property
    def _settings(self) -> Settings:
        return self._fitted.settings

    @cached_property
    def _failures(self) -> Sequence[str]:
        return (*self._fitted.estimate.failures, *check_fit(self._posterior))

    @property
    def _caveats(self) -> list[str]:
        """A family's warnings that take too long to work out at every refit of a backtest."""
        return []

    def _warned(self) -> Self:
        warn(self._caveats, FitWarning)
        warn(self._sample.warnings, DataWarning)
        warn([*self._failures, *self._fitted.estimate.warnings], FitWarning)
        return self

    def _display(self) -> tuple[str, pd.DataFrame, list[str]]:
        return self._headline(), self.summary(), self.warnings

    def _caption(self) -> list[str]:
        ends = interval_name(self.interval, self.method)
        return [f"se: {se_name(self.method)}. lower, upper: {ends}."]

    def _headline(self) -> str:
        is_estimated = self._fitted.estimate.centre.size
        how = f"by {METHOD_NAMES[self.method]}" if is_estimated else "with all parameters fixed"
        how = "from your own draws" if "own_draws" in self._fitted.estimate.diagnostics else how
        verdict = "" if self.converged else " (NOT CONVERGED)"
        real = self._sample.rows(0, len(self._sample) - (made_up := self._sample.made_up))
        verdict += f", after a SCENARIO of {count(made_up, 'made-up day')}" if made_up else ""
        return f"{self.model.title} {how} on {real.span()}{verdict}"

    def _sections(self, levels: Sequence[float] | None) -> list[Section]:
        """A family's own outputs: for `bayesgarch risk` at these levels, or for `fit` if None."""
        return []

    def _with(self, sample: Sample, refit: bool | None, progress: bool | None) -> Self:
        fitted = self._fitted.advanced(sample)
        if refit is None:
            refit = fitted.posterior.is_degraded if fitted.is_sampled else self.method == "mle"
        if refit:
            fitted = estimate_model(
                self.model, sample, fitted.settings, previous=fitted, progress=progress
            )
        elif fitted.posterior.is_degraded:
            fitted = fitted.flagged(
                "The new days have left too few draws with weight. Update with refit=True."
            )
        return type(self)(fitted)

    def _require_posterior(self, wanted: str, *, of_own_prior: bool = False) -> None:
        require_posterior(self._settings, wanted)
        if of_own_prior and (shared := self._fitted.shared):
            raise InputError(
                f"The prior of {', '.join(shared)} belongs to your larger PyMC model, so this part "
                f"has no {wanted} of its own. Fit the model alone, or ask PyMC about the whole."
            )

    def _require_prior(self) -> None:
        if not self._fitted.is_sampled:
            raise InputError(
                "This fit used no prior. Fit by NUTS to see how much the prior matters."
            )
        self._require_posterior("sensitivity to the prior", of_own_prior=True)

    def _at(self, interval: float | None) -> Self:
        """This fit with intervals of another width."""
        if interval is None:
            return self
        other = copy(self)
        Fit.__init__(other, self._fitted_at(interval))
        return other

    def _on(self, calendar: str | None) -> Self:
        """This fit with the trading days of an exchange."""
        if (sample := self._sample.on_calendar(calendar)) is self._sample:
            return self
        warn((each for each in sample.warnings if each not in self._sample.warnings), DataWarning)
        same = self._posterior.advanced(sample, reweight=False)
        return type(self)(replace(self._fitted, posterior=same))

    def _annualised(self, table: pd.DataFrame) -> pd.DataFrame:
        if self.model.upper_tail:
            return table
        return table.assign(annualised=table["volatility"] * self.periods_per_year**0.5)

    def _fitted_at(self, interval: float | None) -> FitState:
        return (
            self._fitted if interval is None else self._fitted.at_width(checked_interval(interval))
        )

    def _draws(self, interval: float | None) -> tuple[Posterior, Posterior]:
        """The draws that give estimates, and those that give their intervals."""
        fitted = self._fitted_at(interval)
        return fitted.posterior, fitted.spread

    def _seed(self, seed: int | None) -> int:
        return self.seed if seed is None else checked_seed(seed)

    def _forecast_warnings(self, horizon: int) -> list[str]:
        return self._sample.forecast_warnings(horizon)
