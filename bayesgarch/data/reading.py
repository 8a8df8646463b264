"""The one reader: a file becomes a checked series, with an account of what was done."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayesgarch.data.quality import label, looks_like_prices, stale_warning
from bayesgarch.errors import DataWarning, unknown


@dataclass(frozen=True)
class Reading:
    """A series from a file, the table around it, and what the reader did and noticed."""

    values: pd.Series
    column: str
    input: str
    table: pd.DataFrame
    roles: Mapping[str, str]
    notes: tuple[str, ...]
    warnings: tuple[str, ...]

    def describe(self) -> dict[str, Any]:
        index = self.values.index
        return {
            "n": len(index),
            "first": label(index, 0),
            "last": label(index, -1),
            "column": self.column,
            "input": self.input,
            "sd": float(self.values.std()),
        }

    def columns(self, names: Sequence[str]) -> pd.DataFrame:
        headers = {header.casefold(): header for header in self.table}
        for name in names:
            if name.casefold() not in headers:
                raise unknown("column", name, self.table)
        return self.table[[headers[name.casefold()] for name in names]]


def read(
    source: Any,
    *,
    column: str | None = None,
    input: str | None = None,
    symbol: str | None = None,
    start: Any = None,
    end: Any = None,
) -> Reading:
    table = pd.read_csv(source)
    if not pd.api.types.is_numeric_dtype(table.iloc[:, 0]):
        table.index = pd.DatetimeIndex(table.pop(table.columns[0]))
    if symbol is not None:
        table = table[table["symbol"] == symbol]
    table = table.select_dtypes("number").astype(float)
    likely = [name for key in ("adj", "close", "return", "") for name in table if key in name]
    column = column or likely[0]
    values = table[column].dropna()
    input = input or ("prices" if looks_like_prices(values.to_numpy()) else "returns")
    if input == "prices":
        values = 100 * np.log(values).diff().iloc[1:]
    values = values.loc[start:end]
    if input in ("prices", "percent", "fraction"):
        values.attrs["unit"] = "fraction" if input == "fraction" else "percent"
    kind = input if input in ("prices", "positive") else "returns"
    stale = stale_warning(values)
    return Reading(values, column, kind, table.loc[start:end], {}, (), (stale,) if stale else ())


def read_prices(source: Any, **options: Any) -> Reading:
    return read(source, input="positive", **options)


def read_returns(source: Any, **options: Any) -> pd.Series:
    reading = read(source, **options)
    for message in reading.warnings:
        warnings.warn(message, DataWarning, stacklevel=2)
    reading.values.attrs["notes"] = reading.notes
    return reading.values
