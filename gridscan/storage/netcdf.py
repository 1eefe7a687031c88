"""Writing and opening netCDF4 files."""

import contextlib
import errno
import os
import shutil
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

# Locks fail on NFS and Lustre, and are not needed: a file has one writer, and no reader until it
# is whole. HDF5 reads this when it loads.
os.environ.setdefault("HDF5_USE_FILE_LOCKING", "FALSE")

import netCDF4
import xarray as xr
from xarray.backends import NetCDF4DataStore

from gridscan._errors import IncompleteError, InputError
from gridscan.engine.blocks import Blocks
from gridscan.protocol.elementwise import Arrays
from gridscan.storage.netcdf_lock import LIBRARY_LOCK
from gridscan.storage.schema import skeleton, stored_type
from gridscan.storage.staging import PathLike, flushing, new_file

# Few values of s1 in a block make its stretches of the file long.
ROWS = 16
_UNFINISHED = "gridscan_unfinished"
_SIGNATURES = (b"\x89HDF", b"CDF")


@contextlib.contextmanager
def _library(path: Path) -> Iterator[None]:
    """Take turns in the C library, and say what lies behind its bare 'HDF error'."""
    try:
        with LIBRARY_LOCK:
            yield
    except (RuntimeError, PermissionError) as error:  # it reports any failure to create as EACCES
        if shutil.disk_usage(path.parent).free < 1 << 20:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC), str(path.parent)) from None
        raise OSError(
            f"cannot write in {path.parent} ({error}); check its permissions, space and quota"
        ) from None


def _write_small(dataset: xr.Dataset, path: Path) -> None:
    encoding = {name: {"_FillValue": None} for name in dataset.variables}
    with _library(path), NetCDF4DataStore.open(path, mode="w", lock=LIBRARY_LOCK) as store:
        dataset.dump_to_store(store, encoding=encoding)


def save(dataset: xr.Dataset, path: PathLike, overwrite: bool) -> None:
    """Write a Dataset that is already in memory."""
    with new_file(path, overwrite) as temporary:
        _write_small(dataset, temporary)


@contextlib.contextmanager
def block_writer(
    path: Path, template: xr.Dataset, blocks: Blocks, *, compress: bool, overwrite: bool
) -> Iterator[Callable[[int, Arrays], None]]:
    """A function that writes one block. The file takes its name if the `with` body succeeds."""
    with new_file(path, overwrite) as temporary:
        _write_small(skeleton(template).assign_attrs({_UNFINISHED: 1}), temporary)
        with _library(path):
            file = netCDF4.Dataset(temporary, "a")

        def write(index: int, block: Arrays) -> None:
            with _library(path):
                for name, values in block.items():
                    file[name][..., *blocks.region(index)] = values.view(stored_type(values.dtype))

        try:
            with _library(path):
                for name, array in template.data_vars.items():
                    _define(file, str(name), array, blocks, compress)
            with flushing(temporary):
                yield write
            with _library(path):
                file.sync()
                file.delncattr(_UNFINISHED)
                file.close()
        except BaseException:
            with LIBRARY_LOCK, contextlib.suppress(RuntimeError, OSError):
                os.truncate(temporary, 0)  # on a full disk, closing needs the room
                file.close()
            raise


def _define(file: Any, name: str, array: xr.DataArray, blocks: Blocks, compress: bool) -> None:
    chunks = array.shape[: -len(blocks.chunks)] + blocks.chunks
    # Chunks are written whole and once, so a cache of them would only hold memory.
    packed = {"compression": "zlib", "complevel": 1, "chunksizes": chunks, "chunk_cache": 1}
    layout = packed if compress else {"contiguous": True}
    variable = file.createVariable(
        name, stored_type(array.dtype), array.dims, fill_value=False, **layout
    )
    variable.set_auto_maskandscale(False)
    variable.setncatts(array.attrs | ({"dtype": "bool"} if array.dtype.kind == "b" else {}))


def open_file(path: Path) -> xr.Dataset:
    """Open a file lazily and without Dask, or say why it cannot be."""
    with open(path, "rb") as file:
        start = file.read(4)
    if not start.startswith(_SIGNATURES):
        cause = "it is empty or truncated" if len(start) < 4 else "it is not a netCDF file"
        raise InputError(f"{path} is not a gridscan dataset: {cause}")
    try:
        with LIBRARY_LOCK:
            dataset = xr.open_dataset(
                path, engine="netcdf4", cache=False, decode_times=False, lock=LIBRARY_LOCK
            )
    except (OSError, RuntimeError, ValueError, AttributeError) as error:
        detail = error.strerror if isinstance(error, OSError) else error
        raise InputError(f"{path} is truncated or damaged ({detail})") from None
    if _UNFINISHED in dataset.attrs:
        dataset.close()
        raise IncompleteError(f"{path} is incomplete: the run that was writing it did not finish")
    return dataset
