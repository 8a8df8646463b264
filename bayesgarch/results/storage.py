"""Saved fits: one netCDF file, which ArviZ opens too.

Beside ArviZ's groups, the group "bayesgarch" holds the arrays of the fit, and the root attribute
"bayesgarch" a JSON record of everything else. Nothing is pickled, and loading runs no code that
the file names.
"""

import json
from dataclasses import asdict, replace
from hashlib import sha256
from os import PathLike
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import pandas as pd

from bayesgarch import __version__, catalogue
from bayesgarch.data.sample import Sample
from bayesgarch.inference.estimate import Estimate
from bayesgarch.inference.pipeline import Fitted, form_for
from bayesgarch.inference.posterior import Inputs, Posterior
from bayesgarch.modelling.model import Model
from bayesgarch.modelling.settings import Settings
from bayesgarch.results.inference_data import saved_groups
from bayesgarch.results.netcdf import Group, netcdf_bytes, text_of, values_of, variables_in
from bayesgarch.support.errors import InputError
from bayesgarch.support.json_values import plain
from bayesgarch.support.limits import MAX_SAVED_BYTES
from bayesgarch.support.writing import write_atomically

# Format 2 adds each draw's errors and what learning chose. A fit of format 1 has neither.
FORMAT = 2
_OURS = "bayesgarch"


def save_fitted(fitted: Fitted, path: str | PathLike[str]) -> None:
    # Made whole in memory first, so that HDF5 never meets a full disk.
    write_atomically(path, fitted_bytes(fitted), "fit")


def fitted_bytes(fitted: Fitted) -> bytes:
    posterior, estimate = fitted.posterior, fitted.estimate
    sample = posterior.inputs.sample
    index, index_kind = _encode_index(sample.frame.index)
    given = {
        "index": index,
        "frame": sample.frame.to_numpy(dtype=float),
        "future": sample.future.to_numpy(dtype=float),
        "draws": estimate.draws,
        "centre": estimate.centre,
        "spread": estimate.spread,
        "log_weights": posterior.log_weights,
        **{f"error_{name}": values for name, values in posterior.errors.items()},
        **{f"column_{name}": values for name, values in estimate.columns.items()},
        **{f"statistic_{name}": values for name, values in estimate.sample_stats.items()},
    }
    arrays = {name: values for name, values in given.items() if values is not None and values.size}
    settings = asdict(replace(fitted.settings, cores=None))
    choices = {name: settings.pop(name) for name in _OPTIONAL_SETTINGS}
    record = {
        "written_by": __version__,
        "recipe": catalogue.to_recipe(posterior.model),
        "model": posterior.model.title,
        "parameters": posterior.filter.names,
        "settings": settings,
        "choices": choices,
        "timing": fitted.timing,
        "fitted": posterior.inputs.fitted,
        "learned": posterior.inputs.learned.get("choices", {}),
        "index": index_kind,
        "columns": list(sample.frame),
        "future": list(sample.future),
        "sample": {name: plain(getattr(sample, name)) for name in _SAMPLE_FIELDS},
        "estimate": {name: getattr(estimate, name) for name in _ESTIMATE_FIELDS},
    }
    text = json.dumps(record, default=plain)
    groups = saved_groups(fitted)
    groups[_OURS] = Group({name: (_dimensions(x.shape), x) for name, x in arrays.items()}, {})
    attributes = {f"{_OURS}_format": FORMAT, _OURS: text, "checksum": _checksum(text, arrays)}
    return netcdf_bytes(attributes, groups)


def load_fitted(path: str | PathLike[str], model: Model | None = None) -> Fitted:
    if not isinstance(path, str | PathLike):
        raise InputError(f"Expected the path of a saved fit, not {path!r:.40}.")
    try:
        file = Path(path).expanduser()
        if file.stat().st_size > MAX_SAVED_BYTES:
            raise _too_large(path)
        content = file.read_bytes()
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    except (RuntimeError, ValueError) as error:  # an unknown user after ~, or a NUL
        raise InputError(f"Cannot read {str(path)!r}: {error} Check the path.") from None
    return fitted_from(content, model, path)


def fitted_from(content: bytes, model: Model | None, path: object = "The saved fit") -> Fitted:
    """`path` names the file in errors."""
    record, arrays = _read(content, path)
    if record["recipe"] is None and model is None:
        raise InputError(
            f"{path} is a fit of {record['model']}, which has parts written in Python. Give that "
            "model again: bg.load(path, model=model)."
        )
    if record["recipe"] is not None and model is not None:
        raise InputError(f"{path} holds its own recipe, so it takes no model. Remove model=.")
    try:
        return _rebuilt(record, arrays, model or catalogue.from_recipe(record["recipe"]))
    except (KeyError, TypeError, IndexError) as error:
        raise InputError(f"{path} is not a whole fit ({error!r}). Fit and save again.") from None


_SAMPLE_FIELDS = ("unit", "notes", "warnings", "origin")
# A file need not have these, and a reader that does not know them may pass them over.
_OPTIONAL_SETTINGS = ("target_accept", "interval")
_ESTIMATE_FIELDS = ("diagnostics", "failures", "warnings")


