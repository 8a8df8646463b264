"""Finds a realized measure or implied volatility among the columns of a file."""

import re

import numpy as np

from bayesgarch.data.reading import Reading

_HEADERS = {
    "realized": re.compile(
        r"(rv|rk)\d*( ?min)?( ss| parzen)?"
        r"|reali[sz]ed( (var|variance|vol|volatility|kernel|measure))?"
    ),
    "implied": re.compile(r"vix( close)?|iv\d*|implied( (vol|volatility))?"),
}
# The rank correlation with the size of the same day's return. Real ones have 0.3 and more.
_LEAST_LIKENESS = 0.15
# The sd of the daily change in the log. A price, or a volatility over a moving month, has less.
_LEAST_CHANGE = {"realized": 0.12, "implied": 0.005}


def found_columns(reading: Reading) -> dict[str, str]:
    """For each kind, the first column that has such a header, and that moves with the returns."""
    found: dict[str, str] = {}
    if not reading.table.index.is_unique:
        return found
    for header in (str(each) for each in reading.table if each != reading.column):
        words = " ".join(re.findall(r"[a-z0-9]+", header.lower()))
        for kind, known in _HEADERS.items():
            if kind not in found and known.fullmatch(words) and _behaves_as(kind, reading, header):
                found[kind] = header
    return found


def _behaves_as(kind: str, reading: Reading, header: str) -> bool:
    values = reading.table[header].reindex(reading.values.index)
    logs, sizes = np.log(values[values > 0]), reading.values[values > 0].abs()
    if len(logs) < 3 or logs.diff().std() < _LEAST_CHANGE[kind] or not sizes.std() > 0:
        return False
    return bool(logs.rank().corr(sizes.rank()) > _LEAST_LIKENESS)
