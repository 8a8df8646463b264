"""Arrays to and from the bytes of a netCDF-4 file.

xarray's own writer and reader take many times as long, a good part of a whole fit, and its writer
fails in memory while a Dask client is open.
"""

import io
from collections.abc import Mapping
from typing import Any, NamedTuple

import h5py
import numpy as np
import xarray as xr

# How netCDF-4 marks a dimension that has no values of its own.
_BARE_DIMENSION = "This is a netCDF dimension but not a netCDF variable."

# Each has its dimensions and its values. One that is named after its dimension labels it.
type Variables = Mapping[str, tuple[tuple[str, ...], np.ndarray]]


class Group(NamedTuple):
    variables: Variables
    attributes: Mapping[str, Any]


def netcdf_bytes(attributes: Mapping[str, Any], groups: Mapping[str, Group]) -> bytes:
    content = io.BytesIO()
    with h5py.File(content, "w", track_order=True) as file:
        file.attrs.update(attributes)
        for name, dataset in groups.items():
            _write_group(file.create_group(name, track_order=True), dataset)
    return content.getvalue()


def variables_in(group: h5py.Group) -> dict[str, h5py.Dataset]:
    """Without the bare dimensions. Nothing is read yet."""
    return {
        name: each
        for name, each in group.items()
        if not (each.is_scale and each.attrs["NAME"].decode().startswith(_BARE_DIMENSION))
    }


def values_of(variable: h5py.Dataset) -> np.ndarray:
    """Numbers, truth values or text."""
    if h5py.check_string_dtype(variable.dtype):
        return variable.asstr()[...]
    return variable[...].astype(bool) if variable.attrs.get("dtype") == "bool" else variable[...]


def text_of(group: h5py.Group, attribute: str) -> str:
    """netCDF's own tools, when they copy a file, store text as bytes or in an array of one."""
    text = np.asarray(group.attrs[attribute]).item()
    return text.decode() if isinstance(text, bytes) else text


def _write_group(group: h5py.Group, content: Group) -> None:
    group.attrs.update(content.attributes)
    variables = content.variables.items()
    written = {name: _written(group, name, *each) for name, each in variables}
    sizes = {d: n for _, (dims, x) in variables for d, n in zip(dims, x.shape, strict=True)}
    for name, size in sizes.items():
        if name in written:
            written[name].make_scale(name)
        else:
            written[name] = group.create_dataset(name, (size,), "f4", track_order=True)
            written[name].make_scale(f"{_BARE_DIMENSION}{size:10}")
    for name, (dimensions, _) in variables:
        for axis, dimension in enumerate(() if name in sizes else dimensions):
            h5py.h5ds.attach_scale(written[name].id, written[dimension].id, axis)


def _written(
    group: h5py.Group, name: str, dimensions: tuple[str, ...], values: np.ndarray
) -> h5py.Dataset:
    attributes = {}
    if values.dtype.kind not in "iuf":
        encoded = xr.conventions.encode_cf_variable(xr.Variable(dimensions, values), name=name)
        values, attributes = encoded.values, encoded.attrs
    if values.dtype.kind in "OUT":
        values = values.astype(object).astype(h5py.string_dtype())
    stored = group.create_dataset(name, data=values, track_order=True)
    for key, value in attributes.items():
        stored.attrs[key] = value
    return stored
