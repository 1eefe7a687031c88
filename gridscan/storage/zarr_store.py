"""A Zarr store that many processes fill at once, and whose every read is checked by its ledger."""

import bisect
import contextlib
import functools
import itertools
import json
import os
import shutil
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from zarr.buffer import default_buffer_prototype
from zarr.storage import MemoryStore

from gridscan._errors import InputError
from gridscan.arrays.checks import Arrays
from gridscan.engine.blocks import Blocks, Region
from gridscan.engine.job import Job
from gridscan.engine.provenance import spec_hash, without_fingerprint
from gridscan.storage.chunks import Selection, lazy_values
from gridscan.storage.edits import check_against_job, edits_to
from gridscan.storage.ledger import CHECKSUM_BYTES, FOLDER, Ledger, Parts, has_ledger
from gridscan.storage.paths import STAGED, keeping_fresh, staged
from gridscan.storage.schema import differences, grid_job
from gridscan.storage.zarr_layout import (
    METADATA,
    Layout,
    changed_root,
    check_plain,
    edited,
    empty_store,
    listed_arrays,
    read_root,
    was_rewritten,
)

_BLOCKS_RECOMPUTED = 16
_BLOCKS_RECOMPUTED_OF_A_MODEL = 64  # which may have changed in only a part of its range

UNREADABLE = (ValueError, RuntimeError, LookupError, TypeError, AttributeError, ArithmeticError)


def is_vacant(path: Path) -> bool:
    return not path.exists() or (path.is_dir() and all(map(STAGED.fullmatch, os.listdir(path))))


def check_replaceable(path: Path) -> None:
    """Even --overwrite removes only what gridscan made."""
    if not is_vacant(path) and not has_ledger(path):
        raise InputError(f"{path} exists and is not a gridscan store, so it will not be replaced")


