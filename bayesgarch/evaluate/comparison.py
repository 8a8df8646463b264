"""The ranking that comes out of a comparison."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from bayesgarch.checks.soundness import check_fit
from bayesgarch.data.sample import Sample
from bayesgarch.evaluate import ranking
from bayesgarch.evaluate.backtest import Backtest, scored
from bayesgarch.evaluate.criteria import criteria_of
from bayesgarch.evaluate.losses import COST_OF_CAPITAL, table_losses
from bayesgarch.evaluate.rolling import Plan
from bayesgarch.inference.pipeline import FitState
from bayesgarch.modelling.settings import checked_interval, checked_seed
from bayesgarch.results.interface import problems_of
from bayesgarch.risk.position import as_position
from bayesgarch.risk.stacked import stacked_risk
from bayesgarch.risk.table import HORIZONS, LEVELS, PATHS, as_horizons, as_levels
from bayesgarch.support.display import Displayed
from bayesgarch.support.errors import FitWarning, InputError, unknown, warn
from bayesgarch.support.json_values import plain
from bayesgarch.support.numerics import WIDTH

STACK = "stack"
# A model with less weight than this is left out of the stack's forecasts.
_LEAST_WEIGHT = 1e-4


class Comparison(Displayed):
    """The result of `bg.compare`.

    Attributes
    ----------
    backtests
        Each model's backtest, and under "stack" that of their weighted mixture.
    score
        What the models are ranked by: the log score, or the quantile loss if one lacks a density
        on any day.
    """

    def __init__(
        self,
        backtests: Mapping[str, Backtest],
        fits: Mapping[str, FitState],
        sample: Sample,
        plan: Plan,
    ) -> None:
        self.backtests = dict(backtests)
        self._fits, self._sample, self._plan = dict(fits), sample, plan
        failures = {n: [*f.estimate.failures, *check_fit(f.posterior)] for n, f in fits.items()}
        self._failures = {name: found[0] for name, found in failures.items() if found}
        self._criteria = criteria_of(fits, self._failures)
        self._daily = {name: _daily(each.forecasts) for name, each in backtests.items()}
        has_density = all(daily["log_score"].notna().all() for daily in self._daily.values())
        self.score = "log_score" if has_density else "quantile"
        self._models = [name for name in backtests if name != STACK]

    @property
    def converged(self) -> bool:
        """Whether every fit of every model passed its checks."""
        return all(each.converged for each in self.backtests.values())

    @property
    def interrupted(self) -> bool:
        """Whether the run was stopped early."""
        return any(each.interrupted for each in self.backtests.values())

    @property
    def warnings(self) -> list[str]:
        """What went wrong in the run, then what calls for care in the data."""
        return [*self._problems(), *self._sample.warnings]

    @property
    def notes(self) -> list[str]:
        """How to read the criteria: which models have no Bayes factor, and what those depend on."""
        return list(self._criteria.notes)

    @cached_property
    def weights(self) -> pd.Series:
        """The stacking weights after all test days: those to use from here on."""
        scores = self._losses("log_score")[self._models].dropna(axis=1)
        return ranking.stacking_weights(-scores) if scores.shape[1] > 1 else pd.Series(dtype=float)

    def summary(self) -> pd.DataFrame:
        """The ranking: a row for each model, best first.

        Returns
        -------
        DataFrame
            Out of sample: `rank`, `method`, `elpd` (the sum of the leave-future-out log scores),
            `elpd_se`, the mean losses `quantile_loss` and `fz0`, `in_confidence_set`, the stacking
            `weight`, and the `difference` from the best in the ranking score, with `difference_se`
            and the Diebold-Mariano `p_value`. A position adds `var_money` and `es_money`, as means
            over the days and levels.

            In sample: `aic` and `bic` for an MLE. Under NUTS, `elpd_loo_leaky`, which is plain LOO
            and flatters, since a left-out return still drives the later variances; its
            `max_pareto_k`; `log_marginal_likelihood`; and the `bayes_factor` against the highest of
            those, with the `posterior_probability`. `notes` says how to read them.

        Examples
        --------
        >>> comparison.summary()[["elpd", "difference", "difference_se"]]
        """
        losses, (horizon,) = self._losses(self.score), self._plan.horizons
        order = list(losses[self._models].mean().sort_values(kind="stable").index)
        confidence = ranking.model_confidence_set(
            losses[order], horizon=horizon, seed=self._plan.seed
        )
        scale = -len(losses) if self.score == "log_score" else 1
        rows = {}
        for name in order:
            test = ranking.diebold_mariano(losses[name], losses[order[0]], horizon)
            daily = self._daily[name]
            rows[name] = {
                "rank": order.index(name) + 1,
                "method": self.backtests[name].method,
                "elpd": daily["log_score"].sum(skipna=False),
                "elpd_se": daily["log_score"].std() * np.sqrt(len(daily)),
                "difference": scale * test.mean_difference + 0.0,
                "difference_se": abs(scale) * test.standard_error,
                "p_value": test.p_value,
                "in_confidence_set": confidence.loc[name, "included"],
                "weight": self.weights.get(name, np.nan),
                "quantile_loss": daily["quantile"].mean(),
                "fz0": daily["fz0"].mean(),
                **self.backtests[name].forecasts.filter(["var_money", "es_money"]).mean(),
                **self._criteria.columns.get(name, {}),
            }
        return pd.DataFrame.from_dict(rows, orient="index").rename_axis("model")

    def stack(self) -> dict[str, float]:
        """The scores of the stack, whose weights on each day came from earlier days.

        Returns
        -------
        dict
            `elpd`, `quantile_loss` and `fz0`. It is empty if there is no stack.

        Examples
        --------
        >>> comparison.stack()["elpd"]
        """
        if STACK not in self._daily:
            return {}
        daily = self._daily[STACK]
        means = {"quantile_loss": daily["quantile"].mean(), "fz0": daily["fz0"].mean()}
        return {"elpd": daily["log_score"].sum(skipna=False), **means}

    def risk(
        self,
        level: float | Sequence[float] = LEVELS,
        horizon: int | Sequence[int] = HORIZONS,
        *,
        position: float | None = None,
        paths: int = PATHS,
        seed: int | None = None,
        interval: float = WIDTH,
    ) -> pd.DataFrame:
        """The coming days' VaR and ES from the stack: the fits to all days, mixed with `weights`.

        Parameters
        ----------
        level, horizon, position, paths, seed, interval
            As in `Fit.risk`. The position and the seed are by default the comparison's.

        Returns
        -------
        DataFrame
            The rows and columns of `Fit.risk`.

        Examples
        --------
        >>> comparison.risk(level=0.99, horizon=1)
        """
        levels, horizons = as_levels(level), as_horizons(horizon)
        held, said = as_position(position, self._sample)
        held = held or self._plan.position
        weights, width = self._stacked_weights(), checked_interval(interval)
        members = [self._fits[name].at_width(width) for name in weights.index]
        seed = self._plan.seed if seed is None else checked_seed(seed)
        table, more = stacked_risk(members, weights.to_numpy(), levels, horizons, held, paths, seed)
        for name, member in zip(weights.index, members, strict=True):
            said += member.posterior.inputs.sample.forecast_warnings(max(horizons))
            if name in self._failures:
                said.append(f"{name} is in the stack, and its fit failed: {self._failures[name]}")
        warn(dict.fromkeys([*said, *more]), FitWarning)
        return table

    def diebold_mariano(self, loss: str | None = None) -> pd.DataFrame:
        """The Diebold-Mariano test of equal forecast accuracy, for every pair of models.

        Parameters
        ----------
        loss
            "log_score", "quantile" or "fz0". By default, that of the ranking.

        Returns
        -------
        DataFrame
            The models `a` and `b`, `mean_difference` (negative if `a` is better),
            `mean_difference_se`, `statistic`, `p_value` and `verdict`.

        Examples
        --------
        >>> comparison.diebold_mariano("fz0")
        """
        losses, (horizon,) = self._losses(loss or self.score).dropna(axis=1), self._plan.horizons
        fields = ("mean_difference", "standard_error", "statistic", "p_value", "verdict")
        tests = {
            (a, b): ranking.diebold_mariano(losses[a], losses[b], horizon)
            for a, b in combinations(losses, 2)
        }
        return pd.DataFrame(
            {"a": a, "b": b, **{name: getattr(test, name) for name in fields}}
            for (a, b), test in tests.items()
        ).rename(columns={"standard_error": "mean_difference_se"})

    def test_then_rank(self, loss: str = "feng") -> pd.DataFrame:
        """Set aside the models that fail the backtests, and rank the rest (Zhang 2019).

        Parameters
        ----------
        loss
            One of the losses in `Backtest.summary`.

        Returns
        -------
        DataFrame
            By level and model, best first: `rank`, `loss`, `passed` and `failed_tests`.

        Examples
        --------
        >>> comparison.test_then_rank("quantile")
        """
        tables = {}
        for level in self._plan.levels:
            key = level, self._plan.horizons[0]
            assessments = {name: each.assessments[key] for name, each in self.backtests.items()}
            tables[level] = ranking.rank_after_tests(assessments, loss)
        return pd.concat(tables, names=["level", "model"])

    def to_dict(self) -> dict[str, Any]:
        """What `bayesgarch compare --json` prints."""
        described = {
            "data": self._sample.describe(),
            "seed": self._plan.seed,
            "test_days": self._plan.test_days,
            "window": self._plan.window,
            "horizon": self._plan.horizons[0],
            "interrupted": self.interrupted,
            "score": self.score,
            **({"position": held.value} if (held := self._plan.position) else {}),
            "ranking": self.summary().reset_index(),
            "stack": self.stack() or None,
            "diebold_mariano": self.diebold_mariano(),
            "test_then_rank": self.test_then_rank().reset_index(),
            "backtests": {
                name: each.to_dict()["backtest"] for name, each in self.backtests.items()
            },
            "notes": [*self._sample.notes, *self.notes],
            "warnings": self.warnings,
        }
        return plain(described)

    def _display(self) -> tuple[str, pd.DataFrame, list[str]]:
        details = [
            "rank",
            "elpd_se",
            "pareto_k_limit",
            "log_marginal_likelihood_se",
            "bayes_factor",
        ]
        table = self.summary().drop(columns=details, errors="ignore").dropna(axis=1, how="all")
        score = "log score" if self.score == "log_score" else "quantile loss"
        return f"Ranked by {score} over {self._plan.test_days:,} test days", table, self.warnings

    def _stacked_weights(self) -> pd.Series:
        if self.interrupted:
            raise InputError("The comparison was interrupted before its last fits. Run it again.")
        kept = self.weights[self.weights >= _LEAST_WEIGHT].filter(list(self._fits))
        if kept.empty:
            raise InputError(
                "There is no stack: its weights need the densities of two models with parameters, "
                "one day ahead. Compare such models at horizon=1, then ask for any horizon here."
            )
        return kept / kept.sum()

    def _losses(self, loss: str) -> pd.DataFrame:
        if loss not in ("log_score", "quantile", "fz0"):
            raise unknown("loss", loss, ("log_score", "quantile", "fz0"))
        sign = -1 if loss == "log_score" else 1
        return pd.DataFrame({name: sign * daily[loss] for name, daily in self._daily.items()})

    def _problems(self) -> list[str]:
        said = [problem for each in self.backtests.values() for problem in problems_of(each)]
        return list(dict.fromkeys([*said, *self._criteria.warnings]))


def _daily(forecasts: pd.DataFrame) -> pd.DataFrame:
    """Each day's log score, and its losses averaged over the levels."""
    by_level = []
    for level, rows in forecasts.groupby("level"):
        table = scored(rows)
        losses = table_losses(table, float(level), COST_OF_CAPITAL)[["quantile", "fz0"]]
        by_level.append(losses.assign(log_score=table.get("log_score", np.nan)))
    return sum(by_level) / len(by_level)
