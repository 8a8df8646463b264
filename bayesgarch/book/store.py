"""The folder of a batch: a file and a record for each asset, by which a rerun knows what is done.

Only the client writes here. An asset is finished at the moment that its record is in place.
"""

import json
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import asdict, replace
from hashlib import sha256
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd
from filelock import FileLock, Timeout

from bayesgarch import __version__, catalogue
from bayesgarch.book.tasks import FAILED, Result, Task
from bayesgarch.data.sample import Sample
from bayesgarch.errors import InputError
from bayesgarch.writing import csv_text, write_atomically

FORMAT = 1
TABLES = ("summary.csv", "parameters.csv")
_MANIFEST, _RECORDS = "batch.json", "records"
_FIT, _FORECASTS = ".nc", ".forecasts.csv"
_PLAIN = re.compile(r"[A-Za-z0-9][A-Za-z0-9._-]{0,79}")
_DEVICES = re.compile(r"(con|prn|aux|nul|com\d|lpt\d)(\..*)?", re.I)  # on Windows


class Store:
    def __init__(self, folder: str | PathLike[str]) -> None:
        if not isinstance(folder, str | PathLike):
            raise InputError(f"Expected the path of a folder, not {folder!r:.60}.")
        self.folder = Path(folder).expanduser().absolute()
        self._stems: dict[str, str] = {}
        self._taken: set[str] = set()

    def seed(self) -> int | None:
        """That of the last run, or None if there has been none."""
        path = self.folder / _MANIFEST
        if not path.exists():
            return None
        manifest = _json_in(path)
        if manifest.get("format", FORMAT) != FORMAT:
            raise InputError(
                f"{self.folder} has format {manifest['format']!r}, and this release reads up to "
                f"{FORMAT}. Upgrade bayesgarch."
            )
        if "format" not in manifest or not isinstance(manifest.get("seed"), int):
            raise InputError(f"{path} is damaged, or is not that of a batch. Use another folder.")
        return int(manifest["seed"])

    @contextmanager
    def opened(self, seed: int, inputs: Iterable[Any]) -> Iterator[None]:
        """Make the folder, and keep other runs out of it meanwhile."""
        self._refuse_overwriting(inputs)
        lock = FileLock(self.folder / _RECORDS / ".lock")
        try:
            (self.folder / _RECORDS).mkdir(parents=True, exist_ok=True)
            lock.acquire(timeout=0)
        except Timeout:
            raise InputError(f"Another run is writing to {self.folder}. Wait for it.") from None
        except OSError as error:
            raise InputError(
                f"Cannot write to {self.folder}: {error.strerror}. Choose another folder."
            ) from None
        try:
            _write_json(self.folder / _MANIFEST, {"seed": seed})
            yield
        finally:
            lock.release()

    def recall(self, task: Task) -> Task | Result:
        """The result if the task is done; else the task, with any fit that it can build on."""
        if not (record := self._record(task.name)):
            return task
        keys = _keys(task)
        if keys["fit"] is None or record.get("fit") != keys["fit"]:
            return task
        file = record["file"] and self._content(task.name, record)
        if record["file"] and not file:
            return task
        is_same = all(record[key] == keys[key] for key in ("data", "future"))
        if is_same and record["question"] == keys["question"] and not _has_failed(record):
            return replace(Result(**record["result"]), action="skipped")
        rows = record["rows"]
        has_grown = rows < len(task.sample) and record["data"] == _data_key(task.sample, rows)
        if record["file"] == _FIT and _ending(task) == _FIT and (is_same or has_grown):
            return replace(task, earlier=file)
        return task

    def commit(self, task: Task, result: Result) -> None:
        """The file goes in under a draft name, then the record, and only then is the file shown."""
        record = _keys(task) | {"file": None, "result": _described(result)}
        if result.file is not None:
            record |= {"file": _ending(task), "checksum": sha256(result.file).hexdigest()}
            write_atomically(self._draft(task.name), result.file)
        _write_json(self._record_path(task.name), record)
        if result.file is not None:
            self._show_draft(task.name, record)

    def note_failure(self, result: Result) -> None:
        """An earlier fit stays on record, to be updated once the data are mended."""
        record = self._record(result.asset) | {"result": _described(result)}
        _write_json(self._record_path(result.asset), record)

    def file_of(self, name: str) -> str | None:
        """The name of the asset's file in the folder, if its last run gave one."""
        record = self._record(name)
        has_file = record.get("file") and not _has_failed(record)
        return self._stem(name) + record["file"] if has_file else None

    def results(self) -> Iterator[Result]:
        """The last result of every asset that was ever run here."""
        if self.seed() is None:
            raise InputError(f"{self.folder} is not the folder of a batch. Make one with --out.")
        for path in sorted((self.folder / _RECORDS).glob("*.json")):
            if record := _whole_record(path):
                self._stems.setdefault(record["result"]["asset"], path.stem)
                yield Result(**record["result"])

    def write_tables(self, *tables: pd.DataFrame) -> None:
        for name, table in zip(TABLES, tables, strict=True):
            write_atomically(self.folder / name, csv_text(table).encode(errors="backslashreplace"))

    def _refuse_overwriting(self, inputs: Iterable[Any]) -> None:
        if self.seed() is None:
            others = [*map(self.folder.joinpath, TABLES), *self.folder.glob(f"*{_FIT}")]
            for path in filter(Path.exists, others):
                raise InputError(
                    f"{path} is not from a batch, and could be lost. Use a new folder."
                )
        folder = self.folder.resolve()
        for path in (Path(each).expanduser().resolve() for each in inputs):
            if path.parent == folder and (path.name in TABLES or path.name.endswith(_FORECASTS)):
                raise InputError(f"The run could overwrite its input {path}. Use another folder.")

    def _stem(self, name: str) -> str:
        """The name itself if every file system takes it, else a safe likeness with a hash."""
        if name not in self._stems:
            digest = sha256(name.encode(errors="backslashreplace")).hexdigest()[:12]
            stem = f"{re.sub(r'[^A-Za-z0-9_-]+', '_', name).strip('_-')[:60] or 'asset'}~{digest}"
            is_plain = _PLAIN.fullmatch(name) and not _DEVICES.fullmatch(name)
            # Some file systems cannot tell "brk" from "BRK".
            is_free = name.lower() not in self._taken
            if is_plain and is_free and not (self.folder / _RECORDS / f"{stem}.json").exists():
                stem = name
            self._stems[name] = stem
            self._taken.add(stem.lower())
        return self._stems[name]

    def _record_path(self, name: str) -> Path:
        return self.folder / _RECORDS / f"{self._stem(name)}.json"

    def _draft(self, name: str) -> Path:
        return self.folder / _RECORDS / f"{self._stem(name)}.draft"

    def _record(self, name: str) -> dict[str, Any]:
        record = _whole_record(self._record_path(name))
        return record if record and record["result"]["asset"] == name else {}

    def _content(self, name: str, record: dict[str, Any]) -> bytes | None:
        """The file that the record vouches for. A killed run may have left it as the draft."""
        for path in (self.folder / (self._stem(name) + record["file"]), self._draft(name)):
            content = path.read_bytes() if path.is_file() else b""
            if sha256(content).hexdigest() == record["checksum"]:
                if path == self._draft(name):
                    self._show_draft(name, record)
                return content
        return None

    def _show_draft(self, name: str, record: dict[str, Any]) -> None:
        target = self.folder / (self._stem(name) + record["file"])
        try:
            self._draft(name).replace(target)
        except OSError as error:
            raise InputError(f"Cannot write {target}: {error.strerror}. Move it away.") from None


