"""Opening saved datasets, with checks that they are gridscan's, readable and whole."""

import functools
import math
import operator
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from gridscan._errors import IncompleteError, InputError
from gridscan.engine.blocks import ROWS, Blocks
from gridscan.protocol.variables import VARIABLES, describe
from gridscan.storage.netcdf_reading import open_file
from gridscan.storage.paths import PathLike, existing
from gridscan.storage.schema import GRID_KINDS, MISSING_ATTRIBUTE, missing_value, saved_spec

_MISSING = "missing"


def open_dataset(path: PathLike, *, partial: bool = False) -> xr.Dataset:
    """Open a saved netCDF file or Zarr store lazily, after checking its format and completeness.

    With `partial=True` an incomplete store opens too. Its boolean variable `missing` then marks
    the points not yet computed, where floats are NaN, `case` is -1 and `has_key` is false.
    A later read gives this job's values or raises, whatever has happened to the files meanwhile.
    """
    dataset, complete = open_checked(path, partial=partial)
    # Dask would name the arrays after the path, which another job may hold next.
    lazy = dataset.chunk(_chunks(dataset, Path(path)), token=uuid.uuid4().hex)
    lazy = lazy.assign_coords(dataset.coords)
    lazy = _with_booleans(lazy if complete or _MISSING in lazy else _marked(lazy))
    lazy.set_close(dataset.close)
    return lazy


def open_checked(path: PathLike, *, partial: bool = False) -> tuple[xr.Dataset, bool]:
    """The dataset without Dask, which reads only what is indexed, and whether it is complete."""
    location = existing(path)
    dataset, lack = _open_store(location) if location.is_dir() else _open_file(location)
    if lack and not partial:
        dataset.close()
        raise IncompleteError(
            f"{path} is incomplete: {lack}, or open it in Python with partial=True"
        )
    return _tidied(dataset), not lack


def _open_store(path: Path) -> tuple[xr.Dataset, str]:
    from gridscan.storage.zarr_store import Store

    store = Store.open(path.resolve())
    missing = store.missing()
    if (dataset := store.dataset(missing)) is None:
        raise InputError(f"{path} has damaged coordinates; run its command again to repair it")
    dataset.encoding["source"] = str(store.path)
    lack = f"{len(missing):,} of {len(store.blocks):,} blocks are missing"
    return dataset, f"{lack}. Finish it with gridscan resume" if len(missing) else ""


def _open_file(path: Path) -> tuple[xr.Dataset, str]:
    dataset = open_file(path)
    try:
        on_a_grid = saved_spec(dataset.attrs, path)["kind"] in GRID_KINDS
        gaps = on_a_grid and any(_gaps_in_a_copy(dataset))
    except InputError:
        dataset.close()
        raise
    return dataset, "it is a copy of a half-done store. Copy that again when it is done" * gaps


def _gaps_in_a_copy(dataset: xr.Dataset) -> Iterator[bool]:
    """A copy that xarray made of a store has no ledger, so its values must all be looked at."""
    for name, array in dataset.items():
        if name == _MISSING or MISSING_ATTRIBUTE in array.attrs:
            mark = True if name == _MISSING else missing_value(str(name), array.dtype)
            yield from ((piece == mark).any() for piece in pieces(array.variable))


def pieces(variable: xr.Variable) -> Iterator[np.ndarray]:
    """All the values, a few chunks at a time."""
    if not variable.ndim or not variable.size:
        yield variable.values
        return
    chunks = variable.encoding.get("chunksizes") or (1,) * variable.ndim
    blocks = Blocks(variable.shape, tuple(chunks)).merged(variable.dtype.itemsize)
    for index in range(len(blocks)):
        yield variable[blocks.region(index)].values


def _tidied(dataset: xr.Dataset) -> xr.Dataset:
    """Make the two formats read alike: text as NumPy strings, and flags as arrays."""
    tidy = dataset.copy()
    if "steps" in tidy.coords:
        steps = tidy.variables["steps"]
        text = np.array(steps.values.tolist(), str)
        tidy = tidy.assign_coords(steps=xr.Variable(steps.dims, text, steps.attrs))
    if "exact" in tidy.coords:
        tidy.variables["exact"].load()
    for array in tidy.data_vars.values():
        array.attrs.pop(MISSING_ATTRIBUTE, None)
        if "flag_values" in array.attrs:
            array.attrs["flag_values"] = np.array(array.attrs["flag_values"], array.dtype)
    tidy.set_close(dataset.close)
    return tidy


def _with_booleans(dataset: xr.Dataset) -> xr.Dataset:
    """A store keeps truth values as integers, which leaves it a third value for 'missing'."""
    names = [n for n in VARIABLES if VARIABLES[n].dtype is np.bool_ and n in dataset.data_vars]
    names = [name for name in names if dataset[name].dtype == np.int8]
    return dataset.assign({n: (dataset[n] > 0).assign_attrs(dataset[n].attrs) for n in names})


def _chunks(dataset: xr.Dataset, path: Path) -> dict[Any, int]:
    arrays = list(dataset.data_vars.values())
    if saved_spec(dataset.attrs, path)["kind"] not in GRID_KINDS or not arrays:
        return {}
    if not (dims := [dim for dim in arrays[0].dims if dim != "steps"]):
        return {}
    stored = arrays[0].encoding.get("preferred_chunks", {})
    shape = tuple(max(dataset.sizes[dim], 1) for dim in dims)
    # The blocks that the scan itself has, so that the two formats and a lazy scan line up.
    bytes_per_point = max(dataset.drop_vars(dataset.coords).nbytes // math.prod(shape), 1)
    blocks = Blocks.plan(shape, bytes_per_point, rows=ROWS * (dims[0] == "s1"))
    planned = dict(zip(dims, blocks.chunks, strict=True))
    if any(planned[dim] % stored.get(dim, 1) for dim in dims):
        return {dim: stored[dim] for dim in dims if dim in stored}
    return planned


def _marked(dataset: xr.Dataset) -> xr.Dataset:
    """Floats with NaN where nothing was written, and `missing` to say where that is."""
    arrays = {str(name): array for name, array in dataset.items() if name in VARIABLES}
    gaps = {name: array == missing_value(name, array.dtype) for name, array in arrays.items()}
    floats = {n: array.where(~gaps[n]) for n, array in arrays.items() if array.dtype.kind == "f"}
    each = (gap.any("steps") if "steps" in gap.dims else gap for gap in gaps.values())
    missing = functools.reduce(operator.or_, (gap.variable for gap in each))
    meaning = describe("whether the point is not yet computed")
    return dataset.assign(floats | {_MISSING: (missing.dims, missing.data, meaning)})
