"""Columns of numbers from any tool become one checked, aligned table."""

from collections.abc import Container, Iterator, Mapping
from functools import reduce
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import special

from bayesgarch.checks.soundness import TAIL_LEVEL
from bayesgarch.data import disguises
from bayesgarch.data.files.typed import in_pandas
from bayesgarch.data.frames import as_dates, on_dates
from bayesgarch.support.errors import InputError, check_level
from bayesgarch.support.findings import Finding

# Percent against fractions is a factor of 100; a poor model is rarely off by more than 3.
SUSPECT_SCALE = 10.0
DAYS_TO_JUDGE_SCALE = 10
# A figure past this has overflowed, or would in the tests.
_INFINITE = 1e50
# So many missing forecasts at the start are more likely a warm-up than failures.
_WARM_UP = 20


def aligned(
    columns: Mapping[str, Any],
    *,
    minus_infinity: tuple[str, ...] = (),
    unchecked: Container[str] = (),
) -> pd.DataFrame:
    """The columns on the days that all of them have, oldest first, every value finite.

    Series are matched by label. Arrays and lists have none, so they are taken only where there is
    no doubt which day each value is for. Columns named in `minus_infinity` may hold that value,
    and those in `unchecked` any.
    """
    columns = {name: _as_column(name, each) for name, each in columns.items()}
    values = {name: _numbers(name, column) for name, column in columns.items()}
    indexes = {
        name: col.index if isinstance(col.index, pd.MultiIndex) else as_dates(col.index, name)
        for name, col in columns.items()
        if isinstance(col, pd.Series)
    }
    for name, index in indexes.items():
        if index.has_duplicates:
            raise InputError(
                f"{name} has several rows for {_label(index[index.duplicated()][0])}. "
                "Give one row a day, for one level and one horizon."
            )
    first = next(iter(indexes.values()), None)
    if first is None or all(index.equals(first) for index in indexes.values()):
        table = _by_position(values, first)
    else:
        table = _by_label(values, indexes)
    if isinstance(table.index, pd.DatetimeIndex | pd.PeriodIndex):
        table = table.sort_index()
    for name in (name for name in columns if name not in unchecked):
        column = table[name].to_numpy()
        usable = np.isfinite(column) | (np.isneginf(column) & (name in minus_infinity))
        _refuse_days(table, ~usable, f"{name} is missing or infinite")
    return table


def forecast_table(
    returns: ArrayLike, var: ArrayLike, level: float, **optional: ArrayLike | None
) -> tuple[pd.DataFrame, list[Finding]]:
    """Returns and VaR, with those of `es`, `pit` and `log_score` that are not None."""
    check_level(level)
    given = {name: column for name, column in optional.items() if column is not None}
    columns = {"returns": returns, "var": var, **given}
    table = aligned(columns, unchecked=columns)
    if table["returns"].notna().any():
        table = table[table["returns"].notna()]  # a day with no outcome is no test day
    _refuse_days(table, ~np.isfinite(table["returns"]), "returns is missing or infinite")
    findings = [*dropped_days(columns, len(table)), *_check_returns(table["returns"])]
    _check_signs(table)
    table = without_failures(table, level)
    if len(failed := table.index[failed_days(table)]):
        text = (
            f"var or es is missing, infinite or negative on {len(failed)} of {len(table)} days, "
            f"first at {_label(failed[0])}. Each counts as an exceedance."
        )
        findings.append(Finding.warning("data.undefined_forecasts", text, failed[0]))
    sound = table[~failed_days(table)]
    findings += _check_units(sound, level)
    if "log_score" in sound:
        _refuse_days(sound, ~(sound["log_score"] < np.inf), "log_score is missing or infinite")
    if "pit" in sound:
        findings += _check_pit(sound, level)
    return table, findings


def dropped_days(columns: Mapping[str, Any], kept: int) -> Iterator[Finding]:
    """The warning for columns of which `aligned` has `kept` only some days."""
    surplus = {name: len(in_pandas(each)) - kept for name, each in columns.items()}
    dropped = [f"{days} of {name}" for name, days in surplus.items() if days > 0]
    if dropped:
        text = f"Kept the {kept} days that all columns have; dropped {', '.join(dropped)}."
        yield Finding.warning("data.dropped_days", text)


def without_failures(table: pd.DataFrame, level: float) -> pd.DataFrame:
    """With NaN for each forecast that is undefined, infinite or a gain, and for its scores."""
    table, var = table.copy(), table["var"]
    has_var = var.between(0 if level >= TAIL_LEVEL else -_INFINITE, _INFINITE)
    table.loc[~has_var, table.columns.drop("returns")] = np.nan
    if "es" in table:
        table["es"] = table["es"].where(table["es"].between(var.clip(0) * (1 - 1e-9), _INFINITE))
    return table


def failed_days(table: pd.DataFrame) -> np.ndarray:
    """True on the days that `without_failures` has left with no VaR, or no ES."""
    return table.filter(["var", "es"]).isna().any(axis=1).to_numpy()


def find_hits(table: pd.DataFrame) -> np.ndarray:
    """True on the days whose loss is greater than their VaR, or that have none (Basel, MAR32.5)."""
    return (-table["returns"].to_numpy() > table["var"].to_numpy()) | failed_days(table)


