"""Opening saved datasets, with checks that they are gridscan's, readable and whole."""

import functools
import operator
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from gridscan._errors import IncompleteError, InputError
from gridscan.arrays.checks import warn_caller
from gridscan.engine.blocks import Blocks
from gridscan.engine.in_memory import MissingBlocks, note_missing_blocks, note_origin
from gridscan.engine.job import Job
from gridscan.question.settings import describe
from gridscan.storage.edits import EDITED_ATTRIBUTE, UNVERIFIED_ATTRIBUTE, Edits, edits_to
from gridscan.storage.ledger import has_ledger
from gridscan.storage.netcdf_reading import Standing, open_file
from gridscan.storage.paths import PathLike, existing
from gridscan.storage.schema import MISSING_ATTRIBUTE, MOST_PADDED_CHARACTERS, grid_job

_MISSING = "missing"
_WHY_UNVERIFIED = {
    "older": "the release that saved these values kept no checksums that vouch for them",
    "copy": "another program saved these values, and no checksums vouch for them",
}
# The rest describes the file. Saved with changed values, it would turn NaN into a key.
_HARMLESS_ENCODING = ("source", "preferred_chunks")


def open_lazily(path: PathLike, *, partial: bool) -> xr.Dataset:
    """Checked, and backed by Dask."""
    dataset, job, complete, edits = open_checked(path, partial=partial)
    if edits.foreign:
        warn_caller(
            f"{path} was edited, and its attribute gridscan_job does not describe it: {edits.text}"
        )
    lazy = _backed_by_dask(dataset, job) if complete or not job else with_gaps_marked(dataset, job)
    if job:
        _restore_booleans(lazy, job)
    for variable in lazy.variables.values():
        variable.encoding = {k: v for k, v in variable.encoding.items() if k in _HARMLESS_ENCODING}
    if job and not edits.text and job.is_current and UNVERIFIED_ATTRIBUTE not in lazy.attrs:
        note_origin(lazy, saved=True)
    lazy.set_close(dataset.close)
    return lazy


def _backed_by_dask(dataset: xr.Dataset, job: Job | None) -> xr.Dataset:
    lazy, lengths = dataset.copy(), _chunks(dataset, job) if job else {}
    for name, variable in lazy.data_vars.variables.items():
        own = {dim: length for dim, length in lengths.items() if dim in variable.dims}
        # Dask would name it after the path, which another job may hold next.
        variable.data = variable.chunk(own, name=f"{name}-{uuid.uuid4().hex}").data
    return lazy


class Opened(NamedTuple):
    dataset: xr.Dataset  # lazy, without Dask
    job: Job | None  # if it lies on a grid
    complete: bool  # whether all that it holds has been computed
    edits: Edits


def open_checked(path: PathLike, *, partial: bool = False) -> Opened:
    location = existing(path)
    dataset, job, lack, standing = (_open_store if has_ledger(location) else _open_other)(location)
    try:
        edits = edits_to(dataset.drop_vars(_MISSING, errors="ignore"), job)
        edits = edits._replace(is_a_copy=standing == "copy")
        if "gridscan_job" not in dataset.attrs:
            edits.foreign.append("it names no job, as when datasets of two jobs are combined")
        if lack and not partial:
            rewritten = f" ({edits.text}, which may have rewritten some)" if edits.added else ""
            raise IncompleteError(
                f"{path} is incomplete{rewritten}: {lack}, or in Python pass partial=True"
            )
        tidy = _tidied(dataset)
    except InputError:
        dataset.close()
        raise
    if job and not edits.foreign:  # earlier releases saved fewer settings as coordinates
        coordinates = job.coordinates().items()
        if unsaved := {name: each for name, each in coordinates if name not in tidy}:
            tidy = tidy.assign_coords(unsaved)
    if edits.text:
        tidy.attrs[EDITED_ATTRIBUTE] = edits.text
    if standing in _WHY_UNVERIFIED:
        tidy.attrs[UNVERIFIED_ATTRIBUTE] = _WHY_UNVERIFIED[standing]
    tidy.set_close(dataset.close)
    return Opened(tidy, job, not lack, edits)


def _open_store(path: Path) -> tuple[xr.Dataset, Job | None, str, Standing]:
    from gridscan.storage.zarr_store import Store

    store = Store.open(path.resolve())
    entered = store.ledger.entered(np.arange(len(store.blocks)))  # first, as a job may add more
    missing = store.missing()
    if (dataset := store.dataset(missing)) is None:
        raise InputError(f"{path} has damaged coordinates; repair it with gridscan resume")
    dataset.encoding["source"] = str(store.path)
    if len(missing):
        damaged = np.intersect1d(missing, entered)
        note_missing_blocks(dataset, MissingBlocks(store.blocks, missing, damaged))
    lack = f"{len(missing):,} of {len(store.blocks):,} blocks are missing"
    lack = f"{lack}. Finish it with gridscan resume" if len(missing) else ""
    return dataset, store.job, lack, "vouched"


