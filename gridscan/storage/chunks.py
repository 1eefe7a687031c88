"""Reading a selection of an array that is stored in chunks, in either format."""

import bisect
import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from xarray.backends import BackendArray
from xarray.core import indexing

from gridscan.arrays.allocation import reuse_freed_memory
from gridscan.scans.blocks import Blocks, Region

# Takes a chunk's number and its region, and returns its values without any padding.
ReadChunk = Callable[[int, Region], np.ndarray]


class _Overlap(NamedTuple):
    """Along one axis, what a chunk has of a selection."""

    offset: int  # what this chunk's place on the axis adds to its number
    in_array: slice
    in_chunk: slice | np.ndarray
    in_result: slice


def _overlaps(
    wanted: Sequence[int], size: int, chunk_length: int, stride: int
) -> Iterator[_Overlap]:
    start = 0
    while start < len(wanted):
        place = wanted[start] // chunk_length
        corner = place * chunk_length
        end = bisect.bisect_left(wanted, corner + chunk_length, start)
        in_chunk: Any
        if isinstance(wanted, range):
            in_chunk = slice(wanted[start] - corner, wanted[end - 1] - corner + 1, wanted.step)
        else:
            in_chunk = np.subtract(wanted[start:end], corner)
        in_array = slice(corner, min(corner + chunk_length, size))
        yield _Overlap(place * stride, in_array, in_chunk, slice(start, end))
        start = end


def _positions(part: Any, size: int) -> Sequence[int]:
    if isinstance(part, slice):
        return range(size)[part]
    if np.ndim(part):
        return np.arange(size)[part].tolist()
    position = range(size)[part]
    return range(position, position + 1)


class Selection:
    """A `key` has a position, a rising slice or some ascending positions for each axis."""

    def __init__(self, chunks: Blocks, key: Region) -> None:
        self._shape, self._lengths, self._axes = [], [], []
        for axis, (size, part) in enumerate(zip(chunks.shape, key, strict=True)):
            wanted = _positions(part, size)
            self._lengths.append(len(wanted))
            if isinstance(part, slice) or np.ndim(part):
                self._shape.append(len(wanted))
            overlaps = _overlaps(wanted, size, chunks.chunks[axis], chunks.stride(axis))
            self._axes.append(list(overlaps))
        self._only_slices = not any(isinstance(part, np.ndarray | list) for part in key)

    @property
    def chunk_count(self) -> int:
        return math.prod(map(len, self._axes))

    def read(self, read_chunk: ReadChunk, dtype: np.dtype) -> np.ndarray:
        reuse_freed_memory()
        result = np.empty(self._lengths, dtype)
        for parts in itertools.product(*self._axes):
            offsets, in_array, in_chunk, in_result = zip(*parts, strict=True) if parts else [()] * 4
            chunk = read_chunk(sum(offsets), in_array)
            if self._only_slices:
                if chunk.shape == result.shape and self.chunk_count == 1:
                    return chunk.reshape(self._shape)
                chunk = chunk[in_chunk]
            else:
                for axis, positions in enumerate(in_chunk):
                    chunk = chunk[(slice(None),) * axis + (positions,)]
            result[in_result] = chunk
        return result.reshape(self._shape)


class _LazyArray(BackendArray):
    def __init__(
        self, read: Callable[[Region], np.ndarray], shape: Any, dtype: Any, support: Any
    ) -> None:
        self.read, self.shape, self.dtype, self.support = read, shape, dtype, support

    def __getitem__(self, key: Any) -> np.ndarray:
        return indexing.explicit_indexing_adapter(key, self.shape, self.support, self.read)


def lazy_values(
    read: Callable[[Region], np.ndarray], shape: Any, dtype: Any, *, one_list: bool = False
) -> Any:
    """Values for xarray, in the way that its guide to backends gives.

    `read` takes the key of a `Selection`. With `one_list`, only one axis has a list of positions.
    """
    support = indexing.IndexingSupport.OUTER_1VECTOR if one_list else indexing.IndexingSupport.OUTER
    return indexing.LazilyIndexedArray(_LazyArray(read, shape, np.dtype(dtype), support))


def pieces(variable: xr.Variable) -> Iterator[np.ndarray]:
    """All the values, a few chunks at a time."""
    if not variable.ndim or not variable.size:
        yield variable.values
        return
    chunks = variable.encoding.get("chunksizes") or (1,) * variable.ndim
    blocks = Blocks(variable.shape, tuple(chunks)).merged(variable.dtype.itemsize)
    for index in range(len(blocks)):
        yield variable[blocks.region(index)].values
