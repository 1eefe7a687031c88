"""How a dataset is laid out and encoded as Zarr, and what other programs have changed of that."""

import contextlib
import json
import math
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numcodecs
import numpy as np
import xarray as xr
import zarr
from zarr.codecs import BloscCodec, Crc32cCodec
from zarr.storage import MemoryStore

from gridscan._errors import InputError
from gridscan._version import format_since
from gridscan.engine.blocks import Blocks, Region
from gridscan.engine.job import Job
from gridscan.storage.ledger import FOLDER, Ledger, has_ledger, root_copy
from gridscan.storage.schema import (
    DECODING_ATTRIBUTES,
    MISSING_ATTRIBUTE,
    saved_spec,
    skeleton,
    stored_type,
)

METADATA = "zarr.json"
# What compresses is the stretches of NaN, which a shuffle and a harder search only slow down.
_NEW_COMPRESSOR = numcodecs.Blosc("lz4", 1, numcodecs.Blosc.NOSHUFFLE, blocksize=1 << 14)
_SHUFFLES: Any = ("noshuffle", "shuffle", "bitshuffle")
_BLOSC_SIZE = slice(4, 8)  # where its header has the number of bytes before compression
_PLAIN_CODECS = {
    "bytes", "blosc", "crc32c", "gzip", "sharding_indexed", "transpose", "vlen-utf8", "zstd",
}  # fmt: skip
_MOST_FILES = 50_000
_FIRST_WITH_SHARDS = "1.3.0"


