"""How messages name numbers of things, text from files, and days."""

from collections.abc import Iterable

import numpy as np
import pandas as pd


def count(number: int | np.integer, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def quote(text: object, longest: int = 70) -> str:
    shown = str(text)
    return repr(shown if len(shown) <= longest else shown[:longest] + "…")


def listing(names: Iterable[object], most: int = 12) -> str:
    """Names from a file, quoted so that no control character reaches a terminal."""
    quoted = [quote(name) for name in names]
    more = f" and {len(quoted) - most:,} more" if len(quoted) > most else ""
    return ", ".join(quoted[:most]) + more


def label(index: pd.Index, position: int) -> str | int:
    """One entry of an index as people and JSON take it: a date, a date and time, or a number."""
    entry = index[position]
    if isinstance(index, pd.DatetimeIndex):
        return entry.date().isoformat() if index.is_normalized else entry.isoformat(sep=" ")
    return int(entry) if isinstance(entry, int | np.integer) else str(entry)