@dataclass(frozen=True)
class Store:
    path: Path
    job: Job
    layout: Layout
    ledger: Ledger
    identity: int
    root: bytes
    attributes: dict[str, Any]

    @classmethod
    def open(cls, path: Path) -> "Store":
        """An existing store, with the blocks that it was created with."""
        content, root = read_root(path)
        job = grid_job(root["attributes"], path)
        ledger = Ledger(path, root["attributes"]["gridscan_job_sha256"])
        if not job or (identity := ledger.identity()) is None:
            raise InputError(
                f"{path} has no record of which blocks are complete, so gridscan cannot vouch for "
                "it or add to it"
            )
        try:
            check_plain(root)
            listed = listed_arrays(root, job, path)
            layout = Layout.saved(listed[next(iter(job.variables))], job.shape)
        except InputError:
            raise
        except UNREADABLE:
            raise changed_root(path) from None
        return cls(path, job, layout, ledger, identity, content, root["attributes"])

    @classmethod
    def resume(cls, path: Path, job: Job) -> "Store":
        """The store at `path`, provided that it holds this job."""
        store = cls.open(path)
        changes = differences(store.job.spec, job.spec)
        if not differences(without_fingerprint(store.job.spec), without_fingerprint(job.spec)):
            store = store.with_model(job.model)  # which can say how a model differs
        if changes:
            raise InputError(
                f"{path} holds a different job: {'; '.join(changes)}. "
                "Choose another name or pass --overwrite"
            )
        return store

    def with_model(self, model: Any) -> "Store":
        job = self.job.with_model(model, self.attributes)
        if job.model:
            job.model.check_files(self.ledger.data_files())
        return replace(self, job=job)

    def _enter_data_files(self) -> None:
        """A model may read a file at only a few points, and so in only one writer's blocks."""
        if model := self.job.model:
            for name, digest in list(model.files.digests.items()):
                if self.ledger.enter_data_file(name, digest) != digest:
                    raise model.changed(f"the file {name} was another for other blocks")

    @classmethod
    def create(cls, path: Path, job: Job, dataset: xr.Dataset, overwrite: bool) -> "Store":
        """A store that is prepared for writing. The first of racing jobs wins.

        A folder made in advance is filled where it stands, and so keeps its mode and striping.
        """
        files = empty_store(job, dataset, Layout.planned(job))

        def found(folder: Path) -> None:
            ledger = Ledger(folder, spec_hash(job.spec))
            ledger.found(files[f"{FOLDER}/{METADATA}"], files[METADATA])

        if is_vacant(path):
            path.mkdir(exist_ok=True)
            found(path)
        elif overwrite:
            check_replaceable(path)
            with staged(path.parent, path.name) as new, staged(path.parent, path.name) as old:
                _make_folder_like(path, new)
                found(new)
                path.rename(old)
                new.rename(path)
        store = cls.resume(path, job)
        store.prepare(files if store.root == files[METADATA] else None)
        return store

    @property
    def blocks(self) -> Blocks:
        return self.layout.blocks

    def check_unreplaced(self) -> None:
        if self.ledger.identity() != self.identity:
            raise self.ledger.gone()

    def prepare(self, files: dict[str, bytes] | None = None) -> None:
        """Before writing: clear away what killed runs left, and add or mend the coordinates.

        `files` are those of this store when empty, if they are at hand.
        """
        self.check_unreplaced()
        self.ledger.prepare()
        self.ledger.tidy()
        if self.dataset() is None:
            job = self.job
            files = files or empty_store(job, job.dataset(""), self.layout)
            listed = {METADATA, *json.loads(self.root)["consolidated_metadata"]["metadata"]}
            keys = [key for key in files if key.partition("/")[0] in listed]
            for key in sorted(keys, key=METADATA.__eq__):  # the root comes last
                content = self.root if key == METADATA else files[key]
                self.ledger.put(self.path / key, content, flush=True)

    def _key(self, name: str, index: int) -> str:
        return self.layout.key(name, len(self.job.lead(name)), index)

    def write_block(self, source: Callable[[Region], Arrays], index: int) -> None:
        with keeping_fresh() if self.layout.is_sharded else contextlib.nullcontext():
            self.ledger.commit(index, functools.partial(self._parts, source, index))

    def _parts(self, source: Callable[[Region], Arrays], index: int) -> Iterator[Parts]:
        """One chunk is in memory at a time."""
        keys = {name: self._key(name, index) for name in self.job.variables}
        sizes: dict[str, list[int]] = {key: [] for key in keys.values()}
        for chunk in self.layout.chunks_in(index):
            arrays, parts = source(self.layout.chunks.region(chunk)), {}
            for name, key in keys.items():  # an older store may have fewer than the source
                parts[key] = self.layout.encode(arrays[name], self.job.variables[name].unwritten)
                sizes[key].append(len(parts[key]) + CHECKSUM_BYTES)
            del arrays
            self._enter_data_files()
            yield parts
        if self.layout.is_sharded:
            yield {key: self.layout.shard_index(index, each) for key, each in sizes.items()}

    def dataset(self, missing: Any = ()) -> xr.Dataset | None:
        """Lazy, with the `missing` blocks unwritten; None unless the coordinates are intact."""
        if not (self.path / METADATA).exists():
            return None
        try:
            saved = _FilesAsOpened(self.path, self.root).dataset()
            edits = edits_to(saved, self.job)
        except UNREADABLE:
            if was_rewritten(self.path):
                raise changed_root(self.path) from None
            return None
        if edits.leave_the_job_whole:
            for name in self.job.variables:
                saved.variables[name].data = self._checked_values(saved, name, missing)
            return saved
        if was_rewritten(self.path):
            raise edited(self.path, edits.text)
        return None

    def _checked_values(self, saved: xr.Dataset, name: str, missing: Sequence[int]) -> Any:
        like = saved.variables[name]
        leading, unwritten = like.shape[: -len(self.job.shape)], self.job.variables[name].unwritten
        array = _CheckedArray(
            self.ledger, self.layout, name, leading, like.dtype, unwritten, missing
        )
        return lazy_values(array.read, like)

    def recompute_sample(self) -> None:
        """Raise an error unless some sound blocks have the values that this release gives."""
        missing = self.missing()
        done = np.setdiff1d(np.arange(len(self.blocks)), missing)
        if (saved := self.dataset(missing)) is None:
            return
        most = _BLOCKS_RECOMPUTED_OF_A_MODEL if self.job.of_a_model else _BLOCKS_RECOMPUTED
        for index in done[:: max(len(done) // most, 1)].tolist():
            if self.is_sound(index):
                check_against_job(saved, self.job, self.layout.sample_of(index), self.path)

    def missing(self) -> np.ndarray:
        return self.ledger.missing(np.arange(len(self.blocks)))

    def is_sound(self, index: int) -> bool:
        """Whether every file of a block is, byte for byte, the one entered in the ledger."""
        part_count = len(self.layout.chunks_in(index)) + self.layout.is_sharded  # with an index
        try:
            for name, number in itertools.product(self.job.variables, range(part_count)):
                self.ledger.part(index, self._key(name, index), number)
        except (InputError, OSError):
            return False
        return True


def _make_folder_like(model: Path, folder: Path) -> None:
    """With the same group, mode and extended attributes, which hold ACLs and Lustre's striping."""
    folder.mkdir()
    with contextlib.suppress(OSError, AttributeError):
        os.chown(folder, -1, model.stat().st_gid)
    with contextlib.suppress(OSError):
        shutil.copystat(model, folder)
        os.utime(folder)  # or it would look abandoned


@dataclass(frozen=True, eq=False)
class _CheckedArray:
    """One of the job's variables, read on the caller's thread and through the ledger."""

    ledger: Ledger
    layout: Layout
    name: str
    leading: tuple[int, ...]  # the lengths of its axes before the grid's, which are never cut
    dtype: np.dtype
    unwritten: float
    missing: Sequence[int]  # in ascending order; these stay hidden, whatever their files hold

    def read(self, key: Region) -> np.ndarray:
        on_the_grid = self.layout.chunks
        chunks = Blocks(self.leading + on_the_grid.shape, self.leading + on_the_grid.chunks)
        return Selection(chunks, key).read(self._chunk, self.dtype)

    def _chunk(self, number: int, region: Region) -> np.ndarray:
        lengths = [part.stop - part.start for part in region]
        index = self.layout.block_at(region[len(self.leading) :])
        if index in self.missing[bisect.bisect_left(self.missing, index) :][:1]:
            return np.full(lengths, self.unwritten, self.dtype)
        key = self.layout.key(self.name, len(self.leading), index)
        content = self.ledger.part(index, key, self.layout.chunks_in(index).index(number))
        return self.layout.decode(content, self.leading, self.dtype)[tuple(map(slice, lengths))]


@dataclass(frozen=True, eq=False)
class _FilesAsOpened:
    """A store's files by key, from which Zarr reads all but the job's variables."""

    store: Path
    root: bytes  # as it was on opening, so that no other job's attributes can come in

    def __getitem__(self, key: str) -> Any:
        try:
            content = self.root if key == METADATA else (self.store / key).read_bytes()
        except FileNotFoundError:
            raise KeyError(key) from None
        return default_buffer_prototype().buffer.from_bytes(content)

    def dataset(self) -> xr.Dataset:
        """Lazy but for its coordinates, and without Dask."""
        store: Any = MemoryStore(self, read_only=True)  # type: ignore[arg-type]
        saved = xr.open_dataset(store, engine="zarr", consolidated=True, zarr_format=3, cache=False)
        for name in saved.coords:
            saved.variables[name].load()
        return saved


def open_copy(path: Path) -> xr.Dataset:
    """A store that has no ledger."""
    if not (path / METADATA).is_file():
        raise InputError(f"{path} is not a gridscan dataset: it is not a folder with a {METADATA}")
    try:
        for file in path.glob(f"*/{METADATA}"):
            check_plain(json.loads(file.read_bytes()))
        options: dict[str, Any] = {"consolidated": False, "zarr_format": 3, "decode_times": False}
        copy = xr.open_dataset(path, engine="zarr", cache=False, **options)
        return copy.assign_coords(copy.coords.to_dataset().load().coords)
    except UNREADABLE as error:
        raise InputError(f"cannot read {path}, which gridscan did not write: {error}") from None
