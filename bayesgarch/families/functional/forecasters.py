"""Backtests of the models of curves: the close as for any model, and exceedances by time of day."""

from collections.abc import Sequence
from typing import cast

import numpy as np
import pandas as pd

from bayesgarch.data.sample import Sample
from bayesgarch.evaluate.forecasters import ModelForecaster
from bayesgarch.families.functional.curve_risk import CurveDistribution
from bayesgarch.families.functional.earlier_times import EarlierTimes
from bayesgarch.families.functional.margins import errors_by_time
from bayesgarch.families.functional.model import CurveModel
from bayesgarch.families.functional.samples import curves_in, times_in
from bayesgarch.modelling.model import Model
from bayesgarch.modelling.settings import Settings

_DRAWS = 400
_BAND = 0.99


class CurveForecaster(ModelForecaster):
    """Keeps each test curve's PIT values, which settle an exceedance at any level."""

    def __init__(self, model: Model, settings: Settings, window: int | None) -> None:
        super().__init__(model, settings, window)
        self._pits: list[np.ndarray] = []
        self._times: list[str] = []
        self._levels: Sequence[float] = ()
        self._made_earlier: dict[int, CurveDistribution] = {}

    def refit(self, sample: Sample, seed: int) -> Sequence[str]:
        failures = super().refit(sample, seed)
        self._errors = errors_by_time(self.fitted.posterior)
        return failures

    def note(self, sample: Sample, day: int, levels: Sequence[float]) -> None:
        self._times, self._levels = times_in(sample.frame), levels
        pit = self._pit(curves_in(sample.rows(day, day + 1).columns())[0], day)
        self._pits.append(pit if self.sign > 0 else 1 - pit)

    def details(self) -> dict[str, pd.DataFrame]:
        if not self._pits:
            return {}
        return {"hits_by_time": hits_by_time(np.array(self._pits), self._times, self._levels)}

    def _pit(self, curve: np.ndarray, day: int) -> np.ndarray:
        posterior = self.fitted.posterior
        pit = CurveDistribution.tomorrow(posterior, self._errors).thinned(_DRAWS).mixture.cdf(curve)
        if cast(CurveModel, posterior.model).overlaps:
            # Before the close, this curve's windows opened while the last curve was unfinished.
            # They are judged by the forecast made a day earlier.
            earlier = self._made_earlier.get(day)
            pit[:-1] = earlier.mixture.cdf(curve)[:-1] if earlier else np.nan
            rng = np.random.default_rng([self.settings.seed, day, 3])
            self._made_earlier = {
                day + 1: CurveDistribution.day_after(posterior, self._errors, _DRAWS, rng)
            }
        return pit


class PointwiseForecaster(CurveForecaster):
    """Each time sees only its own series, which is complete whenever its next window opens."""

    def refit(self, sample: Sample, seed: int) -> Sequence[str]:
        failures = super().refit(sample, seed)
        self._earlier = EarlierTimes.beside(self.fitted)
        return [*failures, *self._earlier.failures]

    def advance(self, sample: Sample) -> bool:
        self._earlier = self._earlier.advanced(sample)
        return super().advance(sample)

    def _pit(self, curve: np.ndarray, day: int) -> np.ndarray:
        posteriors = [each.posterior for each in (*self._earlier.fits.values(), self.fitted)]
        return CurveDistribution.side_by_side(posteriors).thinned(_DRAWS).mixture.cdf(curve)


def hits_by_time(pits: np.ndarray, times: Sequence[str], levels: Sequence[float]) -> pd.DataFrame:
    """A right model has `fewest` to `most` exceedances 99 times in 100. NaN is a day not judged."""
    from scipy.stats import binom

    days, tables = np.isfinite(pits).sum(axis=0), []
    for level in levels:
        hits = (pits < 1 - level).sum(axis=0)
        fewest, most = np.array(binom.interval(_BAND, days, 1 - level), dtype=int)
        table = pd.DataFrame({"time": times, "level": level, "days": days, "hits": hits})
        inside = (fewest <= hits) & (hits <= most)
        rate = table["hits"] / table["days"]
        tables.append(table.assign(hit_rate=rate, fewest=fewest, most=most, inside_band=inside))
    return pd.concat(tables, ignore_index=True)
