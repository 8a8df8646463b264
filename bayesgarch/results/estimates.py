"""The half of a fit that looks back: what it estimated, and whether to trust it."""

from __future__ import annotations

from collections.abc import Sequence
from copy import copy
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from bayesgarch.checks import against_data, derived
from bayesgarch.checks.soundness import fit_failures
from bayesgarch.data.facts import correlogram
from bayesgarch.data.sample import Sample
from bayesgarch.inference.diagnostics import tree_depths
from bayesgarch.inference.evidence import Evidence, log_evidence
from bayesgarch.inference.filtering import likelihood_terms
from bayesgarch.inference.pipeline import FitState, estimate_model
from bayesgarch.inference.posterior import Posterior
from bayesgarch.modelling.definition import Definition
from bayesgarch.modelling.settings import Settings, checked_interval, require_posterior
from bayesgarch.results.base_fit import BaseFit
from bayesgarch.storage.migrations import EARLIER_PRIOR, has_earlier_prior
from bayesgarch.support.errors import InputError
from bayesgarch.support.findings import Finding, warn
from bayesgarch.support.json_values import by_name
from bayesgarch.support.wording import METHOD_NAMES, count, interval_name, se_name

if TYPE_CHECKING:
    import xarray as xr


class Estimates(BaseFit[FitState]):
    """The base of `Fit`, which adds the forecasts."""

    model: Definition

    def __init__(self, state: FitState) -> None:
        super().__init__(state)
        self._posterior = state.posterior

    @property
    def method(self) -> str:
        """One of "nuts", "importance" and "mle". It is "nuts" if importance sampling fell back."""
        return self._state.used_settings.method

    @property
    def interval(self) -> float:
        """The probability of the credible or confidence intervals, by default 0.9."""
        return self._state.settings.interval

    @property
    def diagnostics(self) -> dict[str, Any]:
        """The figures behind `converged`, and after an update the state of the weights."""
        estimate = self._state.estimate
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
        return dict(self._state.timing)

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

        return inference_data(self._state)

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
        return parameter_table(self._state_with_interval(interval))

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
        if has_earlier_prior(self._state):
            raise InputError(f"{EARLIER_PRIOR}, so it gives no marginal likelihood. Fit it again.")
        if caveat := self.model.evidence_caveat:
            text = f"This marginal likelihood is too high: {caveat}."
            warn([Finding.warning("evidence.too_high", text)])
        if not self.converged:
            text = "The fit failed its checks, so its marginal likelihood is in doubt."
            warn([Finding.warning("evidence.failed_fit", text)])
        return log_evidence(self._state)

    def residuals(self) -> pd.Series:
        """The standardised residuals at the posterior mean, or at the MLE, as a Series by day.

        A missing day has NaN.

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
        return correlogram(self.residuals().dropna().to_numpy(), lags)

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
        return against_data.quantile_pairs(self._state_with_interval(interval).posterior)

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
        return derived.prior_sensitivity(self._state)

    @classmethod
    def _estimated(
        cls, model: Definition, sample: Sample, settings: Settings, progress: bool | None
    ) -> Self:
        return cls(estimate_model(model, sample, settings, progress=progress))

    @cached_property
    def _failures(self) -> list[Finding]:
        return fit_failures(self._state)

    def _estimate_keys(self) -> dict[str, Any]:
        return {
            "interval_level": self.interval,
            "parameters": by_name(self.summary()),
            "log_likelihood": self.log_likelihood,
            "diagnostics": self.diagnostics,
            "timing": self.timing,
        }

    def _display(self) -> tuple[str, pd.DataFrame, list[str]]:
        return self._headline(), self.summary(), self.warnings

    def _caption(self) -> list[str]:
        ends = interval_name(self.interval, self.method)
        return [f"se: {se_name(self.method)}. lower, upper: {ends}."]

    def _headline(self) -> str:
        is_estimated = self._state.estimate.centre.size
        how = f"by {METHOD_NAMES[self.method]}" if is_estimated else "with all parameters fixed"
        how = "from your own draws" if "own_draws" in self._state.estimate.diagnostics else how
        verdict = "" if self.converged else " (NOT CONVERGED)"
        real = self._sample.rows(0, len(self._sample) - (made_up := self._sample.made_up))
        verdict += f", after a SCENARIO of {count(made_up, 'made-up day')}" if made_up else ""
        return f"{self.model.title} {how} on {real.span()}{verdict}"

    def _require_posterior(self, wanted: str, *, of_own_prior: bool = False) -> None:
        require_posterior(self._state.settings, wanted)
        if of_own_prior and (shared := self._state.shared):
            raise InputError(
                f"The prior of {', '.join(shared)} belongs to your larger PyMC model, so this part "
                f"has no {wanted} of its own. Fit the model alone, or ask PyMC about the whole."
            )

    def _require_prior(self) -> None:
        if not self._state.is_sampled:
            raise InputError(
                "This fit used no prior. Fit by NUTS to see how much the prior matters."
            )
        self._require_posterior("sensitivity to the prior", of_own_prior=True)

    def _with_interval(self, interval: float) -> Self:
        other = copy(self)  # keeps what was worked out
        Estimates.__init__(other, self._state_with_interval(interval))
        return other

    def _state_with_interval(self, interval: float | None) -> FitState:
        if interval is None:
            return self._state
        return self._state.with_interval_level(checked_interval(interval))

    def _draws(self, interval: float | None) -> tuple[Posterior, Posterior]:
        """The draws that give estimates, and those that give their intervals."""
        fitted = self._state_with_interval(interval)
        return fitted.posterior, fitted.interval_draws


def parameter_table(fitted: FitState) -> pd.DataFrame:
    """The table that `Fit.summary` describes."""
    posterior = fitted.posterior
    names = pd.Index(posterior.filter.names, name="parameter")
    fixed = names.isin(list(posterior.model.fixed))
    is_constant = np.ptp(posterior.draws, axis=0) == 0
    estimate = np.where(is_constant, posterior.draws[0], posterior.weights @ posterior.draws)
    se = np.sqrt(posterior.weights @ (posterior.draws - estimate) ** 2)
    lower, upper = fitted.parameter_intervals()
    columns = {"estimate": estimate, "se": se, "lower": lower, "upper": upper}
    table = pd.DataFrame(columns | fitted.estimate.columns, index=names)
    return table.assign(fixed=fixed) if fixed.any() else table