def _rebuilt(record: dict[str, Any], arrays: dict[str, np.ndarray], model: Model) -> Fitted:
    def restored(fields: dict[str, Any]) -> dict[str, Any]:
        return {name: tuple(x) if isinstance(x, list) else x for name, x in fields.items()}

    def prefixed(prefix: str) -> dict[str, np.ndarray]:
        return {
            name.removeprefix(prefix): x for name, x in arrays.items() if name.startswith(prefix)
        }

    sample = Sample(
        pd.DataFrame(
            arrays["frame"], _decode_index(arrays["index"], record["index"]), record["columns"]
        ),
        pd.DataFrame(arrays.get("future"), columns=record["future"], dtype=float),
        **restored(record["sample"]),
    )
    settings = Settings(**record["settings"], **record.get("choices", {}))
    model = form_for(model.bound_to(sample), settings)
    if model.parameter_names() != record["parameters"]:
        raise InputError(
            f"The saved fit has the parameters {record['parameters']}, but {model.title} has "
            f"{model.parameter_names()}. Give the model that was fitted."
        )
    estimate = Estimate(
        arrays["draws"],
        arrays.get("centre", np.empty(0)),
        sample_stats=prefixed("statistic_"),
        columns=prefixed("column_"),
        spread=arrays.get("spread"),
        **restored(record["estimate"]),
    )
    fitted = record["fitted"]
    learned = model.learn_again(sample.rows(0, fitted).columns(), record.get("learned", {}))
    inputs = Inputs(model, sample, fitted, learned)
    draws = estimate.draws.reshape(-1, len(record["parameters"]))
    posterior = Posterior(
        inputs, draws, arrays.get("log_weights"), settings.interval, prefixed("error_")
    )
    return Fitted(posterior, estimate, settings, record["timing"])


def _read(content: bytes, path: object) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    damaged = InputError(
        f"{path} is cut off or damaged, or is not a netCDF file. Unpack it if it is packed; else "
        "copy it again, or fit again."
    )
    if not content:
        raise damaged
    try:
        # Not through a file object, which HDF5 may call back after Python has ended.
        with h5py.File.in_memory(content) as file:
            if f"{_OURS}_format" not in file.attrs:
                raise InputError(f"{path} is netCDF, but no saved fit. Fits are saved with --save.")
            if (version := np.squeeze(file.attrs[f"{_OURS}_format"])) not in range(1, FORMAT + 1):
                raise InputError(
                    f"{path} has format {version}, and this release reads up to {FORMAT}. "
                    "Upgrade bayesgarch."
                )
            variables = variables_in(file[_OURS])
            if sum(each.nbytes for each in variables.values()) > MAX_SAVED_BYTES:
                raise _too_large(path)
            arrays = {name: values_of(each) for name, each in variables.items()}
            text, checksum = (text_of(file, name) for name in (_OURS, "checksum"))
        if _checksum(text, arrays) != checksum:
            raise damaged
        return json.loads(text), arrays
    except InputError:
        raise
    except (OSError, KeyError, ValueError, RuntimeError, TypeError, AttributeError):
        raise damaged from None


def _too_large(path: object) -> InputError:
    return InputError(f"{path} is past the limit of {MAX_SAVED_BYTES:,} bytes for a saved fit.")


def _dimensions(shape: tuple[int, ...]) -> tuple[str, ...]:
    """Named so that arrays share them, since each takes as long to write as an array."""
    return tuple(f"axis_{axis}_of_{size}" for axis, size in enumerate(shape))


def _checksum(text: str, arrays: dict[str, np.ndarray]) -> str:
    digest = sha256(text.encode())
    for name, values in sorted(arrays.items()):
        is_text = values.dtype.kind in "OUT"
        digest.update(name.encode())
        digest.update("\0".join(values).encode() if is_text else values.astype("<f8").tobytes())
    return digest.hexdigest()


def _encode_index(index: pd.Index) -> tuple[np.ndarray, dict[str, Any]]:
    kind = {"name": plain(index.name)}
    if isinstance(index, pd.PeriodIndex):
        return index.asi8, kind | {"periods": index.freqstr}
    if isinstance(index, pd.DatetimeIndex):
        zone = None if index.tz is None else _zone_name(index)
        return index.asi8, kind | {
            "ticks": index.unit,
            "zone": zone,
            "frequency": _frequency(index),
        }
    if isinstance(index, pd.TimedeltaIndex):
        return index.asi8, kind | {"durations": index.unit}
    return index.to_numpy(dtype=None if index.dtype.kind in "iuf" else str), kind


def _decode_index(values: np.ndarray, kind: dict[str, Any]) -> pd.Index:
    if "periods" in kind:
        index = pd.PeriodIndex.from_ordinals(values, freq=kind["periods"])
    elif "ticks" in kind:
        index = pd.DatetimeIndex(values.astype(f"datetime64[{kind['ticks']}]"))
        if kind["zone"]:
            index = index.tz_localize("UTC").tz_convert(kind["zone"])
        index = pd.DatetimeIndex(index, freq=kind["frequency"]) if kind["frequency"] else index
    elif "durations" in kind:
        index = pd.TimedeltaIndex(values.astype(f"timedelta64[{kind['durations']}]"))
    else:
        index = pd.Index(values)
    return index.rename(kind["name"])


def _zone_name(index: pd.DatetimeIndex) -> str:
    """The zone's own name or, if it has none, its last offset from UTC."""
    named = getattr(index.tz, "key", None) or getattr(index.tz, "zone", None)
    return named or ("UTC" if str(index.tz) == "UTC" else index[-1].strftime("%:z"))


def _frequency(index: pd.DatetimeIndex) -> str | None:
    """Its text does not describe a frequency with holidays, so that one is let go."""
    whole = index.freq is not None and pd.tseries.frequencies.to_offset(index.freqstr) == index.freq
    return index.freqstr if whole else None
