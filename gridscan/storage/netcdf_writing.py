"""Writing netCDF4 files."""

import contextlib
import errno
import os
import shutil
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np
import xarray as xr
from xarray.backends import NetCDF4DataStore

from gridscan.arrays.checks import Arrays
from gridscan.question.keywords import PathLike
from gridscan.scans.blocks import Blocks, Region, Tiling
from gridscan.storage.checksums import TEXT_ATTRIBUTE, checksum, save_checksums, text_checksum
from gridscan.storage.description import (
    MOST_PADDED_CHARACTERS,
    Description,
    Stored,
    dated,
    skeleton,
)
from gridscan.storage.netcdf_library import LIBRARY_LOCK, lack_of_locks
from gridscan.storage.netcdf_reading import UNFINISHED
from gridscan.storage.paths import check_netcdf_path, flushing, keeping_fresh, new_file, output_path

_ZLIB_LEVEL = 1

# For each variable, its chunks in one block: the number, values and checksum of each.
CutBlock = dict[str, list[tuple[int, np.ndarray, int]]]


@contextlib.contextmanager
def _library(temporary: Path) -> Iterator[None]:
    """Take turns in the C library, and say what lies behind its bare 'HDF error'."""
    folder = temporary.parent
    try:
        with LIBRARY_LOCK:
            yield
    except (RuntimeError, PermissionError) as error:  # it reports any failure to create as EACCES
        if shutil.disk_usage(folder).free < 1 << 20:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC), str(folder)) from None
        if isinstance(error, RuntimeError) and "HDF error" not in str(error):
            raise OSError(f"cannot write in {folder} ({error})") from None
        advice = lack_of_locks(temporary) or "check its permissions, space and quota"
        raise OSError(f"cannot write in {folder} ({error}); {advice}") from None


@contextlib.contextmanager
def _new_netcdf(path: PathLike, overwrite: bool) -> Iterator[tuple[Any, Path]]:
    """An open file under a temporary name. It takes its own if the `with` body succeeds."""
    with new_file(path, overwrite) as temporary:
        with _library(temporary):
            file = netCDF4.Dataset(temporary, "w")
        try:
            yield file, temporary
            with _library(temporary):
                file.close()
        except BaseException:
            with LIBRARY_LOCK, contextlib.suppress(RuntimeError, OSError):
                os.truncate(temporary, 0)  # on a full disk, closing needs the room
                file.close()
            raise


def _without_nul(value: Any) -> Any:
    """The C library ends a text at a NUL, so its symbol stands in for it."""
    return value.replace("\0", "\N{SYMBOL FOR NULL}") if isinstance(value, str) else value


def _as_stored(variable: xr.Variable) -> xr.Variable:
    attributes = {name: _without_nul(value) for name, value in variable.attrs.items()}
    stored = xr.Variable(variable.dims, variable.values, attributes, {"_FillValue": None})
    if variable.dtype.kind in "OU":
        texts = [_without_nul(text) for text in variable.values.ravel().tolist()]
        stored.values = np.array(texts, object).reshape(variable.shape)
        # Strings of varying length can crash HDF5, and xarray cuts them short when it joins files.
        if len(texts) * max(map(len, texts), default=0) <= MOST_PADDED_CHARACTERS:
            stored.encoding["dtype"] = "S1"
    if variable.dtype.kind in "OU" or not variable.ndim:
        stored.attrs[TEXT_ATTRIBUTE] = text_checksum(stored)
    else:
        stored.encoding["fletcher32"] = True
    return stored


def _write_small(dataset: xr.Dataset, file: Any, *, compress: bool = False) -> None:
    variables = {name: _as_stored(variable) for name, variable in dataset.variables.items()}
    for name in dataset.data_vars if compress else ():
        variables[name].encoding |= {"zlib": True, "complevel": 6}
    stored = xr.Dataset(
        {name: variables[name] for name in dataset.data_vars},
        {name: variables[name] for name in dataset.coords},
        {name: _without_nul(value) for name, value in dataset.attrs.items()},
    )
    stored.dump_to_store(NetCDF4DataStore(file, lock=LIBRARY_LOCK))
    file.set_auto_maskandscale(False)
    file.set_auto_chartostring(False)
    for name, written in file.variables.items():
        if written.dtype is not str:
            values = np.asarray(written[...])
            save_checksums(file, name, values.shape, [checksum(values)])


