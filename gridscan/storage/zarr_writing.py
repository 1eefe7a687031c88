"""Filling a Zarr store, from the start or from where earlier runs stopped."""

import collections
import functools
import shutil
from collections.abc import Callable
from pathlib import Path

import numpy as np
import xarray as xr

from gridscan._errors import InputError
from gridscan._version import VERSION
from gridscan.arrays.allocation import thread_count
from gridscan.arrays.checks import Arrays, warn_caller
from gridscan.question.keywords import Progress
from gridscan.scans.blocks import Region
from gridscan.scans.execution import parse_shard
from gridscan.scans.job import Job
from gridscan.scans.provenance import Functions, without_fingerprint
from gridscan.scans.recomputing import check_against_job
from gridscan.storage import older
from gridscan.storage.description import UNVERIFIED_ATTRIBUTE, differences
from gridscan.storage.ledger import FOLDER, Ledger
from gridscan.storage.outputs import Contents, Output
from gridscan.storage.zarr_arrays import empty_store, in_few_files, packed_size
from gridscan.storage.zarr_store import Store, check_replaceable, create_store, is_vacant

_BYTES_WORTH_A_THREAD = 8 << 20  # to compress and write
_BLOCKS_RECOMPUTED = 16
_BLOCKS_RECOMPUTED_OF_A_MODEL = 64  # which may have changed in only a part of its range
_BLOCKS_RECOMPUTED_OF_A_SUMMARY = 1  # of which no part can be checked without all the work


def with_functions_of(
    store: Store, job: Job, functions: Functions, like: xr.Dataset | None = None
) -> Job:
    """The store's `job`, provided that any model and other `functions` are the store's own.

    A design's table is taken from the store, or else from a dataset `like` it.
    """
    coordinates = (like or store.dataset()) if "design" in job.spec else None
    job = job.with_functions(
        functions, (coordinates or xr.Dataset()).assign_attrs(store.attributes)
    )
    for function in job.space.functions.values():
        function.check_files(store.ledger.data_files())
    return job


