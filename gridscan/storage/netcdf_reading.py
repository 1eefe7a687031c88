"""Opening a netCDF file as a lazy Dataset whose every read is checked.

HDF5 shares its state among all handles on one inode. A file that is overwritten in place would show
what another handle remembers of the old one, and closing a handle can crash the others. So gridscan
reads through h5py and a file object of its own, which HDF5 shares with nothing.

The appendix "File Format Specifications" of the netCDF User's Guide says how they correspond.
"""

import contextlib
import functools
import io
import math
import os
import struct
import weakref
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Literal, NamedTuple

import h5py
import netCDF4
import numpy as np
import xarray as xr
from xarray.backends import AbstractDataStore, CachingFileManager, NetCDF4DataStore

from gridscan._errors import IncompleteError, InputError
from gridscan.scans.blocks import Region
from gridscan.storage import older
from gridscan.storage.checksums import GROUP, TEXT_ATTRIBUTE, checked_arrays, checksum
from gridscan.storage.chunks import Selection, lazy_values
from gridscan.storage.description import DECODING_ATTRIBUTES
from gridscan.storage.netcdf_library import LIBRARY_LOCK, check_unlocked
from gridscan.storage.paths import check_netcdf_path

_HEAP = b"GCOL\x01"
_HEAP_HEADER = struct.Struct("<H6xQ")

UNFINISHED = "gridscan_unfinished"
_OWN_CHECKSUMS = "gridscan_checksums"  # in a variable's encoding

Structure = tuple[dict[str, xr.Variable], dict[str, Any]]  # undecoded variables, and attributes

_RENAMED = "_nc4_non_coord_"  # a variable with the name of a dimension that it does not lie on
_ONLY_A_DIMENSION = "This is a netCDF dimension but not a netCDF variable"
_UNREAD = ("REFERENCE_LIST", "_NCProperties", "_nc3_strict")
# DIMENSION_LIST is read even where it is not needed, so that damage to it shows.
_HIDDEN = ("CLASS", "NAME", "DIMENSION_LIST", "_Netcdf4Dimid", "_Netcdf4Coordinates")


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
            end = self.tell()
            self._check_heap(end - count)
            self.seek(end)
        return count

    def _check_heap(self, start: int) -> None:
        """Its objects must fill it. Each has a header with its number and size; 0 is free space."""

        def header_at(offset: int) -> tuple[int, int]:
            self.seek(start + offset)
            header = self.read(_HEAP_HEADER.size)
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
            self._arrays = arrays_of(self._file)
            rows = arrays_of(self._file[GROUP]) if GROUP in self._file else {}
            self.checked = checked_arrays(self._arrays, rows)
            # At the latest on exit: HDF5 would crash if it closed the file after Python has ended.
            self.close = weakref.finalize(self, opened.pop_all().close)

    def structure(self) -> Structure:
        return structure_of(self._file, self._arrays)

    def read(self, name: str, key: Region) -> np.ndarray:
        variable = array_of(self._arrays, name)
        if variable.dtype.kind == "O":
            return np.asarray(variable.asstr("utf-8")[key], object)
        return np.asarray(variable[key], variable.dtype)


class ClassicFile:
    """A copy in one of netCDF's older formats, which do not use HDF5."""

    def __init__(self, path: Path) -> None:
        self.process = os.getpid()
        self.checked: dict[str, Any] = {}
        self._file = netCDF4.Dataset(path)
        self._file.set_auto_maskandscale(False)
        self._file.set_auto_chartostring(False)

    def structure(self) -> Structure:
        store = NetCDF4DataStore(self._file, lock=LIBRARY_LOCK)
        return dict(store.get_variables()), dict(store.get_attrs())

    def read(self, name: str, key: Region) -> np.ndarray:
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


_KINDS: dict[bytes, Any] = {b"\x89HD": Hdf5File, b"CDF": ClassicFile}
_FAILURES = (
    OSError, RuntimeError, ValueError, TypeError, LookupError, AttributeError, OverflowError,
)  # fmt: skip
# gridscan writes none of these attributes, so a file that has one is a copy.
_DECODING = {*DECODING_ATTRIBUTES, "_Unsigned"}


