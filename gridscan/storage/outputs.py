"""Where a job's blocks are going, and which are still to do. Only `write` touches the disk."""

import functools
import shutil
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from pathlib import Path

import numpy as np
import xarray as xr

from gridscan._errors import InputError
from gridscan._sizes import size_text
from gridscan._version import VERSION
from gridscan.arrays.allocation import thread_count
from gridscan.arrays.checks import Arrays, warn_caller
from gridscan.engine.blocks import Blocks, Region
from gridscan.engine.execution import Progress, run_blocks
from gridscan.engine.job import Job
from gridscan.engine.provenance import history_line
from gridscan.storage.edits import EDITED_ATTRIBUTE, UNVERIFIED_ATTRIBUTE, check_whole_job
from gridscan.storage.ledger import parse_shard
from gridscan.storage.netcdf_chunks import deflated, encoded_block, stored_points
from gridscan.storage.netcdf_writing import block_writer
from gridscan.storage.opening import open_checked
from gridscan.storage.paths import (
    PathLike,
    check_apart,
    check_output,
    ending_of,
    output_path,
    remove_abandoned,
)
from gridscan.storage.schema import dated

Source = Callable[[Region], Arrays]

_SAMPLED_BLOCKS = 8
_SAMPLED_BYTES = 1 << 20
_BYTES_WORTH_A_THREAD = 8 << 20  # to compress and write


def output_for(
    path: PathLike,
    job: Job,
    *,
    compress: bool,
    overwrite: bool,
    shard: str | tuple[int, int] | None = None,
) -> "Output":
    """The output that the name's ending asks for."""
    if ending_of(path, (".nc", ".zarr")) == ".zarr":
        return StoreOutput(output_path(path), job, overwrite, shard)
    if parse_shard(shard).total > 1:
        raise InputError("shards need a .zarr output, since a netCDF file has only one writer")
    check_output(path, (".nc",), overwrite)
    return FileOutput(output_path(path), job, overwrite, compress)


class Output(ABC):
    path: Path
    job: Job
    blocks: Blocks
    pending: np.ndarray
    compress: bool
    resumable: bool
    begun_by: str = VERSION

    @property
    def pending_bytes(self) -> int:
        """Before any compression."""
        return self.blocks.points(self.pending) * self.job.bytes_per_point

    @property
    def free_bytes(self) -> int:
        return shutil.disk_usage(self.path if self.path.is_dir() else self.path.parent).free

    def threads_to_use(self, threads: int | None) -> int:
        return thread_count(threads)

    def write(self, command: str, threads: int | None, progress: Progress | None) -> Path:
        """Compute and write the pending blocks."""
        run = functools.partial(run_blocks, threads=self.threads_to_use(threads), progress=progress)
        return self.write_from(self.job.compute, self.job.dataset(command), run)

    def write_from(self, source: Source, layout: xr.Dataset, run: Callable[..., None]) -> Path:
        """Write the pending blocks, with the attributes of `layout`; `run` is like `run_blocks`."""
        remove_abandoned(self.path.parent, self.path.name)
        self._check_room(source)
        self._write(dated(layout), source, run)
        return self.path

    def _check_room(self, source: Source) -> None:
        needed, free = float(self.pending_bytes), self.free_bytes
        if needed > free and self.compress:
            sample = np.random.default_rng(0).choice(self.pending, _SAMPLED_BLOCKS).tolist()
            regions = map(self._part_of, set(sample))
            arrays = (array for region in regions for array in source(region).values())
            needed *= _compression_ratio(arrays, self._packed_size)
        if needed > free:
            raise InputError(
                f"not enough disk space for {self.path}: it needs about {size_text(needed)} "
                f"and {size_text(free)} is free"
            )

    def _part_of(self, index: int) -> Region:
        """As much of a block as is computed at once."""
        return self.blocks.region(index)

    @abstractmethod
    def _packed_size(self, values: np.ndarray) -> int: ...

    @abstractmethod
    def _write(self, layout: xr.Dataset, source: Source, run: Callable[..., None]) -> None: ...


