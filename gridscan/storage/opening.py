"""Opening saved datasets, with checks that they are gridscan's, readable and whole."""

import functools
import uuid
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from gridscan._errors import IncompleteError, InputError
from gridscan.arrays.checks import warn_caller
from gridscan.question.keywords import PathLike
from gridscan.question.settings import describe
from gridscan.scans.blocks import Blocks, Region
from gridscan.scans.provenance import MissingBlocks, is_current, note_origin
from gridscan.storage import older
from gridscan.storage.chunks import Selection, lazy_values, pieces
from gridscan.storage.description import (
    EDITED_ATTRIBUTE,
    MOST_PADDED_CHARACTERS,
    UNVERIFIED_ATTRIBUTE,
    Description,
    Edits,
    edits_to,
    held_by,
)
from gridscan.storage.ledger import has_ledger
from gridscan.storage.netcdf_reading import Standing, open_file
from gridscan.storage.paths import existing
from gridscan.summaries.merging import merged

_MISSING = "missing"
_SMALL_RESULTS = ("gridscan summary", "gridscan census")
_WHY_UNVERIFIED = {
    "older": "the release that saved these values kept no checksums that vouch for them",
    "copy": "another program saved these values, and no checksums vouch for them",
}
# The rest describes the file. Saved with changed values, it would turn NaN into a key.
_HARMLESS_ENCODING = ("source", "preferred_chunks")


class Opened(NamedTuple):
    dataset: xr.Dataset  # lazy
    description: Description | None  # if it lies on a grid
    standing: Standing
    lack: str = ""  # what is not yet computed, in words
    missing: MissingBlocks | None = None
    edits: Edits = Edits([], [], [])


def open_lazily(path: PathLike, *, partial: bool) -> xr.Dataset:
    """Checked, and backed by Dask unless it is a summary or a census."""
    opened = open_checked(path, partial=partial)
    dataset, description, edits = opened.dataset, opened.description, opened.edits
    if edits.foreign:
        warn_caller(
            f"{path} was edited, and its attribute gridscan_job does not describe it: {edits.text}"
        )
    if fault := dataset.attrs.get(older.OUTDATED_ATTRIBUTE):
        warn_caller(f"{path} is outdated, so compute it afresh: {fault}")
    lazy, lengths = dataset.copy(), _dask_chunks(dataset, description)
    if not description and dataset.attrs.get("title") in _SMALL_RESULTS:
        with dataset:
            return lazy.load().drop_encoding()
    for name, variable in lazy.data_vars.variables.items():
        own = {dim: length for dim, length in lengths.items() if dim in variable.dims}
        # Dask would name it after the path, which another job may hold next.
        variable.data = variable.chunk(own, name=f"{name}-{uuid.uuid4().hex}").data
    for variable in lazy.variables.values():
        variable.encoding = {k: v for k, v in variable.encoding.items() if k in _HARMLESS_ENCODING}
    is_vouched_for = not edits.text and UNVERIFIED_ATTRIBUTE not in lazy.attrs
    if description and is_current(description.spec) and is_vouched_for:
        note_origin(lazy, saved=True, missing=opened.missing)
    lazy.set_close(dataset.close)
    return lazy


def _dask_chunks(dataset: xr.Dataset, description: Description | None) -> dict[str, int]:
    """Several of the stored ones, since Dask takes longer to schedule one than to read it."""
    axes = [dim for dim in (description.axes if description else ()) if dataset.sizes.get(dim)]
    stored: Any = next((each.encoding.get("preferred_chunks", {}) for each in dataset.values()), {})
    shape = tuple(dataset.sizes[dim] for dim in axes)
    chunks = Blocks(shape, tuple(stored.get(dim, 1) for dim in axes))
    merged = chunks.merged(dataset.sizes.get("steps", 1) * np.dtype(float).itemsize)
    return dict(zip(axes, merged.chunks, strict=True))


def open_checked(path: PathLike, *, partial: bool = False) -> Opened:
    location = existing(path)
    opened = (_open_store if has_ledger(location) else _open_other)(location)
    dataset, description = opened.dataset, opened.description
    try:
        edits = edits_to(dataset, description)._replace(is_a_copy=opened.standing == "copy")
        if "gridscan_job" not in dataset.attrs:
            edits.foreign.append("it names no job, as when datasets of two jobs are combined")
        if opened.lack and not partial:
            rewritten = f" ({edits.text}, which may have rewritten some)" if edits.added else ""
            raise IncompleteError(
                f"{path} is incomplete{rewritten}: {opened.lack}, or in Python pass partial=True"
            )
        tidy = _tidied(_with_missing(opened))
    except InputError:
        dataset.close()
        raise
    if description and not edits.foreign and not is_current(description.spec):
        settings = description.settings().items()
        tidy = tidy.assign_coords({name: each for name, each in settings if name not in tidy})
    marks = {
        EDITED_ATTRIBUTE: edits.text,
        UNVERIFIED_ATTRIBUTE: _WHY_UNVERIFIED.get(opened.standing),
        older.OUTDATED_ATTRIBUTE: description and older.fault_of(description.spec, held_by(tidy)),
    }
    tidy.attrs |= {name: text for name, text in marks.items() if text}
    if description and description.is_partial and edits.leave_the_job_whole:
        with dataset:
            whole = merged(
                tidy[[*description.variables, *tidy.keys() & {_MISSING}]].assign_coords(tidy.coords)
            )
        return opened._replace(dataset=whole, description=None, missing=None, edits=edits)
    tidy.set_close(dataset.close)
    return opened._replace(dataset=tidy, edits=edits)


