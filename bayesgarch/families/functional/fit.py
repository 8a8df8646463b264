"""The fits of the models of curves. What they inherit from `Fit` concerns the close of day."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import islice
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayesgarch.checks.soundness import check_risk
from bayesgarch.data.sample import Sample
from bayesgarch.families.functional.covariance import DAYS_PER_LAG, curve_tests
from bayesgarch.families.functional.forecasts import CurveRisk, side_by_side, tomorrow
from bayesgarch.families.functional.margins import daily_moments, errors_by_time
from bayesgarch.families.functional.model import CurveModel, Paths, curve_days
from bayesgarch.families.functional.pointwise import EarlierTimes
from bayesgarch.families.functional.samples import axis_of, curves_in, times_in
from bayesgarch.families.functional.scores import FunctionalGARCH
from bayesgarch.inference.pipeline import FitState
from bayesgarch.inference.posterior import Posterior
from bayesgarch.modelling.distributions.mixture import Mixture
from bayesgarch.results.base import Section, state_of, warned
from bayesgarch.results.fit import Fit
from bayesgarch.risk.in_sample import PATH_DRAWS, banded
from bayesgarch.risk.paths import check_paths
from bayesgarch.risk.table import LEVELS, PATHS, as_levels, check_tail_paths
from bayesgarch.support.errors import check_count
from bayesgarch.support.findings import Finding
from bayesgarch.support.json_values import records
from bayesgarch.support.limits import MAX_HORIZON, MAX_PATH_VALUES
from bayesgarch.support.numerics import resample
from bayesgarch.support.streams import Stream
from bayesgarch.support.wording import label, listing

if TYPE_CHECKING:
    import xarray as xr

_LEAST_TAIL_PATHS = 100
_OVERLAP = Finding.warning(
    "forecast.overlap",
    "Before the close, the windows of tomorrow's day-over-day curve have already opened. The VaR "
    'there ignores the part of the return that is known; the kind "close" has no such overlap.',
)
_WILD = (
    "Curves of over 8 times the size of those around them were scaled down for the fit: {}. Check "
    "those days for bad prices."
)
# How the diagnostics of a pointwise model's fits make those of the whole.
_OVER_TIMES: dict[Callable[[list[float]], float], set[str]] = {
    max: {"max_rhat", "max_tree_depth", "runs", "target_accept", "pareto_k"},
    min: {"min_ess_bulk", "min_ess_tail", "effective_draws"},
    sum: {"divergences", "reached_max_treedepth", "first_run_divergences", "proposals"},
}


class CurveFit(Fit):
    """The fit of any model of intraday curves. It adds tomorrow's risk at every time of day."""

    model: CurveModel

    def risk_curve(
        self, level: float | Sequence[float] = LEVELS, *, interval: float | None = None
    ) -> pd.DataFrame:
        """Tomorrow's VaR and ES of the return up to each time of day.

        Parameters
        ----------
        level, interval
            One or more levels; the probability of the intervals, by default the fit's.

        Returns
        -------
        DataFrame
            A row for each `level` and `time`: `var` and `es`, each with `_lower` and `_upper`.

        Examples
        --------
        >>> fit.risk_curve(0.99)
        """
        levels, risk = as_levels(level), self._curve_risk(interval)
        sizes = np.abs(curves_in(self._sample.columns())).mean(axis=0) / self.data.abs().mean()
        return self._checked(risk.by_time(self._times, levels), risk, np.tile(sizes, len(levels)))

    def worst_loss(
        self,
        level: float | Sequence[float] = LEVELS,
        *,
        paths: int = PATHS,
        seed: int | None = None,
        interval: float | None = None,
    ) -> pd.DataFrame:
        """VaR and ES of tomorrow's worst loss at any time on the grid, from simulated curves.

        Parameters
        ----------
        level, interval
            One or more levels; the probability of the intervals, by default the fit's.
        paths, seed
            How many curves to simulate, and their seed, by default the fit's.

        Returns
        -------
        DataFrame
            A row for each `level`: `var` and `es`, each with `_lower` and `_upper`.

        Examples
        --------
        >>> fit.worst_loss(0.99)
        """
        levels, paths = as_levels(level), check_paths(paths, len(self._times))
        check_tail_paths(paths, max(levels))
        seed, risk = self._seed(seed), self._curve_risk(interval)
        return self._checked(risk.worst_loss(self._covariance(), levels, paths, seed), risk)

    def news_impact(
        self, returns: Sequence[float] | None = None, *, interval: float | None = None
    ) -> pd.DataFrame:
        """As `Fit.news_impact`, for a last day that moved steadily to each of these returns."""
        closes = np.linspace(-5, 5, 101) * self.data.std() if returns is None else returns
        closes, inputs = np.atleast_1d(closes), self._posterior.inputs
        steady = np.outer(np.r_[1.0, inputs.learned["s"]], closes)
        made_up = replace(inputs, learned={**inputs.learned, "wild_days": ()})
        days = made_up.stacked(dict(zip(self._sample.frame, steady, strict=True)))

        def volatilities(draws: Posterior) -> np.ndarray:
            run, moments = draws.filter.run, type(self.model).moments
            state = run(draws.values, draws.first_state, inputs.series[:, :-1])[0]
            paths = (run(draws.values, state, np.c_[day, day], moments)[1] for day in days.T)
            return np.transpose([path["volatility"][:, 1] for path in paths])

        point, others = (each.thinned(PATH_DRAWS) for each in self._draws(interval))
        table = banded(point, others, volatilities, "volatility")
        return table.set_axis(pd.Index(closes, name="return"))

    def sample_curves(
        self, horizon: int = 1, *, paths: int = 1000, seed: int | None = None
    ) -> xr.DataArray:
        """Simulate the whole curves of the coming days, as `sample_paths` does their closes.

        Parameters
        ----------
        horizon, paths, seed
            The number of days, the number of paths, and the seed, if not the fit's own.

        Returns
        -------
        xarray.DataArray
            Each day's return up to each time, over `path`, `step` and `time`.

        Examples
        --------
        >>> fit.sample_curves(5).min("time").quantile(0.01, "path")
        """
        import xarray as xr  # slow to import

        horizon = check_count("horizon", horizon, 1, MAX_HORIZON)
        paths = check_count("paths", paths, 1, MAX_PATH_VALUES // (horizon * len(self._times)))
        rng = np.random.default_rng([self._seed(seed), Stream.SAMPLE_CURVES])
        groups = [Paths(x, rng.permutation(resample(x.weights, paths))) for x in self._parts]
        days = list(islice(curve_days(groups, self._covariance(), paths, rng), horizon))
        labels = {"path": np.arange(paths), "step": np.arange(1, horizon + 1), "time": self._times}
        return xr.DataArray(np.stack(days, axis=1), labels, list(labels), "returns")

    def residual_curves(self) -> pd.DataFrame:
        """Each curve, less the mean curve, over its volatility at the estimate.

        Returns
        -------
        DataFrame
            By day and time: estimates of ε_t(s). Their covariance is Q, if the model is right. A
            pointwise model has no Q, and its residuals have the variance 1 at each time.

        Examples
        --------
        >>> fit.residual_curves().cov()
        """
        profile = np.concatenate([each.inputs.learned["profile"] for each in self._parts])
        values = self._deviations() * np.sqrt(profile) / self._volatilities()
        return pd.DataFrame(values, self._sample.frame.index, pd.Index(self._times, name="time"))

    def residual_curve_tests(self, lags: int = 5, *, seed: int | None = None) -> pd.DataFrame:
        """Test that the residual curves are independent, and that their covariance stays the same.

        Parameters
        ----------
        lags, seed
            The lags of the portmanteau tests, and the seed of the others, if not the fit's own.

        Returns
        -------
        DataFrame
            By test: `statistic`, `p_value` and `verdict`. Where Q was stated and not estimated, a
            further row tests the residuals against it.

        Examples
        --------
        >>> fit.residual_curve_tests()
        """
        stated = None if self.model.covariance == "estimated" else self._covariance()
        rng = np.random.default_rng([self._seed(seed), Stream.CURVE_TESTS])
        return curve_tests(self.residual_curves().to_numpy(), stated, lags, rng)

    @property
    def _own_findings(self) -> list[Finding]:
        index, rows = self._sample.frame.index, self._posterior.inputs.learned.get("wild_days", ())
        text = _WILD.format(listing(label(index, row) for row in rows))
        return [Finding.warning("data.wild_curves", text, index[rows[0]])] if len(rows) else []

    @property
    def _fits(self) -> list[FitState]:
        """The fits that make up a curve, in the order of its times."""
        return [self._state]

    @property
    def _parts(self) -> list[Posterior]:
        return [each.posterior for each in self._fits]

    def _deviations(self) -> np.ndarray:
        mean = np.concatenate([each.inputs.learned["mean"] for each in self._parts])
        return curves_in(self._sample.columns()) - mean

    def _volatilities(self) -> np.ndarray:
        """As (day, time), at the estimate."""
        variances = [
            self.model.variances(daily_moments(each.at_mean()), each.inputs.learned)
            for each in self._parts
        ]
        return np.sqrt(np.hstack(variances))

    @property
    def _times(self) -> list[str]:
        return times_in(self._sample.frame)

    def _checked(self, table: pd.DataFrame, risk: CurveRisk, size: ArrayLike = 1.0) -> pd.DataFrame:
        """`size` is that of each row's returns, as a share of the close's."""
        found = check_risk(table, self.data, width=risk.draws.interval_level, relative_size=size)
        return warned(table, [_OVERLAP, *found] if self.model.overlaps else found)

    def _curve_risk(self, interval: float | None) -> CurveRisk:
        point = at_draws = self._tomorrow(self._parts)
        if not self._state.is_sampled:
            at_draws = self._tomorrow([each.interval_draws for each in self._fits])
        return CurveRisk(point, at_draws, self._draws(interval)[1])

    def _tomorrow(self, parts: Sequence[Posterior]) -> Mixture:
        return tomorrow(parts[0], errors_by_time(parts[0]))

    def _covariance(self) -> np.ndarray:
        return self._posterior.inputs.learned["covariance"]

    def _sections(self, levels: Sequence[float] | None) -> list[Section]:
        if levels is None:
            if not (lags := min(5, len(self._sample) // DAYS_PER_LAG)):
                return []
            tests = self.residual_curve_tests(lags).reset_index()
            return [_section("Tests of the residual curves", "residual_curve_tests", tests)]
        axis = axis_of(self._times)
        paths = max(PATHS, round(_LEAST_TAIL_PATHS / (1 - max(levels))))
        curve, worst = self.risk_curve(levels), self.worst_loss(levels, paths=paths)
        return [
            _section(f"Tomorrow's VaR and ES by {axis}", "risk_curve", curve),
            _section(f"Tomorrow's worst loss, whichever the {axis}", "worst_loss", worst),
        ]


def _section(title: str, key: str, table: pd.DataFrame, text: str = "") -> Section:
    return Section(title, table, text, {key: records(table)})


class FunctionalFit(CurveFit):
    """A `CurveFit` of `bg.FunctionalGARCH`, with the weights through which a curve acts."""

    model: FunctionalGARCH

    def weight_function(self, *, interval: float | None = None) -> pd.DataFrame:
        """The weight function z(s), and the impact on ⟨X, z⟩ of a move at each time.

        A move stays in the curve for the rest of the day, so it is the square of the impact that
        shows which hours drive tomorrow's volatility. The overall sign means nothing.

        Parameters
        ----------
        interval
            The probability of the intervals. By default the fit's.

        Returns
        -------
        DataFrame
            By time: `z` and `impact`, each with `_lower` and `_upper`.

        Examples
        --------
        >>> fit.weight_function()
        """
        basis, draws = self._posterior.inputs.learned["basis"], self._draws(interval)[1]
        chosen = [draws.filter.names.index(name) for name in self.model.numbered("lambda")]
        shapes = {"z": basis.functions, "impact": basis.loadings[::-1].cumsum(axis=0)[::-1]}
        columns = {}
        for name, functions in shapes.items():
            columns[name] = functions @ self._posterior.at_mean().draws[0, chosen]
            band = draws.interval(draws.restated[:, chosen] @ functions.T)
            columns[f"{name}_lower"], columns[f"{name}_upper"] = band
        return pd.DataFrame(columns, pd.Index(self._times, name="time"))

    def _sections(self, levels: Sequence[float] | None) -> list[Section]:
        explained = self._posterior.inputs.learned["basis"].explained
        text = f"The components hold {explained:.1%} of the curves' variance."
        table = self.weight_function().reset_index()
        own = _section("The weight function", "weight_function", table, text)
        if levels is not None:  # beside the VaR curve, a second long table would only be in the way
            time = table["time"][table["impact"].abs().idxmax()]
            text = (
                f"The move up to {time} weighs most on the next day; `bayesgarch fit` prints all "
                "weights."
            )
            own = replace(own, table=None, text=text)
        return [*super()._sections(levels), own]


class PointwiseFit(CurveFit):
    """A `CurveFit` of pointwise-garch. Its summary is that of the close."""

    news_impact = Fit.news_impact

    @cached_property
    def _earlier(self) -> EarlierTimes:
        """Fitted when first needed, since a saved fit holds only the close."""
        return EarlierTimes.beside(self._state, progress=None)

    @property
    def _fits(self) -> list[FitState]:
        return [*self._earlier.fits.values(), self._state]

    @cached_property
    def _failures(self) -> list[Finding]:
        return [*self._earlier.failures, *super()._failures]

    @property
    def _own_findings(self) -> list[Finding]:
        return self._earlier.fallbacks

    @property
    def diagnostics(self) -> dict[str, Any]:
        """The sampler's checks are the worst of any time of day."""
        found = super().diagnostics
        earlier = [each.estimate.diagnostics for each in self._earlier.fits.values()]
        for combine, names in _OVER_TIMES.items():
            for name in found.keys() & names:
                others = (each[name] for each in earlier if name in each)
                found[name] = combine([found[name], *others])
        return found

    def by_time(self) -> pd.DataFrame:
        """The fit at each time of day.

        Returns
        -------
        DataFrame
            By time: the estimates, tomorrow's `volatility`, the `r_squared` of σ² as a forecast of
            X², and `converged`.

        Examples
        --------
        >>> fit.by_time()
        """
        distribution, times = self._tomorrow(self._parts), pd.Index(self._times, name="time")
        estimates = [each.at_mean().draws[0] for each in self._parts]
        table = pd.DataFrame(estimates, times, self._posterior.filter.names)
        squares = self._deviations() ** 2
        errors = np.mean((squares - self._volatilities() ** 2) ** 2, axis=0)
        return table.assign(
            volatility=np.sqrt(distribution.weights @ distribution.scale**2),
            r_squared=1 - errors / squares.var(axis=0),
            converged=[each.converged for each in self._fits],
        )

    def envelope(self) -> pd.DataFrame:
        """On each day, the highest volatility of any time of day.

        Returns
        -------
        DataFrame
            By day: that `volatility`, and its `time`.

        Examples
        --------
        >>> fit.envelope().tail()
        """
        paths = pd.DataFrame(self._volatilities(), self._sample.frame.index, self._times)
        return pd.DataFrame({"volatility": paths.max(axis=1), "time": paths.idxmax(axis=1)})

    def _tomorrow(self, parts: Sequence[Posterior]) -> Mixture:
        return side_by_side(parts)

    def _covariance(self) -> np.ndarray:
        shocks = self._deviations() / self._volatilities()
        return shocks.T @ shocks / len(shocks)

    def _advanced(self, sample: Sample, refit: bool | None, progress: bool | None) -> Self:
        """Unless the close was fitted again, the earlier times go on from their own draws too."""
        later = super()._advanced(sample, refit, progress)
        is_kept = state_of(later).estimate.draws is self._state.estimate.draws
        if is_kept and "_earlier" in vars(self):
            vars(later)["_earlier"] = self._earlier.advanced(sample)
        return later

    def _sections(self, levels: Sequence[float] | None) -> list[Section]:
        table = self.by_time()
        best, riskiest = table["r_squared"].idxmax(), table["volatility"].idxmax()
        highest = float(table["volatility"].max())
        text = (
            f"The model fits best at {best}. Tomorrow's volatility is highest at {riskiest}: "
            f"{highest:.4g}, the conservative envelope."
        )
        section = _section("A GARCH at each time of day", "by_time", table.reset_index(), text)
        section.keys.update(best_time=best, riskiest_time=riskiest, envelope=highest)
        own = section if levels is None else replace(section, table=None)
        return [*super()._sections(levels), own]
