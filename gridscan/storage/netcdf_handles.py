"""Holding a netCDF file open so that every value comes from the file that was opened.

HDF5 shares its state among all handles on one inode. A file that is overwritten in place would show
what another handle remembers of the old one, and closing a handle can crash the others. So gridscan
reads through h5py and a file object of its own, which HDF5 shares with nothing.
"""

import contextlib
import io
import math
import os
import struct
import weakref
from pathlib import Path
from typing import Any, NamedTuple

import h5py
import numpy as np
import xarray as xr
from xarray.backends import H5NetCDFStore, NetCDF4DataStore

from gridscan._errors import InputError
from gridscan.engine.blocks import Region
from gridscan.storage.checksums import read_checked, saved_chunk_shapes
from gridscan.storage.netcdf_library import LIBRARY_LOCK, netCDF4

Structure = tuple[dict[str, xr.Variable], dict[str, Any]]  # undecoded variables, and attributes

_HEAP = b"GCOL\x01"
_HEAP_HEADER = struct.Struct("<H6xQ")


class Stamp(NamedTuple):
    """What tells one file from another under the same path."""

    path: Path
    inode: int
    size: int
    modified: int

    @classmethod
    def of(cls, path: Path) -> "Stamp":
        status = path.stat()
        return cls(path, status.st_ino, status.st_size, status.st_mtime_ns)

    def replaced(self) -> InputError:
        return InputError(f"{self.path} was changed, removed or replaced after it was opened")

    def check_unedited(self) -> None:
        """An open file outlives its name, but not a write in place."""
        with contextlib.suppress(FileNotFoundError):
            if (now := self.of(self.path)).inode == self.inode and now != self:
                raise self.replaced()


class _WithCheckedHeaps(io.FileIO):
    """HDF5's global heaps have no checksum, and it never finishes reading some damaged ones."""

    def readinto(self, buffer: Any) -> int | None:
        count = super().readinto(buffer)
        if count and bytes(memoryview(buffer)[: len(_HEAP)]) == _HEAP:
            self._check_heap(self.tell() - count)
        return count

    def _check_heap(self, start: int) -> None:
        """Its objects must fill it. Each has a header with its number and size; 0 is free space."""

        def header_at(offset: int) -> tuple[int, int]:
            header = os.pread(self.fileno(), _HEAP_HEADER.size, start + offset)
            return _HEAP_HEADER.unpack(header.ljust(_HEAP_HEADER.size, b"\0"))

        offset, (_, end) = _HEAP_HEADER.size, header_at(0)
        while offset + _HEAP_HEADER.size <= end:
            number, size = header_at(offset)
            length = _HEAP_HEADER.size + 8 * math.ceil(size / 8) if number else size
            if not _HEAP_HEADER.size <= length <= end - offset:
                raise OSError("a heap of its metadata is malformed")
            offset += length


class Hdf5File:
    """A netCDF4 file, which is what gridscan writes."""

    def __init__(self, path: Path) -> None:
        self.process = os.getpid()
        self._bytes = _WithCheckedHeaps(path)
        with contextlib.ExitStack() as opened:
            opened.enter_context(self._bytes)
            self._file = opened.enter_context(h5py.File(self._bytes, "r", rdcc_nbytes=0))
            self.chunk_shapes = saved_chunk_shapes(self._file)
            # At the latest on exit: HDF5 would crash if it closed the file after Python has ended.
            self.close = weakref.finalize(self, opened.pop_all().close)

    def structure(self) -> Structure:
        self._bytes.seek(0)
        with H5NetCDFStore.open(self._bytes, lock=LIBRARY_LOCK) as store:
            return dict(store.get_variables()), dict(store.get_attrs())

    def read(self, name: str, key: Region, *, checked: bool) -> np.ndarray:
        if checked:
            return read_checked(self._file, name, self.chunk_shapes[name], key)
        # netCDF renames a variable that shares its name with a dimension that it does not lie on.
        variable = self._file.get(f"_nc4_non_coord_{name}") or self._file[name]
        if variable.dtype.kind == "O":
            return np.asarray(variable.asstr("utf-8")[key], object)
        return np.asarray(variable[key], variable.dtype)


class ClassicFile:
    """A copy in one of netCDF's older formats, which do not use HDF5."""

    def __init__(self, path: Path) -> None:
        self.process = os.getpid()
        self.chunk_shapes: dict[str, tuple[int, ...]] = {}
        self._file = netCDF4.Dataset(path)
        self._file.set_auto_maskandscale(False)
        self._file.set_auto_chartostring(False)

    def structure(self) -> Structure:
        store = NetCDF4DataStore(self._file, lock=LIBRARY_LOCK)
        return dict(store.get_variables()), dict(store.get_attrs())

    def read(self, name: str, key: Region, *, checked: bool) -> np.ndarray:
        return np.asarray(self._file[name][key])

    def close(self) -> None:
        self._file.close()


def open_stamped(
    stamp: Stamp, kind: type[Hdf5File | ClassicFile], mode: str = "r"
) -> Hdf5File | ClassicFile:
    """A file is opened again by its path in each process, and after it was closed.

    It is only ever read. xarray's file manager passes a `mode` all the same.
    """
    with contextlib.suppress(FileNotFoundError):
        if Stamp.of(stamp.path) == stamp:
            file = kind(stamp.path)
            if Stamp.of(stamp.path) == stamp:
                return file
            file.close()
    raise stamp.replaced()
