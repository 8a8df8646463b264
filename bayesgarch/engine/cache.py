"""Keeps machine code on disk, so that it outlives the process.

The cache is only ever a shortcut: whatever goes wrong with it, the code is compiled anew.
"""

import os
import tempfile
from collections.abc import Callable
from contextlib import suppress
from hashlib import sha256
from pathlib import Path

from platformdirs import user_cache_path

# An entry is some tens of kilobytes. Beyond this many, those longest unused are dropped.
MOST_ENTRIES = 4000


# diskcache returns a damaged entry as it is, and raises at a damaged index, so all this would stay.
def cached(key: str, build: Callable[[], bytes]) -> bytes:
    """What `build` returns. `key` must spell out all that it depends on."""
    if (folder := _private_folder()) is None:
        return build()
    path = folder / sha256(key.encode()).hexdigest()
    if (code := _read(path)) is None:
        code = build()
        with suppress(OSError):
            _write(path, code)
            _prune(folder)
    return code


def _private_folder() -> Path | None:
    """What lies there will be run, so a folder that others could write to is not used."""
    try:
        folder = user_cache_path("bayesgarch", appauthor=False)
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        status = folder.stat()
    except (OSError, RuntimeError):
        return None
    shared = os.name == "posix" and (status.st_uid != os.geteuid() or status.st_mode & 0o022)
    return None if shared else folder


def _seal(path: Path, code: bytes) -> bytes:
    return sha256(path.name.encode() + code).digest()


def _read(path: Path) -> bytes | None:
    try:
        stored = path.read_bytes()
    except OSError:
        return None
    with suppress(OSError):
        os.utime(path)
    seal, code = stored[: sha256().digest_size], stored[sha256().digest_size :]
    return code if seal == _seal(path, code) else None


def _write(path: Path, code: bytes) -> None:
    """Renamed into place, so that another process sees all of an entry or none."""
    with tempfile.NamedTemporaryFile(dir=path.parent, delete=False) as file:
        file.write(_seal(path, code) + code)
    Path(file.name).replace(path)


def _prune(folder: Path) -> None:
    entries = list(os.scandir(folder))
    if len(entries) > MOST_ENTRIES:
        entries.sort(key=lambda entry: entry.stat().st_mtime)
        for entry in entries[: len(entries) - MOST_ENTRIES * 3 // 4]:
            Path(entry).unlink(missing_ok=True)
