"""What a saved dataset holds, how much of it is done, and whether it is sound."""

import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from gridscan._errors import InputError
from gridscan.engine.execution import Progress, run_blocks
from gridscan.protocol.request import whole_number
from gridscan.storage.reading import existing, open_dataset
from gridscan.storage.schema import saved_spec
from gridscan.storage.shards import MAX_SHARDS
from gridscan.storage.staging import PathLike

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
        with open_dataset(location) as dataset:
            if verify:
                _read_through(dataset, location)
            sizes = {str(dim): size for dim, size in dataset.sizes.items()}
            return _provenance(dataset.attrs, location, "netCDF", sizes) | {"complete": True}
    from gridscan.storage.zarr_store import Store

    store = Store.open(location.resolve())
    damaged = _verify(store, threads, progress) if verify else []
    missing = np.union1d(store.missing(), damaged).astype(int)
    count, intact = shards or store.ledger.last_shard_count() or 1, store.coordinates_intact()
    sizes = dict(zip(store.job.axes, store.job.shape, strict=True))
    return _provenance(store.attributes, location, "Zarr", sizes) | {
        "complete": intact and not len(missing),
        "blocks": len(store.blocks),
        "blocks_done": len(store.blocks) - len(missing),
        "points_done": store.job.points - store.blocks.points(missing),
        "damaged_blocks": damaged if verify else None,
        "damaged_coordinates": not intact,
        "shards": count,
        "shards_to_rerun": np.unique(missing % count).tolist() or ([] if intact else [0]),
    }


def _provenance(attributes: Any, path: Path, storage: str, sizes: dict[str, int]) -> dict[str, Any]:
    spec, sizes = (
        saved_spec(attributes, path),
        {n: size for n, size in sizes.items() if n != "steps"},
    )
    files = [Path(folder, name) for folder, _, names in os.walk(path) for name in names] or [path]
    return {
        "path": str(path),
        "storage": storage,
        "format": int(attributes["gridscan_format"]),
        "version": attributes.get("gridscan_version"),
        "command": attributes.get("gridscan_command"),
        "job": spec,
        "sha256": attributes["gridscan_job_sha256"],
        "sizes": sizes,
        "points": int(attributes.get("grid_points", np.prod(list(sizes.values()), dtype=int))),
        "bytes_on_disk": sum(map(_size, files)),
    }


def _size(file: Path) -> int:
    try:
        return file.stat().st_size
    except FileNotFoundError:  # a running job has just renamed it
        return 0


def _read_through(dataset: Any, path: Path) -> None:
    try:
        dataset.isnull().any().compute()
    except (RuntimeError, OSError) as error:
        raise InputError(f"{path} is damaged ({error})") from None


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
