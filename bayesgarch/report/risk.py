"""What the documents of fits and of portfolios share: tables of risk, and words on convergence."""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from bayesgarch.data.sample import Sample
from bayesgarch.report.text import Format, interval, money, number, percent
from bayesgarch.results.base import Section
from bayesgarch.support.json_values import plain, records
from bayesgarch.support.wording import count

ONLY_A_BACKTEST = "Only a backtest shows whether such forecasts have held out of sample."
A_CHECK_FAILED = "Do not rely on these figures: a check failed"
_UNITS = {
    "percent": "in percent",
    "fraction": "as fractions",
    "levels": "in the units of the level",
    "money": "in money",
}


def losses_in(unit: str | None, table: pd.DataFrame, origin: str) -> str:
    words = _UNITS.get(unit or "", "in the units of the returns")
    words = "as log returns in percent" if "var_simple" in table else words
    return f"Losses {words}, counted from {origin}."


def calendar_note(samples: Sequence[Sample], table: pd.DataFrame | None = None) -> str:
    """Which days the dates ahead count, or why a `table` of risk lacks some, after a space."""
    if named := sorted({each.calendar for each in samples if each.calendar}):
        return f" The dates are trading days of {' or '.join(named)}."
    if table is None or table["target"].notna().all():
        return ""
    return " Holidays are not known, so a date ahead is left out; --calendar names the exchange."


def risk_columns(
    table: pd.DataFrame,
    interval_name: str,
    show: Format = number,
    ending: str = "",
    names: Sequence[str] = ("VaR", "ES"),
) -> pd.DataFrame:
    """VaR and ES with their intervals, from the columns with this ending. The first have dates."""
    shown = table[["horizon", "target", "level"]].rename(columns={"target": "to"})
    for name, key in zip(names, (f"var{ending}", f"es{ending}"), strict=True):
        shown[name] = table[key].map(show)
        if f"{key}_lower" in table:
            bounds = zip(table[f"{key}_lower"], table[f"{key}_upper"], strict=True)
            shown[f"{name} {interval_name}"] = [interval(low, high, show) for low, high in bounds]
    return shown.drop(columns="to") if ending else shown


def value_sections(table: pd.DataFrame, interval_name: str, is_short: bool) -> list[Section]:
    if "var_simple" not in table:
        return []
    title = f"In percent of the value {'sold short' if is_short else 'held'}"
    return [Section(title, risk_columns(table, interval_name, ending="_simple"))]


def in_value(table: pd.DataFrame) -> tuple[str, str]:
    """The ending of the columns to show where there is room for one kind, and a sentence on it."""
    for ending, unit in (("_money", "money"), ("_simple", "percent of the value held")):
        if f"var{ending}" in table:
            return ending, f" Losses are in {unit}."
    return "", ""


def stressed_section(table: pd.DataFrame, window: int, show: Format) -> Section:
    (ending, unit), shown = in_value(table), table[["horizon", "level"]].copy()
    for name, key in (("VaR", f"var{ending}"), ("ES", f"es{ending}")):
        shown[f"stressed {name}"] = table[key].map(show)
        shown[f"current {name}"] = table[f"current_{key}"].map(show)
    windows = table.drop_duplicates("horizon").itertuples()
    spans = (f"{plain(x.start)} to {plain(x.end)} at a horizon of {x.horizon}" for x in windows)
    text = (
        f"From the returns of the {window:,} days in which this holding had its highest ES: "
        f"{'; '.join(spans)}.{unit}"
    )
    return Section("Stressed VaR and ES", shown, text, {"stressed": records(table)})


def scenario_section(
    before: pd.DataFrame, after: pd.DataFrame, show: Format, text: str, keys: dict[str, Any]
) -> Section:
    """The tables are those of the risk without the scenario and with it."""
    (ending, unit), shown = in_value(after), before[["horizon", "level"]].copy()
    for name, key in (("VaR", f"var{ending}"), ("ES", f"es{ending}")):
        shown[f"{name} today"], shown[f"{name} after"] = before[key].map(show), after[key].map(show)
    text += f"{unit} The other figures are those after the scenario."
    return Section("The scenario", shown, text, {"scenario": plain(keys | {"risk_before": before})})


def main_row(table: pd.DataFrame) -> pd.Series:
    """The row of the shortest horizon and the highest level, which a page gives as its answer."""
    return table.sort_values(["horizon", "level"], ascending=[True, False]).iloc[0]


def chance_of(row: pd.Series, step: str, origin: str) -> str:
    """How an answer begins."""
    span = f"Over the {row['horizon']} {step}s" if row["horizon"] > 1 else f"In the {step}"
    return f"{span} after {origin} there is a {percent(1 - row['level'])} chance of"


def with_unit(value: float, unit: str | None) -> str:
    return money(value) if unit == "money" else number(value) + "%" * (unit == "percent")


def convergence_lines(diagnostics: Mapping[str, Any], method: str, seed: int | None) -> list[str]:
    lines, checks = [], plain(diagnostics)
    verdict = "Converged" if checks["converged"] else "NOT CONVERGED"
    if method == "importance" and "max_rhat" in checks:
        lines.append(
            f"{verdict}: Pareto k {diagnostics['pareto_k']:.2f}, "
            f"{checks['effective_draws']:,.0f} effective draws, R-hat of two independent halves at "
            f"most {number(checks['max_rhat'])}. Seed {seed}."
        )
    elif "max_rhat" in checks:
        lines.append(
            f"{verdict}: R-hat at most {number(checks['max_rhat'])}, at least "
            f"{checks['min_ess_bulk']:,.0f} effective draws ({checks['min_ess_tail']:,.0f} in the "
            f"tails), {checks['divergences']:,} divergences. Seed {seed}."
        )
        if checks.get("runs", 1) > 1:
            diverged = checks["first_run_divergences"]
            why = f"had {diverged:,} divergences" if diverged else "failed its checks"
            lines.append(
                f"A first run {why}, so the chains ran again with smaller steps, at an acceptance "
                f"rate of {checks['target_accept']}."
            )
    elif not checks["converged"]:
        lines.append("NOT CONVERGED: do not rely on these figures.")
    if "days_since_fit" in checks:
        days = count(checks["days_since_fit"], "day")
        lines.append(f"Updated with {days} since it was estimated.")
    return lines
