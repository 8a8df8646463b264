"""What a cell looks like. Separators, headers and footers are all found from this."""

from enum import IntEnum

import numpy as np
import pyarrow as pa

from bayesgarch.data.files.cells import is_missing
from bayesgarch.data.files.dates import is_clock, is_date
from bayesgarch.data.files.numbers import is_number


class Kind(IntEnum):
    MISSING = 0
    NUMBER = 1
    CLOCK = 2
    DATE = 3
    TEXT = 4


def kinds_of(cells: pa.Array) -> np.ndarray:
    kinds = np.full(len(cells), Kind.TEXT, dtype=np.int8)
    for kind, test in zip(Kind, (is_missing, is_number, is_clock, is_date), strict=False):
        undecided = np.flatnonzero(kinds == Kind.TEXT)
        if undecided.size:
            kinds[undecided[test(cells.take(undecided))]] = kind
    return kinds
