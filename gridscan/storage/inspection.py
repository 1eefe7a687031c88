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
from gridscan.storage.netcdf_reading import (
    CHECKSUM_ATTRIBUTE,
    has_checksums,
    open_file,
    text_checksum,
)
from gridscan.storage.opening import open_checked, pieces
from gridscan.storage.paths import PathLike, existing
from gridscan.storage.schema import lower_bounds, saved_spec
from gridscan.storage.shards import MAX_SHARDS

if TYPE_CHECKING:
    from gridscan.storage.zarr_store import Store


def inspect(
    path: PathLike,
    *,
    verify: bool,
    shards: int | None,
    threads: int | None,
    progress: Progress | None,
) -> dict[str, Any]:
    """A report fit for JSON. `verify` reads every value, and marks damaged blocks as not done."""
    location = existing(path)
    if shards is not None:
        whole_number(shards, "shards", 1, MAX_SHARDS)
    if not location.is_dir():
        dataset, _, complete = open_checked(location, partial=True)
        with dataset:
            if verify:
                _read_through(location)
            state = {"complete": complete, "checksums": has_checksums(dataset)}
            return _provenance(dataset, location, "netCDF") | state
    from gridscan.storage.zarr_store import Store

    store = Store.open(location.resolve())
    damaged = _verify(store, threads, progress) if verify else []
    missing = np.union1d(store.missing(), damaged).astype(int)
    last_count, array = store.ledger.last_division()
    count, intact = shards or last_count, store.dataset() is not None
    store.check_unreplaced()
    rerun = np.unique(missing % count).tolist() or ([] if intact else [0])
    layout = store.job.dataset("").assign_attrs(store.attributes)
    return _provenance(layout, location, "Zarr") | {
        "complete": intact and not len(missing),
        "checksums": True,
        "blocks": len(store.blocks),
        "blocks_done": len(store.blocks) - len(missing),
        "points_done": store.job.points - store.blocks.points(missing),
        "damaged_blocks": damaged if verify else None,
        "damaged_coordinates": not intact,
        "shards": count,
        "shards_to_rerun": rerun,
        "slurm_tasks": [array[each] for each in rerun] if array and count == last_count else None,
    }


def _provenance(dataset: xr.Dataset, path: Path, storage: str) -> dict[str, Any]:
    attributes = dataset.attrs
    sizes = {str(dim): size for dim, size in dataset.sizes.items() if dim != "steps"}
    points = math.prod(size for name, size in sizes.items() if name != "pattern")
    files = [Path(folder, name) for folder, _, names in os.walk(path) for name in names] or [path]
    return {
        "path": str(path),
        "storage": storage,
        "format": int(attributes["gridscan_format"]),
        "version": attributes.get("gridscan_version"),
        "command": attributes.get("gridscan_command"),
        "job": saved_spec(attributes, path),
        "sha256": attributes["gridscan_job_sha256"],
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


def _read_through(path: Path) -> None:
    """Reading a chunk checks it."""
    with open_file(path) as dataset:
        for name, variable in dataset.variables.items():
            for _ in pieces(variable):
                pass
            entered = variable.encoding.get(CHECKSUM_ATTRIBUTE)
            if entered and entered != text_checksum(variable):
                raise InputError(f"{path} is damaged: {name} does not match its checksum")


def _verify(store: "Store", threads: int | None, progress: Progress | None) -> list[int]:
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
