"""A sheet of a workbook becomes a grid of cells."""

import io
import zipfile
from collections.abc import Callable
from typing import Any

import pyarrow as pa

from bayesgarch.data.files.cells import Grid, cell_text
from bayesgarch.data.files.containers import ZIP, check_shape
from bayesgarch.data.files.layout import choose_largest
from bayesgarch.data.files.typed import read_parquet  # noqa: F401
from bayesgarch.data.log import ReadLog
from bayesgarch.support.errors import InputError, unknown
from bayesgarch.support.wording import listing, quote

# The names of the sheets, and the way to the rows of each.
type Sheets = tuple[list[str], Callable[[str], list[list[Any]]]]


def read_workbook(content: bytes, sheet: str | None, log: ReadLog) -> Grid:
    """The sheet of this name or number, or else the only one that holds a series."""
    from python_calamine import CalamineError, PasswordError

    try:
        all_names, rows_of = _opened(content)
        names = all_names if sheet is None else [_find(str(sheet), all_names)]
        sheets = list(map(rows_of, names))
    except PasswordError as error:
        raise InputError("The workbook has a password. Save a copy without one.") from error
    except CalamineError as error:
        raise InputError(f"Cannot read the workbook ({error}). Save it again.") from error
    sizes = [
        sum(any(type(cell) in (int, float) for cell in row) for row in rows) for rows in sheets
    ]
    if max(sizes, default=0) < 3:  # the numbers may be stored as text
        sizes = [len(rows) for rows in sheets]
    chosen = choose_largest(sizes)
    if chosen is None:
        raise InputError(f"The workbook has the sheets {listing(names)}. Choose one with --sheet.")
    if len(all_names) > 1:
        log.note("data.sheet", f"Read the sheet {quote(names[chosen])}, of {listing(all_names)}.")
    columns = zip(*sheets[chosen], strict=True)
    return Grid([pa.array([cell_text(cell) for cell in cells], pa.string()) for cells in columns])


def _opened(content: bytes) -> Sheets:
    """Calamine is quick, but refuses flaws of the container that Excel overlooks."""
    from python_calamine import CalamineError, CalamineWorkbook, PasswordError

    try:
        workbook = CalamineWorkbook.from_filelike(io.BytesIO(content))
    except PasswordError:
        raise
    except CalamineError:
        if not content.startswith(ZIP):
            return _opened_leniently(content)
        workbook = CalamineWorkbook.from_filelike(_repacked(content))
    return workbook.sheet_names, lambda name: _rows(workbook.get_sheet_by_name(name))


def _repacked(content: bytes) -> io.BytesIO:
    """The same members in a zip file whose two lists of them agree."""
    copy = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(content)) as old, zipfile.ZipFile(copy, "w") as new:
        for name in dict.fromkeys(old.namelist()):
            new.writestr(name, old.read(name))
    copy.seek(0)
    return copy


def _opened_leniently(content: bytes) -> Sheets:
    """An xls file, by a reader that does not need its directory to be sorted."""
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
        book = xlrd.open_workbook(file_contents=content, logfile=io.StringIO())
        sheets = {
            sheet.name: [list(map(value, row)) for row in sheet.get_rows()]
            for sheet in book.sheets()
        }
    except Exception as error:  # on a damaged file xlrd fails in any number of ways
        raise InputError(
            f"Cannot read the workbook ({quote(error)}). Save it again, without a password."
        ) from error
    return list(sheets), sheets.__getitem__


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
    return sheet.to_python(skip_empty_area=False)
