"""Scores the league's forecasts, and prints its tables."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesgarch.scoring.coverage import traffic_light
from bayesgarch.scoring.losses import daily_losses
from benchmarks.common import verdict
from benchmarks.studies.league.entries import (
    BEST,
    BEST_WITH_MEASURE,
    LEVELS,
    ON_SHORT_WINDOWS,
    OPPONENT,
    SHORT_WINDOW,
    Entry,
    Result,
)
from benchmarks.studies.league.series import Series

type Runs = Mapping[Series, Result]

_BASEL_DAYS, _BASEL_LEVEL = 250, 0.99
_CELL = ["series", "level"]


class Mean(NamedTuple):
    value: float
    error: float

    def text(self, digits: int, times: float = 1) -> str:
        if np.isnan(self.value):
            return ""
        return f"{times * self.value:.{digits}f} ({times * self.error:.{digits}f})"


def scored(runs: Runs) -> pd.DataFrame:
    """A row for each series, level and day. A forecast that is not finite is an error."""
    parts = {}
    for series, result in runs.items():
        for level, rows in result.forecasts.set_index("target").groupby("level"):
            losses = daily_losses(rows["return"], rows["var"], rows["es"], float(level))
            parts[series.name, level] = losses[["quantile", "fz0"]].assign(
                hit=1.0 * (-rows["return"] > rows["var"]), log_score=rows["log_score"]
            )
    return pd.concat(parts, names=[*_CELL, "day"])


def mean_ratio(values: pd.Series, base: pd.Series | None = None) -> Mean:
    """The mean, over series and levels, of the ratio of the two sums. By default, of the means.

    The error is clustered by calendar quarter, since markets move together and losses persist.
    """
    if values.isna().any():
        return Mean(np.nan, np.nan)
    base = pd.Series(1.0, values.index) if base is None else base[values.index]
    ratios = values.groupby(_CELL).sum() / base.groupby(_CELL).sum()
    shares = base / base.groupby(_CELL).transform("sum")
    totals = values.groupby(_CELL).transform("sum")
    influence = (values - shares * totals) / base.groupby(_CELL).transform("sum") / len(ratios)
    quarters = influence.groupby(values.index.get_level_values("day").to_period("Q")).sum()
    return Mean(ratios.mean(), np.sqrt(len(quarters) * quarters.var()))


def lights(days: pd.DataFrame) -> str:
    """How many whole blocks of 250 days are green, amber and red."""
    zones = [
        traffic_light(hits.to_numpy()[first : first + _BASEL_DAYS], 1 - _BASEL_LEVEL).zone
        for _, hits in days["hit"].xs(_BASEL_LEVEL, level="level").groupby("series")
        for first in range(0, len(hits) - _BASEL_DAYS + 1, _BASEL_DAYS)
    ]
    return " / ".join(str(zones.count(zone)) for zone in ("green", "amber", "red"))


def row(runs: Runs, opponent: pd.DataFrame) -> dict[str, str]:
    days = scored(runs)
    gaps = days - opponent.loc[days.index]
    levels = days.index.get_level_values("level")
    converged = [passed for result in runs.values() for passed in result.converged]
    return {
        "Quantile loss": mean_ratio(days["quantile"], opponent["quantile"]).text(3),
        "FZ0": mean_ratio(gaps["fz0"]).text(1, 100),
        "Log score": mean_ratio(gaps["log_score"]).text(1, 100),
        **{
            f"Exceedances at {100 * level:g}%": mean_ratio(days["hit"][levels == level]).text(
                2, 100
            )
            for level in LEVELS
        },
        "Lights": lights(days),
        "Flagged fits": f"{converged.count(False)} of {len(converged)}",
    }


def loss_ratio(runs: Runs, base: Runs) -> Mean:
    return mean_ratio(scored(runs)["quantile"], scored(base)["quantile"])


def print_table(title: str, rows: Mapping[str, Mapping[str, str]]) -> None:
    table = pd.DataFrame(rows).T.fillna("")
    lines = [["", *table.columns], ["---"] * (table.shape[1] + 1), *table.itertuples()]
    print(f"\n{title}\n", *(f"| {' | '.join(line)} |" for line in lines), sep="\n")


def label(entry: Entry) -> str:
    return f"`{entry.model}`" + (f", {entry.method.upper()}" if entry.method else "")


def report(half: str, results: Mapping[Entry, Runs]) -> None:
    """Print one set's tables, best first, and how it stands against the targets."""
    runs = {
        entry: {series: result for series, result in played.items() if series.half == half}
        for entry, played in results.items()
    }
    opponent = scored(runs[OPPONENT])
    measured = {
        entry: {series: result for series, result in played.items() if "realized" in series.days}
        for entry, played in runs.items()
        if entry.needs_measure or entry in (BEST, OPPONENT)
    }
    groups = {
        "Returns alone": {e: runs[e] for e in runs if not e.needs_measure and not e.window},
        "With a realized measure": measured,
        f"On a window of {SHORT_WINDOW} days": {e: runs[e] for e in runs if e.window},
    }
    print(f"\n# The {'validation' if half == 'choosing' else 'test'} set")
    for title, group in groups.items():
        order = sorted(group, key=lambda entry: loss_ratio(group[entry], runs[OPPONENT]))
        if order:
            print_table(title, {label(entry): row(group[entry], opponent) for entry in order})

    by_series = {
        series.name: {
            label(entry): loss_ratio({series: runs[entry][series]}, runs[OPPONENT]).text(3)
            for entry in (BEST, BEST_WITH_MEASURE)
            if series in runs.get(entry, {})
        }
        for series in runs[OPPONENT]
    }
    print_table("Quantile loss by series", by_series)

    print()
    targets = [(BEST, OPPONENT, 0.99), (BEST_WITH_MEASURE, OPPONENT, 0.96)]
    for name in ON_SHORT_WINDOWS:
        targets.append((Entry(name, "nuts", SHORT_WINDOW), Entry(name, "mle", SHORT_WINDOW), 0.97))
    for entry, base, target in targets:
        if entry in runs and base in runs:
            ratio = loss_ratio(runs[entry], runs[base])
            verdict(f"{entry.key} over {base.key}, {ratio.text(4)}", ratio.value, at_most=target)
