"""The fits that add to `CurveFit`: those of the Hilbert-space and the pointwise model."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from bayesgarch.data.sample import Sample
from bayesgarch.families.functional.curve_fit import CurveFit, table_section
from bayesgarch.families.functional.curve_risk import CurveDistribution
from bayesgarch.families.functional.earlier_times import EarlierTimes
from bayesgarch.families.functional.hilbert import FunctionalGARCH
from bayesgarch.inference.pipeline import FitState
from bayesgarch.inference.posterior import Posterior
from bayesgarch.results.fit import Fit
from bayesgarch.results.interface import fitted_of
from bayesgarch.results.sections import Section
from bayesgarch.support.errors import FitWarning, warn

__all__ = ["CurveFit", "FunctionalFit", "PointwiseFit"]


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
