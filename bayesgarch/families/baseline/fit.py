"""A baseline applied to a series, so that it gives VaR and ES as a fit does."""

from collections.abc import Mapping, Sequence
from copy import copy
from typing import Any, Self

import numpy as np
import pandas as pd

from bayesgarch.checks.soundness import check_data, check_risk
from bayesgarch.data.sample import Sample
from bayesgarch.evaluate.forecasters import forecaster_for
from bayesgarch.families.baseline.model import Baseline
from bayesgarch.modelling.settings import Settings, checked_seed
from bayesgarch.results.sections import Section
from bayesgarch.results.stress import stressed_fit
from bayesgarch.risk.paths import check_paths
from bayesgarch.risk.position import Position, as_position, valuations
from bayesgarch.risk.predictive import Empirical, Predictive
from bayesgarch.risk.scenario import require_scenarios
from bayesgarch.risk.stressed import WINDOW
from bayesgarch.risk.table import HORIZONS, LEVELS, PATHS, as_horizons, as_levels
from bayesgarch.support.errors import DataWarning, FitWarning, warn
from bayesgarch.support.json_values import plain, records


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
        forecaster = copy(self._forecaster)
        forecaster.sign = held.side if held else 1
        distributions = forecaster.distributions(horizons, check_paths(paths, max(horizons)), rng)
        index, rows = self._sample.frame.index, []
        for each, target in zip(horizons, dated.days_ahead(horizons), strict=True):
            figures, doubts = _figures(
                distributions[each], levels, each, valuations(self._sample, held)
            )
            said += doubts
            rows += [row | {"origin": index[-1], "target": target} for row in figures]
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


class ParetoFit(BaselineFit):
    """The fit of filtered-evt, which also shows its two tails."""

    def tails(self) -> pd.DataFrame:
        """The generalised Pareto distributions of the residuals, or of the returns if unfiltered.

        Returns
        -------
        DataFrame
            For `losses` and `gains`: the `count` of values beyond the `threshold`, and the `shape`
            (xi) and `scale` (beta) of their excess over it.

        Examples
        --------
        >>> bg.model("filtered-evt").fit(returns).tails()
        """
        forecaster: Any = self._forecaster
        tails = {side: getattr(forecaster.shocks, side) for side in ("losses", "gains")}
        rows = [
            (round(each.mass * len(forecaster.values)), each.threshold, each.shape, each.scale)
            for each in tails.values()
        ]
        return pd.DataFrame(
            rows, pd.Index(tails, name="tail"), ["count", "threshold", "shape", "scale"]
        )

    def tail_losses(self) -> pd.DataFrame:
        """The losses beyond the threshold, with the chance of one at least as large.

        Returns
        -------
        DataFrame
            By `loss`: that chance as `observed` and as `fitted`.

        Examples
        --------
        >>> fit.tail_losses().tail()
        """
        forecaster: Any = self._forecaster
        losses = np.sort(-forecaster.values)[-self.tails()["count"].iloc[0] :]
        observed = (np.arange(len(losses), 0, -1) - 0.5) / len(forecaster.values)
        columns = {"observed": observed, "fitted": forecaster.shocks.losses.beyond(losses)}
        return pd.DataFrame(columns, pd.Index(losses, name="loss"))

    def _sections(self, levels: Sequence[float] | None) -> list[Any]:
        table = self.tails().reset_index()
        title = f"Pareto tails of the {'residuals' if self.model.filter else 'returns'}"
        return [Section(title, table, keys={"tails": records(table)})]


def _figures(
    gains: Predictive, levels: Sequence[float], horizon: int, valued: Mapping[str, Position]
) -> tuple[list[dict[str, Any]], list[str]]:
    """A row for each level, and warnings. `gains` is of the position's own return."""
    held = {
        ending: each.limited(lambda far: gains.risk(far)[0], max(levels))
        for ending, each in valued.items()
    }
    rows, said = [], []
    if (money := held.get("_money")) and money.is_unbounded:
        chance = gains.cdf(-money.limit)
        if isinstance(gains, Empirical):
            chance = np.mean(gains.losses >= money.limit)
        said += money.caveat(chance, max(levels), horizon)
    for level in levels:
        var, es = gains.risk(level)
        row = {"var": var, "es": es}
        for ending, each in held.items():
            row[f"var{ending}"], row[f"es{ending}"] = (
                each.simulated_risk(gains, level)
                if isinstance(gains, Empirical)
                else each.money_risk(gains, level, var, es)
            )
        rows.append({"level": level, "horizon": horizon} | {n: float(x) for n, x in row.items()})
        if isinstance(gains, Empirical) and len(gains.returns) * (1 - level) < 1:
            said.append(f"{len(gains.returns):,} returns are too few for the level {level}.")
    return rows, said
