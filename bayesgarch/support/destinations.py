"""Where an output may go: never over an input, nor over a file of another kind."""

import errno
import mmap
import os
import re
import stat
import sys
import tempfile
from collections.abc import Iterable
from contextlib import suppress
from io import BufferedReader
from os import PathLike
from pathlib import Path
from typing import Any, Literal, cast

from bayesgarch.support.errors import InputError

# A stream is a table that is written row by row, so a pipe or a device can take it too.
type Kind = Literal["table", "stream", "fit", "report"]

_HDF5 = b"\x89HDF"
_MARK_OF_A_FIT = b"bayesgarch_format"
_WEB_PAGE = re.compile(rb"(?i)(\xef\xbb\xbf)?\s*<(!doctype html|html|!--)")
_HEAD, _MORE_THAN_A_HEADER = 4096, 256  # bytes


def check_destination(path: Any, *others: Any, kind: Kind = "table") -> None:
    """Refuse a place that cannot or must not be written. Call it before the work, not after.

    `others` are all else that the job reads or writes; None is no file, and "-" standard input.
    """
    if path is None:
        return
    target = located(path)
    try:
        found = Path(path).expanduser().stat()
    except (FileNotFoundError, NotADirectoryError):
        found = None
    except OSError as error:
        raise cannot_write(path, error) from None
    if not target.parent.is_dir() or (found and stat.S_ISDIR(found.st_mode)):
        raise InputError(f"Cannot write {path}: name a file in a folder that exists.")
    if found and not stat.S_ISREG(found.st_mode):
        if kind != "stream":
            raise InputError(f"Cannot write {path}: it is not a regular file. Name a file.")
        return
    refuse_clashes([path], others)
    try:
        if found:
            _check_replaceable(path, target, kind)
        if not (found and kind == "stream"):
            tempfile.TemporaryFile(dir=target.parent).close()
    except OSError as error:
        raise cannot_write(path, error) from None


def located(path: Any) -> Path:
    """The place that an output's path stands for, with `~` and links followed."""
    if not isinstance(path, str | PathLike):
        raise InputError(f"Expected a path to write to, not {path!r:.40}.")
    try:
        return Path(path).expanduser().resolve()
    except (OSError, RuntimeError, ValueError) as error:
        raise cannot_write(path, error) from None


def cannot_write(path: Any, error: Exception, cure: str = "Choose another place.") -> InputError:
    shown = str(path) if len(str(path)) <= 200 else f"{str(path)[:200]}…"
    if getattr(error, "errno", None) == errno.ENAMETOOLONG:
        cure = "Choose a shorter name."
    cause = getattr(error, "strerror", None) or str(error).rstrip(".")
    return InputError(f"Cannot write {shown}: {cause}. {cure}")


def without_folders(text: str, *paths: Any) -> str:
    """With the name alone of each of these paths, since a result may be handed on."""
    for path in (each for each in map(Path, paths) if each.name):
        text = text.replace(os.path.expanduser(path), path.name)  # noqa: PTH111  it never raises
    return text


def refuse_clashes(outputs: Iterable[Any], others: Iterable[Any]) -> None:
    """Raise an InputError if an output is one of the `others`, under whatever name."""
    taken: set[Any] = set()
    piped = b""
    for other in filter(None, others):
        identities = _identities(other)
        taken |= identities
        if identities & _identities("-"):
            piped = _start_of_standard_input()
    for path in outputs:
        target = located(path)
        if taken & _identities(target) or (piped and start_of(target, len(piped)) == piped):
            if target.exists():
                raise InputError(
                    f"Writing {path} would overwrite the input, or another file of this job. "
                    "Choose another name."
                )
            raise InputError(f"Two of the job's files are both {path}. Name them apart.")


def is_saved_fit(path: Path) -> bool:
    """Whether the file is one, or the damaged remains of one."""
    if start_of(path, len(_HDF5)) != _HDF5:
        return False
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as content:
        return content.find(_MARK_OF_A_FIT) >= 0


def start_of(path: Path, size: int = _HEAD) -> bytes:
    """The first bytes of a regular file that can be read; else none."""
    with suppress(OSError):
        if path.is_file():  # reading a pipe would use it up
            with path.open("rb") as file:
                return file.read(size)
    return b""


def _check_replaceable(path: Any, target: Path, kind: Kind) -> None:
    found = target.stat()
    # A rename would replace a read-only file, and so would the superuser.
    if not (found.st_mode & 0o222 and os.access(target, os.W_OK)):
        raise InputError(f"Cannot write {path}: it is read-only. Choose another name.")
    if not found.st_size:
        return
    if kind == "fit":
        problem = None if is_saved_fit(target) else "is not a saved fit"
    elif kind == "report":
        problem = None if _is_web_page(target) else "is not a web page"
    else:
        problem = "is a saved fit or other netCDF" if start_of(target).startswith(_HDF5) else None
    if problem:
        raise InputError(
            f"{path} exists and {problem}, so it is not overwritten. Choose another name, or "
            "delete that file first."
        )


def _is_web_page(path: Path) -> bool:
    """A placeholder of one line under the name of a page counts too. No data are that short."""
    start = start_of(path)
    is_placeholder = 0 < len(start) < _HEAD and len(start.splitlines()) == 1
    return bool(_WEB_PAGE.match(start)) or (is_placeholder and path.suffix in (".html", ".htm"))


def _identities(source: Any) -> set[Any]:
    """Its place, and its inode if it exists. A bad path has none, and its reader will say so."""
    found: set[Any] = set()
    with suppress(OSError, RuntimeError, ValueError, AttributeError):
        if source == "-":
            status = os.fstat(sys.stdin.fileno())
        else:
            path = Path(source).expanduser()
            found.add(os.path.normcase(path.resolve()))
            status = path.stat()
        if status.st_ino or source == "-":
            found.add((status.st_dev, status.st_ino))
    return found


def _start_of_standard_input() -> bytes:
    """A pipe hides which file feeds it, but not how that file starts. Nothing is used up."""
    with suppress(OSError, ValueError, AttributeError):
        if stat.S_ISFIFO(os.fstat(sys.stdin.fileno()).st_mode):
            start = cast(BufferedReader, sys.stdin.buffer).peek(_HEAD)
            return start if len(start) >= _MORE_THAN_A_HEADER else b""
    return b""