class Layout(NamedTuple):
    """A block is written and entered as a whole, with one file for each variable.

    As a rule that file is one chunk. In a very large store it is one of Zarr's own shards, which
    holds several chunks and then their index.
    """

    blocks: Blocks
    chunks: Blocks
    blosc: numcodecs.Blosc

    @classmethod
    def planned(cls, job: Job) -> "Layout":
        blocks = chunks = job.blocks()
        in_a_file, most_blocks = 1, _MOST_FILES // (len(job.variables) + 1)  # one is the entry
        while len(blocks) > most_blocks:
            in_a_file = max(math.ceil(len(chunks) / most_blocks), math.ceil(1.1 * in_a_file))
            blocks = chunks.in_runs_of(in_a_file)
        return cls(blocks, chunks, _NEW_COMPRESSOR)

    @classmethod
    def saved(cls, array_metadata: dict[str, Any], shape: tuple[int, ...]) -> "Layout":
        """A store keeps the settings that it was created with, which differ between releases."""
        codecs = {each["name"]: each.get("configuration") for each in array_metadata["codecs"]}
        in_a_file = in_a_chunk = array_metadata["chunk_grid"]["configuration"]["chunk_shape"]
        if sharding := codecs.get("sharding_indexed"):
            codecs = {each["name"]: each.get("configuration") for each in sharding["codecs"]}
            in_a_chunk = sharding["chunk_shape"]
        blosc, shuffle = codecs["blosc"], _SHUFFLES.index(codecs["blosc"]["shuffle"])
        return cls(
            blocks=Blocks(shape, tuple(in_a_file[-len(shape) :])),
            chunks=Blocks(shape, tuple(in_a_chunk[-len(shape) :])),
            blosc=numcodecs.Blosc(blosc["cname"], blosc["clevel"], shuffle, blosc["blocksize"]),
        )

    @property
    def is_sharded(self) -> bool:
        return self.blocks != self.chunks

    @property
    def separator(self) -> str:
        """In a file's name. Each slash makes a folder, and quotas count those too."""
        return "." if self.is_sharded else "/"

    def key(self, name: str, leading_axes: int, index: int) -> str:
        places = ("c", *[0] * leading_axes, *self.blocks.position(index))
        return f"{name}/{self.separator.join(map(str, places))}"

    def chunks_in(self, index: int) -> list[int]:
        """The numbers of a block's chunks, in the order in which its files have them."""
        places = np.ix_(*self._places_in(index))
        return np.ravel_multi_index(places, self.chunks.counts).ravel().tolist()

    def sample_of(self, index: int) -> Region:
        """One chunk of a block, since all of them may not fit in memory."""
        chunks = self.chunks_in(index)
        return self.chunks.region(chunks[index % len(chunks)])

    def _places_in(self, index: int) -> list[range]:
        parts = zip(self.blocks.region(index), self.chunks.chunks, strict=True)
        return [
            range(part.start // length, math.ceil(part.stop / length)) for part, length in parts
        ]

    def block_at(self, region: Region) -> int:
        places = [part.start // each for part, each in zip(region, self.blocks.chunks, strict=True)]
        return int(np.ravel_multi_index(places, self.blocks.counts))

    def shard_index(self, index: int, chunk_sizes: list[int]) -> bytes:
        """Where each chunk begins, and its size. Those beyond the grid's edge are marked absent."""
        room = np.floor_divide(self.blocks.chunks, self.chunks.chunks)
        table = np.full((*room, 2), np.iinfo(np.uint64).max, "<u8")
        present = table[tuple(slice(len(places)) for places in self._places_in(index))]
        starts = np.cumsum(chunk_sizes) - chunk_sizes
        present[...] = np.stack([starts, chunk_sizes], axis=-1).reshape(present.shape)
        return table.tobytes()

    def encode(self, values: np.ndarray, unwritten: float) -> bytes:
        """One variable's chunk, but for its checksum, which the ledger adds.

        Calling the codec here keeps the work on the caller's thread, and so within its allocation.
        """
        values = values.view(stored_type(values.dtype))
        whole = values.shape[: -len(self.chunks.chunks)] + self.chunks.chunks
        if values.shape != whole:  # at the grid's edge
            padding = [(0, full - length) for full, length in zip(whole, values.shape, strict=True)]
            values = np.pad(values, padding, constant_values=unwritten)
        in_order = np.ascontiguousarray(values, values.dtype.newbyteorder("<"))
        # Blosc cuts its input by the size of an item, which only slows it if it does not shuffle.
        return self.blosc.encode(in_order if self.blosc.shuffle else in_order.view(np.uint8))

    def decode(self, content: np.ndarray, leading: tuple[int, ...], dtype: np.dtype) -> np.ndarray:
        """With its padding."""
        values = np.empty(leading + self.chunks.chunks, dtype.newbyteorder("<"))
        if int.from_bytes(content[_BLOSC_SIZE].tobytes(), "little") != values.nbytes:
            raise InputError("a chunk is not of the size that its store's metadata give")
        self.blosc.decode(content, values)
        return values


def empty_store(job: Job, template: xr.Dataset, layout: Layout) -> dict[str, bytes]:
    """The files of a store that has its coordinates and no results."""
    if layout.is_sharded:
        needed = max(template.attrs["gridscan_format"], format_since(_FIRST_WITH_SHARDS))
        template = template.assign_attrs(gridscan_format=needed)
    files: dict[str, Any] = {}
    store, bare = MemoryStore(files), skeleton(template)
    encoding: dict[Any, Any] = {
        name: {"chunks": array.shape, "compressors": [Crc32cCodec()], "_FillValue": None}
        for name, array in bare.coords.items()
    }
    bare.to_zarr(
        store, zarr_format=3, consolidated=False, encoding=encoding, write_empty_chunks=True
    )
    blosc = layout.blosc
    settings = {name: getattr(blosc, name) for name in ("cname", "clevel", "blocksize")}
    for name, array in template.data_vars.items():
        missing = job.variables[str(name)].unwritten
        attributes = {key: np.asarray(value).tolist() for key, value in array.attrs.items()}
        leading = array.shape[: -len(job.shape)]
        zarr.create_array(
            store,
            name=str(name),
            zarr_format=3,
            shape=array.shape,
            chunks=leading + layout.chunks.chunks,
            shards=leading + layout.blocks.chunks if layout.is_sharded else None,
            chunk_key_encoding={"name": "default", "separator": layout.separator},
            dtype=stored_type(array.dtype),
            compressors=(BloscCodec(shuffle=_SHUFFLES[blosc.shuffle], **settings), Crc32cCodec()),
            fill_value=missing,
            dimension_names=list(map(str, array.dims)),
            attributes=attributes | {MISSING_ATTRIBUTE: f"{missing} marks blocks not yet computed"},
        )
    with warnings.catch_warnings():
        # Without this index of the arrays, xarray would warn every reader instead.
        warnings.filterwarnings("ignore", "Consolidated metadata")
        zarr.consolidate_metadata(store, zarr_format=3)
    zarr.create_group(store, path=FOLDER, zarr_format=3)  # or readers would stumble on it
    return {key: content.to_bytes() for key, content in files.items()}


def check_plain(node: dict[str, Any]) -> None:
    """Of a group's or an array's metadata, before Zarr sees them: some codecs run their input."""
    if node.get("zarr_format") != 3:  # the older format names its codecs in other places
        raise InputError("gridscan reads only Zarr's format 3")
    if unknown := set(_codecs_in(node)) - _PLAIN_CODECS:
        raise InputError(f"gridscan does not use the codec {min(unknown)}, which could run code")
    for listed in (node.get("consolidated_metadata") or {}).get("metadata", {}).values():
        check_plain(listed)


def _codecs_in(metadata: dict[str, Any]) -> Iterator[str]:
    for codec in [*metadata.get("codecs", ()), *metadata.get("index_codecs", ())]:
        yield codec["name"]
        yield from _codecs_in(codec.get("configuration", {}))


def edited(path: Path, how: str) -> InputError:
    return InputError(
        f"{path} was edited after gridscan wrote it: {how}. gridscan cannot vouch for it or add to "
        "it, but xarray.open_zarr opens it"
    )


def read_root(path: Path) -> tuple[bytes, dict[str, Any]]:
    """With the attributes that the store was created with, which xarray replaces when it adds."""
    file = path / METADATA if (path / METADATA).is_file() else root_copy(path)
    if file is None:
        raise InputError(f"{path} is not a gridscan dataset: it is not a folder with a {METADATA}")
    content, root = _parsed(file, path)
    if not has_ledger(path) or _names_its_ledger(root["attributes"], path):
        return content, root
    if (copy := root_copy(path)) is None:
        raise edited(path, "its attributes were replaced")
    root["attributes"] |= _parsed(copy, path)[1]["attributes"]
    return json.dumps(root).encode(), root


def _parsed(file: Path, store: Path) -> tuple[bytes, dict[str, Any]]:
    try:
        root = json.loads(content := file.read_bytes())
        return content, root | {"attributes": dict(root.get("attributes", {}))}
    except (ValueError, TypeError, AttributeError):
        raise InputError(f"{store} is damaged: its {METADATA} is truncated or not JSON") from None


def _names_its_ledger(attributes: dict[str, Any], path: Path) -> bool:
    if "gridscan_format" not in attributes:
        return False
    saved_spec(attributes, path)
    return Ledger(path, attributes["gridscan_job_sha256"]).identity() is not None


def was_rewritten(path: Path) -> bool:
    copy = root_copy(path)
    return copy is not None and copy.read_bytes() != (path / METADATA).read_bytes()


def listed_arrays(root: dict[str, Any], job: Job, path: Path) -> dict[str, Any]:
    """The metadata of the store's arrays, provided that the job's still have their shapes."""
    for name in job.variables:
        lengths = zip(job.sizes_of(name).items(), _saved_shape(path / name), strict=False)
        if resized := [dim for (dim, expected), saved in lengths if saved != expected]:
            raise edited(path, f"it was extended or cut along {', '.join(resized)}")
    if not root.get("consolidated_metadata"):
        raise edited(path, "it was written to without consolidating its metadata")
    listed = root["consolidated_metadata"]["metadata"]
    if copy := root_copy(path):
        for name, written in _parsed(copy, path)[1]["consolidated_metadata"]["metadata"].items():
            if name in job.variables and _how_it_is_read(listed[name]) != _how_it_is_read(written):
                raise changed_root(path)
    return listed


def _how_it_is_read(array: dict[str, Any]) -> list[Any]:
    layout = ("shape", "data_type", "chunk_grid", "chunk_key_encoding", "codecs", "fill_value")
    decoding = (*DECODING_ATTRIBUTES, "dtype")
    return [*map(array.get, (*layout, "dimension_names")), *map(array["attributes"].get, decoding)]


def changed_root(path: Path) -> InputError:
    repair = "; to restore it, remove it and run gridscan resume" if root_copy(path) else ""
    return InputError(f"{path} is damaged: its {METADATA} does not describe its arrays{repair}")


def _saved_shape(array: Path) -> list[int]:
    """Empty if the array is yet to be laid out."""
    with contextlib.suppress(OSError, ValueError, KeyError, TypeError):
        return list(json.loads((array / METADATA).read_bytes())["shape"])
    return []
