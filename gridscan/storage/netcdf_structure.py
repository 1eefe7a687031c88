"""The variables, dimensions and attributes of a netCDF4 file, from the HDF5 objects that hold them.

The appendix "File Format Specifications" of the netCDF User's Guide says how they correspond.
"""

from collections.abc import Mapping
from typing import Any

import h5py
import numpy as np
import xarray as xr

Structure = tuple[dict[str, xr.Variable], dict[str, Any]]  # undecoded variables, and attributes

_RENAMED = "_nc4_non_coord_"  # a variable with the name of a dimension that it does not lie on
_ONLY_A_DIMENSION = "This is a netCDF dimension but not a netCDF variable"
_UNREAD = ("REFERENCE_LIST", "_NCProperties", "_nc3_strict")
# DIMENSION_LIST is read even where it is not needed, so that damage to it shows.
_HIDDEN = ("CLASS", "NAME", "DIMENSION_LIST", "_Netcdf4Dimid", "_Netcdf4Coordinates")


def arrays_of(group: h5py.Group) -> dict[str, h5py.Dataset]:
    members = {name: group[name] for name in group}  # `items` would pass over a damaged one
    return {name: each for name, each in members.items() if isinstance(each, h5py.Dataset)}


def array_of(arrays: Mapping[str, h5py.Dataset], variable: str) -> h5py.Dataset:
    return arrays[_RENAMED + variable if _RENAMED + variable in arrays else variable]


def structure_of(file: h5py.File, arrays: Mapping[str, h5py.Dataset]) -> Structure:
    """The variables' values are placeholders that take no memory."""
    attributes = {name: _attributes(array) for name, array in arrays.items()}
    dimensions = [name for name in arrays if attributes[name].get("CLASS") == "DIMENSION_SCALE"]
    by_number = {attributes[name].get("_Netcdf4Dimid"): name for name in dimensions}

    variables = {}
    for name, array in arrays.items():
        if str(attributes[name].get("NAME")).startswith(_ONLY_A_DIMENSION):
            continue
        numbers = np.atleast_1d(attributes[name].get("_Netcdf4Coordinates", [])).tolist()
        if len(numbers) == array.ndim and by_number.keys() >= set(numbers):
            dims = [by_number[number] for number in numbers]
        else:
            dims = [name] if name in dimensions else _attached_dimensions(array)
        shown = {key: value for key, value in attributes[name].items() if key not in _HIDDEN}
        blank = np.broadcast_to(np.zeros((), array.dtype), array.shape)
        variable = xr.Variable(dims, blank, shown, _encoding(array, dims))
        variables[name.removeprefix(_RENAMED)] = variable
    return variables, _attributes(file)


def _attached_dimensions(array: h5py.Dataset) -> list[str]:
    """For programs that do not number them. Of several, the netCDF library takes the last."""
    if not all(map(len, array.dims)):
        raise ValueError(f"{array.name[1:]} has an axis that is no netCDF dimension")
    return [scales[len(scales) - 1].name.rpartition("/")[2] for scales in array.dims]


def _encoding(array: h5py.Dataset, dims: list[str]) -> dict[str, Any]:
    is_text = h5py.check_vlen_dtype(array.dtype) is str
    encoding: dict[str, Any] = {"dtype": str if is_text else array.dtype}
    if chunks := array.chunks:
        encoding |= {
            "chunksizes": chunks,
            "preferred_chunks": dict(zip(dims, chunks, strict=True)),
            "fletcher32": array.fletcher32,
            "zlib": array.compression == "gzip",
        }
    return encoding


def _attributes(owner: h5py.HLObject) -> dict[str, Any]:
    saved = owner.attrs
    return {name: _as_netcdf_gives(saved[name]) for name in saved if name not in _UNREAD}


def _as_netcdf_gives(value: Any) -> Any:
    """Text as strings, and a single value by itself."""
    if isinstance(value, h5py.Empty):
        return "" if value.dtype.kind == "S" else np.empty(0, value.dtype)
    if isinstance(value, bytes):
        return value.decode("utf-8", "replace")
    if not isinstance(value, np.ndarray):
        return value
    if value.size == 1:
        return _as_netcdf_gives(value.flat[0])
    return [_as_netcdf_gives(text) for text in value.flat] if value.dtype.kind in "OS" else value
