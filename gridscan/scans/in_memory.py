"""A job's Dataset, lazy or computed at once."""

import functools
import operator
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from gridscan._errors import InputError
from gridscan._version import VERSION
from gridscan.arrays.allocation import memory_limit, thread_count
from gridscan.arrays.checks import Arrays, warn_caller, warn_of_unused_threads, whole_number
from gridscan.arrays.tasks import SameVersion
from gridscan.question.keywords import ChunkLengths, Progress
from gridscan.scans.blocks import Blocks, by_number
from gridscan.scans.execution import active_client, run_blocks
from gridscan.scans.job import MAX_BLOCKS, Job
from gridscan.scans.provenance import note_origin, spec_hash


def as_dataset(
    job: Job,
    *,
    lazy: bool,
    chunks: ChunkLengths = None,
    threads: int | None = None,
    progress: Progress | None = None,
) -> xr.Dataset:
    blocks = _chosen_blocks(job, chunks)
    if lazy:
        warn_of_unused_threads(threads)
        arrays = _lazy_arrays(job, blocks)
    else:
        if chunks is not None:
            warn_caller("chunks has no effect on a result that is computed at once; see lazy")
        arrays = _computed_arrays(job, threads, progress)
    dataset = job.dataset(f"gridscan.{job.kind}", arrays)
    if lazy:
        note_origin(dataset, saved=False)
    # A store needs a dimension, so a job with no axis was given f as one. Memory needs none.
    f = job.name_in_dataset("f")
    return dataset.squeeze(f) if dataset.sizes.get(f) == 1 else dataset


def _chosen_blocks(job: Job, chunks: ChunkLengths) -> Blocks:
    # A smaller block of a quick job would take hardly longer than Dask takes to schedule it.
    usual = job.blocks(1) if job.workload.pace == "quick" else job.blocks()
    lengths = dict(zip(job.axes, usual.chunks, strict=True))
    if chunks is not None and not isinstance(chunks, Mapping):
        chunks = dict.fromkeys(job.axes, chunks)
    for name, length in (chunks or {}).items():
        if name not in job.axes:
            raise InputError(f"chunks names {name!r}, but the axes are {', '.join(job.axes)}")
        lengths[name] = min(whole_number(length, "a chunk length", 1, 2**62), len(job.axes[name]))
    if len(blocks := Blocks(job.shape, tuple(lengths.values()))) > MAX_BLOCKS:
        raise InputError(f"these chunks make {len(blocks):,} blocks; the limit is {MAX_BLOCKS:,}")
    return blocks


def _computed_arrays(job: Job, threads: int | None, progress: Progress | None) -> Arrays:
    if (needed := job.points * job.bytes_per_point) > (memory := memory_limit()):
        raise InputError(
            f"this {job.kind} needs {needed / 1e9:,.1f} GB of memory and this process may use "
            f"{memory / 1e9:,.1f} GB; keep it lazy or use write_{job.kind}"
        )
    out, blocks = job.allocate(job.shape), job.blocks_in_memory(thread_count(threads))

    def fill_in_place(index: int) -> None:
        region = blocks.region(index)
        job.compute_into(region, {name: array[..., *region] for name, array in out.items()})

    def copy_in(index: int, block: Arrays) -> None:
        for name, values in block.items():
            out[name][..., *blocks.region(index)] = values

    if active_client():
        run_blocks(
            functools.partial(by_number, job.compute, blocks),
            blocks,
            collect=copy_in,
            progress=progress,
        )
    else:
        run_blocks(fill_in_place, blocks, threads=threads, progress=progress)
    return out


def _lazy_arrays(job: Job, blocks: Blocks) -> dict[str, Any]:
    """One task a block computes every variable, but for those that its workload keeps apart.

    The blocks depend on nothing but their own slices. Dask then builds only the tasks that a
    selection needs; given arrays of coordinates, it would first build the whole graph.
    """
    import dask.array as da
    from dask.blockwise import blockwise
    from dask.highlevelgraph import HighLevelGraph
    from dask.layers import ArraySliceDep

    identity, model = spec_hash(job.spec)[:16], job.space.model
    if model and not model.is_built_in:  # its values come from a user's code, and its libraries
        identity += model.token
    stem = f"{job.kind}-{VERSION}-{identity}-{'x'.join(map(str, blocks.chunks))}"
    axes, chunks = tuple(job.axes), da.core.normalize_chunks(blocks.chunks, blocks.shape)
    arrays = {}
    for apart in (False, True):
        if not (names := [name for name in job.variables if (name in job.workload.apart) == apart]):
            continue
        key = f"{stem}-apart" if apart else stem
        compute = SameVersion(functools.partial(job.compute, names=names))
        layer = blockwise(compute, key, axes, ArraySliceDep(chunks), axes, numblocks={})
        bundles = da.Array(HighLevelGraph.from_collections(key, layer), key, chunks, dtype=object)
        for name in names:
            dims, pick = (*job.lead(name), *axes), operator.itemgetter(name)
            meta: Any = np.empty((0,) * len(dims), job.variables[name].dtype)
            options = {"name": f"{name}-{stem}", "new_axes": job.lead(name), "meta": meta}
            arrays[name] = da.blockwise(pick, dims, bundles, axes, **options)
    return arrays
