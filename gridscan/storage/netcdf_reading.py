"""Reading a netCDF file so that every value comes from the file that was opened."""

import contextlib
import zlib
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from xarray.backends import BackendArray, CachingFileManager, NetCDF4DataStore
from xarray.core import indexing

from gridscan._errors import IncompleteError, InputError
from gridscan.storage.netcdf_library import LIBRARY_LOCK, locking_trouble, netCDF4
from gridscan.storage.paths import check_netcdf_path

UNFINISHED = "gridscan_unfinished"
CHECKSUM_ATTRIBUTE = "gridscan_crc32"
_SIGNATURES = (b"\x89HDF", b"CDF")


def text_checksum(variable: xr.Variable) -> str:
    """For text and single values, which HDF5 cannot give a checksum of its own."""
    return f"{zlib.crc32(ascii(variable.values.tolist()).encode()):08x}"


class _Stamp(NamedTuple):
    """What tells one file from another under the same path."""

    path: Path
    inode: int
    size: int
    modified: int

    @classmethod
    def of(cls, path: Path) -> "_Stamp":
        status = path.stat()
        return cls(path, status.st_ino, status.st_size, status.st_mtime_ns)

    def replaced(self) -> InputError:
        return InputError(f"{self.path} was changed, removed or replaced after it was opened")

    def check_unedited(self) -> None:
        """An open file outlives its name, but not a write in place."""
        with contextlib.suppress(FileNotFoundError):
            if (now := self.of(self.path)).inode == self.inode and now != self:
                raise self.replaced()


def _open(stamp: _Stamp, mode: Any) -> Any:
    """xarray opens a file again by its path in each process, and after closing it."""
    with contextlib.suppress(FileNotFoundError):
        file = netCDF4.Dataset(stamp.path, mode)
        if _Stamp.of(stamp.path) == stamp:
            return file
        file.close()
    raise stamp.replaced()


class _CheckedArray(BackendArray):
    def __init__(self, variable: xr.Variable, stamp: _Stamp) -> None:
        self.variable, self.stamp = variable, stamp
        self.shape, self.dtype = variable.shape, variable.dtype

    def __getitem__(self, key: Any) -> np.ndarray:
        support = indexing.IndexingSupport.OUTER
        return indexing.explicit_indexing_adapter(key, self.shape, support, self._read)

    def _read(self, key: tuple[Any, ...]) -> np.ndarray:
        try:
            return self.variable[key].values
        except (RuntimeError, OSError) as error:
            raise InputError(f"{self.stamp.path} is damaged ({error})") from None
        finally:
            self.stamp.check_unedited()


def open_file(path: Path) -> xr.Dataset:
    """Open a file lazily and without Dask, or say why it cannot be."""
    stamp = _Stamp.of(path.resolve())
    with open(path, "rb") as file:
        start = file.read(4)
    if not start.startswith(_SIGNATURES):
        cause = "it is empty or truncated" if len(start) < 4 else "it is not a netCDF file"
        raise InputError(f"{path} is not a gridscan dataset: {cause}")
    check_netcdf_path(stamp.path)
    # With one id all readers of a file share a handle. HDF5 can crash if one of two is closed.
    manager = CachingFileManager(_open, stamp, mode="r", lock=LIBRARY_LOCK, manager_id="gridscan")
    try:
        with LIBRARY_LOCK:
            store = NetCDF4DataStore(manager, mode="r", lock=LIBRARY_LOCK)
            dataset = xr.open_dataset(store, cache=False, decode_times=False)
    except (OSError, RuntimeError, ValueError, AttributeError) as error:
        manager.close()
        if isinstance(error, InputError):
            raise
        if trouble := locking_trouble(path):
            raise InputError(f"cannot open {path}: {trouble}") from None
        detail = error.strerror if isinstance(error, OSError) else error
        raise InputError(f"{path} is truncated or damaged ({detail})") from None
    if UNFINISHED in dataset.attrs:
        dataset.close()
        raise IncompleteError(f"{path} is incomplete: the run that was writing it did not finish")
    checked = dataset.copy(
        data={
            name: indexing.LazilyIndexedArray(_CheckedArray(array.variable, stamp))
            for name, array in dataset.items()
        }
    )
    for variable in checked.variables.values():  # out of the way of copies that users edit
        if CHECKSUM_ATTRIBUTE in variable.attrs:
            variable.encoding[CHECKSUM_ATTRIBUTE] = variable.attrs.pop(CHECKSUM_ATTRIBUTE)
    checked.encoding["source"] = str(stamp.path)
    checked.set_close(dataset.close)
    return checked


def has_checksums(dataset: xr.Dataset) -> bool:
    """zlib has a checksum of its own."""
    kinds = ("fletcher32", "zlib", CHECKSUM_ATTRIBUTE)
    return all(any(map(array.encoding.get, kinds)) for array in dataset.values())