def recompute_sample(store: Store, job: Job) -> None:
    """Raise an error unless a chunk of each of some sound blocks has the job's values."""
    missing, chunks = store.missing(), store.tiling.chunks
    done = np.setdiff1d(np.arange(len(store.blocks)), missing)
    if (saved := store.dataset(missing.tolist())) is None:
        return
    most = _BLOCKS_RECOMPUTED_OF_A_MODEL if "model" in job.spec else _BLOCKS_RECOMPUTED
    if store.description.is_partial:
        most = _BLOCKS_RECOMPUTED_OF_A_SUMMARY
    for index in done[:: max(len(done) // most, 1)].tolist():
        if store.is_sound(index):
            own = chunks.numbers_in(store.blocks.region(index))
            check_against_job(saved, job, chunks.region(own[index % len(own)]), store.path)


class StoreOutput(Output):
    """Whoever computes a block writes it."""

    compress = resumable = True

    def __init__(
        self, path: Path, contents: Contents, overwrite: bool, shard: str | tuple[int, int] | None
    ) -> None:
        self.path, self.contents, self.overwrite = path, contents, overwrite
        _check_names(contents.template)
        self.store = None if overwrite or is_vacant(path) else self._same_store()
        earlier = self.store.ledger.last_division()[1] if self.store else None
        self.shard = parse_shard(shard, earlier)
        if overwrite and self.shard.total > 1:
            raise InputError(
                "with --overwrite, shards would erase each other; remove the store first"
            )
        if overwrite:
            check_replaceable(path)
        planned = in_few_files(contents.tiling, len(contents.template), contents.bytes_per_point)
        self.tiling = self.store.tiling if self.store else planned
        share = self.shard.share(len(self.tiling.blocks))
        self.pending = self.store.missing(share) if self.store else share

    def _takes_these_values(self, store: Store) -> bool:
        ours, theirs = self.contents.description.spec, store.description.spec
        return store.is_of_todays_format and ours.get("revision") == theirs.get("revision")

    def _same_store(self) -> Store:
        """The one at the path, provided that it holds this job."""
        store, job = Store.open(self.path), self.contents.job
        saved, wanted = store.description.spec, self.contents.description.spec
        if not self._takes_these_values(store):
            if len(store.missing()) or store.dataset() is None or not job:
                raise InputError(
                    f"adding to {self.path} would mix the values of two releases. It still opens, "
                    "with partial=True if incomplete. Finish it with gridscan "
                    f"{store.attributes.get('gridscan_version')}, or compute the job afresh, under "
                    "another name or with --overwrite"
                )
            saved = earlier.spec if (earlier := job.like(saved)) else saved
        elif job and not differences(without_fingerprint(saved), without_fingerprint(wanted)):
            # This can say how a model differs.
            with_functions_of(
                store, job.space.job_from(saved), job.space.functions, self.contents.template
            )
        if changes := differences(saved, wanted):
            raise InputError(
                f"{self.path} holds a different job: {'; '.join(changes)}. "
                "Choose another name or pass --overwrite"
            )
        return store

    def threads_to_use(self, threads: int | None) -> int:
        """The number asked for, or else as many as the pending blocks can keep busy.

        A small store's time goes on making files, where threads only wait for each other.
        """
        if threads is not None or not (job := self.contents.job):
            return thread_count(threads)
        for_computing = self.covered.points(self.pending) // job.workload.least_points
        for_writing = self.pending_bytes // _BYTES_WORTH_A_THREAD
        return min(max(for_computing, for_writing, 1), thread_count(None))

    def write(self, threads: int | None, progress: Progress | None) -> Path:
        store, job = self.store, self.contents.job
        if store and not self._takes_these_values(store):
            fault = older.fault_of(store.description.spec, store.arrays)
            remark = f"it is outdated: {fault}" if fault else "another release's formulas made it"
            warn_caller(f"{self.path} is kept as it is, but {remark}")
            return self.path
        if job and len(self.pending):
            job.check_can_compute()
        was_begun_by_another_release = store and store.attributes["gridscan_version"] != VERSION
        adds_to_its_values = was_begun_by_another_release and len(self.pending)
        if store and job and (adds_to_its_values or job.space.functions):
            recompute_sample(store, job)
        if self.overwrite and not is_vacant(self.path):
            # Try one point first, so that a job which is refused does not cost the old store.
            self.contents.source((slice(0, 1),) * len(self.tiling.blocks.shape))
        return super().write(threads, progress)

    def _packed_size(self, values: np.ndarray) -> int:
        return packed_size(values)

    def _write(self, template: xr.Dataset, run: Callable[..., None]) -> None:
        description, had_a_folder = self.contents.description, self.path.is_dir()
        files = functools.cache(lambda: empty_store(template, description, self.tiling))
        if not (store := self.store):
            create_store(self.path, files(), template.gridscan_job_sha256, self.overwrite)
            store = self._same_store()
        if store.tiling != self.tiling or not self._takes_these_values(store):
            raise InputError(f"another gridscan version just created {self.path}; run this again")
        is_unverified = UNVERIFIED_ATTRIBUTE in template.attrs.keys() - store.attributes.keys()
        if is_unverified and len(self.pending):
            raise InputError(f"unverified values cannot be added to {self.path}; use a new name")
        store.prepare(files)
        if len(self.pending) and self.shard.total > 1:
            store.ledger.note(self.shard)

        job = self.contents.job
        source = functools.partial(_computed, job, store.ledger) if job else self.contents.source
        try:
            run(functools.partial(store.write_block, source), self.covered, self.pending)
        except InputError:
            is_ours_alone = not self.store and self.shard.total == 1
            if is_ours_alone and not len(store.ledger.entered(self.pending)):
                _remove_store(store, keep_folder=had_a_folder)
            raise
        store.check_unreplaced()
        store.publish_if_complete()
        store.ledger.tidy()


def _computed(job: Job, ledger: Ledger, region: Region) -> Arrays:
    """A model may read a file at only a few points, and so in only one writer's blocks."""
    values = job.compute(region)
    for function in job.space.functions.values():
        for name, digest in list(function.files.digests.items()):
            if ledger.enter_data_file(name, digest) != digest:
                raise function.changed(f"the file {name} was another for other blocks")
    return values


def _check_names(template: xr.Dataset) -> None:
    """Each is a folder, and macOS and Windows do not tell capitals from small letters."""
    namesakes = collections.defaultdict(list)
    for name in map(str, (FOLDER, *template.variables)):
        namesakes[name.casefold()].append(name)
    for first, *others in namesakes.values():
        if others:
            raise InputError(
                f"a store cannot hold both {first} and {others[0]}, which many file systems take "
                "for one name; rename a parameter, or save a .nc file"
            )


def _remove_store(store: Store, *, keep_folder: bool) -> None:
    store.check_unreplaced()
    for folder in list(store.path.iterdir()) if keep_folder else [store.path]:
        shutil.rmtree(folder, ignore_errors=True)