def _compression_ratio(arrays: Iterable[np.ndarray], packed_size: Callable[..., int]) -> float:
    """An estimate from stretches of each array."""
    raw = packed = 0.0
    for array in arrays:
        pieces = np.array_split(array.ravel(), 256)[:: -(-array.nbytes // _SAMPLED_BYTES)]
        sample = np.concatenate(pieces)
        raw += array.nbytes
        packed += array.nbytes * min(packed_size(sample) / sample.nbytes, 1)
    return packed / raw


class FileOutput(Output):
    """A netCDF file. Blocks are computed anywhere and written by this process."""

    resumable = False

    def __init__(self, path: Path, job: Job, overwrite: bool, compress: bool) -> None:
        self.path, self.job, self.overwrite, self.compress = path, job, overwrite, compress
        self.blocks = job.blocks()
        self.pending = np.arange(len(self.blocks))

    @property
    def pending_bytes(self) -> int:
        return stored_points(self.blocks) * self.job.bytes_per_point

    def _packed_size(self, values: np.ndarray) -> int:
        return len(deflated(values.view(np.uint8), values.itemsize))

    def _write(self, layout: xr.Dataset, source: Source, run: Callable[..., None]) -> None:
        options = {"compress": self.compress, "overwrite": self.overwrite}
        with block_writer(self.path, self.job, layout, self.blocks, **options) as write:
            encode = functools.partial(encoded_block, source, self.blocks, compress=self.compress)
            run(encode, self.blocks, collect=write)


class StoreOutput(Output):
    """A Zarr store. Whoever computes a block writes it."""

    compress = resumable = True

    def __init__(
        self, path: Path, job: Job, overwrite: bool, shard: str | tuple[int, int] | None
    ) -> None:
        from gridscan.storage.zarr_layout import Layout
        from gridscan.storage.zarr_store import Store, check_replaceable, is_vacant

        self.path, self.job, self.overwrite = path, job, overwrite
        self.store = None if overwrite or is_vacant(path) else Store.resume(path, job)
        self.shard = parse_shard(
            shard, self.store.ledger.last_division()[1] if self.store else None
        )
        if overwrite and self.shard.total > 1:
            raise InputError(
                "with --overwrite, shards would erase each other; remove the store first"
            )
        if overwrite:
            check_replaceable(path)
        self.layout = self.store.layout if self.store else Layout.planned(job)
        self.blocks = self.layout.blocks
        if self.store:
            self.begun_by = self.store.attributes.get("gridscan_version", VERSION)
        share = self.shard.share(len(self.blocks))
        self.pending = self.store.ledger.missing(share) if self.store else share

    def threads_to_use(self, threads: int | None) -> int:
        """The number asked for, or else as many as the pending blocks can keep busy.

        A small store's time goes on making files, where threads only wait for each other.
        """
        if threads is not None:
            return thread_count(threads)
        for_computing = self.blocks.points(self.pending) // self.job.least_points
        for_writing = self.pending_bytes // _BYTES_WORTH_A_THREAD
        useful, allotted = max(for_computing, for_writing, 1), thread_count(None)
        return min(useful, allotted)

    def write(self, command: str, threads: int | None, progress: Progress | None) -> Path:
        if self.store and not self.store.job.is_current:
            if len(self.store.missing()):
                raise self._would_mix()
            saved = self.store.job
            remark = saved.outdated or f"its safe values may promise less key: {saved.superseded}"
            warn_caller(f"{self.path} is kept as it is, but {remark}")
            return self.path
        if len(self.pending):
            self.job.check_can_compute()
        is_new_here = self.begun_by != VERSION and len(self.pending)
        if self.store and (is_new_here or self.job.model):
            self.store.recompute_sample()
        return super().write(command, threads, progress)

    def _would_mix(self) -> InputError:
        older = self.store.job if self.store and not self.store.job.is_current else self.job
        change = "a correction" if older.outdated else "an improvement"
        return InputError(
            f"adding to {self.path} would mix values from before and after {change}: in an "
            f"earlier release, {older.outdated or older.superseded}. It still opens as it is, with "
            "partial=True if incomplete. Compute the job afresh, under another name or with "
            "--overwrite"
        )

    def _part_of(self, index: int) -> Region:
        return self.layout.sample_of(index)

    def _packed_size(self, values: np.ndarray) -> int:
        return len(self.layout.blosc.encode(values))

    def _write(self, layout: xr.Dataset, source: Source, run: Callable[..., None]) -> None:
        from gridscan.storage.zarr_store import Store

        if store := self.store:
            if store.job.revision != self.job.revision:
                raise self._would_mix()
            if lacking := store.job.variables.keys() - self.job.variables.keys():
                raise InputError(f"{self.path} needs {min(lacking)}, which these values lack")
            is_marked = UNVERIFIED_ATTRIBUTE in store.attributes
            if UNVERIFIED_ATTRIBUTE in layout.attrs and not is_marked and len(self.pending):
                raise InputError(
                    f"unverified values cannot be added to {self.path}; use a new name"
                )
            store.prepare()
        else:
            store = Store.create(self.path, self.job, layout, self.overwrite)
        if store.blocks != self.blocks or store.job.revision != self.job.revision:
            raise InputError(f"another gridscan version just created {self.path}; run this again")
        if len(self.pending) and self.shard.total > 1:
            store.ledger.note(self.shard)
        run(functools.partial(store.write_block, source), self.blocks, self.pending)
        store.check_unreplaced()
        store.ledger.tidy()


def copy_dataset(
    source: PathLike,
    target: PathLike,
    *,
    compress: bool,
    overwrite: bool,
    threads: int | None,
    progress: Progress | None,
) -> Path:
    check_apart(source, target)
    dataset, job, _, edits = open_checked(source)
    with dataset:
        if not job:
            raise InputError(
                f"{source} has no values on a grid; only scans, surfaces and links convert"
            )
        history = [
            *str(dataset.attrs.get("history", "")).splitlines(),
            history_line("gridscan.convert"),
        ]
        layout = job.dataset("").assign_attrs(dataset.attrs, history="\n".join(history))
        if not job.is_current:  # the old values keep their old meaning
            for name in layout.keys() & dataset.keys():
                layout[name].attrs = dataset[name].attrs
        if edits.changes:
            raise InputError(
                f"{source} was changed after gridscan wrote it ({'; '.join(edits.changes)}); "
                "convert it with xarray"
            )
        layout.attrs.pop(EDITED_ATTRIBUTE, None)  # the mark that it is unverified goes along
        output = output_for(target, job, compress=compress, overwrite=overwrite)
        if edits.is_a_copy and not job.outdated and job.can_compute:
            check_whole_job(dataset, job, source, threads=threads, progress=None)
        workers = thread_count(threads)
        run = functools.partial(run_blocks, threads=workers, progress=progress, local=True)
        return output.write_from(functools.partial(_read, dataset), layout, run)


def _read(dataset: xr.Dataset, region: Region) -> Arrays:
    return {str(name): array.variable[(..., *region)].values for name, array in dataset.items()}
