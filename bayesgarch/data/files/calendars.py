"""Years that are counted from another origin: in Taiwan, Japan and Thailand."""

import re
from dataclasses import replace

import pyarrow as pa

from bayesgarch.data.files.cells import is_text, matches, plain, sample
from bayesgarch.data.files.records import Column, Table
from bayesgarch.data.files.vocabulary import concepts, fold
from bayesgarch.data.log import ReadLog
from bayesgarch.support.wording import quote

REPUBLIC_OF_CHINA, BUDDHIST = 1911, -543
_ERAS = {"昭和": 1925, "平成": 1988, "令和": 2018, "s": 1925, "h": 1988, "r": 2018}
_MONTH_DAY = r"(?P<rest>[-/.年] ?\d\d?[-/.月] ?\d\d?(?!\d).*)"
_JAPANESE = re.compile(rf"(?P<era>{'|'.join(_ERAS)})(?P<year>\d\d?|元){_MONTH_DAY}")
_TAIWANESE = re.compile(rf"(?:民國 ?|(?=[01]\d\d\D))(?P<year>\d{{2,3}}){_MONTH_DAY}")
_THAI = re.compile(r"(?P<before>\d\d?[-/]\d\d?[-/])?(?P<year>25\d\d)(?(1)\b|(?=-\d\d-\d\d))")
# Taiwan's exchange opened in the year 51, which is 1962. From the year 100 there is no doubt.
_TAIWANESE_SHORT = r"^([5-9]\d|1[0-4]\d)[-/.](0?[1-9]|1[0-2])[-/.][0-3]?\d\b"
_TAIWANESE_PACKED = r"^(0?[5-9]\d|1[0-4]\d)(0[1-9]|1[0-2])([0-3]\d)$"
_TRADITIONAL_HEADER = re.compile("[盤價數漲額權證報]")


def in_western_years(text: str) -> str:
    """A folded date with its year in the Western count, if its form shows another."""
    if found := _JAPANESE.fullmatch(text):
        return f"{_ERAS[found['era']] + int(found['year'].replace('元', '1'))}{found['rest']}"
    if found := _TAIWANESE.fullmatch(text):
        return f"{REPUBLIC_OF_CHINA + int(found['year'])}{found['rest']}"
    if found := _THAI.match(text):
        return f"{found['before'] or ''}{BUDDHIST + int(found['year'])}{text[found.end() :]}"
    return text


def with_western_years(table: Table, order: str | None, log: ReadLog) -> Table:
    """Settle the years that only their column or the headers show to be Taiwanese; note all."""
    is_taiwanese = any(_TRADITIONAL_HEADER.search(column.header) for column in table.columns)
    columns = list(table.columns)
    for place, column in enumerate(columns):
        if not is_text(column.cells) or (place and "date" not in concepts(column.header)):
            continue
        first = column.cells[0].as_py()
        if order in (None, "ymd") and _counts_from_1911(column, is_taiwanese):
            cells = pa.array(map(_from_1911, plain(column.cells).to_pylist()), pa.string())
            columns[place], western = replace(column, cells=cells), cells[0].as_py()
        else:
            western = in_western_years(fold(first))
        if western != fold(first):
            log.note(
                "data.dates",
                f"Read the date {quote(first)} as {quote(western)}, in Western years, and the "
                "others likewise. If that is wrong, write them as 2024-01-31.",
            )
    return replace(table, columns=columns)


def _counts_from_1911(column: Column, is_taiwanese: bool) -> bool:
    """98/01/05 is in 1998, but in 2009 under traditional Chinese headers or before 100/01/03."""
    cells = plain(sample(column.cells))
    is_headed = "date" in concepts(column.header)
    if not matches(cells, _TAIWANESE_SHORT).all() and not (
        is_headed and matches(cells, _TAIWANESE_PACKED).all()
    ):
        return False
    return is_taiwanese or bool(matches(cells, r"^1\d\d(\D|\d{4}$)").any())


def _from_1911(text: str) -> str:
    text = re.sub(_TAIWANESE_PACKED, r"\1/\2/\3", text)
    return re.sub(r"^\d{2,3}(?=\D)", lambda year: str(REPUBLIC_OF_CHINA + int(year[0])), text)
