"""Header rows become one distinct name for each column."""

from collections import Counter

import pyarrow as pa

from bayesgarch.data.files.records import Column
from bayesgarch.data.files.vocabulary import concepts
from bayesgarch.support.wording import without_escapes


def named_columns(header_rows: list[list[str]], cells: list[pa.Array]) -> list[Column]:
    """Name the columns from the row that says most about them; other rows tell twins apart."""
    rows = [[_printable(text) for text in row] for row in header_rows] or [[""] * len(cells)]
    main = max(reversed(rows), key=_merit)
    others = [row for row in rows if row is not main]
    headers = [
        _date_header(column) or text or next(filter(None, reversed(column)), "")
        for text, column in zip(main, zip(*rows, strict=True), strict=True)
    ]
    groups = [_spread_right(row) for row in others]
    labels = [tuple(row[place] for row in groups if row[place]) for place in range(len(cells))]
    names = [header or f"column {number}" for number, header in enumerate(headers, start=1)]
    for group in reversed(groups):
        names = _told_apart(names, group)
    names = _told_apart(names, [f"(column {number})" for number in range(1, len(names) + 1)])
    return [
        Column(names[place], headers[place], cells[place], place + 1, labels[place])
        for place in range(len(cells))
    ]


def _printable(text: str) -> str:
    text = without_escapes(text)
    return " ".join("".join(c if c.isprintable() else " " for c in text).split()).lstrip("# ")


def _spread_right(row: list[str]) -> list[str]:
    """A group's label stands only above its first column. The very first cell names the row."""
    labels = row[:2]
    for text in row[2:]:
        labels.append(text or labels[-1])
    return labels


def _merit(row: list[str]) -> tuple[bool, int, int]:
    filled = [text for text in row if text]
    names_values = any(row[1:]) or len(row) == 1
    return names_values, sum(bool(concepts(text)) for text in filled), len(set(filled))


def _date_header(column: tuple[str, ...]) -> str:
    """A frame's index has its name in the lowest row, under the names of the rows above."""
    return column[-1] if concepts(column[-1]) & {"date", "time"} and len(column) > 2 else ""


def _told_apart(names: list[str], suffixes: list[str]) -> list[str]:
    counts = Counter(name.casefold() for name in names)
    return [
        f"{name} {suffix}".strip() if counts[name.casefold()] > 1 else name
        for name, suffix in zip(names, suffixes, strict=True)
    ]
