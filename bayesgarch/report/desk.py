"""The sections of a desk's daily work: volatility for a year, stressed figures and scenarios."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from bayesgarch.data.exchanges import NO_CALENDAR, is_daily
from bayesgarch.data.indexes import is_dated
from bayesgarch.data.sample import Sample
from bayesgarch.report.formats import interval, money, number, percent
from bayesgarch.results.interface import posterior_of, sample_of
from bayesgarch.results.sections import Section
from bayesgarch.risk.annual import periods_in_a_year
from bayesgarch.risk.position import as_position, valuations
from bayesgarch.support.json_values import plain, records
from bayesgarch.support.wording import count, interval_name


def calendar_note(samples: list[Sample]) -> str:
    """Which days the dates ahead count, after a space. Only daily data have one."""
    if named := sorted({each.calendar for each in samples if each.calendar}):
        return f" The dates are trading days of {' or '.join(named)}."
    return f" {NO_CALENDAR}" if is_daily(samples[0].frame.index) else ""


def volatility_sections(
    fit: Any, periods: float | None = None, terms: pd.DataFrame | None = None
) -> list[Section]:
    """The next period's, and the table of a term structure if there is one."""
    if not fit.model.has_parameters or fit.model.upper_tail:
        return []
    sample, posterior = sample_of(fit), posterior_of(fit)
    index, unit = sample.frame.index, "%" * (sample.unit == "percent")
    source = "as given" if periods else "from the dates" if is_dated(index) else "assumed"
    periods = periods_in_a_year(index, periods)
    each = posterior.tomorrow(type(fit.model).moments)["volatility"]
    now = float(np.sqrt(posterior.weights @ each**2))
    text = (
        f"The next period's is {number(now)}{unit}, or {number(now * periods**0.5)}{unit} "
        f"annualised at {periods:,.6g} periods a year ({source})."
    )
    keys = {"volatility": now, "annualised_volatility": now * periods**0.5}
    keys |= {"periods_per_year": periods}
    if terms is None:
        return [Section("Volatility", None, text, plain(keys))]
    shown = terms[["horizon", "target", "volatility", "annualised"]].rename(
        columns={"target": "to"}
    )
    ends = map(interval, terms["annualised_lower"], terms["annualised_upper"])
    shown[interval_name(fit.interval, fit.method)] = list(ends)
    text += " Each row is the mean up to its horizon."
    return [Section("Volatility", shown, text, plain(keys) | {"term_structure": records(terms)})]


def stressed_section(table: pd.DataFrame, window: int, is_money: bool = False) -> Section:
    """In money where the table has that, or `is_money` itself. Else in value, if it has that."""
    ending, unit = _in_value(table)
    show = money if ending == "_money" or is_money else number
    shown = table[["horizon", "level"]].copy()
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


def _in_value(table: pd.DataFrame) -> tuple[str, str]:
    """The ending of the columns to show where there is room for one kind, and a sentence on it."""
    for ending, unit in (("_money", "money"), ("_simple", "percent of the value held")):
        if f"var{ending}" in table:
            return ending, f" Losses are in {unit}."
    return "", ""


def fit_scenario_section(
    fit: Any, before: pd.DataFrame, after: pd.DataFrame, position: float | None
) -> Section:
    """`fit` is the scenario's. The tables are those of the risk without it and with it."""
    sample = sample_of(fit)
    returns, held = sample.observed.to_numpy()[-sample.made_up :], as_position(position, sample)[0]
    loss = float((1 if fit.model.upper_tail else -(held.side if held else 1)) * returns.sum())
    keys: dict[str, Any] = {"returns": returns, "loss": loss}
    what = " log returns" * ("var_simple" in after)
    text = f"Made up{what}: {', '.join(map(number, returns[:10]))}{', …' * (len(returns) > 10)}."
    keys |= {f"loss{x}": float(each.in_money(loss)) for x, each in valuations(sample, held).items()}
    show = money if held else number
    if not fit.model.upper_tail:
        text += f" The loss on the way is {show(keys['loss' + _in_value(after)[0]])}."
    return _scenario(before, after, show, text, keys)


def portfolio_scenario_sections(
    book: Any, before: pd.DataFrame, after: pd.DataFrame
) -> list[Section]:
    returns, show = book.scenario_returns, money if book.unit == "money" else number
    keys = {"returns": returns.to_dict("list"), "loss": book.scenario_loss}
    text = f"The loss over its {count(len(returns), 'day')} is {show(book.scenario_loss)}"
    text += ", as a log return." if "var_simple" in after else "."
    totals = returns.sum().rename_axis("asset").rename("return").reset_index()
    note = "Assets that the scenario leaves out move as the dependence expects."
    return [
        _scenario(before, after, show, text, keys),
        Section("The assets in the scenario", totals, note),
    ]


def _scenario(
    before: pd.DataFrame,
    after: pd.DataFrame,
    show: Callable[[Any], str],
    text: str,
    keys: dict[str, Any],
) -> Section:
    ending, unit = _in_value(after)
    shown = before[["horizon"]].assign(level=before["level"].map(percent))
    for name, key in (("VaR", f"var{ending}"), ("ES", f"es{ending}")):
        shown[f"{name} today"], shown[f"{name} after"] = before[key].map(show), after[key].map(show)
    text += f"{unit} The other figures are those after the scenario."
    return Section("The scenario", shown, text, {"scenario": plain(keys | {"risk_before": before})})