def _open_other(path: Path) -> tuple[xr.Dataset, Job | None, str, Standing]:
    """A netCDF file, or a store that another program wrote."""
    standing: Standing = "copy"
    if path.is_dir():
        from gridscan.storage.zarr_store import open_copy

        dataset = open_copy(path)
    else:
        dataset, standing = open_file(path)
    try:
        # Arithmetic on two datasets keeps only the attributes in which they agree.
        is_combined = "gridscan_job" not in dataset.attrs and standing == "copy"
        is_ours = any(str(name).startswith("gridscan_") for name in dataset.attrs)
        job = None if is_combined and is_ours else grid_job(dataset.attrs, path)
        gaps = job is not None and any(_gaps_in_a_copy(dataset, job))
    except InputError:
        dataset.close()
        raise
    lack = (
        "it is a copy of a half-done store, so gridscan cannot vouch for it or finish it. Copy the "
        "store again when it is done"
    )
    return dataset, job, lack if gaps else "", standing


def _gaps_in_a_copy(dataset: xr.Dataset, job: Job) -> Iterator[bool]:
    """A copy that xarray made of a store has no ledger, so its values must all be looked at."""
    for name, array in dataset.items():
        if name == _MISSING or (MISSING_ATTRIBUTE in array.attrs and name in job.variables):
            mark = True if name == _MISSING else job.variables[str(name)].unwritten
            yield from ((piece == mark).any() for piece in pieces(array.variable))


def pieces(variable: xr.Variable) -> Iterator[np.ndarray]:
    """All the values, a few chunks at a time."""
    if not variable.ndim or not variable.size:
        yield variable.values
        return
    chunks = variable.encoding.get("chunksizes") or (1,) * variable.ndim
    blocks = Blocks(variable.shape, tuple(chunks)).merged(variable.dtype.itemsize)
    for index in range(len(blocks)):
        yield variable[blocks.region(index)].values


def _tidied(dataset: xr.Dataset) -> xr.Dataset:
    """Make the two formats read alike: text as NumPy strings, and flags as arrays."""
    texts = {}
    for name, saved in dataset.variables.items():
        if saved.dtype.kind in "OUT":
            text = xr.Variable(saved.dims, _as_strings(saved.values), saved.attrs)
            text.encoding = {k: v for k, v in saved.encoding.items() if k.startswith("gridscan")}
            texts[name] = text
    tidy = dataset.assign(texts)  # a coordinate stays one
    for array in tidy.data_vars.values():
        array.attrs.pop(MISSING_ATTRIBUTE, None)
        if "flag_values" in array.attrs:
            array.attrs["flag_values"] = np.array(array.attrs["flag_values"], array.dtype)
    return tidy


def _as_strings(texts: np.ndarray) -> np.ndarray:
    """NumPy pads each to the longest, so one very long label among many stays a Python string."""
    longest = max(map(len, texts.ravel().tolist()), default=0)
    return np.array(
        texts.tolist(), str if texts.size * longest <= MOST_PADDED_CHARACTERS else object
    )


def _restore_booleans(lazy: xr.Dataset, job: Job) -> None:
    """A store keeps truth values as integers, which leaves it a third value for 'missing'."""
    for name, declared in job.variables.items():
        if declared.dtype is np.bool_ and name in lazy and lazy.variables[name].dtype == np.int8:
            lazy.variables[name].data = lazy.variables[name].data > 0


def _chunks(dataset: xr.Dataset, job: Job) -> dict[str, int]:
    """The job's own blocks, so that both formats and a lazy scan line up, if they cut no chunk."""
    stored: Any = next((each.encoding.get("preferred_chunks", {}) for each in dataset.values()), {})
    planned = dict(zip(job.axes, job.blocks().chunks, strict=True))
    cut = any(length % stored.get(dim, 1) for dim, length in planned.items())
    chosen = planned | stored if cut else planned
    return {dim: chosen[dim] for dim in planned if dim in dataset.dims}


def with_gaps_marked(dataset: xr.Dataset, job: Job) -> xr.Dataset:
    """Backed by Dask, with NaN where no float was written, and `missing` to say where that is."""
    dataset = _backed_by_dask(dataset, job)
    if _MISSING in dataset:
        return dataset
    gaps = {n: dataset[n] == each.unwritten for n, each in job.variables.items() if n in dataset}
    floats = {n: dataset[n].where(~gaps[n]) for n in gaps if dataset[n].dtype.kind == "f"}
    each = (gap.any([dim for dim in gap.dims if dim not in job.axes]) for gap in gaps.values())
    missing = functools.reduce(operator.or_, (gap.variable for gap in each))
    meaning = describe("whether the point is not yet computed")
    return dataset.assign(floats | {_MISSING: (missing.dims, missing.data, meaning)})