def save_netcdf(
    dataset: xr.Dataset, path: PathLike, overwrite: bool, *, compress: bool = False
) -> None:
    """Write a Dataset that is already in memory."""
    check_netcdf_path(output_path(path))
    with _new_netcdf(path, overwrite) as (file, temporary), _library(temporary):
        _write_small(dated(dataset), file, compress=compress)


def packed_size(values: np.ndarray) -> int:
    """After HDF5's shuffle and zlib."""
    shuffled = values.view(np.uint8).reshape(-1, values.itemsize).T
    return len(zlib.compress(shuffled.tobytes(), _ZLIB_LEVEL))


def _chunks_of(shape: tuple[int, ...], tiling: Tiling) -> Blocks:
    """Each sequence has its own."""
    on_the_grid = tiling.chunks.chunks
    return Blocks(shape, (1,) * (len(shape) - len(on_the_grid)) + on_the_grid)


def cut_block(source: Callable[[Region], Arrays], tiling: Tiling, index: int) -> CutBlock:
    """What `block_writer` takes. It is worked out by whoever computes the block."""
    region, block = tiling.blocks.region(index), {}
    for name, values in source(region).items():
        leading = values.shape[: -len(region)]
        every = _chunks_of(leading + tiling.blocks.shape, tiling)
        numbers = every.numbers_in((*(slice(0, length) for length in leading), *region))
        own = _chunks_of(values.shape, tiling)
        chunks = [np.ascontiguousarray(values[own.region(each)]) for each in range(len(own))]
        block[name] = list(zip(numbers, chunks, map(checksum, chunks), strict=True))
    return block


@contextlib.contextmanager
def block_writer(
    path: Path,
    template: xr.Dataset,
    description: Description,
    tiling: Tiling,
    *,
    compress: bool,
    overwrite: bool,
) -> Iterator[Callable[[int, CutBlock], None]]:
    """A function that writes one block. The file takes its name if the `with` body succeeds."""
    chunks = {name: _chunks_of(template[name].shape, tiling) for name in description.variables}
    checksums = {name: np.zeros(len(each), np.uint32) for name, each in chunks.items()}
    with _new_netcdf(path, overwrite) as (file, temporary):
        with _library(temporary):
            _write_small(skeleton(template).assign_attrs({UNFINISHED: 1}), file)
            for name, stored in description.variables.items():
                _define(file, template[name], stored, chunks[name].chunks, compress)
            file.sync()

        def write(_: int, block: CutBlock) -> None:
            with _library(temporary):
                for name, own in block.items():
                    for number, values, crc in own:
                        checksums[name][number] = crc
                        as_bytes = values.view(np.int8) if values.dtype == bool else values
                        file[name][chunks[name].region(number)] = as_bytes

        with flushing(temporary), keeping_fresh():
            yield write

        with _library(temporary):
            for name, each in checksums.items():
                save_checksums(file, name, chunks[name].chunks, each)
                # HDF5 keeps the fill value. As an attribute, it would make xarray read floats.
                file[name].delncattr("_FillValue")
            file.sync()
            file.delncattr(UNFINISHED)


def _define(
    file: Any, array: xr.DataArray, stored: Stored, chunk_shape: tuple[int, ...], compress: bool
) -> None:
    is_truth = array.dtype == bool
    variable = file.createVariable(
        array.name,
        np.int8 if is_truth else stored.dtype,
        array.dims,
        fill_value=0 if is_truth else stored.fill,  # it takes False to mean none
        fletcher32=True,
        chunksizes=chunk_shape,
        chunk_cache=1,  # each chunk is written once, and whole
        **({"compression": "zlib", "complevel": _ZLIB_LEVEL} if compress else {}),
    )
    variable.set_auto_maskandscale(False)
    variable.setncatts(array.attrs | ({"dtype": "bool"} if is_truth else {}))
    # The file lists these too, but tools that extract one variable look only here.
    if settings := array.coords.keys() - array.dims:
        variable.setncattr("coordinates", " ".join(sorted(map(str, settings))))
