"""A JSON record with arrays, as one netCDF file that carries its format and a checksum."""

import json
from collections.abc import Mapping
from hashlib import sha256
from typing import Any

import h5py
import numpy as np
import pandas as pd

from bayesgarch.inference.diagnostics import SamplerOutput
from bayesgarch.storage.netcdf import Group, netcdf_bytes, text_of, values_of, variables_in
from bayesgarch.support.errors import InputError
from bayesgarch.support.json_values import plain
from bayesgarch.support.limits import MAX_SAVED_BYTES

_ESTIMATE_FIELDS = ("diagnostics", "failures", "warnings")


class NewerFormatError(InputError):
    pass


def record_bytes(
    mark: str,
    version: int,
    record: Mapping[str, Any],
    given: Mapping[str, np.ndarray | None],
    groups: Mapping[str, Group],
) -> bytes:
    """`mark` names the root attribute of the record and the group of the arrays. Empty ones go."""
    arrays = {name: values for name, values in given.items() if values is not None and values.size}
    text = json.dumps(record, default=plain)
    own = Group({name: (_dimensions(x.shape), x) for name, x in arrays.items()}, {})
    attributes = {f"{mark}_format": version, mark: text, "checksum": _checksum(text, arrays)}
    return netcdf_bytes(attributes, {**groups, mark: own})


def read_record(
    mark: str, latest: int, content: bytes, path: object
) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    damaged = InputError(
        f"{path} is cut off or damaged, or is not a netCDF file. Unpack it if it is packed; else "
        "copy it again, or fit again."
    )
    if not content:
        raise damaged
    try:
        # Not through a file object, which HDF5 may call back after Python has ended.
        with h5py.File.in_memory(content) as file:
            if f"{mark}_format" not in file.attrs:
                raise InputError(f"{path} is netCDF, but no saved fit. Fits are saved with --save.")
            if (version := np.squeeze(file.attrs[f"{mark}_format"])) not in range(1, latest + 1):
                raise NewerFormatError(
                    f"{path} has format {version}, and this release reads up to {latest}. "
                    "Upgrade bayesgarch."
                )
            variables = variables_in(file[mark])
            if sum(each.nbytes for each in variables.values()) > MAX_SAVED_BYTES:
                raise too_large(path)
            arrays = {name: values_of(each) for name, each in variables.items()}
            text, checksum = (text_of(file, name) for name in (mark, "checksum"))
        if _checksum(text, arrays) != checksum:
            raise damaged
        return json.loads(text), arrays
    except InputError:
        raise
    except (OSError, KeyError, ValueError, RuntimeError, TypeError, AttributeError):
        raise damaged from None


def too_large(path: object) -> InputError:
    return InputError(f"{path} is past the limit of {MAX_SAVED_BYTES:,} bytes for a saved fit.")


def estimate_parts(estimate: SamplerOutput) -> tuple[dict[str, Any], dict[str, np.ndarray | None]]:
    """What goes into the record, and the arrays."""
    return {name: getattr(estimate, name) for name in _ESTIMATE_FIELDS}, {
        "draws": estimate.draws,
        "centre": estimate.centre,
        "spread": estimate.spread,
        **{f"column_{name}": values for name, values in estimate.columns.items()},
        **{f"statistic_{name}": values for name, values in estimate.sample_stats.items()},
    }


def estimate_from(fields: Mapping[str, Any], arrays: Mapping[str, np.ndarray]) -> SamplerOutput:
    return SamplerOutput(
        arrays["draws"],
        arrays.get("centre", np.empty(0)),
        sample_stats=prefixed(arrays, "statistic_"),
        columns=prefixed(arrays, "column_"),
        spread=arrays.get("spread"),
        **restored(fields),
    )


def restored(fields: Mapping[str, Any]) -> dict[str, Any]:
    return {name: tuple(x) if isinstance(x, list) else x for name, x in fields.items()}


def prefixed(arrays: Mapping[str, np.ndarray], prefix: str) -> dict[str, np.ndarray]:
    return {name.removeprefix(prefix): x for name, x in arrays.items() if name.startswith(prefix)}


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


def encode_index(index: pd.Index) -> tuple[np.ndarray, dict[str, Any]]:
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


def decode_index(values: np.ndarray, kind: dict[str, Any]) -> pd.Index:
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
