"""From a path or a stream to unpacked bytes. Formats are told by content, never by file name."""

import bz2
import gzip
import io
import lzma
import os
import re
import sys
import zipfile
import zlib
from collections.abc import Callable
from contextlib import ExitStack, suppress
from functools import lru_cache
from pathlib import Path, PurePosixPath
from tempfile import SpooledTemporaryFile
from typing import IO, Any, Literal

import pandas as pd

from bayesgarch.data.log import ReadLog
from bayesgarch.support.errors import InputError
from bayesgarch.support.wording import listing, quote

type Source = str | os.PathLike[str] | IO[bytes] | pd.DataFrame
type Format = Literal["text", "workbook", "parquet"]

CHUNK = 1 << 20
# Streams spill to disk beyond this, so that refusing a huge one takes little memory.
IN_MEMORY = 64 << 20
MAX_NESTING = 3

ZIP = b"PK\x03\x04"
COMPRESSORS: dict[bytes, Callable[[IO[bytes]], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ": lzma.open,
}
BINARY_FORMATS: dict[bytes, Format] = {b"PAR1": "parquet", b"\xd0\xcf\x11\xe0": "workbook"}
WORKBOOK_PARTS = {"xl/workbook.xml", "xl/workbook.bin", "content.xml"}
FOREIGN_FORMATS = {
    rb"%PDF": "a PDF document",
    rb"\x89HDF|CDF[\x01\x02]": "a netCDF or HDF5 file, such as a saved fit",
    rb"7z\xbc\xaf|Rar!|\x28\xb5\x2f\xfd|.{257}ustar": "an archive of another kind",
    rb"(?i)(\xef\xbb\xbf)?\s*<(!doctype|html|\?xml|table)": "a web page or XML",
    rb'(\xef\xbb\xbf)?\s*(\{\s*"|\[\s*[\[{])': "JSON",
}
# Beside their own errors, the unpackers fail on an offset, a name or a method that is not possible.
_OWN_ERRORS = (zlib.error, lzma.LZMAError, zipfile.BadZipFile)
DAMAGE = (*_OWN_ERRORS, OSError, EOFError, ValueError, OverflowError, NotImplementedError)
MAX_BYTES = 500_000_000
MAX_ROWS = 10_000_000
MAX_COLUMNS = 16_384
MAX_CELLS = 100_000_000

CURE = "Keep only the series and the period that you need."


def unpack(source: Source, log: ReadLog) -> tuple[bytes, Format]:
    """The content of `source`, out of any archives and within the limits, and its format."""
    with ExitStack() as stack:
        stream = _open(source, stack)
        try:
            for _ in range(MAX_NESTING + 1):
                inner = _look_inside(stream, log)
                if isinstance(inner, str):
                    stream.seek(0)
                    return stream.read(), inner
                stream = _spool(stack.enter_context(inner), stack, unpacked=True)
        except InputError:
            raise
        except DAMAGE as error:
            raise InputError(
                f"The file is damaged or cut off ({error}). Download or save it again."
            ) from error
    raise InputError("The file is an archive within archives. Unpack it first.")


def _open(source: Source, stack: ExitStack) -> IO[bytes]:
    if isinstance(source, str) and source == "-":
        if sys.stdin is None or sys.stdin.isatty():
            raise InputError("Nothing is piped to standard input. Pipe a file in, or name one.")
        return _spool(sys.stdin.buffer, stack)
    if not isinstance(source, str | os.PathLike):
        if isinstance(source, io.TextIOBase) or not hasattr(source, "read"):
            raise InputError(
                f"Cannot read a {type(source).__name__}. Give a path, '-' for standard input, "
                "a file opened in binary mode ('rb'), or a frame."
            )
        return _spool(source, stack)
    if "://" in str(source):
        raise InputError(f"{quote(source)} is a web address. Download the file and give its path.")
    path = Path(source)
    with suppress(RuntimeError):  # "~prices.csv" names a file, not a user's home
        path = path.expanduser()
    try:
        stream = stack.enter_context(path.open("rb"))
    except OSError as error:
        raise InputError(f"Cannot open {str(path)!r}: {error.strerror}. Check the path.") from error
    except ValueError as error:
        raise InputError(f"{str(path)!r} is no file name ({error}). Check the path.") from error
    if not path.is_file():  # a pipe has no size and cannot be read twice
        return _spool(stream, stack)
    check_size(path.stat().st_size)
    return stream


def _spool(stream: IO[bytes], stack: ExitStack, *, unpacked: bool = False) -> IO[bytes]:
    copy = stack.enter_context(SpooledTemporaryFile(IN_MEMORY))  # noqa: SIM115
    while chunk := stream.read(CHUNK):
        check_size(copy.tell() + len(chunk), unpacked=unpacked)
        copy.write(chunk)
    copy.seek(0)
    return copy


def _look_inside(stream: IO[bytes], log: ReadLog) -> IO[bytes] | Format:
    """The stream that an archive holds, or the format of what is no archive."""
    head = stream.read(512)
    stream.seek(0)
    if not head:
        raise InputError("The file is empty. Download or save it again.")
    if head.startswith(ZIP):
        return _look_inside_zip(zipfile.ZipFile(stream), log)
    for mark, decompress in COMPRESSORS.items():
        if head.startswith(mark):
            return decompress(stream)
    for mark, name in BINARY_FORMATS.items():
        if head.startswith(mark):
            return name
    for pattern, description in FOREIGN_FORMATS.items():
        if re.match(pattern, head, re.DOTALL):
            raise InputError(f"The file is {description}. Give a CSV, Excel or Parquet table.")
    feeds = returns = 0
    while chunk := stream.read(CHUNK):
        feeds += chunk.count(b"\n")
        returns += chunk.count(b"\r") if b"\r" in chunk else 0
        check_shape(max(feeds, returns))
    return "text"


def _look_inside_zip(archive: zipfile.ZipFile, log: ReadLog) -> IO[bytes] | Format:
    if any(member.flag_bits & 1 for member in archive.infolist()):
        raise InputError("The zip file has a password. Unpack it first.")
    if WORKBOOK_PARTS.intersection(archive.namelist()):
        _check_workbook(archive)
        return "workbook"
    members = [member for member in archive.infolist() if _may_hold_data(member)]
    tables = [member for member in members if not member.filename.lower().endswith(".txt")]
    members = tables or members  # beside a CSV file, a text file is its description
    if len(members) != 1:
        found = listing(member.filename for member in members) or "no data file"
        raise InputError(f"The zip file holds {found}. Unpack it and name the file to read.")
    check_size(members[0].file_size, unpacked=True)
    log.note("data.archive", f"Read {quote(members[0].filename)} from the zip file.")
    return archive.open(members[0])


def _may_hold_data(member: zipfile.ZipInfo) -> bool:
    path = PurePosixPath(member.filename.lower())
    return not (
        member.is_dir()
        or path.name.startswith((".", "readme", "licen"))
        or path.suffix in {".pdf", ".md", ".html", ".json", ".xml"}
    )


def _check_workbook(archive: zipfile.ZipFile) -> None:
    check_size(sum(member.file_size for member in archive.infolist()), unpacked=True)
    if damaged := archive.testzip():  # this also proves the sizes that the archive declares
        raise zipfile.BadZipFile(f"bad checksum in {quote(damaged)}")
    # A sheet is loaded as a full rectangle, so one stray cell far out can exhaust memory.
    for name in archive.namelist():
        if name.startswith("xl/worksheets/"):
            sheet = archive.read(name)
            rows = map(int, set(re.findall(rb' r="[A-Za-z]*(\d{5,20})', sheet)))
            columns = map(column_number, set(re.findall(rb' r="([A-Za-z]{2,20})', sheet)))
            check_shape(max(rows, default=1), max(columns, default=1))


@lru_cache
def column_number(letters: bytes) -> int:
    """1 for a sheet's column A, and 27 for AA."""
    backwards = letters.upper()[::-1]
    return sum((letter - ord("A") + 1) * 26**place for place, letter in enumerate(backwards))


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
