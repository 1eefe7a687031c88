"""gridscan's own checksums in a netCDF file: a CRC-32C for each chunk of each variable.

HDF5's Fletcher-32 travels with its chunk and is zero for zeros. So it misses a chunk that was
zeroed, lost or put in the wrong place. These are kept apart, in a group that xarray passes over.
"""

import itertools
import math
import operator
import zlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import google_crc32c
import numpy as np
import xarray as xr

from gridscan.engine.blocks import Blocks, Region

GROUP = "gridscan_checksums"
TEXT_ATTRIBUTE = "gridscan_crc32"
_FLETCHER_BYTES = 4


class DamagedChunkError(Exception):
    pass


def text_checksum(variable: xr.Variable) -> str:
    """For the attribute TEXT_ATTRIBUTE, of text and of single values."""
    return f"{zlib.crc32(ascii(variable.values.tolist()).encode()):08x}"


def _checksum(chunk: np.ndarray) -> int:
    return google_crc32c.value(chunk.astype(chunk.dtype.newbyteorder("<"), copy=False).tobytes())


def chunk_checksums(values: np.ndarray, chunk_shape: tuple[int, ...]) -> np.ndarray:
    """A table with an entry for each chunk of `values`, which must begin at a chunk's corner."""
    cuts = [
        [slice(start, start + length) for start in range(0, size, length)]
        for size, length in zip(values.shape, chunk_shape, strict=True)
    ]
    checksums = [_checksum(np.asarray(values[region])) for region in itertools.product(*cuts)]
    return np.array(checksums, np.uint32).reshape([len(each) for each in cuts])


class ChecksumTable(NamedTuple):
    """One variable's checksums while its file is written."""

    chunk_shape: tuple[int, ...]
    checksums: np.ndarray

    @classmethod
    def empty(cls, shape: tuple[int, ...], chunk_shape: tuple[int, ...]) -> "ChecksumTable":
        return cls(chunk_shape, np.zeros(Blocks(shape, chunk_shape).counts, np.uint32))

    def enter(self, region: Region, checksums: np.ndarray) -> None:
        """Those of the chunks in a `region` of the last axes."""
        lengths = self.chunk_shape[len(self.chunk_shape) - len(region) :]
        chunks = [
            slice(part.start // length, math.ceil(part.stop / length))
            for part, length in zip(region, lengths, strict=True)
        ]
        every_leading = [slice(None)] * (self.checksums.ndim - len(chunks))
        self.checksums[tuple(every_leading + chunks)] = checksums

    def save(self, file: Any, name: str) -> None:
        """Into a netCDF4.Dataset, as one row in the order of the chunks."""
        group, count = file.createGroup(GROUP), self.checksums.size
        if f"chunks{count}" not in group.dimensions:
            group.createDimension(f"chunks{count}", count)
        row = group.createVariable(name, np.uint32, (f"chunks{count}",), fill_value=False)
        row.chunk_shape = " ".join(map(str, self.chunk_shape))
        row[:] = self.checksums.ravel()


def saved_chunk_shapes(file: Any) -> dict[str, tuple[int, ...]]:
    """Of the variables of an h5py.File that have checksums; of none if any has been cut since."""
    shapes = {}
    for name, row in file[GROUP].items() if GROUP in file else ():
        if (text := row.attrs.get("chunk_shape")) is None or name not in file:
            continue
        chunks = tuple(map(int, text.split())) if isinstance(text, bytes | str) else ()
        shape = file[name].shape
        fits = len(chunks) == len(shape) and all(map(operator.le, chunks, shape))
        if not fits or not all(chunks) or len(Blocks(shape, chunks)) != row.size:
            return {}
        shapes[name] = chunks
    return shapes


@dataclass(frozen=True)
class _Overlap:
    """Along one axis, what a chunk has of a selection."""

    offset: int  # what this chunk's place on the axis adds to its number
    in_file: slice
    in_chunk: slice | np.ndarray
    in_result: slice


def _overlaps(wanted: np.ndarray, chunk_length: int, stride: int) -> Iterator[_Overlap]:
    places, starts = np.unique(wanted // chunk_length, return_index=True)
    ends = [*starts[1:].tolist(), len(wanted)]
    no_repeats = np.diff(wanted).all()
    for place, start, end in zip(places.tolist(), starts.tolist(), ends, strict=False):
        inner = wanted[start:end] - place * chunk_length
        unbroken = no_repeats and inner[-1] - inner[0] + 1 == len(inner)
        yield _Overlap(
            offset=place * stride,
            in_file=slice(place * chunk_length, (place + 1) * chunk_length),
            in_chunk=slice(inner[0], inner[-1] + 1) if unbroken else inner,
            in_result=slice(start, end),
        )


def _chunk_reader(variable: Any, chunk_shape: tuple[int, ...]) -> Callable[[Region], np.ndarray]:
    """Where it can, it spares HDF5 the Fletcher-32, which takes longer than all the rest."""
    shape, dtype = variable.shape, variable.dtype
    only_fletcher = variable.fletcher32 and variable.id.get_create_plist().get_nfilters() == 1
    if not only_fletcher or variable.chunks != chunk_shape:
        return lambda region: np.asarray(variable[region], dtype)
    stored = np.zeros(math.prod(chunk_shape) * dtype.itemsize + _FLETCHER_BYTES, np.uint8)
    padded = stored[:-_FLETCHER_BYTES].view(dtype).reshape(chunk_shape)

    def read_directly(region: Region) -> np.ndarray:
        corner = tuple(part.start for part in region)
        variable.id.read_direct_chunk(corner, out=stored)
        return padded[tuple(slice(size - start) for size, start in zip(shape, corner, strict=True))]

    return read_directly


def read_checked(file: Any, name: str, chunk_shape: tuple[int, ...], key: Region) -> np.ndarray:
    """Read from an h5py.File chunk by chunk. `key` has ascending positions along each axis."""
    variable, checksums = file[name], file[GROUP][name]
    wanted = [np.arange(size)[part] for size, part in zip(variable.shape, key, strict=True)]
    counts = Blocks(variable.shape, chunk_shape).counts
    axes = [
        list(_overlaps(np.atleast_1d(positions), chunk_shape[axis], math.prod(counts[axis + 1 :])))
        for axis, positions in enumerate(wanted)
    ]
    result = np.empty([np.size(positions) for positions in wanted], variable.dtype)
    if result.size:
        first, last = (sum(overlaps[end].offset for overlaps in axes) for end in (0, -1))
        expected = checksums[first : last + 1]
        read_chunk = _chunk_reader(variable, chunk_shape)
        for parts in itertools.product(*axes):
            chunk = read_chunk(tuple(part.in_file for part in parts))
            if _checksum(chunk) != expected[sum(part.offset for part in parts) - first]:
                raise DamagedChunkError(
                    f"a chunk of {name} does not match its checksum, or was edited"
                )
            for axis, part in enumerate(parts):
                chunk = chunk[(slice(None),) * axis + (part.in_chunk,)]
            result[tuple(part.in_result for part in parts)] = chunk
    return result.reshape([len(positions) for positions in wanted if np.ndim(positions)])