def _ending(task: Task) -> str:
    return _FORECASTS if task.question.job == "backtest" else _FIT


def _keys(task: Task) -> dict[str, Any]:
    """A model with parts in Python has no key: its code may have changed since the last run."""
    recipe, sample = catalogue.to_recipe(task.model), task.sample
    return {
        "fit": recipe and _digest([recipe, asdict(replace(task.settings, cores=None))]),
        "question": _digest(asdict(task.question)),
        "rows": len(sample),
        "data": _data_key(sample, len(sample)),
        "future": _digest(sample.future.to_dict("split")),
    }


def _data_key(sample: Sample, rows: int) -> str:
    frame = sample.frame.iloc[:rows]
    index = frame.index
    labels = index.as_unit("us").asi8 if isinstance(index, pd.DatetimeIndex) else index
    zone = str(getattr(index, "tz", None))
    digest = sha256(_digest([list(frame), sample.unit, zone, labels.tolist()]).encode())
    digest.update(frame.to_numpy(dtype="<f8").tobytes())
    return digest.hexdigest()


def _digest(value: Any) -> str:
    return sha256(json.dumps(value, sort_keys=True, default=str).encode()).hexdigest()


def _described(result: Result) -> dict[str, Any]:
    return {name: each for name, each in vars(result).items() if name != "file"}


def _has_failed(record: dict[str, Any]) -> bool:
    return bool(record["result"]["status"] == FAILED)


def _whole_record(path: Path) -> dict[str, Any]:
    """A record that is damaged counts as none, so that its asset is done again."""
    record = _json_in(path)
    is_whole = record.pop("seal", None) == _digest(record)
    if is_whole and record.get("format") == FORMAT:
        return record if record.get("file") in (None, _FIT, _FORECASTS) else {}
    return {}


def _json_in(path: Path) -> dict[str, Any]:
    try:
        found = json.loads(path.read_bytes())
    except (OSError, ValueError):
        return {}
    return found if isinstance(found, dict) else {}


def _write_json(path: Path, content: dict[str, Any]) -> None:
    content = content | {"format": FORMAT, "written_by": __version__}
    write_atomically(path, json.dumps(content | {"seal": _digest(content)}, indent=1).encode())
