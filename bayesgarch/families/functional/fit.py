"""The fits of the models of curves. What they inherit from `Fit` concerns the close of day."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import islice
from typing import TYPE_CHECKING, Any, Self, cast

import numpy as np
import pandas as pd

from bayesgarch.checks.soundness import check_risk
from bayesgarch.data.sample import Sample
from bayesgarch.families.functional import forecasts
from bayesgarch.families.functional.covariance import DAYS_PER_LAG, curve_tests
from bayesgarch.families.functional.forecasts import CurveDistribution
from bayesgarch.families.functional.margins import daily_moments, errors_by_time
from bayesgarch.families.functional.model import CurveModel, Paths, curve_days
from bayesgarch.families.functional.pointwise import EarlierTimes
from bayesgarch.families.functional.samples import axis_of, curves_in, times_in
from bayesgarch.families.functional.scores import FunctionalGARCH
from bayesgarch.inference.pipeline import FitState
from bayesgarch.inference.posterior import Posterior
from bayesgarch.results.fit import Fit
from bayesgarch.results.interface import fitted_of
from bayesgarch.results.sections import Section
from bayesgarch.risk.in_sample import PATH_DRAWS
from bayesgarch.risk.paths import check_paths
from bayesgarch.risk.table import LEVELS, PATHS, as_levels
from bayesgarch.support.errors import FitWarning, InputError, check_count, warn
from bayesgarch.support.json_values import records
from bayesgarch.support.limits import MAX_HORIZON, MAX_PATH_VALUES
from bayesgarch.support.numerics import resample
from bayesgarch.support.wording import label, listing

if TYPE_CHECKING:
    import xarray as xr

_LEAST_TAIL_PATHS = 100
_OVERLAP = (
    "Before the close, the windows of tomorrow's day-over-day curve have already opened. The VaR "
    'there ignores the part of the return that is known; the kind "close" has no such overlap.'
)
_WILD = (
    "Curves of over 8 times the size of those around them were scaled down for the fit: {}. Check "
    "those days for bad prices."
)
_WITHOUT_ERRORS = (
    "This fit is from an earlier release, whose intervals take the mean curve and Q as known, and "
    "are too narrow. Fit it again."
)


class CurveFit(Fit):
    """The fit of any model of intraday curves. It adds tomorrow's risk at every time of day."""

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
        levels, like = as_levels(level), self._draws(interval)[1]
        table = forecasts.risk_curve(*self._distributions(), self._times, levels, like)
        sizes = np.abs(curves_in(self._sample.columns())).mean(axis=0) / self.data.abs().mean()
        return self._checked(table, like.width, np.tile(sizes, len(levels)))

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
        if paths * (1 - max(levels)) < _LEAST_TAIL_PATHS / 5:
            raise InputError(f"At the level {max(levels)}, {paths:,} paths are too few. Use more.")
        seed, like = self._seed(seed), self._draws(interval)[1]
        table = forecasts.worst_loss(
            *self._distributions(), self._covariance(), levels, paths, seed, like
        )
        return self._checked(table, like.width)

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

        point, spread = (each.thinned(PATH_DRAWS) for each in self._draws(interval))
        band = spread.interval(volatilities(spread))
        table = np.c_[point.weights @ volatilities(point), band.T]
        return pd.DataFrame(
            table, pd.Index(closes, name="return"), ["volatility", "lower", "upper"]
        )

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
        rng = np.random.default_rng([self._seed(seed), 13])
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
        is_stated = getattr(self.model, "covariance", "estimated") != "estimated"
        stated = self._covariance() if is_stated else None
        rng = np.random.default_rng([self._seed(seed), 14])
        return curve_tests(self.residual_curves().to_numpy(), stated, lags, rng)

    @property
    def warnings(self) -> list[str]:
        is_sampled = self._fitted.is_sampled
        lacks_errors = is_sampled and self.model.has_errors and not self._posterior.errors
        rows = self._posterior.inputs.learned.get("wild_days", ())
        dates = [label(self._sample.frame.index, row) for row in rows]
        wild = [_WILD.format(listing(dates))] if dates else []
        return [*super().warnings, *wild, *[_WITHOUT_ERRORS] * lacks_errors]

    @property
    def _parts(self) -> list[Posterior]:
        """The posteriors that make up a curve, in the order of its times."""
        return [self._posterior]

    def _deviations(self) -> np.ndarray:
        mean = np.concatenate([each.inputs.learned["mean"] for each in self._parts])
        return curves_in(self._sample.columns()) - mean

    def _volatilities(self) -> np.ndarray:
        """As (day, time), at the estimate."""
        model = cast(CurveModel, self.model)
        variances = [
            model.variances(daily_moments(each.at_mean()), each.inputs.learned)
            for each in self._parts
        ]
        return np.sqrt(np.hstack(variances))

    @property
    def _times(self) -> list[str]:
        return times_in(self._sample.frame)

    def _checked(self, table: pd.DataFrame, width: float, sizes: Any = 1.0) -> pd.DataFrame:
        """`sizes` is that of each row's returns, as a share of the close's."""
        warn(check_risk(table, self.data, width=width, relative_size=sizes), FitWarning)
        return table

    def _distributions(self) -> tuple[CurveDistribution, CurveDistribution]:
        """Tomorrow's distribution, and the one whose draws give the intervals."""
        if cast(CurveModel, self.model).overlaps:
            warn([_OVERLAP], FitWarning)
        point = self._distribution(lambda each: each.posterior)
        return point, point if self._fitted.is_sampled else self._distribution(
            lambda each: each.spread
        )

    def _distribution(self, draws_of: Callable[[FitState], Posterior]) -> CurveDistribution:
        draws = draws_of(self._fitted)
        return CurveDistribution.tomorrow(draws, errors_by_time(draws))

    def _covariance(self) -> np.ndarray:
        return self._posterior.inputs.learned["covariance"]

    def _sections(self, levels: Sequence[float] | None) -> list[Section]:
        if levels is None:
            if not (lags := min(5, len(self._sample) // DAYS_PER_LAG)):
                return []
            tests = self.residual_curve_tests(lags).reset_index()
            return [table_section("Tests of the residual curves", "residual_curve_tests", tests)]
        axis = axis_of(self._times)
        paths = max(PATHS, round(_LEAST_TAIL_PATHS / (1 - max(levels))))
        curve, worst = self.risk_curve(levels), self.worst_loss(levels, paths=paths)
        return [
            table_section(f"Tomorrow's VaR and ES by {axis}", "risk_curve", curve),
            table_section(f"Tomorrow's worst loss, whichever the {axis}", "worst_loss", worst),
        ]


def table_section(title: str, key: str, table: pd.DataFrame, text: str = "") -> Section:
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
        basis, spread = self._posterior.inputs.learned["basis"], self._draws(interval)[1]
        chosen = [spread.filter.names.index(name) for name in self.model.numbered("lambda")]
        shapes = {"z": basis.functions, "impact": basis.loadings[::-1].cumsum(axis=0)[::-1]}
        columns = {}
        for name, functions in shapes.items():
            columns[name] = functions @ self._posterior.at_mean().draws[0, chosen]
            band = spread.interval(spread.restated[:, chosen] @ functions.T)
            columns[f"{name}_lower"], columns[f"{name}_upper"] = band
        return pd.DataFrame(columns, pd.Index(self._times, name="time"))

    def _sections(self, levels: Sequence[float] | None) -> list[Section]:
        explained = self._posterior.inputs.learned["basis"].explained
        text = f"The components hold {explained:.1%} of the curves' variance."
        table = self.weight_function().reset_index()
        section = table_section("The weight function", "weight_function", table, text)
        own = section if levels is None else _in_brief(section, table)
        return [*super()._sections(levels), own]


class PointwiseFit(CurveFit):
    """A `CurveFit` of pointwise-garch. Its summary is that of the close."""

    news_impact = Fit.news_impact

    @cached_property
    def _earlier(self) -> EarlierTimes:
        """Fitted when first needed, since a saved fit holds only the close."""
        return EarlierTimes.beside(self._fitted, progress=None)

    @property
    def _fits(self) -> dict[str, FitState]:
        return {**self._earlier.fits, self._times[-1]: self._fitted}

    @property
    def _parts(self) -> list[Posterior]:
        return [each.posterior for each in self._fits.values()]

    @property
    def converged(self) -> bool:
        return super().converged and not self._earlier.failures

    @property
    def warnings(self) -> list[str]:
        return [*self._earlier.failures, *super().warnings, *self._earlier.fallbacks]

    @property
    def diagnostics(self) -> dict[str, Any]:
        """The sampler's checks are the worst of any time of day."""
        found = super().diagnostics
        earlier = [each.estimate.diagnostics for each in self._earlier.fits.values()]
        worst: dict[str, Callable[..., Any]] = {"max_rhat": max, "divergences": sum}
        of_runs = dict.fromkeys(("max_tree_depth", "runs", "target_accept"), max)
        worst |= {"reached_max_treedepth": sum, "first_run_divergences": sum}
        least = dict.fromkeys(("min_ess_bulk", "min_ess_tail", "effective_draws"), min)
        worst |= {"pareto_k": max, "proposals": sum}
        for name, pick in (worst | of_runs | least).items():
            if name in found:
                found[name] = pick([found[name], *(each[name] for each in earlier if name in each)])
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
        distribution = self._distribution(lambda each: each.posterior)
        estimates = [each.posterior.at_mean().draws[0] for each in self._fits.values()]
        table = pd.DataFrame(
            estimates, pd.Index(self._times, name="time"), self._posterior.filter.names
        )
        squares = self._deviations() ** 2
        errors = np.mean((squares - self._volatilities() ** 2) ** 2, axis=0)
        return table.assign(
            volatility=np.sqrt(distribution.weights @ distribution.scale**2),
            r_squared=1 - errors / squares.var(axis=0),
            converged=[not each.estimate.failures for each in self._fits.values()],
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

    def _distributions(self) -> tuple[CurveDistribution, CurveDistribution]:
        return self._distribution(lambda each: each.posterior), self._distribution(
            lambda each: each.spread
        )

    def _distribution(self, draws_of: Callable[[FitState], Posterior]) -> CurveDistribution:
        return CurveDistribution.side_by_side([draws_of(each) for each in self._fits.values()])

    def _covariance(self) -> np.ndarray:
        shocks = self._deviations() / self._volatilities()
        return shocks.T @ shocks / len(shocks)

    def _with(self, sample: Sample, refit: bool | None, progress: bool | None) -> Self:
        later = super()._with(sample, refit, progress)
        if fitted_of(later).estimate.draws is self._fitted.estimate.draws and "_earlier" in vars(
            self
        ):
            vars(later)["_earlier"] = self._earlier.advanced(sample)
        return later

    def _warned(self) -> Self:
        warn(self._earlier.failures, FitWarning)
        return super()._warned()

    def _sections(self, levels: Sequence[float] | None) -> list[Section]:
        table = self.by_time()
        best, riskiest = table["r_squared"].idxmax(), table["volatility"].idxmax()
        highest = float(table["volatility"].max())
        text = (
            f"The model fits best at {best}. Tomorrow's volatility is highest at {riskiest}: "
            f"{highest:.4g}, the conservative envelope."
        )
        section = table_section("A GARCH at each time of day", "by_time", table.reset_index(), text)
        section.keys.update(best_time=best, riskiest_time=riskiest, envelope=highest)
        return [
            *super()._sections(levels),
            section if levels is None else replace(section, table=None),
        ]


def _in_brief(section: Section, weights: pd.DataFrame) -> Section:
    """Beside the VaR curve, a second long table would only be in the way."""
    time = weights["time"][weights["impact"].abs().idxmax()]
    text = (
        f"The move up to {time} weighs most on the next day; `bayesgarch fit` prints all weights."
    )
    return replace(section, table=None, text=text)
