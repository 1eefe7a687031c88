"""Writing netCDF4 files."""

import contextlib
import errno
import math
import os
import shutil
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import xarray as xr
from xarray.backends import NetCDF4DataStore

from gridscan.arrays.checks import Arrays
from gridscan.engine.blocks import Blocks
from gridscan.storage.netcdf_library import LIBRARY_LOCK, locking_trouble, netCDF4
from gridscan.storage.netcdf_reading import CHECKSUM_ATTRIBUTE, UNFINISHED, text_checksum
from gridscan.storage.paths import PathLike, check_netcdf_path, output_path
from gridscan.storage.schema import dated, skeleton, stored_type
from gridscan.storage.staging import flushing, new_file

_FEWEST_CHUNK_POINTS = 1 << 11


@contextlib.contextmanager
def _library(path: Path) -> Iterator[None]:
    """Take turns in the C library, and say what lies behind its bare 'HDF error'."""
    try:
        with LIBRARY_LOCK:
            yield
    except (RuntimeError, PermissionError) as error:  # it reports any failure to create as EACCES
        if shutil.disk_usage(path.parent).free < 1 << 20:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC), str(path.parent)) from None
        advice = locking_trouble(path) or "check its permissions, space and quota"
        raise OSError(f"cannot write in {path.parent} ({error}); {advice}") from None


def _write_small(dataset: xr.Dataset, path: Path) -> None:
    dataset, encoding = dataset.copy(), {}
    for name, variable in dataset.variables.items():
        filtered = variable.ndim > 0 and variable.dtype.kind not in "OU"  # as HDF5 allows
        encoding[name] = {"_FillValue": None, "fletcher32": filtered}
        if not filtered:
            variable.attrs[CHECKSUM_ATTRIBUTE] = text_checksum(variable)
    with _library(path), NetCDF4DataStore.open(path, mode="w", lock=LIBRARY_LOCK) as store:
        dataset.dump_to_store(store, encoding=encoding)


def save_netcdf(dataset: xr.Dataset, path: PathLike, overwrite: bool) -> None:
    """Write a Dataset that is already in memory."""
    check_netcdf_path(output_path(path))
    with new_file(path, overwrite) as temporary:
        _write_small(dated(dataset), temporary)


@contextlib.contextmanager
def block_writer(
    path: Path, template: xr.Dataset, blocks: Blocks, *, compress: bool, overwrite: bool
) -> Iterator[Callable[[int, Arrays], None]]:
    """A function that writes one block. The file takes its name if the `with` body succeeds."""
    with new_file(path, overwrite) as temporary:
        _write_small(skeleton(template).assign_attrs({UNFINISHED: 1}), temporary)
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
                file.delncattr(UNFINISHED)
                file.close()
        except BaseException:
            with LIBRARY_LOCK, contextlib.suppress(RuntimeError, OSError):
                os.truncate(temporary, 0)  # on a full disk, closing needs the room
                file.close()
            raise


def _chunks(blocks: Blocks) -> tuple[int, ...]:
    """A chunk is read whole for its checksum, so a thin one keeps a slice of a large file cheap."""
    thin = (*blocks.chunks[:-2], 1, blocks.chunks[-1])
    worth_it = len(blocks.chunks) > 1 and math.prod(thin) >= _FEWEST_CHUNK_POINTS
    return thin if worth_it else blocks.chunks


def stored_points(blocks: Blocks) -> int:
    """With the padding of the chunks at the grid's edge."""
    chunks = Blocks(blocks.shape, _chunks(blocks))
    return len(chunks) * math.prod(chunks.chunks)


def _define(file: Any, name: str, array: xr.DataArray, blocks: Blocks, compress: bool) -> None:
    variable = file.createVariable(
        name,
        stored_type(array.dtype),
        array.dims,
        fill_value=False,
        fletcher32=True,
        chunksizes=(1,) * (array.ndim - len(blocks.chunks)) + _chunks(blocks),
        chunk_cache=1,  # chunks are written whole and once, so a cache would only hold memory
        **({"compression": "zlib", "complevel": 1} if compress else {}),
    )
    variable.set_auto_maskandscale(False)
    variable.setncatts(array.attrs | ({"dtype": "bool"} if array.dtype.kind == "b" else {}))