def _open_store(path: Path) -> Opened:
    from gridscan.storage.zarr_store import Store

    store = Store.open(path.resolve())
    entered = store.ledger.entered(np.arange(len(store.blocks)))  # first, as a job may add more
    missing = store.missing()
    remedy = (
        "gridscan resume" if is_current(store.description.spec) else "the release that began it"
    )
    if (dataset := store.dataset(missing.tolist())) is None:
        raise InputError(f"{path} has damaged coordinates or metadata; repair it with {remedy}")
    dataset.encoding["source"] = str(store.path)
    if not len(missing):
        return Opened(dataset, store.description, "vouched")
    lack = f"{len(missing):,} of {len(store.blocks):,} blocks are missing. Finish it with {remedy}"
    blocks = MissingBlocks(store.blocks, missing, np.intersect1d(missing, entered))
    return Opened(dataset, store.description, "vouched", lack, blocks)


def _open_other(path: Path) -> Opened:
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
        description = None
        if not (is_combined and is_ours):
            description = Description.of(dataset.attrs, held_by(dataset), path)
        has_gaps = description is not None and _has_gaps(dataset)
    except InputError:
        dataset.close()
        raise
    lack = (
        "it is a copy of a half-done store, so gridscan cannot vouch for it or finish it. Copy the "
        "store again when it is done"
    )
    return Opened(dataset, description, standing, lack if has_gaps else "")


def _has_gaps(copy: xr.Dataset) -> bool:
    """It has no ledger, so its values must all be looked at."""
    marks = {_MISSING: True} if _MISSING in copy else older.marks_of_gaps(copy)
    return any(
        (piece == mark).any()
        for name, mark in marks.items()
        for piece in pieces(copy[name].variable)
    )


def _with_missing(opened: Opened) -> xr.Dataset:
    dataset, meaning = opened.dataset, describe("whether the point is not yet computed")
    if not opened.lack or not opened.description or _MISSING in dataset:
        return dataset
    if opened.missing is None:
        dataset, gaps = older.with_gaps_marked(dataset)
        return dataset.assign({_MISSING: (gaps.dims, gaps.data, meaning)})
    blocks = opened.missing.blocks
    is_missing = np.isin(np.arange(len(blocks)), opened.missing.numbers)
    values = lazy_values(functools.partial(_by_block, blocks, is_missing), blocks.shape, bool)
    return dataset.assign({_MISSING: xr.Variable(opened.description.axes, values, meaning)})


def _by_block(blocks: Blocks, values: np.ndarray, key: Region) -> np.ndarray:
    def spread(number: int, region: Region) -> np.ndarray:
        return np.broadcast_to(values[number], [part.stop - part.start for part in region])

    return np.array(Selection(blocks, key).read(spread, values.dtype))


def _tidied(dataset: xr.Dataset) -> xr.Dataset:
    """Make the two formats read alike: text as NumPy strings, and flags as arrays."""
    texts = {}
    for name, saved in dataset.variables.items():
        if saved.dtype.kind in "OUT":
            text = xr.Variable(saved.dims, _as_strings(saved.values), saved.attrs)
            text.encoding = {k: v for k, v in saved.encoding.items() if k.startswith("gridscan")}
            texts[name] = text
    tidy = older.with_truth_values(dataset.assign(texts))  # a coordinate stays one
    for array in tidy.data_vars.values():
        array.attrs.pop(older.MISSING_ATTRIBUTE, None)
        if "flag_values" in array.attrs:
            array.attrs["flag_values"] = np.array(array.attrs["flag_values"], array.dtype)
    return tidy


def _as_strings(texts: np.ndarray) -> np.ndarray:
    """NumPy pads each to the longest, so one very long label among many stays a Python string."""
    longest = max(map(len, texts.ravel().tolist()), default=0)
    return np.array(
        texts.tolist(), str if texts.size * longest <= MOST_PADDED_CHARACTERS else object
    )
