"""A sheet of a workbook becomes a grid of cells."""

import io
import posixpath
import re
import zipfile
from collections import Counter
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any, NamedTuple
from xml.etree import ElementTree

import pyarrow as pa

from bayesgarch.data.files.cells import Grid, cell_text
from bayesgarch.data.files.containers import ZIP, check_shape, column_number
from bayesgarch.data.files.layout import choose_largest
from bayesgarch.data.log import ReadLog
from bayesgarch.support.errors import InputError, unknown
from bayesgarch.support.wording import listing, quote

_CELL = re.compile(rb'<(?:\w+:)?c r="([A-Z]+)\d+"(?: s="(\d+)")?(?: t="n")?>')
# The formats 0% and 0.00%, which a workbook does not spell out.
_BUILT_IN = {"9": "0%", "10": "0.00%"}


class Book(NamedTuple):
    """Whether each sheet is visible, by name, and the ways to its rows and its formats."""

    is_visible: dict[str, bool]
    rows_of: Callable[[str], list[list[Any]]]
    # For each cell with a number, its column's number and its format. Plain sheets may give none.
    formats_of: Callable[[str], Iterable[tuple[int, str]]]


def read_workbook(content: bytes, sheet: str | None, log: ReadLog) -> Grid:
    """The sheet of this name or number, or else the only visible one that holds a series."""
    from python_calamine import CalamineError, PasswordError

    try:
        book = _opened(content) if content.startswith(ZIP) else _opened_xls(content)
        all_names = list(book.is_visible)
        visible = [name for name in all_names if book.is_visible[name]] or all_names
        names = visible if sheet is None else [_find(str(sheet), all_names)]
        sheets = list(map(book.rows_of, names))
    except PasswordError as error:
        raise InputError("The workbook has a password. Save a copy without one.") from error
    except CalamineError as error:
        raise InputError(f"Cannot read the workbook ({error}). Save it again.") from error
    sizes = [
        sum(any(type(cell) in (int, float) for cell in row) for row in rows) for rows in sheets
    ]
    if max(sizes, default=0) < 3:  # the numbers may be stored as text
        sizes = [len(rows) for rows in sheets]
    chosen = choose_largest(sizes) if sizes else None
    if chosen is None:
        raise InputError(f"The workbook has the sheets {listing(names)}. Choose one with --sheet.")
    if len(all_names) > 1:
        log.note("data.sheet", f"Read the sheet {quote(names[chosen])}, of {listing(all_names)}.")
    columns = zip(*sheets[chosen], strict=True)
    texts = [pa.array([cell_text(cell) for cell in cells], pa.string()) for cells in columns]
    return Grid(texts, units=_units(book.formats_of(names[chosen])))


def _units(formats: Iterable[tuple[int, str]]) -> dict[int, str]:
    """By each column's commonest format. A % sign multiplies by 100, unless it is quoted."""
    commonest = dict(pair for pair, _ in reversed(Counter(formats).most_common()))
    return {
        number: "percent" if re.search(r'\\%|"[^"0#]*%[^"0#]*"', code) else "fraction"
        for number, code in commonest.items()
        if "%" in code
    }


def _opened(content: bytes) -> Book:
    """Calamine is quick, but refuses flaws of the container that Excel overlooks."""
    from python_calamine import CalamineError, CalamineWorkbook, PasswordError, SheetVisibleEnum

    try:
        workbook = CalamineWorkbook.from_filelike(io.BytesIO(content))
    except PasswordError:
        raise
    except CalamineError:
        workbook = CalamineWorkbook.from_filelike(_repacked(content))
    return Book(
        {x.name: x.visible == SheetVisibleEnum.Visible for x in workbook.sheets_metadata},
        lambda name: _rows(workbook.get_sheet_by_name(name)),
        partial(_formats_in_xlsx, zipfile.ZipFile(io.BytesIO(content))),
    )


