"""Scores the league's forecasts, and prints its tables."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesgarch.evaluate.coverage import traffic_light
from bayesgarch.evaluate.losses import daily_losses
from benchmarks.common import verdict
from benchmarks.studies.league.entries import (
    BEST,
    BEST_OF_CLOSES,
    BEST_WITH_MEASURE,
    FAR,
    LEVELS,
    OPPONENT,
    SHORT_WINDOW,
    Entry,
    Result,
)
from benchmarks.studies.league.series import FRANC, PANEL, Series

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


def scored(runs: Runs, horizon: int = 1) -> pd.DataFrame:
    """A row for each series, level and day. The void forecasts of a failed fit are left out."""
    parts = {}
    for series, result in runs.items():
        if series.holds == "worst":
            continue
        forecasts = result.forecasts[result.forecasts["horizon"] == horizon]
        forecasts = forecasts[forecasts.eval("0 < `var` <= es < inf")]
        for level, rows in forecasts.set_index("target").groupby("level"):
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


def row(runs: Runs, base: Runs, horizon: int) -> dict[str, str]:
    days, opponent = scored(runs, horizon), scored(base, horizon)
    gaps = days - opponent.loc[days.index]
    levels = days.index.get_level_values("level")
    converged = [passed for result in runs.values() for passed in result.converged]
    void = (len(opponent.loc[[series.name for series in runs]]) - len(days)) // len(LEVELS)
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
        "Traffic lights": lights(days) if horizon == 1 else "",
        "Flagged fits": f"{converged.count(False)} of {len(converged)}"
        + (f"; {void} days without a forecast" if void else ""),
    }


def loss_ratio(runs: Runs, base: Runs, horizon: int = 1) -> Mean:
    return mean_ratio(scored(runs, horizon)["quantile"], scored(base, horizon)["quantile"])


def print_table(title: str, rows: Mapping[str, Mapping[str, str]]) -> None:
    table = pd.DataFrame(rows).T.fillna("")
    lines = [["", *table.columns], ["---"] * (table.shape[1] + 1), *table.itertuples()]
    print(f"\n{title}\n", *(f"| {' | '.join(line)} |" for line in lines), sep="\n")


def label(entry: Entry) -> str:
    method = {"nuts": ", NUTS", "mle": ", MLE", "importance": ", posterior"}.get(
        entry.method or "", ""
    )
    return f"`{entry.model}`{method}" + (
        f", on {' and '.join(entry.inputs)}" if entry.inputs else ""
    )


def only(runs: Runs, holds: str, kind: str | None = None) -> Runs:
    return {x: each for x, each in runs.items() if x.holds == holds and kind in (None, x.kind)}


def worst_row(runs: Runs, base: Runs) -> dict[str, str]:
    """The stretches are short, so their days are pooled. A VaR that is no loss is exceeded."""

    def pooled(results: Runs) -> pd.DataFrame:
        days = pd.concat([results[series].forecasts for series in runs])
        room = days["return"] + days["var"].clip(lower=0).fillna(0)
        hit = (room < 0) | ~(days["var"] > 0)
        return days.assign(loss=room * (1 - days["level"] - (room < 0)), hit=hit)

    ours, theirs = pooled(runs), pooled(base)
    ratio = (ours.groupby("level")["loss"].sum() / theirs.groupby("level")["loss"].sum()).mean()
    hits = ours.loc[ours["level"] == _BASEL_LEVEL, "hit"]
    return {"Days": f"{len(hits):,}", "Loss": f"{ratio:.3f}", "Hits": f"{100 * hits.mean():.4f}"}


def report_worst_days(results: Mapping[Entry, Runs]) -> None:
    base = only(results[OPPONENT], "worst")
    for entry in (each for each in results if "worst" in each.plays):
        kinds = {x.kind: only(results[entry], "worst", x.kind) for x in base}
        rows = {
            kind: worst_row(runs, base)
            for kind, runs in (kinds | {"All": only(results[entry], "worst")}).items()
        }
        print_table(f"The worst days of {label(entry)}", rows)
        franc = next(each for x, each in results[entry].items() if x.name.endswith(FRANC))
        var = franc.forecasts.query("level == @_BASEL_LEVEL")["var"].iloc[0]
        print(f"\nThe 99% VaR after the franc's break is {var:.3g}.")
        if entry == BEST:
            verdict("Exceedances on the worst days", float(rows["All"]["Hits"]), at_most=1.7)


def report(results: Mapping[Entry, Runs]) -> None:
    """Print one set's tables, best first, and how it stands against the targets."""
    base = results[OPPONENT]
    tables = {
        "A daily download": ("bars", 1, lambda entry: not entry.window),
        f"{FAR} days ahead": ("bars", FAR, lambda entry: entry.looks_far),
        "With a realized measure": ("realized", 1, lambda _: True),
        "With implied volatility": ("implied", 1, lambda _: True),
        f"On a window of {SHORT_WINDOW} days": ("bars", 1, lambda entry: entry.window),
    }
    for title, (holds, horizon, belongs) in tables.items():
        group = {
            e: only(runs, holds) for e, runs in results.items() if belongs(e) and holds in e.plays
        }
        if order := sorted(group, key=lambda entry: loss_ratio(group[entry], base, horizon)):
            print_table(title, {label(entry): row(group[entry], base, horizon) for entry in order})

    leaders = [each for each in (BEST, BEST_OF_CLOSES) if each in results]
    by_class = {
        kind: {
            f"{label(entry)}, {horizon}": loss_ratio(
                only(results[entry], "bars", kind), base, horizon
            ).text(3)
            for horizon in (1, FAR)
            for entry in leaders
        }
        for kind in PANEL
    }
    print_table("Quantile loss by class and horizon", by_class)
    report_worst_days(results)

    print()
    targets = [
        (BEST, "bars", 1, 0.956),
        (BEST_WITH_MEASURE, "realized", 1, 0.945),
        (BEST, "bars", FAR, 0.97),
    ]
    for entry, holds, horizon, target in targets:
        if entry in results:
            ratio = loss_ratio(only(results[entry], holds), base, horizon)
            what = f"{entry.key} at a horizon of {horizon}, {ratio.text(4)}"
            verdict(what, ratio.value, at_most=target)
