"""A tree of arrays as the bytes of a netCDF-4 file.

xarray's own writer takes six times as long, a good part of a whole fit, and fails in memory while a
Dask client is open. Reading is left to xarray.
"""

import io

import h5py
import xarray as xr

# How netCDF-4 marks a dimension that has no values of its own.
_BARE_DIMENSION = "This is a netCDF dimension but not a netCDF variable.{size:10}"


def netcdf_bytes(tree: xr.DataTree) -> bytes:
    content = io.BytesIO()
    with h5py.File(content, "w", track_order=True) as file:
        for node in tree.subtree:
            group = file if node.is_root else file.create_group(node.path, track_order=True)
            _write_group(group, node.to_dataset(inherit=False))
    return content.getvalue()


def _write_group(group: h5py.Group, dataset: xr.Dataset) -> None:
    variables, attributes = xr.conventions.cf_encoder(dataset.variables, dataset.attrs)
    group.attrs.update(attributes)
    written = {}
    for name, variable in variables.items():
        values = variable.values
        if values.dtype.kind in "OUT":
            values = values.astype(object).astype(h5py.string_dtype())
        written[name] = group.create_dataset(name, data=values, track_order=True)
        written[name].attrs.update(variable.attrs)
    for name, size in dataset.sizes.items():
        if name in written:
            written[name].make_scale(name)
        else:
            written[name] = group.create_dataset(name, (size,), "f4", track_order=True)
            written[name].make_scale(_BARE_DIMENSION.format(size=size))
    for name in dataset.data_vars:
        for axis, dimension in zip(written[name].dims, variables[name].dims, strict=True):
            axis.attach_scale(written[dimension])
