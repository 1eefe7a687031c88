"""Opening a netCDF file as a lazy Dataset whose every read is checked."""

import os
from pathlib import Path
from typing import Any, Literal

import numpy as np
import xarray as xr
from xarray.backends import AbstractDataStore, BackendArray, CachingFileManager
from xarray.core import indexing

from gridscan._errors import IncompleteError, InputError
from gridscan.storage.checksums import TEXT_ATTRIBUTE, DamagedChunkError
from gridscan.storage.netcdf_handles import ClassicFile, Hdf5File, Stamp, open_stamped
from gridscan.storage.netcdf_library import LIBRARY_LOCK, check_unlocked
from gridscan.storage.paths import check_netcdf_path

UNFINISHED = "gridscan_unfinished"
_OWN_CHECKSUMS = "gridscan_checksums"  # in a variable's encoding
_KINDS: dict[bytes, Any] = {b"\x89HD": Hdf5File, b"CDF": ClassicFile}
_FAILURES = (
    OSError, RuntimeError, ValueError, TypeError, LookupError, AttributeError, OverflowError,
    DamagedChunkError,
)  # fmt: skip
# gridscan writes none of these attributes, which change how stored values are read.
_DECODING = {"_FillValue", "missing_value", "scale_factor", "add_offset", "_Unsigned"}
_WITHOUT_CHECKSUMS = ("1.0.0", "1.1.0")  # the releases that saved none of their own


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
            checked = name in self._file().chunk_shapes and not self.is_a_copy
            values = indexing.LazilyIndexedArray(_CheckedArray(self, name, variable, checked))
            encoding = variable.encoding | {"source": str(self.stamp.path), _OWN_CHECKSUMS: checked}
            variables[name] = xr.Variable(variable.dims, values, variable.attrs, encoding)
        return variables, attributes

    def read(self, name: str, key: tuple[Any, ...], *, checked: bool) -> np.ndarray:
        try:
            with LIBRARY_LOCK:
                return self._file().read(name, key, checked=checked)
        except InputError:
            raise
        except _FAILURES as error:
            raise InputError(f"{self.stamp.path} is damaged ({error})") from None
        finally:
            self.stamp.check_unedited()

    def close(self) -> None:
        self._manager.close()


class _CheckedArray(BackendArray):
    def __init__(self, store: _CheckedStore, name: str, like: xr.Variable, checked: bool) -> None:
        self.store, self.name, self.shape, self.dtype = store, name, like.shape, like.dtype
        self.checked = checked
        # By itself, h5py takes a list of positions along one axis only.
        support = indexing.IndexingSupport
        self.support = support.OUTER if checked else support.OUTER_1VECTOR

    def __getitem__(self, key: Any) -> np.ndarray:
        return indexing.explicit_indexing_adapter(key, self.shape, self.support, self._read)

    def _read(self, key: tuple[Any, ...]) -> np.ndarray:
        return self.store.read(self.name, key, checked=self.checked)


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
    is_older = str(dataset.attrs.get("gridscan_version")) in _WITHOUT_CHECKSUMS
    return dataset, "older" if is_older and not store.is_a_copy else "copy"


def has_checksums(dataset: xr.Dataset) -> bool:
    """zlib has a checksum of its own."""
    kinds = (_OWN_CHECKSUMS, "fletcher32", "zlib", TEXT_ATTRIBUTE)
    return all(any(map(array.encoding.get, kinds)) for array in dataset.values())
