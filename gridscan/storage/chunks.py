"""Reading a selection of an array that is stored in chunks, in either format."""

import itertools
import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from xarray.backends import BackendArray
from xarray.core import indexing

from gridscan.arrays.allocation import reuse_freed_memory
from gridscan.engine.blocks import Blocks, Region

# Takes a chunk's number and its region, and returns its values without any padding.
ReadChunk = Callable[[int, Region], np.ndarray]


class _Overlap(NamedTuple):
    """Along one axis, what a chunk has of a selection."""

    offset: int  # what this chunk's place on the axis adds to its number
    in_array: slice
    in_chunk: slice | np.ndarray
    in_result: slice


def _overlaps(wanted: np.ndarray, size: int, chunk_length: int, stride: int) -> Iterator[_Overlap]:
    places, positions = np.divmod(wanted, chunk_length)
    starts = np.flatnonzero(np.diff(places, prepend=-1)).tolist()
    no_repeats = np.diff(wanted).all()
    for start, end in itertools.pairwise([*starts, len(wanted)]):
        place, first, last = int(places[start]), int(positions[start]), int(positions[end - 1])
        unbroken = no_repeats and last - first + 1 == end - start
        yield _Overlap(
            offset=place * stride,
            in_array=slice(place * chunk_length, min((place + 1) * chunk_length, size)),
            in_chunk=slice(first, last + 1) if unbroken else positions[start:end],
            in_result=slice(start, end),
        )


class Selection:
    """A `key` has a position, a slice or some ascending positions for each axis."""

    def __init__(self, chunks: Blocks, key: Region) -> None:
        wanted = [np.arange(size)[part] for size, part in zip(chunks.shape, key, strict=True)]
        self._shape = [len(positions) for positions in wanted if np.ndim(positions)]
        self._lengths = [np.size(positions) for positions in wanted]
        self._axes = []
        for axis, positions in enumerate(wanted):
            lengths, stride = (chunks.shape[axis], chunks.chunks[axis]), chunks.stride(axis)
            self._axes.append(list(_overlaps(np.atleast_1d(positions), *lengths, stride)))

    @property
    def chunk_count(self) -> int:
        return math.prod(map(len, self._axes))

    def read(self, read_chunk: ReadChunk, dtype: np.dtype) -> np.ndarray:
        reuse_freed_memory()
        result = np.empty(self._lengths, dtype)
        for parts in itertools.product(*self._axes):
            offsets, in_array, in_chunk, in_result = zip(*parts, strict=True) if parts else [()] * 4
            chunk = read_chunk(sum(offsets), in_array)
            if all(isinstance(each, slice) for each in in_chunk):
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
    read: Callable[[Region], np.ndarray], like: xr.Variable, *, one_list: bool = False
) -> Any:
    """Values for xarray, in the way that its guide to backends gives.

    `read` takes the key of a `Selection`. With `one_list`, only one axis has a list of positions.
    """
    support = indexing.IndexingSupport.OUTER_1VECTOR if one_list else indexing.IndexingSupport.OUTER
    return indexing.LazilyIndexedArray(_LazyArray(read, like.shape, like.dtype, support))
