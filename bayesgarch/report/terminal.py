"""Tables that fit a terminal without breaking a number or a word."""

from collections.abc import Callable, Iterator

import pandas as pd
from rich import box
from rich.cells import cell_len
from rich.table import Table

from bayesgarch.report.formats import as_text, is_text

_GAP = 2
# Sentences are not squeezed into less than the first, and a word past the second is folded.
_PROSE, _WORD = 26, 36
# Leading columns that say which row is which.
_KEYS = ("rank", "model", "level", "horizon", "to", "time")


def tables(frame: pd.DataFrame, width: int, clean: Callable[[str], str]) -> Iterator[Table]:
    """The table whole, or in parts that each repeat the names of the rows."""
    cells = as_text(frame).map(clean).rename(columns=clean)
    least = {name: _least_width(str(name), column) for name, column in cells.items()}
    names = list(cells)
    count = max(next((at for at, name in enumerate(names) if name not in _KEYS), 1), 1)
    keys, part = names[:count], list[str]()

    def fits(columns: list[str]) -> bool:
        return sum(least[name] + _GAP for name in keys + columns) - _GAP <= width

    pairs = _with_intervals(names[count:])
    for group in (g for pair in pairs for g in ([pair] if fits(pair) else [[n] for n in pair])):
        if part and not fits(part + group):
            yield _table(cells[keys + part], least, width)
            part = []
        part += group
    yield _table(cells[keys + part], least, width)


def _with_intervals(names: list[str]) -> list[list[str]]:
    """Each column, together with the interval that follows it."""
    groups: list[list[str]] = []
    for name in names:
        if not groups or not name.endswith("interval"):
            groups.append([])
        groups[-1].append(name)
    return groups


def _least_width(heading: str, cells: pd.Series) -> int:
    longest = max(map(cell_len, cells), default=1)
    if is_text(cells):
        word = max(map(cell_len, " ".join(cells).split()))
        longest = min(longest, max(_PROSE, min(word, _WORD)))
    return max(longest, *map(cell_len, heading.split()))


def _on_two_lines(heading: str) -> int:
    breaks = [at for at, each in enumerate(heading) if each == " "]
    return min((max(at, len(heading) - at - 1) for at in breaks), default=0)


def _table(cells: pd.DataFrame, least: dict, width: int) -> Table:
    widths = {name: least[name] for name in cells}
    spare = width - sum(widths.values()) - _GAP * (len(widths) - 1)
    whole = {name: max(map(cell_len, [name, *cells[name]])) for name in widths}
    for aims in ({name: _on_two_lines(name) for name in widths}, whole):
        wanted = {name: aims[name] - widths[name] for name in widths}
        for name in sorted(widths, key=wanted.__getitem__):
            given = max(min(wanted[name], spare), 0)
            widths[name], spare = widths[name] + given, spare - given

    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, 0, 0, 1))
    for name, size in widths.items():
        side = "left" if is_text(cells[name]) else "right"
        table.add_column(name, justify=side, width=size, overflow="fold")  # type: ignore[arg-type]
    for row in cells.itertuples(index=False):
        table.add_row(*row)
    return table
