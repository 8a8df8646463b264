"""The pointwise model's fits at the times of day before the close."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from bayesgarch.data.sample import Sample
from bayesgarch.families.functional.samples import at_time, times_in
from bayesgarch.inference.pipeline import FitState, estimate_model
from bayesgarch.support.errors import InputError
from bayesgarch.support.progress import progress_bar
from bayesgarch.support.wording import listing


@dataclass(frozen=True, eq=False)
class EarlierTimes:
    fits: Mapping[str, FitState]

    @classmethod
    def beside(cls, close: FitState, progress: bool | None = False) -> Self:
        """Fitted as the close was: the same model, days and settings, with seeds from its own."""
        inputs, fits = close.posterior.inputs, {}
        fitted_days = inputs.sample.rows(0, inputs.fitted)
        times = times_in(inputs.sample.frame)[:-1]
        seeds = np.random.default_rng(close.settings.seed).integers(2**31, size=len(times))
        with progress_bar("Times of day", len(times), progress) as on_progress:
            for time, seed in zip(times, seeds, strict=True):
                settings = replace(close.settings, seed=int(seed))
                try:
                    fits[time] = estimate_model(inputs.model, at_time(fitted_days, time), settings)
                except InputError as error:
                    raise InputError(f"At {time}: {error} Or use a coarser grid.") from None
                if on_progress:
                    on_progress(len(fits))
        has_grown = len(inputs.sample) > inputs.fitted
        return cls(fits).advanced(inputs.sample) if has_grown else cls(fits)

    def advanced(self, sample: Sample) -> Self:
        """After the further days of `sample`. A time whose weights degrade is sampled again."""
        fits = {}
        for time, fitted in self.fits.items():
            series = at_time(sample, time)
            fits[time] = later = fitted.advanced(series)
            if later.posterior.is_degraded:
                fits[time] = estimate_model(
                    later.posterior.model, series, later.settings, previous=later
                )
        return type(self)(fits)

    @property
    def failures(self) -> list[str]:
        failed = {time: f.estimate.failures for time, f in self.fits.items() if f.estimate.failures}
        if not failed:
            return []
        time, (reason, *_) = next(iter(failed.items()))
        return [
            f"The fits at {len(failed)} of {len(self.fits) + 1} times of day failed their checks. "
            f"The first, at {time}: {reason}"
        ]

    @property
    def fallbacks(self) -> list[str]:
        times = [time for time, f in self.fits.items() if f.used.method != f.settings.method]
        return [f"Importance sampling fell back to NUTS at {listing(times)}."] if times else []
