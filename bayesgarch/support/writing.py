"""Files are written whole or not at all, and users' text in them stays text."""

import io
import os
import secrets
import shutil
import sys
from contextlib import suppress
from datetime import datetime
from os import PathLike
from pathlib import Path
from typing import IO, Any

import pandas as pd

from bayesgarch.support.destinations import Kind, cannot_write, check_destination, located
from bayesgarch.support.errors import InputError

_DRAFT = ".bayesgarch-{}.tmp"
_WIDEST_COLUMN = 50
_MOST_IN_A_SHEET = {"rows": 1_048_575, "columns": 16_384, "characters in a cell": 32_767}
# Excel counts a 29 February 1900, and has no earlier year.
_FIRST_DATE_OF_A_SHEET = datetime(1900, 3, 1)


def write_atomically(path: str | PathLike[str], content: bytes, kind: Kind | None = None) -> None:
    """A write that fails or is killed leaves an earlier file at `path` as it was.

    With a `kind`, only a file that such an output may replace is replaced.
    """
    target = located(path)
    if kind:
        check_destination(path, kind=kind)
    remove_abandoned_drafts(target.parent)
    replace_file(path, content)


def write_table(path: str | PathLike[str], table: pd.DataFrame) -> None:
    """As a workbook if the name ends in .xlsx, and else as CSV."""
    if Path(path).suffix.lower() == ".xlsx":
        content = _workbook(table)
    else:
        content = csv_text(table).encode(errors="backslashreplace")
    write_atomically(path, content, "table")


def replace_file(path: str | PathLike[str], content: bytes) -> None:
    """The bare step of `write_atomically`, for those who write many files to one folder."""
    # By hand, since boltons' atomic_save left its draft behind when the disk was full.
    target = located(path)
    try:
        while not _moved_into_place(target, content):
            pass
    except OSError as error:
        raise cannot_write(path, error, "Any earlier file there is unchanged.") from None


def remove_abandoned_drafts(folder: Path) -> None:
    """Delete the drafts of killed writes. A writer that is alive holds a lock on its draft."""
    for draft in folder.glob(_DRAFT.format("[0-9a-f]" * 16)):
        with suppress(OSError):
            if draft.is_file():
                with draft.open("r+b") as file:
                    _lock(file)
                draft.unlink()


class GrowingFile:
    """Text that reaches the file as it comes, so that even a killed run leaves it.

    A write that fails does not stop the run: `failure` holds the error, to be told at its end.
    """

    def __init__(self, path: str | PathLike[str]) -> None:
        self._path = path
        self.failure: Exception | None = None
        try:
            self._file = Path(path).expanduser().open("w", encoding="utf-8", newline="")
        except OSError as error:
            raise cannot_write(path, error) from None

    def write(self, text: str) -> None:
        if not self.failure:
            self._attempt(self._file.write, text)

    def flush(self) -> None:
        self._attempt(self._file.flush)

    def close(self) -> None:
        self._attempt(self._file.close)

    def _attempt(self, step: Any, *arguments: str) -> None:
        try:
            step(*arguments)
        except OSError as error:
            self.failure = cannot_write(self._path, error, "The file is incomplete.")


def _moved_into_place(target: Path, content: bytes) -> bool:
    """False if another writer took the draft for abandoned, in a moment when it had no lock."""
    draft = target.with_name(_DRAFT.format(secrets.token_hex(8)))
    file = draft.open("xb")
    try:
        with file:
            with suppress(OSError):  # some file systems have no locks
                _lock(file)
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        if target.is_file():
            shutil.copymode(target, draft)
        elif target.exists():
            raise OSError("it is not a regular file")
        draft.replace(target)
    except FileNotFoundError:
        if draft.exists():
            raise
        return False
    finally:
        with suppress(OSError):
            draft.unlink()
    return True


def _lock(file: IO[bytes]) -> None:
    """Raises an OSError if another holds it. Windows needs none: it deletes no open file."""
    if sys.platform != "win32":
        import fcntl

        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)


def csv_text(table: pd.DataFrame) -> str:
    """The table as CSV, in which a spreadsheet will run no cell."""
    safe = table.rename(columns=_inert)
    for name in safe.select_dtypes(exclude=["number", "bool", "datetime", "datetimetz"]):
        safe[name] = safe[name].map(_inert)
    return str(safe.to_csv(index=False, lineterminator="\n"))


def _inert(cell: Any) -> Any:
    is_formula = isinstance(cell, str) and cell.lstrip(" ").startswith(tuple("=+-@\t\r"))
    return f"'{cell}" if is_formula else cell


def _workbook(table: pd.DataFrame) -> bytes:
    """With real dates and numbers, and with text that stays text."""
    texts = (*table.columns, *table.select_dtypes(exclude="number").to_numpy(object).flat)
    sizes = *table.shape, max((len(each) for each in texts if isinstance(each, str)), default=0)
    for (what, most), size in zip(_MOST_IN_A_SHEET.items(), sizes, strict=True):
        if size > most:
            raise InputError(f"A sheet holds {most:,} {what}, not {size:,}. Write a .csv.")
    cells, content = table.astype(object).map(_for_a_sheet), io.BytesIO()
    with pd.ExcelWriter(content, engine="xlsxwriter") as writer:
        sheet = writer.book.add_worksheet()
        # With strings_to_formulas=False, "{=A1}" would still become a formula.
        sheet.add_write_handler(str, _write_text)
        cells.to_excel(writer, sheet_name=sheet.name, index=False, freeze_panes=(1, 0))
        for place, (name, values) in enumerate(cells.items()):
            widest = max(len(str(each)) for each in (name, *values))
            sheet.set_column(place, place, min(widest + 2, _WIDEST_COLUMN))
    return content.getvalue()


def _write_text(sheet: Any, row: int, column: int, text: str, *style: Any) -> int:
    return int(sheet.write_string(row, column, text, *style)) if text else 0


def _for_a_sheet(cell: Any) -> Any:
    """A time is on its own clock, since a sheet knows no zones."""
    if isinstance(cell, pd.Period):
        cell = cell.to_timestamp()
    if not isinstance(cell, pd.Timestamp):
        return cell
    if (local := cell.tz_localize(None)) < _FIRST_DATE_OF_A_SHEET:
        return str(cell)
    return local.date() if local == local.normalize() else local
