"""A store's arrays: zarr-python writes them, and each read is checked by the ledger."""

import asyncio
import functools
import math
import warnings
from collections.abc import Callable, Container, Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any

import numcodecs
import numpy as np
import xarray as xr
import zarr
from zarr.codecs import BloscCodec, Crc32cCodec
from zarr.storage import MemoryStore, StorePath

from gridscan._errors import InputError
from gridscan.arrays.checks import Arrays
from gridscan.scans.blocks import Blocks, Region, Tiling
from gridscan.storage.chunks import Selection
from gridscan.storage.description import Description, skeleton
from gridscan.storage.ledger import CHECKSUM_BYTES, FOLDER, File, Ledger, Part

# What compresses is the stretches of NaN, which a shuffle and a harder search only slow down.
_BLOSC: dict[str, Any] = {"cname": "lz4", "clevel": 1, "blocksize": 1 << 14}
_BLOSC_SIZE = slice(4, 8)  # where its header has the number of bytes before compression
_INDEX_ENTRY_BYTES = 16  # a shard's index has where each chunk starts, and its size
_MOST_FILES = 90_000
_MOST_BLOCK_BYTES = 512 << 20  # Zarr has all of a file in memory while it writes it


def in_few_files(tiling: Tiling, variables: int, bytes_per_point: int) -> Tiling:
    """With larger blocks if there would be too many files: one for each variable, and the entry."""
    usual, most_blocks = tiling.blocks, _MOST_FILES // (variables + 1)
    longest_run = _MOST_BLOCK_BYTES // (bytes_per_point * math.prod(usual.chunks))
    blocks, run = usual, 1
    while len(blocks) > most_blocks and run < longest_run:
        run = min(max(len(usual) // most_blocks, math.ceil(1.1 * run)), longest_run)
        blocks = usual.in_runs_of(run)
    return Tiling(tiling.chunks, blocks)


def empty_store(template: xr.Dataset, description: Description, tiling: Tiling) -> dict[str, bytes]:
    """The files of a store that has its coordinates and no results."""
    files: dict[str, Any] = {}
    store, bare = MemoryStore(files), skeleton(template)
    encoding: dict[Any, Any] = {
        name: {"chunks": array.shape, "compressors": [Crc32cCodec()], "_FillValue": None}
        for name, array in bare.coords.items()
    }
    bare.to_zarr(
        store, zarr_format=3, consolidated=False, encoding=encoding, write_empty_chunks=True
    )
    for name, stored in description.variables.items():
        array = template[name]
        leading = array.shape[: -len(description.axes)]
        zarr.create_array(
            store,
            name=name,
            zarr_format=3,
            shape=array.shape,
            chunks=leading + tiling.chunks.chunks,
            shards=None if tiling.blocks == tiling.chunks else leading + tiling.blocks.chunks,
            # Each slash would make a folder, and quotas count those too.
            chunk_key_encoding={"name": "default", "separator": "."},
            dtype=stored.dtype,
            compressors=(BloscCodec(shuffle="noshuffle", typesize=1, **_BLOSC), Crc32cCodec()),
            fill_value=stored.fill,
            dimension_names=stored.dims,
            attributes={key: np.asarray(value).tolist() for key, value in array.attrs.items()},
        )
    with warnings.catch_warnings():
        # Without this index of the arrays, xarray would warn every reader instead.
        warnings.filterwarnings("ignore", "Consolidated metadata")
        zarr.consolidate_metadata(store, zarr_format=3)
    zarr.create_group(store, path=FOLDER, zarr_format=3)  # or readers would stumble on it
    return {key: content.to_bytes() for key, content in files.items()}


def packed_size(values: np.ndarray) -> int:
    return len(numcodecs.Blosc(shuffle=numcodecs.Blosc.NOSHUFFLE, **_BLOSC).encode(values))


@dataclass(frozen=True, eq=False)
class StoredArray:
    """A variable has a file for each block: one chunk, or a shard of chunks and their index."""

    name: str
    metadata: dict[str, Any]
    files: Blocks
    chunks: Blocks
    is_sharded: bool

    @classmethod
    def of(cls, name: str, metadata: dict[str, Any]) -> "StoredArray":
        shape, (codec, *_) = tuple(metadata["shape"]), metadata["codecs"]
        is_sharded = codec["name"] == "sharding_indexed"
        in_a_file = tuple(metadata["chunk_grid"]["configuration"]["chunk_shape"])
        in_a_chunk = tuple(codec["configuration"]["chunk_shape"]) if is_sharded else in_a_file
        return cls(name, metadata, Blocks(shape, in_a_file), Blocks(shape, in_a_chunk), is_sharded)

    def key(self, index: int) -> str:
        separator = self.metadata["chunk_key_encoding"]["configuration"]["separator"]
        return f"{self.name}/{separator.join(map(str, ('c', *self.files.position(index))))}"

    @property
    def _in_a_shard(self) -> tuple[int, ...]:
        return Blocks(self.files.chunks, self.chunks.chunks).counts

    async def file_of(self, index: int, values: np.ndarray) -> File:
        written: dict[str, Any] = {}
        place = StorePath(MemoryStore(written), self.name)
        metadata: Any = self.metadata
        array = zarr.AsyncArray(metadata, place, config={"write_empty_chunks": True})
        await array.setitem(self.files.region(index), values)
        content = written[self.key(index)].as_numpy_array().view(np.uint8)
        if not self.is_sharded:
            return File(content, [len(content)])
        index_size = _INDEX_ENTRY_BYTES * math.prod(self._in_a_shard)
        table = content[-index_size - CHECKSUM_BYTES : -CHECKSUM_BYTES]
        starts, sizes = table.view("<u8").reshape(-1, 2).T
        present = starts < len(content)  # the others lie beyond the grid's edge
        return File(content, [*sorted((starts + sizes)[present].tolist()), len(content)])

    def read(self, ledger: Ledger, missing: Container[int], key: Region) -> np.ndarray:
        """On the caller's thread. The `missing` blocks stay hidden, whatever their files hold."""
        dtype = np.dtype(self.metadata["data_type"])
        parts_of = functools.cache(functools.partial(self._parts, ledger))

        def read_chunk(_: int, region: Region) -> np.ndarray:
            lengths = [part.stop - part.start for part in region]
            corner = [part.start for part in region]
            block_position, within_block = np.divmod(corner, self.files.chunks)
            index = int(np.ravel_multi_index(tuple(block_position), self.files.counts))
            if index in missing:
                fill = np.nan if dtype.kind == "f" else self.metadata["fill_value"]
                return np.full(lengths, fill, dtype)
            file, parts, part_of_each_chunk = parts_of(index)
            chunk_position = tuple(within_block // self.chunks.chunks)
            content = ledger.read(file, parts, part_of_each_chunk[chunk_position])
            padded = np.empty(self.chunks.chunks, dtype.newbyteorder("<"))
            if int.from_bytes(content[_BLOSC_SIZE].tobytes(), "little") != padded.nbytes:
                raise InputError("a chunk is not of the size that its store's metadata give")
            numcodecs.Blosc().decode(content, padded)
            return padded[tuple(map(slice, lengths))]

        return Selection(self.chunks, key).read(read_chunk, dtype)

    def _parts(self, ledger: Ledger, index: int) -> tuple[str, list[Part], np.ndarray]:
        """A block's file, its parts, and which of them each of its chunks is."""
        parts, starts = ledger.parts(index, key := self.key(index)), np.zeros(1, np.uint64)
        if self.is_sharded:
            starts = ledger.read(key, parts, -1).view("<u8")[::2]
        numbers = np.searchsorted(np.array([part.start for part in parts], np.uint64), starts)
        return key, parts, numbers.reshape(self._in_a_shard)


class _AtOnce(ThreadPoolExecutor):
    """Runs on the caller's thread what Zarr would hand to threads of its own."""

    def submit(self, task: Callable[..., Any], /, *arguments: Any, **keywords: Any) -> Future[Any]:
        future: Future[Any] = Future()
        future.set_result(task(*arguments, **keywords))
        return future


def files_of(arrays: Mapping[str, StoredArray], index: int, values: Arrays) -> dict[str, File]:
    """Have Zarr encode one block, on one thread so as to stay within the job's allocation."""
    files: dict[str, File] = {}

    async def encode() -> None:
        asyncio.get_running_loop().set_default_executor(_AtOnce())
        for name, array in arrays.items():
            files[array.key(index)] = await array.file_of(index, values.pop(name))

    def run() -> None:
        with asyncio.Runner(loop_factory=asyncio.new_event_loop) as runner:
            runner.run(encode())

    if _has_a_loop():  # as in a notebook, and a thread cannot run a second one
        with ThreadPoolExecutor(1) as helper:
            helper.submit(run).result()
    else:  # a helper thread would hold memory of its own
        run()
    return files


def _has_a_loop() -> bool:
    try:
        asyncio.get_running_loop()
    except RuntimeError:
        return False
    return True
