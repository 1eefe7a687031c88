"""Reading a store so that every chunk is checked against the ledger each time that it is read."""

import asyncio
import bisect
import json
from collections.abc import Container, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from zarr.core.buffer import default_buffer_prototype
from zarr.storage import MemoryStore

from gridscan._errors import InputError
from gridscan.engine.blocks import Blocks
from gridscan.storage.ledger import Ledger
from gridscan.storage.zarr_layout import METADATA

UNREADABLE = (ValueError, RuntimeError, LookupError, TypeError, AttributeError, ArithmeticError)
_PLAIN_CODECS = {
    "bytes", "blosc", "crc32c", "gzip", "sharding_indexed", "transpose", "vlen-utf8", "zstd",
}  # fmt: skip


@dataclass(frozen=True, eq=False)
class VouchedFiles:
    """A store's files by key. Zarr takes a KeyError for a chunk that was never written."""

    ledger: Ledger
    root: bytes  # as it was on opening, so that no other job's attributes can come in
    variables: Container[str]
    blocks: Blocks
    missing: Sequence[int]  # in ascending order; these stay hidden, whatever their chunks hold

    def __getitem__(self, key: str) -> Any:
        return default_buffer_prototype().buffer.from_bytes(self._content(key))

    def _content(self, key: str) -> bytes:
        name, _, position = key.partition("/c/")
        if name in self.variables:
            places = [int(place) for place in position.split("/")[-len(self.blocks.shape) :]]
            index = int(np.ravel_multi_index(places, self.blocks.counts))
            if index in self.missing[bisect.bisect_left(self.missing, index) :][:1]:
                raise KeyError(key)
            return self.ledger.chunk(index, key)
        try:
            return self.root if key == METADATA else (self.ledger.store / key).read_bytes()
        except FileNotFoundError:
            raise KeyError(key) from None

    def dataset(self) -> xr.Dataset:
        """Lazy but for its coordinates, and without Dask."""
        store: Any = _ReadOnThreads(self, read_only=True)  # type: ignore[arg-type]
        saved = xr.open_dataset(store, engine="zarr", consolidated=True, zarr_format=3, cache=False)
        for name in saved.coords:
            saved.variables[name].load()
        return saved


def open_copy(path: Path) -> xr.Dataset:
    """A store that has no ledger. Some codecs unpickle their input, so only plain ones are read."""
    if not (path / METADATA).is_file():
        raise InputError(f"{path} is not a gridscan dataset: it is not a folder with a {METADATA}")
    try:
        for file in path.glob(f"*/{METADATA}"):
            if unknown := set(_codecs_in(json.loads(file.read_bytes()))) - _PLAIN_CODECS:
                raise ValueError(f"gridscan does not use the codec {min(unknown)}")
        options: dict[str, Any] = {"consolidated": False, "zarr_format": 3, "decode_times": False}
        copy = xr.open_dataset(path, engine="zarr", cache=False, **options)
        return copy.assign_coords(copy.coords.to_dataset().load().coords)
    except UNREADABLE as error:
        raise InputError(f"cannot read {path}, which gridscan did not write: {error}") from None


def _codecs_in(metadata: dict[str, Any]) -> Iterator[str]:
    for codec in [*metadata.get("codecs", ()), *metadata.get("index_codecs", ())]:
        yield codec["name"]
        yield from _codecs_in(codec.get("configuration", {}))


class _ReadOnThreads(MemoryStore):
    """Zarr has one thread for all stores, which must not wait for a disk."""

    async def get(self, key: str, prototype: Any = None, byte_range: Any = None) -> Any:
        return await asyncio.to_thread(
            self.get_sync, key, prototype=prototype, byte_range=byte_range
        )
