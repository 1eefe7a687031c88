"""What a saved dataset holds, how much of it is done, and whether it is sound."""

import math
import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from gridscan._errors import InputError
from gridscan.arrays.checks import whole_number
from gridscan.engine.execution import Progress, run_blocks
from gridscan.engine.job import Job
from gridscan.storage.checksums import TEXT_ATTRIBUTE, text_checksum
from gridscan.storage.edits import UNVERIFIED_ATTRIBUTE, NotTheJobsError, check_whole_job, edits_to
from gridscan.storage.ledger import MAX_SHARDS, has_ledger
from gridscan.storage.netcdf_reading import has_checksums
from gridscan.storage.opening import open_checked, pieces
from gridscan.storage.paths import PathLike, existing
from gridscan.storage.schema import lower_bounds, saved_spec

if TYPE_CHECKING:
    from gridscan.storage.zarr_store import Store


def inspect(
    path: PathLike,
    *,
    verify: bool,
    shards: int | None,
    threads: int | None,
    progress: Progress | None,
    model: Any = None,
) -> dict[str, Any]:
    """A report fit for JSON.

    `verify` reads every value, marks a store's damaged blocks as not done, and recomputes a sample.
    The job of a user's model is recomputed only if that `model` is given.
    """
    location = existing(path)
    if shards is not None:
        whole_number(shards, "shards", 1, MAX_SHARDS)
    if has_ledger(location):
        return _inspect_store(location, verify, shards, threads, progress, model)
    # A copy of a half-done store is reported as incomplete in netCDF, and refused in Zarr.
    dataset, job, complete, edits = open_checked(location, partial=not location.is_dir())
    complete = complete and edits.leave_the_job_whole
    with dataset:
        job = job and job.with_model(model, dataset.attrs)
        recomputed = verify and complete and job is not None and _can_recompute(job)
        try:
            if verify and not edits.is_a_copy:  # xarray keeps this checksum on what it changes
                _verify_text(dataset, location)
            if verify:
                _verify_file(dataset, job if recomputed else None, location, threads, progress)
        except NotTheJobsError as error:
            if not edits.is_a_copy:
                raise
            edits.foreign.append(str(error))
        return _provenance(dataset, location, "Zarr" if location.is_dir() else "netCDF") | {
            "complete": complete and not edits.is_a_copy,
            "checksums": has_checksums(dataset),
            "recomputed": recomputed,
            "needs_model": job and job.model_needed,
            "edited": edits.text or None,
            "outdated": (job and job.outdated) or None,
            "superseded": (job and job.superseded) or None,
            "unverified": dataset.attrs.get(UNVERIFIED_ATTRIBUTE),
        }


def _can_recompute(job: Job) -> bool:
    return job.can_compute and not job.outdated


def _inspect_store(
    location: Path,
    verify: bool,
    shards: int | None,
    threads: int | None,
    progress: Progress | None,
    model: Any,
) -> dict[str, Any]:
    from gridscan.storage.zarr_store import Store

    store = Store.open(location.resolve()).with_model(model)
    dataset = store.dataset()
    damaged = _verify_store(store, threads, progress) if verify else []
    if recomputed := verify and dataset is not None and _can_recompute(store.job):
        store.recompute_sample()
    missing = np.union1d(store.missing(), damaged).astype(int)
    last_count, array = store.ledger.last_division()
    count, intact = shards or last_count, dataset is not None
    store.check_unreplaced()
    rerun = np.unique(missing % count).tolist() or ([] if intact else [0])
    layout = store.job.dataset("").assign_attrs(store.attributes)
    return _provenance(layout, location, "Zarr") | {
        "complete": intact and not len(missing),
        "checksums": True,
        "recomputed": recomputed,
        "needs_model": store.job.model_needed,
        "edited": None if dataset is None else edits_to(dataset, store.job).text or None,
        "outdated": store.job.outdated or None,
        "superseded": store.job.superseded or None,
        "blocks": len(store.blocks),
        "blocks_done": len(store.blocks) - len(missing),
        "points_done": store.job.points - store.blocks.points(missing),
        "damaged_blocks": damaged if verify else None,
        "damaged_coordinates": not intact,
        "shards": count,
        "shards_to_rerun": rerun,
        "slurm_tasks": [array[each] for each in rerun] if array and count == last_count else None,
        "unverified": store.attributes.get(UNVERIFIED_ATTRIBUTE),
    }


def _provenance(dataset: xr.Dataset, path: Path, storage: str) -> dict[str, Any]:
    attributes = dataset.attrs
    sizes = {str(dim): size for dim, size in dataset.sizes.items() if dim != "steps"}
    points = math.prod(size for name, size in sizes.items() if name != "pattern")
    files = [Path(folder, name) for folder, _, names in os.walk(path) for name in names] or [path]
    return {
        "path": str(path),
        "storage": storage,
        "format": int(attributes.get("gridscan_format", 0)) or None,
        "version": attributes.get("gridscan_version"),
        "command": attributes.get("gridscan_command"),
        "job": saved_spec(attributes, path) if "gridscan_job" in attributes else None,
        "sha256": attributes.get("gridscan_job_sha256"),
        "lower_bounds": lower_bounds(dataset),
        "sizes": sizes,
        "points": int(attributes.get("grid_points", points)),
        "bytes_on_disk": sum(map(_size, files)),
    }


def _size(file: Path) -> int:
    try:
        return file.stat().st_size
    except FileNotFoundError:  # a running job has just renamed it
        return 0


def _verify_text(dataset: xr.Dataset, path: Path) -> None:
    for name, variable in dataset.variables.items():
        entered = variable.encoding.get(TEXT_ATTRIBUTE)
        if entered and entered != text_checksum(variable):
            raise InputError(f"{path} is damaged: {name} does not match its checksum")


def _verify_file(
    dataset: xr.Dataset, job: Job | None, path: Path, threads: int | None, progress: Progress | None
) -> None:
    """Reading a chunk checks it. With a `job`, what is read is also compared with that."""
    for name, variable in dataset.variables.items():
        if job is None or name not in job.variables:
            for _ in pieces(variable):
                pass
    if job:
        check_whole_job(dataset, job, path, threads=threads, progress=progress)


def _verify_store(store: "Store", threads: int | None, progress: Progress | None) -> list[int]:
    damaged = []

    def note(index: int, sound: bool) -> None:
        if not sound:
            store.ledger.strike(index)
            damaged.append(index)

    entered = store.ledger.entered(np.arange(len(store.blocks)))
    run_blocks(
        store.is_sound, store.blocks, entered, collect=note, threads=threads, progress=progress
    )
    return sorted(damaged)
