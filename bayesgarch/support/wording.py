"""How messages name numbers of things, uncertainty, text from files, and days."""

import re
import unicodedata
from collections.abc import Iterable

import numpy as np
import pandas as pd

METHOD_NAMES = {"nuts": "NUTS", "importance": "importance sampling", "mle": "MLE"}
# What a terminal obeys: colours and cursor moves, titles and links, and the short escapes.
_ESCAPES = re.compile(
    r"(\x1b\[|\x9b)[0-?]*[ -/]*[@-~]|(\x1b[]PX^_]|\x9d).*?(\x07|\x1b\\|\x9c)|\x1b[ -/]*[0-~]"
)
_JOINERS = "\u200c\u200d"  # part of the spelling in Persian and Indic scripts


def count(number: int | np.integer, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def interval_name(width: float, method: str) -> str:
    return f"{100 * width:g}% {'confidence' if method == 'mle' else 'credible'} interval"


def se_name(method: str) -> str:
    return "standard error" if method == "mle" else "posterior standard deviation"


def quote(text: object, longest: int = 70) -> str:
    shown = str(text)
    return repr(shown if len(shown) <= longest else shown[:longest] + "…")


def without_escapes(text: str) -> str:
    return _ESCAPES.sub("", text)


def clean_name(name: object) -> str:
    """A name without terminal escapes or control characters. Tabs and line ends become spaces."""
    text = str(name)
    if text.isprintable():
        return text
    text = re.sub(r"[\t\n\r\u2028\u2029]+", " ", without_escapes(text))
    hidden = ("Cc", "Cf", "Cs")
    kept = (each for each in text if each in _JOINERS or unicodedata.category(each) not in hidden)
    return "".join(kept).strip()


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
