"""An asset's record in the folder of a batch: the question, the data and the result."""

import json
from dataclasses import asdict, fields
from hashlib import sha256
from pathlib import Path
from typing import Any

import pandas as pd

from bayesgarch import __version__
from bayesgarch.batch.tasks import FAILED, Result, Task
from bayesgarch.data.sample import Sample
from bayesgarch.modelling import catalogue
from bayesgarch.modelling.settings import Settings
from bayesgarch.support.writing import replace_file

# In format 1 an asset had one record, whatever the job. In format 2 its backtest has its own.
FORMAT = 2
FORMATS = range(1, FORMAT + 1)
FIT, FORECASTS = ".nc", ".forecasts.csv"


def keys_of(task: Task) -> dict[str, Any]:
    """A model with parts in Python has no key: its code may have changed since the last run."""
    recipe, sample = catalogue.to_recipe(task.model), task.sample
    settings, question = _chosen(task.settings), asdict(task.question)
    if question["calendar"] is None:  # as in the records from before there was one
        del question["calendar"]
    if "interval" in settings:  # the same draws give intervals of any width
        question["interval"] = settings.pop("interval")
    return {
        "fit": recipe and _digest([recipe, settings]),
        "question": _digest(question),
        "rows": len(sample),
        "data": data_key(sample, len(sample)),
        "future": _digest(sample.future.to_dict("split")),
    }


def _chosen(settings: Settings) -> dict[str, Any]:
    """A setting counts only away from its default, so that a new one outdates no earlier fit."""
    defaults = {each.name: each.default for each in fields(settings)}
    chosen = {name: each for name, each in asdict(settings).items() if each != defaults[name]}
    return chosen | {"cores": None}


def data_key(sample: Sample, rows: int) -> str:
    frame = sample.frame.iloc[:rows]
    index = frame.index
    labels = index.as_unit("us").asi8 if isinstance(index, pd.DatetimeIndex) else index
    zone = str(getattr(index, "tz", None))
    digest = sha256(_digest([list(frame), sample.unit, zone, labels.tolist()]).encode())
    digest.update(frame.to_numpy(dtype="<f8").tobytes())
    return digest.hexdigest()


def _digest(value: Any) -> str:
    return sha256(json.dumps(value, sort_keys=True, default=str).encode()).hexdigest()


def described(result: Result) -> dict[str, Any]:
    return {name: each for name, each in vars(result).items() if name != "file"}


def has_failed(record: dict[str, Any]) -> bool:
    return bool(record["result"]["status"] == FAILED)


def whole_record(path: Path) -> dict[str, Any]:
    """A record that is damaged counts as none, so that its asset is done again."""
    record = json_in(path)
    is_whole = record.pop("seal", None) == _digest(record)
    if is_whole and record.get("format") in FORMATS:
        return record if record.get("file") in (None, FIT, FORECASTS) else {}
    return {}


def json_in(path: Path) -> dict[str, Any]:
    try:
        found = json.loads(path.read_bytes())
    except (OSError, ValueError):
        return {}
    return found if isinstance(found, dict) else {}


def write_json(path: Path, content: dict[str, Any]) -> None:
    content = content | {"format": FORMAT, "written_by": __version__}
    replace_file(path, json.dumps(content | {"seal": _digest(content)}, indent=1).encode())
