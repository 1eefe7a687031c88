"""Writing netCDF4 files."""

import contextlib
import errno
import os
import shutil
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from xarray.backends import NetCDF4DataStore

from gridscan.engine.blocks import Blocks
from gridscan.engine.job import Job
from gridscan.question.variables import Variable
from gridscan.storage.checksums import (
    TEXT_ATTRIBUTE,
    ChecksumTable,
    checksum,
    text_checksum,
)
from gridscan.storage.netcdf_chunks import ZLIB_LEVEL, ChunkFile, EncodedBlock, chunk_shape_of
from gridscan.storage.netcdf_library import LIBRARY_LOCK, locking_trouble, netCDF4
from gridscan.storage.netcdf_reading import UNFINISHED
from gridscan.storage.paths import (
    PathLike,
    check_netcdf_path,
    flushing,
    keeping_fresh,
    new_file,
    output_path,
)
from gridscan.storage.schema import MOST_PADDED_CHARACTERS, dated, skeleton, stored_type


@contextlib.contextmanager
def _library(path: Path) -> Iterator[None]:
    """Take turns in the C library, and say what lies behind its bare 'HDF error'."""
    try:
        with LIBRARY_LOCK:
            yield
    except (RuntimeError, PermissionError) as error:  # it reports any failure to create as EACCES
        if shutil.disk_usage(path.parent).free < 1 << 20:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC), str(path.parent)) from None
        if isinstance(error, RuntimeError) and "HDF error" not in str(error):
            raise OSError(f"cannot write {path.name} ({error})") from None
        advice = locking_trouble(path) or "check its permissions, space and quota"
        raise OSError(f"cannot write in {path.parent} ({error}); {advice}") from None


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


def _write_small(dataset: xr.Dataset, path: Path, *, compress: bool = False) -> None:
    variables = {name: _as_stored(variable) for name, variable in dataset.variables.items()}
    for name in dataset.data_vars if compress else ():
        variables[name].encoding |= {"zlib": True, "complevel": 6}
    stored = xr.Dataset(
        {name: variables[name] for name in dataset.data_vars},
        {name: variables[name] for name in dataset.coords},
        {name: _without_nul(value) for name, value in dataset.attrs.items()},
    )
    with _library(path), NetCDF4DataStore.open(path, mode="w", lock=LIBRARY_LOCK) as store:
        stored.dump_to_store(store)
        store.ds.set_auto_maskandscale(False)
        store.ds.set_auto_chartostring(False)
        for name, written in store.ds.variables.items():
            if written.dtype is not str:
                values = np.asarray(written[...])
                table = ChecksumTable(values.shape, np.array(checksum(values), np.uint32))
                table.save(store.ds, name)


def save_netcdf(
    dataset: xr.Dataset, path: PathLike, overwrite: bool, *, compress: bool = False
) -> None:
    """Write a Dataset that is already in memory."""
    check_netcdf_path(output_path(path))
    with new_file(path, overwrite) as temporary:
        _write_small(dated(dataset), temporary, compress=compress)


@contextlib.contextmanager
def block_writer(
    path: Path, job: Job, template: xr.Dataset, blocks: Blocks, *, compress: bool, overwrite: bool
) -> Iterator[Callable[[int, EncodedBlock], None]]:
    """A function that writes one block. The file takes its name if the `with` body succeeds."""
    arrays = {str(name): array for name, array in template.data_vars.items()}
    tables = {
        name: ChecksumTable.empty(array.shape, chunk_shape_of(blocks, array.ndim))
        for name, array in arrays.items()
    }
    with new_file(path, overwrite) as temporary:
        _write_small(skeleton(template).assign_attrs({UNFINISHED: 1}), temporary)
        with _opened(temporary, path, netCDF4.Dataset) as file, _library(path):
            for name, array in arrays.items():
                _define(file, array, job.variables[name], tables[name].chunk_shape, compress)

        with _opened(temporary, path, ChunkFile) as file, flushing(temporary), keeping_fresh():
            with _library(path):
                for name in arrays:
                    file.open_variable(name, compress=compress)

            def write(index: int, block: EncodedBlock) -> None:
                region = blocks.region(index)
                for name, chunks in block.items():
                    corners = tables[name].enter(region, chunks.checksums)
                    with _library(path):
                        file.write(name, corners, chunks)

            yield write

        with _opened(temporary, path, netCDF4.Dataset) as file, _library(path):
            for name, table in tables.items():
                table.save(file, name)
                # HDF5 keeps the fill value. As an attribute, it would make xarray read floats.
                file[name].delncattr("_FillValue")
            file.sync()
            file.delncattr(UNFINISHED)


@contextlib.contextmanager
def _opened(temporary: Path, path: Path, open_file: Callable[..., Any]) -> Iterator[Any]:
    with _library(path):
        file = open_file(temporary, "r+")
    try:
        yield file
        with _library(path):
            file.close()
    except BaseException:
        with LIBRARY_LOCK, contextlib.suppress(RuntimeError, OSError):
            os.truncate(temporary, 0)  # on a full disk, closing needs the room
            file.close()
        raise


def _define(
    file: Any, array: xr.DataArray, declared: Variable, chunk_shape: tuple[int, ...], compress: bool
) -> None:
    is_truth = array.dtype.kind == "b"
    variable = file.createVariable(
        array.name,
        stored_type(array.dtype),
        array.dims,
        # What a lost chunk reads as. xarray would take any truth value but 0 for a key.
        fill_value=0 if is_truth else declared.unwritten,
        fletcher32=True,
        chunksizes=chunk_shape,
        **({"compression": "zlib", "complevel": ZLIB_LEVEL} if compress else {}),
    )
    variable.set_auto_maskandscale(False)
    variable.setncatts(array.attrs | ({"dtype": "bool"} if is_truth else {}))
    # The file lists these too, but tools that extract one variable look only here.
    if settings := array.coords.keys() - array.dims:
        variable.setncattr("coordinates", " ".join(sorted(map(str, settings))))
