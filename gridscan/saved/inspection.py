"""What a saved dataset holds, how much of it is done, and whether it is sound."""

import math
import os
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from gridscan._errors import InputError
from gridscan.arrays.checks import whole_number
from gridscan.question.keywords import PathLike, Progress
from gridscan.scans.execution import MAX_SHARDS, run_blocks
from gridscan.scans.provenance import Functions, code_needed, is_current
from gridscan.storage import older
from gridscan.storage.checksums import TEXT_ATTRIBUTE, text_checksum
from gridscan.storage.chunks import pieces
from gridscan.storage.description import (
    UNVERIFIED_ATTRIBUTE,
    Description,
    edits_to,
    lower_bounds,
    saved_spec,
)
from gridscan.storage.ledger import has_ledger
from gridscan.storage.netcdf_reading import has_checksums
from gridscan.storage.opening import Opened, open_checked
from gridscan.storage.paths import existing
from gridscan.summaries.merging import block_dimension

if TYPE_CHECKING:
    from gridscan.storage.zarr_store import Store

_SUPERSEDED = "an earlier revision of the formulas computed it"


def inspect(
    path: PathLike,
    *,
    verify: bool,
    shards: int | None,
    threads: int | None,
    progress: Progress | None,
    functions: Functions,
) -> dict[str, Any]:
    """A report fit for JSON.

    `verify` reads every value, marks a store's damaged blocks as not done, and recomputes a sample.
    A job with a model or other `functions` of the user's is recomputed only if those are given.
    """
    location = existing(path)
    if shards is not None:
        whole_number(shards, "shards", 1, MAX_SHARDS)
    if has_ledger(location):
        return _inspect_store(location, verify, shards, threads, progress, functions)
    # A copy of a half-done store is reported as incomplete in netCDF, and refused in Zarr.
    opened = open_checked(location, partial=not location.is_dir())
    with opened.dataset as dataset:
        report = _report(dataset.attrs, dataset.sizes, opened.description, location, functions)
        edits = opened.edits
        complete = not opened.lack and edits.leave_the_job_whole
        on_a_grid = opened.description.variables if opened.description else {}
        recomputed = verify and complete and bool(on_a_grid) and _can_recompute(report)
        if verify and not edits.is_a_copy:  # xarray keeps this checksum on what it changes
            _verify_text(dataset, location)
        if recomputed or functions:
            _compare_with_job(opened, location, functions, recomputed, threads, progress)
        if verify:
            _read_through(dataset, on_a_grid if recomputed else ())
        return report | {
            "lower_bounds": lower_bounds(dataset),
            "complete": complete and not edits.is_a_copy,
            "checksums": has_checksums(dataset),
            "recomputed": recomputed,
            "edited": edits.text or None,
        }


def _can_recompute(report: dict[str, Any]) -> bool:
    return not report["superseded"] and not report["needs_code"]


def _compare_with_job(
    opened: Opened,
    path: Path,
    functions: Functions,
    recompute: bool,
    threads: int | None,
    progress: Progress | None,
) -> None:
    from gridscan.saved.jobs import known_job
    from gridscan.scans.recomputing import NotTheJobsError, check_whole_job

    if not opened.description:
        return
    job = known_job(opened.description.spec, path).with_functions(functions, opened.dataset)
    try:
        if recompute:
            check_whole_job(opened.dataset, job, path, threads=threads, progress=progress)
    except NotTheJobsError as error:
        if not opened.edits.is_a_copy:
            raise
        opened.edits.foreign.append(str(error))


