"""Out-of-sample forecasts of one model, and the tests that judge them."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, Unpack

import numpy as np
import pandas as pd

from bayesgarch.data.sample import Sample
from bayesgarch.evaluate.assessment import Assessment, assess_table
from bayesgarch.evaluate.columns import failed_days, without_failures
from bayesgarch.evaluate.forecasters import Forecaster, forecaster_for
from bayesgarch.evaluate.losses import CAPITAL_LOSSES
from bayesgarch.evaluate.rolling import Plan, Record, roll
from bayesgarch.modelling.base import BaseModel
from bayesgarch.modelling.catalogue import as_model
from bayesgarch.modelling.settings import Settings
from bayesgarch.results.interface import problems_of
from bayesgarch.risk.position import SHORT_RULE, held_in
from bayesgarch.risk.table import LEVELS
from bayesgarch.support.display import Displayed
from bayesgarch.support.errors import DataWarning, FitWarning, faults, warn
from bayesgarch.support.json_values import plain
from bayesgarch.support.progress import progress_bar
from bayesgarch.support.sampler_options import (
    SamplerOptions,
    take_sampler_options,
    with_sampler_options,
)


class Backtest(Displayed):
    """The result of `bg.backtest`.

    Attributes
    ----------
    model, method
        The model's name, and how it was estimated.
    forecasts
        A row for each `origin`, `horizon` and `level`: `target`, `return`, `var`, `es`, and the
        forecast distribution function `pit` and log density `log_score` at that return. A position
        adds `return_money`, `var_money` and `es_money`.
    refits
        A row for each fit: `origin`, `converged`, and the `problem` if it failed.
    details
        Further tables of a family's own, such as exceedances by time of day.
    interrupted
        Whether the run was stopped early. The forecasts made until then are all here.
    """

    def __init__(self, model: str, method: str, record: Record, interrupted: bool) -> None:
        self.model, self.method, self.interrupted = model, method, interrupted
        self.forecasts = record.table()
        self.refits = pd.DataFrame(record.refits, columns=["origin", "converged", "problem"])
        self.details, self._doubts = record.details(), record.doubts()
        self._record = replace(record, details=dict)  # lets go of the last posterior
        self._scored = {
            (float(level), int(horizon)): scored(rows)
            for (horizon, level), rows in self.forecasts.groupby(["horizon", "level"], sort=False)
        }

    @property
    def converged(self) -> bool:
        """Whether every fit passed its checks, and no forecast is impossible."""
        return bool(self.refits["converged"].all()) and not faults(self._doubts)

    @property
    def warnings(self) -> list[str]:
        """What went wrong in the run, then what calls for care in the data."""
        return [*self._problems(), *self._record.sample.warnings]

    @cached_property
    def assessments(self) -> dict[tuple[float, int], Assessment]:
        """Tests, traffic lights and losses for each (level, horizon)."""
        found, record = {}, self._record
        for (level, horizon), table in self._scored.items():
            null_returns = np.transpose(record.null_returns[horizon][: len(table)])
            found[level, horizon] = assess_table(
                table, level, horizon, null_returns, record.plan.seed
            )
        return found

    def summary(self) -> pd.DataFrame:
        """Exceedances (also called hits), traffic lights and mean losses.

        Returns
        -------
        DataFrame
            A row for each `level` and `horizon`: `days`, `hits`, `expected_hits`, `traffic_light`,
            `es_traffic_light`, `passed`, and the losses `quantile`, `fz0`, `regulator`, `sarma`,
            `feng`, the last three of the ES as `regulator_es` and so on and, where the forecasts
            have a density, `negative_log_score`. A position adds the means `var_money` and
            `es_money`.

        Examples
        --------
        >>> backtest.summary()[["level", "hits", "expected_hits"]]
        """
        names = ("level", "horizon", "days", "hits", "expected_hits", "traffic_light")
        table = pd.DataFrame(
            {name: getattr(each, name) for name in (*names, "es_traffic_light", "passed")}
            | dict(each.losses)
            for each in self.assessments.values()
        )
        if self._record.plan.position is None or table.empty:
            return table
        means = self.forecasts.groupby(["level", "horizon"])[["var_money", "es_money"]].mean()
        return table.join(means, on=["level", "horizon"])

    def tests(self) -> pd.DataFrame:
        """Every test of the forecasts.

        Returns
        -------
        DataFrame
            By level, horizon and test: `statistic`, the exact or simulated `p_value`, the textbook
            `asymptotic_p_value`, `passed` and `verdict`.

        Examples
        --------
        >>> backtest.tests().loc[0.99, 1]
        """
        tables = {key: each.tests for key, each in self.assessments.items()}
        return pd.concat(tables, names=["level", "horizon"]) if tables else pd.DataFrame()

    def to_dict(self) -> dict[str, Any]:
        """What `bayesgarch backtest --json` prints."""
        plan, sample = self._record.plan, self._record.sample
        described = {
            "data": sample.describe(),
            "model": self.model,
            "method": self.method,
            "seed": plan.seed,
            "test_days": plan.test_days,
            "window": plan.window,
            "interrupted": self.interrupted,
            "refits": self.refits,
            "backtest": [each.to_dict() for each in self.assessments.values()],
            **self.details,
            **self._in_money(),
            "notes": sample.notes,
            "warnings": self.warnings,
        }
        return plain(described)

    def _in_money(self) -> dict[str, Any]:
        if (position := self._record.plan.position) is None:
            return {}
        table = self.summary().reindex(columns=["level", "horizon", "var_money", "es_money"])
        return {"position": position.value, "in_money": table}

    def _display(self) -> tuple[str, pd.DataFrame, list[str]]:
        table = self.summary()
        shown = table.drop(columns=list(CAPITAL_LOSSES), errors="ignore")
        return f"Backtest of {self.model} ({self.method})", shown, self.warnings

    def _problems(self) -> list[str]:
        said = []
        if len(failed := self.refits[~self.refits["converged"].astype(bool)]):
            said.append(
                f"{len(failed)} of {len(self.refits)} fits of {self.model} failed their checks, "
                f"and the run went on. The first, at {failed['origin'].iloc[0]}: "
                f"{failed['problem'].iloc[0]}"
            )
        said += self._doubts
        held = self._record.plan.position
        if held and held.is_unbounded and (self.forecasts["es_money"] > -held.value / 2).any():
            said.append(f"Some ES is over half the position, so its limit matters. {SHORT_RULE}")
        if undefined := sum(failed_days(each).sum() for each in self._scored.values()):
            said.append(
                f"In {undefined:,} of the {len(self.forecasts):,} forecasts of {self.model}, "
                "VaR or ES is undefined, infinite or negative. Each counts as an exceedance."
            )
        if self.interrupted:
            done = self.forecasts["origin"].nunique()
            said.append(f"Interrupted after {done:,} of {self._record.plan.test_days:,} test days.")
        return said


def scored(rows: pd.DataFrame) -> pd.DataFrame:
    """The forecasts of one level and horizon, as the tests and the losses take them."""
    table = rows[["return", "var", "es", "pit", "log_score"]].rename(columns={"return": "returns"})
    table = without_failures(table.reset_index(drop=True), rows["level"].iloc[0])
    return table if table["log_score"].notna().any() else table.drop(columns="log_score")


@with_sampler_options
def backtest(
    model: Any,
    data: Any,
    *,
    test_days: int | None = None,
    level: float | Sequence[float] = LEVELS,
    horizon: int | Sequence[int] = 1,
    window: int | str | None = None,
    refit_every: int | None = None,
    position: float | None = None,
    calendar: str | None = None,
    progress: bool | None = None,
    **further: Unpack[SamplerOptions],
) -> Backtest:
    """Forecast value at risk and expected shortfall out of sample, and test the forecasts.

    Parameters
    ----------
    model, data
        A model or its name in the catalogue, and data as for `model.fit`.
    test_days
        The last days, each forecast from those before. By default 1,000, or half a shorter series.
    level, horizon
        One or more levels of VaR and ES, and numbers of days ahead.
    window
        The length of a moving window. By default, or with "expanding", all earlier days are used.
    refit_every
        Days between refits. A posterior's draws are reweighted daily in between, and sampled again
        sooner if the weights degrade.
    position
        The money held, negative if short. It adds the losses in money. For a short the forecasts
        are of the upper tail, and `return` is minus the asset's.
    calendar
        An exchange, by whose trading days missing data are told from holidays.
    progress
        Whether to show a progress bar. By default, only in a terminal or a notebook.
    **further
        Further data, such as `realized`, as for `model.fit`.

    Returns
    -------
    Backtest
        The forecasts and their tests.

    Examples
    --------
    >>> backtest = bg.backtest("garch-t", returns, test_days=250, method="mle")
    """
    model = as_model(model)
    sampler, given = take_sampler_options(further)
    settings, sample = model.settings(**sampler), model.prepare(data, **given).on_calendar(calendar)
    held = held_in(position, sample, model.upper_tail)
    plan = Plan.checked(
        len(sample),
        test_days,
        window,
        refit_every,
        level,
        horizon,
        seed=settings.seed,
        position=held,
    )
    result = backtest_sample(model, sample, settings, plan, progress)
    warn(sample.warnings, DataWarning)
    warn(problems_of(result), FitWarning)
    return result


def backtest_sample(
    model: BaseModel,
    sample: Sample,
    settings: Settings,
    plan: Plan,
    progress: bool | None,
    on_day: Callable[[Record], None] | None = None,
) -> Backtest:
    model = model.chosen_for(sample)
    forecaster = forecaster_for(model, settings, plan.window)
    record = Record(sample, plan, model=model, settings=settings)
    return run_backtest(model.title, forecaster, record, progress, on_day)


def run_backtest(
    title: str,
    forecaster: Forecaster,
    record: Record,
    progress: bool | None,
    on_day: Callable[[Record], None] | None = None,
) -> Backtest:
    with progress_bar("Backtest", record.plan.test_days, progress) as on_progress:
        interrupted = False
        try:
            for done, (day, distributions) in enumerate(roll(forecaster, record), start=1):
                record.add(day, distributions)
                if on_day:
                    on_day(record)
                if on_progress:
                    on_progress(done)
        except KeyboardInterrupt:
            interrupted = True
        finally:
            record.score()
            if on_day:
                on_day(record)
    return Backtest(title, forecaster.method, record, interrupted)
