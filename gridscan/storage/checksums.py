"""gridscan's own checksums in a netCDF file: a CRC-32C for each chunk of each variable.

HDF5's Fletcher-32 travels with its chunk and is zero for zeros. So it misses a chunk that was
zeroed, lost or put in the wrong place. These are kept apart, in a group that xarray passes over.
"""

import functools
import math
import operator
import zlib
from collections.abc import Mapping
from typing import Any

import google_crc32c
import numpy as np
import xarray as xr

from gridscan.scans.blocks import Blocks, Region

GROUP = "gridscan_checksums"
TEXT_ATTRIBUTE = "gridscan_crc32"
_FLETCHER_BYTES = 4


def text_checksum(variable: xr.Variable) -> str:
    """For the attribute TEXT_ATTRIBUTE, of text and of single values."""
    return f"{zlib.crc32(ascii(variable.values.tolist()).encode()):08x}"


def checksum(chunk: np.ndarray) -> int:
    """Of its values without any padding."""
    in_order = np.ascontiguousarray(chunk, chunk.dtype.newbyteorder("<"))
    return google_crc32c.value(in_order.reshape(-1).view(np.uint8))


def save_checksums(file: Any, name: str, chunk_shape: tuple[int, ...], checksums: Any) -> None:
    """Into a netCDF4.Dataset, as one row in the order of the chunks."""
    group, count = file.createGroup(GROUP), len(checksums)
    if f"chunks{count}" not in group.dimensions:
        group.createDimension(f"chunks{count}", count)
    row = group.createVariable(name, np.uint32, (f"chunks{count}",), fill_value=False)
    row.chunk_shape = " ".join(map(str, chunk_shape))
    row[:] = checksums


def checked_arrays(arrays: Mapping[str, Any], rows: Mapping[str, Any]) -> dict[str, "CheckedArray"]:
    """Those of h5py's `arrays` that have `rows` of checksums; none if any has been cut since."""
    checked = {}
    for name, array in arrays.items():
        if name not in rows or (text := rows[name].attrs.get("chunk_shape")) is None:
            continue
        lengths = tuple(map(int, text.split())) if isinstance(text, bytes | str) else ()
        fits = len(lengths) == array.ndim and all(map(operator.le, lengths, array.shape))
        chunks = Blocks(array.shape, lengths)
        if not fits or not all(lengths) or len(chunks) != rows[name].size:
            return {}
        checked[name] = CheckedArray(array, chunks, rows[name])
    return checked


class CheckedArray:
    """Where it can, it spares HDF5 the Fletcher-32, which takes longer than all the rest."""

    def __init__(self, array: Any, chunks: Blocks, row: Any) -> None:
        self._array, self._row, self.chunks, self.dtype = array, row, chunks, array.dtype
        only_fletcher = array.fletcher32 and array.id.get_create_plist().get_nfilters() == 1
        self._is_stored_plainly = only_fletcher and array.chunks == chunks.chunks

    @functools.cached_property
    def checksums(self) -> np.ndarray:
        return self._row[...]

    def unchecked_chunk(self, region: Region) -> np.ndarray:
        if not self._is_stored_plainly:
            return np.asarray(self._array[region])
        size = math.prod(self.chunks.chunks) * self.dtype.itemsize
        stored = np.empty(size + _FLETCHER_BYTES, np.uint8)
        self._array.id.read_direct_chunk(tuple(part.start for part in region), out=stored)
        padded = stored[:size].view(self.dtype).reshape(self.chunks.chunks)
        return padded[tuple(slice(part.stop - part.start) for part in region)]
