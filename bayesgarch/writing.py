"""Files are written whole or not at all, and users' text in them stays text."""

import os
import secrets
import shutil
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from bayesgarch.errors import InputError


def write_atomically(path: str | PathLike[str], content: bytes) -> None:
    """A write that fails or is killed leaves an earlier file at `path` as it was."""
    if not isinstance(path, str | PathLike):
        raise InputError(f"Expected the path of a file to write, not {path!r:.40}.")
    target = Path(path).expanduser().resolve()
    draft = target.with_name(f".{secrets.token_hex(8)}.tmp")
    try:
        if target.exists() and not target.is_file():
            raise InputError(f"Cannot write {path}: it is not a regular file. Name a file.")
        with draft.open("xb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        draft.replace(target)
    except OSError as error:
        raise InputError(
            f"Cannot write {path}: {error.strerror}. Any earlier file there is unchanged."
        ) from None
    finally:
        if draft.exists():
            draft.unlink()


def csv_text(table: pd.DataFrame) -> str:
    """The table as CSV, in which a spreadsheet will run no cell."""
    safe = table.rename(columns=_inert)
    for name in safe.select_dtypes(exclude=["number", "bool", "datetime", "datetimetz"]):
        safe[name] = safe[name].map(_inert)
    return str(safe.to_csv(index=False, lineterminator="\n"))


def _inert(cell: Any) -> Any:
    is_formula = isinstance(cell, str) and cell.lstrip(" ").startswith(tuple("=+-@\t\r"))
    return f"'{cell}" if is_formula else cell
