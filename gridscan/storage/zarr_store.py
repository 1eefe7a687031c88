"""A Zarr store on disk that many processes fill at once."""

import json
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
import zarr

from gridscan._errors import InputError
from gridscan.engine.blocks import Blocks, Region
from gridscan.engine.job import Job, spec_hash
from gridscan.protocol.elementwise import Arrays
from gridscan.storage.ledger import Ledger, has_ledger
from gridscan.storage.schema import GRID_KINDS, differences, saved_spec, template
from gridscan.storage.staging import staged
from gridscan.storage.zarr_layout import METADATA, empty_store, encode


def is_vacant(path: Path) -> bool:
    return not path.exists() or (path.is_dir() and not any(path.iterdir()))


def _root_metadata(path: Path) -> dict[str, Any]:
    if not (path / METADATA).is_file():
        raise InputError(f"{path} is not a gridscan dataset: it is not a folder with a {METADATA}")
    try:
        root = json.loads((path / METADATA).read_bytes())
        return root | {"attributes": dict(root.get("attributes", {}))}
    except (ValueError, TypeError, AttributeError):
        raise InputError(f"{path} is damaged: its {METADATA} is truncated or not JSON") from None


def check_replaceable(path: Path) -> None:
    """Even --overwrite removes only what gridscan made."""
    if not is_vacant(path) and not has_ledger(path):
        raise InputError(f"{path} exists and is not a gridscan store, so it will not be replaced")


@dataclass(frozen=True)
class Store:
    path: Path
    job: Job
    blocks: Blocks
    ledger: Ledger
    attributes: dict[str, Any]

    @classmethod
    def open(cls, path: Path) -> "Store":
        """An existing store, with the blocks that it was created with."""
        root = _root_metadata(path)
        spec = saved_spec(root["attributes"], path)
        ledger = Ledger(path, spec_hash(spec))
        if spec["kind"] not in GRID_KINDS or not ledger.exists():
            raise InputError(
                f"{path} has no record of which blocks are complete, so gridscan cannot vouch for "
                "it; a copy saved by xarray opens with xarray.open_zarr"
            )
        job = Job.from_spec(spec)
        try:
            arrays = {
                n: root["consolidated_metadata"]["metadata"][n] for n in job.request.variables
            }
            chunks = arrays[job.request.variables[0]]["chunk_grid"]["configuration"]["chunk_shape"]
        except (KeyError, TypeError):
            raise InputError(
                f"{path} is damaged: its {METADATA} does not list its arrays"
            ) from None
        blocks = Blocks(job.shape, tuple(chunks[-len(job.shape) :]))
        return cls(path, job, blocks, ledger, root["attributes"])

    @classmethod
    def resume(cls, path: Path, job: Job) -> "Store":
        """The store at `path`, provided that it holds this job."""
        store = cls.open(path)
        if changes := differences(store.job.spec, job.spec):
            raise InputError(
                f"{path} holds a different job: {'; '.join(changes)}. "
                "Choose another name or pass --overwrite"
            )
        return store

    @classmethod
    def create(cls, path: Path, job: Job, dataset: xr.Dataset, overwrite: bool) -> "Store":
        """Build an empty store aside and rename it into place. The first of racing jobs wins."""
        with staged(path.parent, path.name) as new, staged(path.parent, path.name) as old:
            ledger = Ledger(new, spec_hash(job.spec))
            ledger.create()
            for key, content in empty_store(dataset, job.blocks()).items():
                ledger.put(new / key, content, flush=True)
            if overwrite and not is_vacant(path):
                path.rename(old)
            try:
                new.rename(path)
            except OSError:
                if is_vacant(path):
                    raise
        return cls.resume(path, job)

    def prepare(self) -> None:
        """Before writing: clear away what killed runs left, and mend damaged coordinates."""
        self.ledger.tidy()
        self.ledger.create()  # some ways of copying a store drop its empty folders
        if not self.coordinates_intact():
            for key, content in empty_store(template(self.job, ""), self.blocks).items():
                if key != METADATA:
                    self.ledger.put(self.path / key, content, flush=True)

    def write_block(self, source: Callable[[Region], Arrays], index: int) -> None:
        block = source(self.blocks.region(index))
        self.ledger.commit(index, dict(encode(*each, self.blocks, index) for each in block.items()))

    def dataset(self) -> xr.Dataset:
        """The store as plain xarray reads it, lazily and without Dask."""
        return xr.open_dataset(self.path, engine="zarr", consolidated=True, cache=False)

    def coordinates_intact(self) -> bool:
        try:
            saved, expected = self.dataset(), self.job.coordinates()
            return all(saved[n].values.tolist() == each[1].tolist() for n, each in expected.items())
        except (ValueError, RuntimeError, KeyError):
            return False

    def missing(self) -> np.ndarray:
        return self.ledger.missing(np.arange(len(self.blocks)))

    def is_sound(self, index: int) -> bool:
        """Whether every chunk of a block is the one entered in the ledger, and decodes."""
        if not self.ledger.matches(index, checksums=True):
            return False
        try:
            group: Any = zarr.open_group(self.path, mode="r", use_consolidated=True)
            for name in self.job.request.variables:
                group[name][(..., *self.blocks.region(index))]
        except (ValueError, RuntimeError):
            return False
        return True
