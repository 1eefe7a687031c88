"""Scans and threshold surfaces as xarray Datasets, lazy or in memory."""

import functools
import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from gridscan._errors import InputError
from gridscan._version import VERSION
from gridscan.engine.blocks import Blocks, by_number
from gridscan.engine.execution import active_client, run_blocks
from gridscan.engine.grid import Grid
from gridscan.engine.job import (
    MAX_BLOCKS,
    Job,
    provenance,
    spec_hash,
)
from gridscan.engine.lazy import lazy_arrays
from gridscan.protocol.elementwise import Arrays
from gridscan.protocol.request import DEFAULT_SEARCH_DEPTH, whole_number
from gridscan.protocol.steps import StepsLike
from gridscan.protocol.threads import memory_limit, thread_count
from gridscan.protocol.variables import DEFAULT_VARIABLES, VARIABLES, attributes

_BLOCKS_PER_THREAD = 12  # nothing is resumed in memory, so blocks need only share out evenly

Chunks = int | Mapping[str, int] | None


def scan(
    grid: Grid,
    steps: StepsLike = "B",
    f: float = 1.0,
    variables: str | Iterable[str] = DEFAULT_VARIABLES,
    *,
    lazy: bool = True,
    max_steps: int = DEFAULT_SEARCH_DEPTH,
    y_errors: Sequence[float] | None = None,
    chunks: Chunks = None,
    threads: int | None = None,
) -> xr.Dataset:
    """The chosen variables at every point of a grid.

    The Dataset is backed by Dask, in `chunks` if given (a length, or one for each axis by name).
    With `lazy=False` it is computed now, in place, on `threads`.

    >>> int((scan(Grid.cube(31), steps="B").rate > 0).sum())
    37122
    """
    return _dataset(Job.scan(grid, steps, f, variables, max_steps, y_errors), lazy, chunks, threads)


def surface(
    grid: Grid,
    steps: StepsLike = "B",
    f: float = 1.0,
    *,
    lazy: bool = True,
    chunks: Chunks = None,
    threads: int | None = None,
) -> xr.Dataset:
    """The threshold `s1_max` over a grid's bit-error axes. The options are those of `scan`.

    >>> surface(Grid(sz="0:0.5:51"), steps="B0..B5").s1_max.shape
    (6, 51)
    """
    return _dataset(Job.surface(grid, steps, f), lazy, chunks, threads)


def assemble(job: Job, arrays: Mapping[str, Any], command: str) -> xr.Dataset:
    depth = job.request.max_steps
    variables = {n: (job.dims(n), arrays[n], attributes(n, depth)) for n in job.request.variables}
    return xr.Dataset(variables, job.coordinates(), provenance(job.spec, command))


def _dataset(job: Job, lazy: bool, chunks: Chunks, threads: int | None) -> xr.Dataset:
    blocks = _chosen_blocks(job, chunks)
    arrays = _lazy_arrays(job, blocks) if lazy else _computed_arrays(job, threads)
    return assemble(job, arrays, f"gridscan.{job.kind}")


def _chosen_blocks(job: Job, chunks: Chunks) -> Blocks:
    if chunks is None:
        return job.blocks()
    chosen = chunks if isinstance(chunks, Mapping) else dict.fromkeys(job.axes, chunks)
    if unknown := [name for name in chosen if name not in job.axes]:
        raise InputError(f"chunks names {unknown[0]!r}, but the axes are {', '.join(job.axes)}")
    lengths = [
        min(
            whole_number(chosen.get(name, default), "a chunk length", 1, 2**62), len(job.axes[name])
        )
        for name, default in zip(job.axes, job.blocks().chunks, strict=True)
    ]
    blocks = Blocks(job.shape, tuple(lengths))
    if len(blocks) > MAX_BLOCKS:
        raise InputError(f"these chunks make {len(blocks):,} blocks; the limit is {MAX_BLOCKS:,}")
    return blocks


def _computed_arrays(job: Job, threads: int | None) -> Arrays:
    needed, memory = job.points * job.request.bytes_per_point, memory_limit()
    if needed > memory:
        raise InputError(
            f"this {job.kind} needs {needed / 1e9:,.1f} GB of memory and this process may use "
            f"{memory / 1e9:,.1f} GB; keep it lazy or use write_{job.kind}"
        )
    out, blocks = (
        job.request.allocate(job.shape),
        job.blocks(share=_BLOCKS_PER_THREAD * thread_count(threads)),
    )
    flat, lead = job.flattened(out), int("s1" in job.axes)

    def fill_in_place(index: int) -> None:
        region = blocks.region(index)
        axes = job.axes_in(region)
        start = np.ravel_multi_index([part.start for part in region[lead:]], job.shape[lead:])
        where: Any = (..., *region[:lead], slice(start, start + math.prod(map(len, axes[lead:]))))
        job.fill(axes, {n: array[where] for n, array in flat.items()})

    def copy_in(index: int, block: Arrays) -> None:
        for name, values in block.items():
            out[name][..., *blocks.region(index)] = values

    if active_client():
        run_blocks(functools.partial(by_number, job.compute, blocks), blocks, collect=copy_in)
    else:
        run_blocks(fill_in_place, blocks, threads=threads)
    return out


def _lazy_arrays(job: Job, blocks: Blocks) -> dict[str, Any]:
    request = job.request
    shapes = {n: (request.shape_of(n, job.shape), VARIABLES[n].dtype) for n in request.variables}
    token = f"{spec_hash(job.spec)[:16]}-{'x'.join(map(str, blocks.chunks))}"
    return lazy_arrays(job.compute, blocks, shapes, f"{job.kind}-{VERSION}-{token}")
