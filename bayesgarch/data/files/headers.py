"""The names of a table's columns, from one or more rows of headers."""

import re
from collections import Counter

import pyarrow as pa

from bayesgarch.data.files.cells import Column
from bayesgarch.data.files.vocabulary import PRICE_ROLES, concepts, field_role, subject
from bayesgarch.support.wording import without_escapes

# How pandas spells a pair of headers in one cell.
_PAIR = re.compile(r"""\(['"](.*)['"], ['"]?(.*?)['"]?\)""")
_JOINT = re.compile(r"[_.|:/ -]+")
_LONGEST_FLATTENED = 80


def named_columns(
    header_rows: list[list[str]], cells: list[pa.Array], first: int = 1
) -> list[Column]:
    """Name the columns from the row that says most about them; other rows tell twins apart."""
    rows = [[_printable(text) for text in row] for row in header_rows] or [[""] * len(cells)]
    written = [""] * len(cells)
    if {"price", "ticker"} <= {row[0].casefold() for row in rows if row}:
        # These name the rows of headers, and not the first column.
        rows = [[row[0] if concepts(row[0]) & {"date", "time"} else "", *row[1:]] for row in rows]
    if len(rows) == 1 and (unflattened := _unflattened(rows[0])):
        written, rows = rows[0], unflattened
    main = max(reversed(rows), key=_merit)
    others = [row for row in rows if row is not main]
    if below := rows[rows.index(main) + 1 :]:
        main = _unmerged(main, below[0])
    headers = [
        _date_header(column) or text or next(filter(None, reversed(column)), "")
        for text, column in zip(main, zip(*rows, strict=True), strict=True)
    ]
    groups = others if any(written) else [_spread_right(row) for row in others]
    labels = [tuple(row[place] for row in groups if row[place]) for place in range(len(cells))]
    names = [
        (written[place] if labels[place] else "") or header or f"column {first + place}"
        for place, header in enumerate(headers)
    ]
    for group in reversed(groups):
        names = _told_apart(names, group)
    names = _told_apart(names, [f"(column {first + place})" for place in range(len(names))])
    return [
        Column(names[place], headers[place], cells[place], first + place, labels[place])
        for place in range(len(cells))
    ]


def _printable(text: str) -> str:
    text = without_escapes(text)
    return " ".join("".join(c if c.isprintable() else " " for c in text).split()).lstrip("# ")


def _unflattened(row: list[str]) -> list[list[str]]:
    """The two rows, of fields and of tickers, that headers such as Close_KO were made of."""
    pairs = [found.groups() if (found := _PAIR.fullmatch(text)) else (text, "") for text in row]
    if not any(second for _, second in pairs):
        pairs = max(_parted(row, 1), _parted(row, -1), key=lambda x: sum(map(all, x)))
    elif _merit([x[1] for x in pairs]) > _merit([x[0] for x in pairs]):
        pairs = [pair[::-1] if all(pair) else pair for pair in pairs]
    return [list(level) for level in zip(*pairs, strict=True)]


def _parted(row: list[str], side: int) -> list[tuple[str, ...]]:
    """Each header's field and ticker, if they stand in that order (`side` 1) or the other (-1).

    The tickers are those that have a close. "Gold Price" beside "Oil Price" is a name.
    """
    cuts = [_cuts(text, side) for text in row]
    closes = (next((x for f, x in each if field_role(f) in PRICE_ROLES), "") for each in cuts)
    tickers = set(closes) - {""}
    # A ticker may be a field's word, as LOW is. All of them are only in "Close Bid, Close Ask".
    if len(tickers) < 2 or not any(map(subject, tickers)):
        return []
    pairs = [
        next((pair for pair in reversed(each) if pair[1] in tickers), (text, ""))
        for text, each in zip(row, cuts, strict=True)
    ]
    parted = [(text, x) for text, (_, x) in zip(row, pairs, strict=True) if x]
    is_spaced = any(f"{x} " in text or f" {x}" in text for text, x in parted)
    is_whole_row = len(parted) >= len(row) - 1 and not is_spaced
    return pairs if is_whole_row or len(parted) >= 1.5 * len(tickers) else []


def _cuts(text: str, side: int) -> list[tuple[str, ...]]:
    """The ways to cut a header into a field and a ticker, the longest field first."""
    joints = _JOINT.finditer(text) if len(text) <= _LONGEST_FLATTENED else ()
    return [(text[: x.start()], text[x.end() :])[::side] for x in joints][::-side]


def _unmerged(fields: list[str], tickers: list[str]) -> list[str]:
    """A field that was merged over its tickers stands only above the first."""
    counts, spread, are_names = Counter(tickers), fields[:2], not _is_of_fields(tickers)
    for text, ticker in zip(fields[2:], tickers[2:], strict=True):
        is_covered = counts[ticker] > 1 or (are_names and field_role(spread[-1]))
        spread.append(text or (spread[-1] if ticker and is_covered else ""))
    return spread


def _spread_right(row: list[str]) -> list[str]:
    """A group's label stands only above its first column. The very first cell names the row."""
    labels = row[:2]
    for text in row[2:]:
        labels.append(text or labels[-1])
    return labels


def _merit(row: list[str]) -> tuple[bool, bool, int, int]:
    filled, names_values = [text for text in row if text], any(row[1:]) or len(row) == 1
    known = sum(bool(concepts(text)) for text in filled)
    return names_values, _is_of_fields(row), known, len(set(filled))


def _is_of_fields(row: list[str]) -> bool:
    """Among many tickers, only a few read like fields."""
    distinct = set(row[1:]) - {""}
    return 2 * sum(bool(field_role(text)) for text in distinct) > len(distinct)


def _date_header(column: tuple[str, ...]) -> str:
    """A frame's index has its name in the lowest row, under the names of the rows above."""
    return column[-1] if concepts(column[-1]) & {"date", "time"} and len(column) > 2 else ""


def _told_apart(names: list[str], suffixes: list[str]) -> list[str]:
    counts = Counter(name.casefold() for name in names)
    return [
        f"{name} {suffix}".strip() if counts[name.casefold()] > 1 else name
        for name, suffix in zip(names, suffixes, strict=True)
    ]