def _check_returns(returns: pd.Series) -> Iterator[Finding]:
    disguise = disguises.disguise_of(returns.to_numpy())
    if disguise is None:
        return
    found = f"The values of returns {disguises.disguise_in_words(disguise)[0]}."
    cure = "Give each day's gain or loss, in the units of var."
    # Returns over many days overlap, and so may drift, or stay positive for long.
    if disguise == "gross" or (disguise == "prices" and len(returns) >= 100):
        raise InputError(f"{found} {cure}")
    if disguise == "prices":
        yield Finding.warning("data.like_prices", f"{found} {cure}")


def _as_column(name: str, given: Any) -> Any:
    """A frame of dates and one column is a Series. The series of polars or Arrow has no labels."""
    found = in_pandas(given)
    if isinstance(found, pd.DataFrame):
        return on_dates(found, name).squeeze("columns")
    return given


def _numbers(name: str, column: ArrayLike) -> np.ndarray:
    try:
        values = np.asarray(column, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must hold only numbers: {error}.") from None
    if values.ndim != 1 or not values.size:
        raise InputError(
            f"{name} has shape {values.shape}. Give one number a day, as a Series, array or list."
        )
    return values


def _by_position(values: dict[str, np.ndarray], index: pd.Index | None) -> pd.DataFrame:
    if len({len(column) for column in values.values()}) > 1:
        lengths = ", ".join(f"{name} {len(column)}" for name, column in values.items())
        raise InputError(
            f"The columns differ in length ({lengths}). Trim them to the same days, "
            "or give dated Series."
        )
    return pd.DataFrame(values, index=index)


def _by_label(values: dict[str, np.ndarray], indexes: dict[str, pd.Index]) -> pd.DataFrame:
    if undated := [name for name in values if name not in indexes]:
        raise InputError(
            f"The Series have different indexes, so {' and '.join(undated)} cannot be matched "
            "to them by position. Give every column as a dated Series."
        )
    shared = reduce(lambda kept, index: kept[kept.isin(index)], indexes.values())
    if shared.empty:
        starts = ", ".join(f"{name} at {index[0]!r}" for name, index in indexes.items())
        raise InputError(
            f"The columns have no date in common (they start: {starts}). "
            "Index each by the day that was forecast, with the same type of date."
        )
    matched = {name: values[name][index.get_indexer(shared)] for name, index in indexes.items()}
    return pd.DataFrame(matched, index=shared)


def _check_signs(table: pd.DataFrame) -> None:
    """A few bad forecasts are failures of the model. Most of them are a mistake in the columns."""
    for name in table.filter(["var", "es"]):
        if (negative := int((table[name] <= 0).sum())) > len(table) / 2:
            raise InputError(
                f"{name} is zero or negative on {negative} of {len(table)} days. VaR and ES are "
                "positive losses: if these are quantiles of the return, change their sign."
            )
        is_early = table[name].isna().cummin().to_numpy()
        if is_early.sum() >= min(_WARM_UP, len(table)):
            _refuse_days(table, is_early, f"{name} has not yet begun")
    if "es" in table:
        _refuse_days(
            table,
            (table["es"] >= 0)
            & (table["es"] < table["var"] * (1 - 1e-9))
            & (table["var"] < np.inf),
            "es is below var",
            "ES is the mean loss beyond VaR: check that the two are of one level, and not swapped.",
        )


def _check_units(table: pd.DataFrame, level: float) -> Iterator[Finding]:
    typical_var = table["var"].median()
    if "es" in table and table["es"].median() > SUSPECT_SCALE * typical_var:
        text = f"es is over {SUSPECT_SCALE:g} times var. Give both in the units of the returns."
        yield Finding.warning("data.unit", text)
    normal_var = np.sqrt(np.mean(table["returns"] ** 2)) * special.ndtri(level)
    plausible = normal_var / SUSPECT_SCALE < typical_var < normal_var * SUSPECT_SCALE
    if len(table) >= DAYS_TO_JUDGE_SCALE and not plausible:
        yield Finding.warning(
            "data.unit",
            f"var is typically {typical_var:.3g}, where returns of this size suggest about "
            f"{normal_var:.3g}. Give both in the same units (percent, fractions or money).",
        )


def _check_pit(table: pd.DataFrame, level: float) -> Iterator[Finding]:
    pit = table["pit"].to_numpy()
    _refuse_days(table, ~np.isfinite(pit), "pit is missing or infinite")
    meaning = "Give the forecast distribution function at the realised return."
    _refuse_days(table, (pit < 0) | (pit > 1), "pit is outside [0, 1]", meaning)
    hits, in_tail = find_hits(table), pit < 1 - level
    # Simulated and empirical forecasts disagree on a few borderline days.
    if np.sum(hits != in_tail) > max(3, 0.75 * np.sum(hits | in_tail)):
        text = f"pit is not below {1 - level:g} on the days when var is exceeded. {meaning}"
        yield Finding.warning("data.pit", text)


def _refuse_days(
    table: pd.DataFrame, bad: ArrayLike, fault: str, cure: str = "Drop those days."
) -> None:
    days = table.index[bad]
    if len(days):
        raise InputError(
            f"{fault} on {len(days)} of {len(table)} days, first at {_label(days[0])}. {cure}"
        )


def _label(day: object) -> str:
    return f"row {day}" if isinstance(day, Integral) else str(day).removesuffix(" 00:00:00")
