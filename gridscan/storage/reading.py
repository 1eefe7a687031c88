"""Opening saved datasets, with checks that they are gridscan's, readable and whole."""

import contextlib
import functools
import hashlib
import math
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from gridscan._errors import IncompleteError, InputError
from gridscan.engine.blocks import ROWS, Blocks, Region
from gridscan.engine.lazy import lazy_arrays
from gridscan.protocol.elementwise import Arrays
from gridscan.protocol.variables import VARIABLES, describe
from gridscan.storage import netcdf
from gridscan.storage.schema import GRID_KINDS, MISSING_ATTRIBUTE, saved_spec
from gridscan.storage.staging import PathLike

if TYPE_CHECKING:
    from gridscan.storage.zarr_store import Store


def open_dataset(path: PathLike, *, partial: bool = False) -> xr.Dataset:
    """Open a saved netCDF file or Zarr store lazily, after checking its format and completeness.

    With `partial=True` an incomplete store opens too. Its boolean variable `missing` then marks
    the points not yet computed, where floats are NaN, `case` is -1 and `has_key` is false.
    """
    dataset, store, missing = open_checked(path, partial=partial)
    if store is not None:
        lazy = dataset.chunk(dict(zip(store.job.axes, store.blocks.chunks, strict=True)))
    elif saved_spec(dataset.attrs, Path(path))["kind"] in GRID_KINDS:
        lazy = dataset.chunk(_chunks_of_file(dataset))
    else:
        lazy = dataset.chunk()
    lazy = lazy.assign_coords(dataset.coords)
    if store is not None:
        lazy = with_booleans(_marked(lazy, store, missing) if len(missing) else lazy)
    lazy.set_close(dataset.close)
    return lazy


@contextlib.contextmanager
def explaining_damage(path: PathLike) -> Iterator[None]:
    """Turn what the libraries raise on reading a bad chunk into a message that names the file."""
    try:
        yield
    except InputError:
        raise
    except (ValueError, RuntimeError) as error:
        raise InputError(f"cannot read {path}: {error}; try gridscan info --verify") from None


def existing(path: PathLike) -> Path:
    location = Path(path).expanduser()
    if not location.exists():
        raise InputError(f"{path} does not exist")
    if not location.is_dir() and not location.is_file():
        raise InputError(f"{path} is not a plain file")
    return location


def open_checked(
    path: PathLike, *, partial: bool = False
) -> tuple[xr.Dataset, "Store | None", np.ndarray]:
    """The dataset without Dask, which reads only what is indexed; its store; its missing blocks."""
    location = existing(path)
    if not location.is_dir():
        dataset = netcdf.open_file(location)
        try:
            saved_spec(dataset.attrs, location)
        except InputError:
            dataset.close()
            raise
        return _tidied(dataset), None, np.empty(0, int)
    from gridscan.storage.zarr_store import Store

    store = Store.open(location.resolve())
    if not store.coordinates_intact():
        raise InputError(f"{path} has damaged coordinates; run its command again to repair it")
    missing = store.missing()
    if len(missing) and not partial:
        raise IncompleteError(
            f"{path} is incomplete: {len(missing):,} of {len(store.blocks):,} blocks are missing. "
            "Run its command again to finish it, or open it in Python with partial=True"
        )
    return _tidied(store.dataset()), store, missing


def _tidied(dataset: xr.Dataset) -> xr.Dataset:
    """Make the two formats read alike: text as NumPy strings, and flags as arrays."""
    tidy = dataset.assign_coords(
        {
            name: (array.dims, np.array(array.values.tolist(), str), array.attrs)
            for name, array in dataset.coords.items()
            if name == "steps"
        }
    )
    if "exact" in tidy.coords:
        tidy.variables["exact"].load()
    for array in tidy.data_vars.values():
        array.attrs.pop(MISSING_ATTRIBUTE, None)
        if "flag_values" in array.attrs:
            array.attrs["flag_values"] = np.array(array.attrs["flag_values"], array.dtype)
    tidy.set_close(dataset.close)
    return tidy


def with_booleans(dataset: xr.Dataset) -> xr.Dataset:
    """A store keeps truth values as integers, which leaves it a third value for 'missing'."""
    names = [n for n in dataset.data_vars if n in VARIABLES and VARIABLES[str(n)].dtype is np.bool_]
    return dataset.assign({n: (dataset[n] > 0).assign_attrs(dataset[n].attrs) for n in names})


def _chunks_of_file(dataset: xr.Dataset) -> dict[Any, int]:
    arrays = list(dataset.data_vars.values())
    if not arrays or not (dims := [dim for dim in arrays[0].dims if dim != "steps"]):
        return {}
    if preferred := arrays[0].encoding.get("preferred_chunks"):
        return {dim: preferred[dim] for dim in dims if dim in preferred}
    shape = tuple(max(dataset.sizes[dim], 1) for dim in dims)
    # The blocks that the scan itself has, so that the two formats and a lazy scan line up.
    bytes_per_point = max(dataset.drop_vars(dataset.coords).nbytes // math.prod(shape), 1)
    blocks = Blocks.plan(shape, bytes_per_point, rows=ROWS * (dims[0] == "s1"))
    return dict(zip(dims, blocks.chunks, strict=True))


def _marked(dataset: xr.Dataset, store: "Store", missing: np.ndarray) -> xr.Dataset:
    """Hide every block that the ledger does not vouch for, whatever its chunks hold."""
    absent = np.zeros(store.blocks.counts, bool)
    absent.flat[missing] = True
    read = functools.partial(_read_or_blank, store.dataset(), store.blocks, absent)
    token = hashlib.sha256(bytes(store.path) + absent.tobytes() + store.ledger.job_hash.encode())
    shapes = {str(name): (array.shape, array.dtype) for name, array in dataset.data_vars.items()}
    shapes["missing"] = (store.job.shape, np.dtype(bool))
    arrays = {
        name: lazy_arrays(
            functools.partial(read, name),
            store.blocks,
            {name: shape},
            f"{name}-{token.hexdigest()}",
        )[name]
        for name, shape in shapes.items()
    }
    marked = dataset.copy(data={name: arrays[str(name)] for name in dataset.data_vars})
    meaning = describe("whether the point is not yet computed")
    return marked.assign(missing=(tuple(store.job.axes), arrays["missing"], meaning))


def _read_or_blank(
    dataset: xr.Dataset, blocks: Blocks, absent: np.ndarray, name: str, region: Region
) -> Arrays:
    from gridscan.storage.zarr_layout import missing_value

    position = tuple(part.start // chunk for part, chunk in zip(region, blocks.chunks, strict=True))
    if name == "missing":
        return {name: np.full([part.stop - part.start for part in region], absent[position])}
    part = dataset[name].variable[(..., *region)]
    if not absent[position]:
        return {name: part.values}
    blank = np.nan if part.dtype.kind == "f" else missing_value(name, part.dtype)
    return {name: np.full(part.shape, blank, part.dtype)}
