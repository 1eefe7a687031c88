"""A block as the chunks of a netCDF file: encoded by whoever computes it, and put in its place.

The netCDF library would encode every chunk on one thread, and hand each to the system by itself.
"""

import contextlib
import io
import math
import os
import zlib
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import h5py
import numpy as np

from gridscan.arrays.checks import Arrays
from gridscan.engine.blocks import Blocks, Region
from gridscan.kernels.fletcher import fletcher_sums
from gridscan.storage.checksums import FLETCHER_BYTES, checksum
from gridscan.storage.schema import stored_type

ZLIB_LEVEL = 1

_FEWEST_CHUNK_POINTS = 1 << 11
_CACHE_LINE = 64
_MOST_PIECES = 1024  # that the system takes in one call


class Chunks(NamedTuple):
    """One variable's part of a block, in the order of the chunks' numbers."""

    stored: Sequence[np.ndarray]  # the bytes of each, as HDF5 keeps them
    checksums: list[int]


EncodedBlock = dict[str, Chunks]


def chunk_shape_of(blocks: Blocks, dimensions: int) -> tuple[int, ...]:
    """A chunk is read whole for its checksum, so a thin one keeps a slice of a large file cheap."""
    thin = (*blocks.chunks[:-2], 1, blocks.chunks[-1])
    worth_it = len(blocks.chunks) > 1 and math.prod(thin) >= _FEWEST_CHUNK_POINTS
    return (1,) * (dimensions - len(blocks.chunks)) + (thin if worth_it else blocks.chunks)


def stored_points(blocks: Blocks) -> int:
    """With the padding of the chunks at the grid's edge."""
    chunks = Blocks(blocks.shape, chunk_shape_of(blocks, len(blocks.shape)))
    return len(chunks) * math.prod(chunks.chunks)


def encoded_block(
    source: Callable[[Region], Arrays], blocks: Blocks, index: int, *, compress: bool
) -> EncodedBlock:
    """What `block_writer` takes. It is worked out by whoever computes the block."""
    return {
        name: _encoded(values, chunk_shape_of(blocks, values.ndim), compress)
        for name, values in source(blocks.region(index)).items()
    }


def _encoded(values: np.ndarray, chunk_shape: tuple[int, ...], compress: bool) -> Chunks:
    """Along each axis, a chunk has either one position or all of the block's."""
    values = values.view(stored_type(values.dtype))
    thin = [axis for axis, length in enumerate(chunk_shape) if length == 1]
    in_order = np.moveaxis(values, thin, range(len(thin)))
    counts, lengths = in_order.shape[: len(thin)], in_order.shape[len(thin) :]
    whole = tuple(length for length in chunk_shape if length > 1)

    size = math.prod(whole) * values.itemsize
    width = _CACHE_LINE * math.ceil((size + FLETCHER_BYTES) / _CACHE_LINE)
    rows = (np.empty if lengths == whole else np.zeros)((math.prod(counts), width), np.uint8)
    padded: Any = rows[:, :size].view(values.dtype).reshape(counts + whole)
    chunks = padded[..., *map(slice, lengths)]
    chunks[...] = in_order
    checksums = [checksum(chunks[position]) for position in np.ndindex(counts)]

    rows[:, size] = 0  # HDF5 fills up an odd number of bytes
    sums = np.empty((len(rows), 2), np.uint16)
    fletcher_sums(rows.view(np.uint16), math.ceil(size / 2), sums)
    rows[:, size : size + FLETCHER_BYTES] = sums.byteswap().view(np.uint8)
    stored = list(rows[:, : size + FLETCHER_BYTES])
    return Chunks(
        [deflated(each, values.itemsize) for each in stored] if compress else stored, checksums
    )


def deflated(content: np.ndarray, item_size: int) -> np.ndarray:
    """Bytes after HDF5's shuffle, which leaves any that fill no item at the end, and zlib."""
    whole = len(content) - len(content) % item_size
    shuffled = content[:whole].reshape(-1, item_size).T.tobytes() + content[whole:].tobytes()
    return np.frombuffer(zlib.compress(shuffled, ZLIB_LEVEL), np.uint8)


class _Reserving(io.FileIO):
    """The file under h5py. It takes note of where HDF5 puts one `chunk`, and writes all else.

    HDF5 cannot close a file after an error, so a `failure` is kept from it and raised afterwards.
    """

    chunk = np.empty(0, np.uint8)
    place: int | None = None
    failure: OSError | None = None

    def write(self, content: Any) -> int:
        given: Any = np.frombuffer(content, np.uint8)
        if len(given) == len(self.chunk) and np.may_share_memory(given, self.chunk):
            self.place = self.tell()
            return len(given)
        with self._keeping_failure():
            while len(given):  # h5py would not notice a short write
                given = given[super().write(given) :]
        return len(content)

    def truncate(self, size: Any = None) -> int:
        with self._keeping_failure():
            super().truncate(size)
        return size

    @contextlib.contextmanager
    def _keeping_failure(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            self.failure = self.failure or error.with_traceback(None)

    def check(self) -> None:
        if self.failure:
            raise self.failure


class ChunkFile:
    """A netCDF file whose variables are defined, open for their chunks."""

    def __init__(self, path: Path, mode: str) -> None:
        with contextlib.ExitStack() as opened:
            self._bytes = opened.enter_context(_Reserving(path, mode))
            self._file = opened.enter_context(h5py.File(self._bytes, mode, rdcc_nbytes=0))
            self._opened = opened.pop_all()
        self._variables: dict[str, Any] = {}

    def open_variable(self, name: str, *, compress: bool) -> None:
        """Provided that the file expects its chunks as they are encoded here."""
        self._variables[name] = self._file[name].id
        settings, filters = self._variables[name].get_create_plist(), h5py.h5z
        found = [settings.get_filter(index)[0] for index in range(settings.get_nfilters())]
        packing = [filters.FILTER_SHUFFLE, filters.FILTER_DEFLATE] if compress else []
        if found != [filters.FILTER_FLETCHER32, *packing]:
            raise OSError("compressing needs version 4.9 or later of the netCDF C library")

    def write(self, name: str, corners: Iterable[tuple[int, ...]], chunks: Chunks) -> None:
        """HDF5 reserves a place for each, and those that adjoin are then written together."""
        variable, end = self._variables[name], None
        runs: dict[int, list[Any]] = {}
        run: list[Any] = []
        for corner, stored in zip(corners, chunks.stored, strict=True):
            self._bytes.chunk, self._bytes.place = stored, None
            variable.write_direct_chunk(corner, stored)
            if (place := self._bytes.place) is None:  # HDF5 has written a copy
                continue
            if place != end or len(run) == _MOST_PIECES:
                run = runs[place] = []
            run.append(stored)
            end = place + len(stored)
        self._bytes.chunk = _Reserving.chunk
        for start, run in runs.items():
            if os.pwritev(self._bytes.fileno(), run, start) < sum(map(len, run)):
                self._bytes.seek(start)  # a second try either succeeds or says why not
                self._bytes.writelines(run)
        self._bytes.check()

    def close(self) -> None:
        self._opened.close()
        self._bytes.check()