class _CheckedStore(AbstractDataStore):
    def __init__(self, stamp: Stamp, kind: type[Hdf5File | ClassicFile]) -> None:
        self.stamp, self.is_a_copy = stamp, False
        self._manager = CachingFileManager(open_stamped, stamp, kind, mode="r", lock=LIBRARY_LOCK)

    def _file(self) -> Hdf5File | ClassicFile:
        if self._manager.acquire().process != os.getpid():  # a fork shares its place in the file
            self._manager.close()
        return self._manager.acquire()

    def load(self) -> Any:
        variables, attributes = self._file().structure()
        self.is_a_copy = "NCO" in attributes or any(
            not _DECODING.isdisjoint(variable.attrs) for variable in variables.values()
        )
        for name, variable in variables.items():
            # A copy may have taken the checksums along, but they are those of the original.
            checked = name in self._file().checked and not self.is_a_copy
            read = functools.partial(self.read, name, checked=checked)
            # h5py takes a list of positions along only one axis.
            values = lazy_values(read, variable.shape, variable.dtype, one_list=not checked)
            encoding = variable.encoding | {"source": str(self.stamp.path), _OWN_CHECKSUMS: checked}
            variables[name] = xr.Variable(variable.dims, values, variable.attrs, encoding)
        return variables, attributes

    def read(self, name: str, key: tuple[Any, ...], *, checked: bool) -> np.ndarray:
        try:
            with LIBRARY_LOCK:
                if not checked:
                    return self._file().read(name, key)
                array = self._file().checked[name]
            read_chunk = functools.partial(self._checked_chunk, name)
            return Selection(array.chunks, key).read(read_chunk, array.dtype)
        except InputError:
            raise
        except _FAILURES as error:
            raise InputError(f"{self.stamp.path} is damaged ({error})") from None
        finally:
            self.stamp.check_unedited()

    def _checked_chunk(self, name: str, number: int, region: Region) -> np.ndarray:
        """Threads take turns only to fetch it."""
        with LIBRARY_LOCK:
            array = self._file().checked[name]
            chunk, expected = array.unchecked_chunk(region), array.checksums[number]
        if checksum(chunk) != expected:
            raise ValueError(f"a chunk of {name} does not match its checksum, or was edited")
        return chunk

    def close(self) -> None:
        self._manager.close()


Standing = Literal["vouched", "older", "copy"]


def open_file(path: Path) -> tuple[xr.Dataset, Standing]:
    """Lazily and without Dask; and whether its checksums vouch for it, or else why not."""
    stamp = Stamp.of(path.resolve())
    with open(path, "rb") as file:
        start = file.read(4)
    if start[:3] not in _KINDS:
        cause = "it is empty or truncated" if len(start) < 4 else "it is not a netCDF file"
        raise InputError(f"{path} is not a gridscan dataset: {cause}")
    check_netcdf_path(stamp.path)
    check_unlocked(path)
    store = _CheckedStore(stamp, _KINDS[start[:3]])
    try:
        with LIBRARY_LOCK:
            dataset = xr.open_dataset(store, engine="store", cache=False, decode_times=False)
            for name in dataset.coords:
                dataset.variables[name].load()
    except _FAILURES as error:
        store.close()
        if isinstance(error, InputError):
            raise
        raise InputError(f"{path} is truncated or damaged ({error})") from None
    if UNFINISHED in dataset.attrs:
        dataset.close()
        raise IncompleteError(f"{path} is incomplete: the run that was writing it did not finish")
    for variable in dataset.variables.values():  # out of the way of copies that users edit
        if TEXT_ATTRIBUTE in variable.attrs:
            variable.encoding[TEXT_ATTRIBUTE] = variable.attrs.pop(TEXT_ATTRIBUTE)
    dataset.encoding["source"] = str(stamp.path)
    numbers = (each for each in dataset.variables.values() if each.dtype.kind not in "OU")
    if all(each.encoding.get(_OWN_CHECKSUMS) for each in numbers):
        return dataset, "vouched"
    is_older = str(dataset.attrs.get("gridscan_version")) in older.WITHOUT_CHECKSUMS
    return dataset, "older" if is_older and not store.is_a_copy else "copy"


def has_checksums(dataset: xr.Dataset) -> bool:
    """zlib has a checksum of its own."""
    kinds = (_OWN_CHECKSUMS, "fletcher32", "zlib", TEXT_ATTRIBUTE)
    return all(any(map(array.encoding.get, kinds)) for array in dataset.values())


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
