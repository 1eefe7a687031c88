"""gridscan's own checksums in a netCDF file: a CRC-32C for each chunk of each variable.

HDF5's Fletcher-32 travels with its chunk and is zero for zeros. So it misses a chunk that was
zeroed, lost or put in the wrong place. These are kept apart, in a group that xarray passes over.
"""

import itertools
import math
import operator
import os
import zlib
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import google_crc32c
import numpy as np
import xarray as xr

from gridscan.engine.blocks import Blocks, Region
from gridscan.storage.chunks import ReadChunk, Selection
from gridscan.storage.netcdf_library import LIBRARY_LOCK

GROUP = "gridscan_checksums"
TEXT_ATTRIBUTE = "gridscan_crc32"
FLETCHER_BYTES = 4
_CHUNKS_LISTED_IN_A_READ = 16  # listing the places of this many takes as long as reading one


class DamagedChunkError(Exception):
    pass


def text_checksum(variable: xr.Variable) -> str:
    """For the attribute TEXT_ATTRIBUTE, of text and of single values."""
    return f"{zlib.crc32(ascii(variable.values.tolist()).encode()):08x}"


def checksum(chunk: np.ndarray) -> int:
    """Of its values without any padding."""
    in_order = np.ascontiguousarray(chunk, chunk.dtype.newbyteorder("<"))
    return google_crc32c.value(in_order.reshape(-1).view(np.uint8))


class ChecksumTable(NamedTuple):
    """One variable's checksums while its file is written."""

    chunk_shape: tuple[int, ...]
    checksums: np.ndarray

    @classmethod
    def empty(cls, shape: tuple[int, ...], chunk_shape: tuple[int, ...]) -> "ChecksumTable":
        return cls(chunk_shape, np.zeros(Blocks(shape, chunk_shape).counts, np.uint32))

    def enter(self, region: Region, checksums: list[int]) -> Iterator[tuple[int, ...]]:
        """Those of the chunks in a `region` of the last axes. Returns where each chunk begins."""
        leading = [slice(0, size) for size in self.checksums.shape[: -len(region)]]
        parts = list(zip([*leading, *region], self.chunk_shape, strict=True))
        places = [slice(part.start // each, math.ceil(part.stop / each)) for part, each in parts]
        entries = self.checksums[tuple(places)]
        entries[...] = np.reshape(checksums, entries.shape)
        return itertools.product(*(range(part.start, part.stop, each) for part, each in parts))

    def save(self, file: Any, name: str) -> None:
        """Into a netCDF4.Dataset, as one row in the order of the chunks."""
        group, count = file.createGroup(GROUP), self.checksums.size
        if f"chunks{count}" not in group.dimensions:
            group.createDimension(f"chunks{count}", count)
        row = group.createVariable(name, np.uint32, (f"chunks{count}",), fill_value=False)
        row.chunk_shape = " ".join(map(str, self.chunk_shape))
        row[:] = self.checksums.ravel()


def checked_arrays(
    arrays: Mapping[str, Any], rows: Mapping[str, Any], descriptor: int
) -> dict[str, "CheckedArray"]:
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
        checked[name] = CheckedArray(name, array, chunks, rows[name], descriptor)
    return checked


class CheckedArray:
    """A variable that is read chunk by chunk, and compared with its checksums.

    Where it can, it spares HDF5 the Fletcher-32, which takes longer than all the rest. Once enough
    has been read to pay for a list of the chunks' places, threads no longer take turns in HDF5.
    """

    def __init__(self, name: str, array: Any, chunks: Blocks, row: Any, descriptor: int) -> None:
        self._name, self._array, self._chunks, self._row = name, array, chunks, row
        self._descriptor, self._chunks_read = descriptor, 0
        self._checksums: np.ndarray | None = None
        self._places: np.ndarray | None = None

    def read(self, key: Region) -> np.ndarray:
        """The caller holds the library's lock, and gets it back."""
        selection, dtype = Selection(self._chunks, key), self._array.dtype
        if self._checksums is None:
            self._checksums = self._row[...]
        if len(self._chunks) == 1 or not self._is_stored_plainly():
            return selection.read(self._checking(lambda _, region: self._array[region]), dtype)

        size = math.prod(self._chunks.chunks) * dtype.itemsize
        stored: Any = np.zeros(size + FLETCHER_BYTES, np.uint8)
        padded = stored[:size].view(dtype).reshape(self._chunks.chunks)

        def unpadded(region: Region) -> np.ndarray:
            return padded[tuple([slice(part.stop - part.start) for part in region])]

        def through_the_library(_: int, region: Region) -> np.ndarray:
            self._array.id.read_direct_chunk(tuple(part.start for part in region), out=stored)
            return unpadded(region)

        self._chunks_read += selection.chunk_count
        if self._chunks_read * _CHUNKS_LISTED_IN_A_READ < len(self._chunks):
            return selection.read(self._checking(through_the_library), dtype)

        def from_the_file(number: int, region: Region) -> np.ndarray:
            if places[number] < 0 or os.preadv(own, [stored], places[number]) < len(stored):
                raise DamagedChunkError(f"a chunk of {self._name} is missing")
            return unpadded(region)

        places, own = self._listed_places(), os.dup(self._descriptor)  # others may close the file
        try:
            with LIBRARY_LOCK.released():
                return selection.read(self._checking(from_the_file), dtype)
        finally:
            os.close(own)

    def _is_stored_plainly(self) -> bool:
        array = self._array
        only_fletcher = array.fletcher32 and array.id.get_create_plist().get_nfilters() == 1
        return only_fletcher and array.chunks == self._chunks.chunks

    def _listed_places(self) -> np.ndarray:
        """Where in the file each chunk begins, or -1."""
        if self._places is None:
            found: list[Any] = []
            self._array.id.chunk_iter(found.append)
            corners = np.array([each.chunk_offset for each in found], np.int64)
            positions = corners.reshape(-1, self._array.ndim) // self._chunks.chunks
            places = np.full(self._chunks.counts, -1)
            places[tuple(positions.T)] = [each.byte_offset for each in found]
            self._places = places.ravel()
        return self._places

    def _checking(self, read_chunk: ReadChunk) -> ReadChunk:
        expected: Any = self._checksums

        def read_and_check(number: int, region: Region) -> np.ndarray:
            chunk = np.asarray(read_chunk(number, region))
            if checksum(chunk) != expected[number]:
                raise DamagedChunkError(
                    f"a chunk of {self._name} does not match its checksum, or was edited"
                )
            return chunk

        return read_and_check