def _inspect_store(
    location: Path,
    verify: bool,
    shards: int | None,
    threads: int | None,
    progress: Progress | None,
    functions: Functions,
) -> dict[str, Any]:
    from gridscan.storage.zarr_store import Store

    store = Store.open(location.resolve())
    covered, spec = store.description.in_points(store.blocks), store.description.spec
    axes = store.description.axes
    if store.description.is_partial:
        summed = {block_dimension(axis, spec): axis for axis in spec["partial"]["lengths"]}
        axes = [summed.get(dim, dim) for dim in axes]
    sizes = dict(zip(axes, covered.shape, strict=True))
    report = _report(store.attributes, sizes, store.description, location, functions)
    dataset = store.dataset()
    damaged = _verify_store(store, threads, progress) if verify else []
    recomputed = verify and dataset is not None and _can_recompute(report)
    if recomputed or functions:
        from gridscan.saved.jobs import known_job
        from gridscan.storage.zarr_writing import recompute_sample, with_functions_of

        job = with_functions_of(store, known_job(spec, location), functions)
        if recomputed:
            recompute_sample(store, job)
    missing = np.union1d(store.missing(), damaged).astype(int)
    last_count, array = store.ledger.last_division()
    count = shards or last_count
    intact = dataset is not None and (store.is_published or not store.is_of_todays_format)
    store.check_unreplaced()
    rerun = np.unique(missing % count).tolist() or ([] if intact else [0])
    return report | {
        "lower_bounds": [] if dataset is None else lower_bounds(dataset),
        "complete": intact and not len(missing),
        "checksums": True,
        "recomputed": recomputed,
        "edited": None if dataset is None else edits_to(dataset, store.description).text or None,
        "blocks": len(store.blocks),
        "blocks_done": len(store.blocks) - len(missing),
        "points_done": report["points"] - covered.points(missing),
        "damaged_blocks": damaged if verify else None,
        "damaged_coordinates": dataset is None,
        "shards": count,
        "shards_to_rerun": rerun,
        "slurm_tasks": [array[each] for each in rerun] if array and count == last_count else None,
    }


def _report(
    attributes: Mapping[Any, Any],
    dims: Mapping[Any, int],
    description: Description | None,
    path: Path,
    functions: Functions,
) -> dict[str, Any]:
    """What any kind of dataset says of itself."""
    spec = saved_spec(attributes, path) if "gridscan_job" in attributes else {}
    sizes = {str(dim): size for dim, size in dims.items() if dim != "steps"}
    points = math.prod(size for name, size in sizes.items() if name != "pattern")
    needed = code_needed(spec) if is_current(spec) and description else {}
    lacking = {name: place for name, place in needed.items() if name not in functions}
    files = [Path(folder, name) for folder, _, names in os.walk(path) for name in names] or [path]
    return {
        "path": str(path),
        "storage": "Zarr" if path.is_dir() else "netCDF",
        "format": int(attributes.get("gridscan_format", 0)) or None,
        "version": attributes.get("gridscan_version"),
        "command": attributes.get("gridscan_command"),
        "job": spec or None,
        "sha256": attributes.get("gridscan_job_sha256"),
        "sizes": sizes,
        "points": int(attributes.get("grid_points", points)),
        "bytes_on_disk": sum(map(_size, files)),
        "superseded": _SUPERSEDED if spec and not is_current(spec) else None,
        "needs_model": lacking.get("model"),
        "needs_code": lacking,
        "outdated": (description and older.fault_of(spec, description.variables)) or None,
        "unverified": attributes.get(UNVERIFIED_ATTRIBUTE),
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


def _read_through(dataset: xr.Dataset, already_read: Collection[str]) -> None:
    """Reading a chunk checks it."""
    for name, variable in dataset.variables.items():
        if name not in already_read:
            for _ in pieces(variable):
                pass


def _verify_store(store: "Store", threads: int | None, progress: Progress | None) -> list[int]:
    damaged = []

    def note(index: int, sound: bool) -> None:
        if not sound:
            if store.is_of_todays_format:
                store.withdraw()
                store.ledger.strike(index)
            damaged.append(index)

    entered = store.ledger.entered(np.arange(len(store.blocks)))
    run_blocks(
        store.is_sound,
        store.description.in_points(store.blocks),
        entered,
        collect=note,
        threads=threads,
        progress=progress,
    )
    return sorted(damaged)