def _formats_in_xlsx(archive: zipfile.ZipFile, sheet: str) -> list[tuple[int, str]]:
    """Calamine does not give formats. A workbook whose parts are not the usual ones has none."""

    def found(part: str, path: str) -> list[dict[str, str]]:
        return [each.attrib for each in ElementTree.fromstring(archive.read(part)).iterfind(path)]

    try:
        custom = found("xl/styles.xml", "{*}numFmts/{*}numFmt")
        known = _BUILT_IN | {each["numFmtId"]: each["formatCode"] for each in custom}
        styles = found("xl/styles.xml", "{*}cellXfs/{*}xf")
        codes = [known.get(each.get("numFmtId", ""), "") for each in styles]
        if not any("%" in code for code in codes):
            return []
        about = next(x for x in found("xl/workbook.xml", ".//{*}sheet") if x["name"] == sheet)
        link = next(value for key, value in about.items() if key.endswith("}id"))
        targets = {each["Id"]: each["Target"] for each in found("xl/_rels/workbook.xml.rels", "*")}
        cells = _CELL.findall(archive.read(posixpath.join("/xl", targets[link])[1:]))
        return [(column_number(letters), codes[int(style or 0)]) for letters, style in cells]
    except (LookupError, StopIteration, ElementTree.ParseError, ValueError):
        return []


def _repacked(content: bytes) -> io.BytesIO:
    """The same members in a zip file whose two lists of them agree."""
    copy = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(content)) as old, zipfile.ZipFile(copy, "w") as new:
        for name in dict.fromkeys(old.namelist()):
            new.writestr(name, old.read(name))
    copy.seek(0)
    return copy


def _opened_xls(content: bytes) -> Book:
    """By a reader that gives formats, and does not need the file's directory to be sorted."""
    import xlrd  # itself, since pandas has deprecated that engine

    def value(cell: Any) -> object:
        if cell.ctype == xlrd.XL_CELL_DATE:
            moment = xlrd.xldate_as_datetime(cell.value, book.datemode)
            if cell.value < 1:
                return moment.time()
            return moment if cell.value % 1 else moment.date()
        if cell.ctype == xlrd.XL_CELL_ERROR:  # whose value is the error's number
            return ""
        return bool(cell.value) if cell.ctype == xlrd.XL_CELL_BOOLEAN else cell.value

    try:
        book = xlrd.open_workbook(
            file_contents=content, logfile=io.StringIO(), formatting_info=True
        )
        sheets = {
            sheet.name: [list(map(value, row)) for row in sheet.get_rows()]
            for sheet in book.sheets()
        }
        codes = [book.format_map.get(style.format_key) for style in book.xf_list]
        formats = {
            sheet.name: [
                (number, getattr(codes[cell.xf_index], "format_str", None) or "")
                for row in sheet.get_rows()
                for number, cell in enumerate(row, start=1)
                if cell.ctype == xlrd.XL_CELL_NUMBER
            ]
            for sheet in book.sheets()
        }
    except Exception as error:  # on a damaged file xlrd fails in any number of ways
        raise InputError(
            f"Cannot read the workbook ({quote(error)}). Save it again, without a password."
        ) from error
    is_visible = {sheet.name: not sheet.visibility for sheet in book.sheets()}
    return Book(is_visible, sheets.__getitem__, formats.__getitem__)


def _find(sheet: str, names: list[str]) -> str:
    numbered = {str(number): name for number, name in enumerate(names, start=1)}
    known = numbered | {name.casefold(): name for name in names}
    if sheet.casefold() not in known:
        raise unknown("sheet", sheet, names)
    return known[sheet.casefold()]


def _rows(sheet: Any) -> list[list[Any]]:
    if sheet.end is None:
        return []
    check_shape(sheet.end[0] + 1, sheet.end[1] + 1)
    rows = sheet.to_python(skip_empty_area=False)
    # A date or a symbol that is merged down its column stands for each of those rows.
    for (top, left), (bottom, right) in sheet.merged_cell_ranges or ():
        for row in rows[top + 1 : bottom + 1] if left == right < len(rows[0]) else ():
            row[left] = rows[top][left]
    return rows
