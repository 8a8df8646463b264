"""A baseline applied to a series, so that it gives VaR and ES as a fit does."""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np
import pandas as pd

from bayesgarch.backtests.forecasters import forecaster_for
from bayesgarch.data.sample import Sample
from bayesgarch.families.baseline.model import Baseline
from bayesgarch.forecast.paths import check_paths
from bayesgarch.forecast.position import as_position
from bayesgarch.forecast.risk import HORIZONS, LEVELS, PATHS, as_horizons, as_levels
from bayesgarch.forecast.scenario import require_scenarios
from bayesgarch.forecast.soundness import check_data, check_risk
from bayesgarch.forecast.stressed import WINDOW
from bayesgarch.forecast.tails import empirical_risk
from bayesgarch.modelling.settings import Settings, checked_seed
from bayesgarch.results.stress import stressed_fit
from bayesgarch.support.errors import DataWarning, FitWarning, warn
from bayesgarch.support.json_values import plain


class BaselineFit:
    """The fit of a baseline. It has `risk`, but no parameters and so no intervals.

    `model`, `method`, `seed`, `converged`, `diagnostics` and `warnings` are as for `Fit`.
    """

    def __init__(self, model: Baseline, sample: Sample, settings: Settings) -> None:
        self.model, self.seed, self._sample, self._settings = model, settings.seed, sample, settings
        self._forecaster = forecaster_for(model, settings, None)
        self.method = self._forecaster.method
        self._failures = list(self._forecaster.refit(sample, settings.seed)) or check_data(
            sample.observed
        )
        self.converged = not self._failures
        self.diagnostics = {"converged": self.converged}
        self.warnings = [*self._failures, *sample.warnings]

    @property
    def data(self) -> pd.Series:
        """The series that the baseline has seen."""
        return self._sample.observed.copy()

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
        """As `Fit.risk`, without the columns of intervals. So `interval` is refused."""
        self._at(interval)
        levels, horizons = as_levels(level), as_horizons(horizon)
        held, said = as_position(position, self._sample)
        dated = self._sample.on_calendar(calendar)
        warn((each for each in dated.warnings if each not in self._sample.warnings), DataWarning)
        said += dated.forecast_warnings(max(horizons))
        rng = np.random.default_rng(self.seed if seed is None else checked_seed(seed))
        laws: Any = self._forecaster.laws(horizons, check_paths(paths, max(horizons)), rng)
        index, rows = self._sample.frame.index, []
        for each, target in zip(horizons, dated.days_ahead(horizons), strict=True):
            returns = laws[each].returns
            losses = {"": returns if held and held.value < 0 else -returns}
            if held:
                limited = held.limited_for(losses[""], max(levels))
                losses["_money"] = limited.counted(losses[""])
                said += limited.caveat(np.mean(losses[""] >= limited.limit), max(levels), each)
            for confidence in levels:
                row: dict[str, Any] = {"level": confidence, "horizon": each}
                for suffix, values in losses.items():
                    var, es = empirical_risk(values, confidence)
                    row |= {f"var{suffix}": float(var), f"es{suffix}": float(es)}
                rows.append(row | {"origin": index[-1], "target": target})
                if len(returns) * (1 - confidence) < 1:
                    said.append(f"{len(returns):,} returns are too few for the level {confidence}.")
        table = pd.DataFrame(rows)
        warn(dict.fromkeys([*said, *check_risk(table, self._sample.observed)]), FitWarning)
        return table

    def stressed(
        self,
        window: int = WINDOW,
        *,
        level: float | Sequence[float] = LEVELS,
        horizon: int | Sequence[int] = HORIZONS,
        position: float | None = None,
    ) -> pd.DataFrame:
        """As `Fit.stressed`."""
        return stressed_fit(self, window, level, horizon, position)

    def scenario(self, returns: Any) -> None:
        """Raises an InputError: a baseline has no state for a scenario to move."""
        require_scenarios(self.model)

    def save(self, path: Any) -> None:
        """Raises an InputError: there is nothing to save but the data."""
        self.model.require_parameters("fit to save")

    def to_dict(self) -> dict[str, Any]:
        """As `Fit.to_dict`, without the parameters."""
        described = {
            "data": self._sample.describe(),
            "model": self.model.title,
            "method": self.method,
            "seed": self.seed,
            "diagnostics": self.diagnostics,
            "notes": self._sample.notes,
            "warnings": self.warnings,
        }
        return plain(described)

    @classmethod
    def _estimated(
        cls, model: Baseline, sample: Sample, settings: Settings, progress: bool | None
    ) -> Self:
        return cls(model, sample, settings)

    def _at(self, interval: float | None) -> Self:
        if interval is not None:
            self.model.require_parameters("intervals")
        return self

    def _warned(self) -> Self:
        warn(self._sample.warnings, DataWarning)
        warn(self._failures, FitWarning)
        return self

    def _headline(self) -> str:
        return f"{self.model.title} on {self._sample.span()}"

    def _sections(self, levels: Sequence[float] | None) -> list[Any]:
        return []

    __repr__ = _headline
