"""Keeps the libraries that cache in the home folder working where it cannot be written."""

import atexit
import os
import shutil
import tempfile
import time
from pathlib import Path

# This is among the first modules of the package to be imported.
IMPORTED_AT = time.time()


def redirect_unwritable_caches() -> None:
    """PyTensor refuses to be imported without a folder of its own, so it is lent one."""
    flags = os.environ.get("PYTENSOR_FLAGS", "")
    if os.name == "nt" or "compiledir" in flags or _is_writable(Path("~/.pytensor")):
        return
    folder = tempfile.mkdtemp(prefix="bayesgarch-")
    owner = os.getpid()
    atexit.register(lambda: os.getpid() == owner and shutil.rmtree(folder, ignore_errors=True))
    os.environ["PYTENSOR_FLAGS"] = ",".join(filter(None, [flags, f"base_compiledir={folder}"]))
    os.environ.setdefault("MPLCONFIGDIR", folder)
    if not _is_writable(Path(os.environ.get("XDG_CACHE_HOME", "~/.cache"))):
        os.environ["XDG_CACHE_HOME"] = folder


def _is_writable(folder: Path) -> bool:
    try:
        folder.expanduser().mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryFile(dir=folder.expanduser()):
            return True
    except (OSError, RuntimeError):
        return False
