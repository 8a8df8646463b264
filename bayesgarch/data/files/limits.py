"""How large a file may be. Each limit is checked before the memory that it guards is taken."""

from bayesgarch.support.errors import InputError

MAX_BYTES = 500_000_000
MAX_ROWS = 10_000_000
MAX_COLUMNS = 16_384
MAX_CELLS = 100_000_000

CURE = "Keep only the series and the period that you need."


def check_size(size: int, *, unpacked: bool = False) -> None:
    if size > MAX_BYTES:
        verb = "unpacks to" if unpacked else "holds"
        raise InputError(f"The file {verb} more than the limit of {MAX_BYTES / 1e6:g} MB. {CURE}")


def check_shape(rows: int, columns: int = 1) -> None:
    for found, limit, what in [
        (rows, MAX_ROWS, "rows"),
        (columns, MAX_COLUMNS, "columns"),
        (rows * columns, MAX_CELLS, "cells"),
    ]:
        if found > limit:
            raise InputError(f"The file has more than the limit of {limit:,} {what}. {CURE}")
