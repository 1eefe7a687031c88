"""A job's Dataset, lazy or computed at once."""

import functools
from collections.abc import Mapping

import xarray as xr

from gridscan._errors import InputError
from gridscan.arrays.allocation import memory_limit, thread_count
from gridscan.arrays.checks import Arrays, warn_caller, warn_of_unused_threads, whole_number
from gridscan.question.keywords import ChunkLengths, Progress
from gridscan.scans.blocks import by_number
from gridscan.scans.execution import run_blocks
from gridscan.scans.job import Job
from gridscan.scans.provenance import note_origin


def as_dataset(
    job: Job,
    *,
    lazy: bool,
    chunks: ChunkLengths = None,
    threads: int | None = None,
    progress: Progress | None = None,
) -> xr.Dataset:
    lengths = _checked_lengths(job, chunks)
    if lazy:
        from gridscan.scans.lazy import lazy_arrays  # Dask is slow to import

        warn_of_unused_threads(threads)
        arrays = lazy_arrays(job, lengths)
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


def _checked_lengths(job: Job, chunks: ChunkLengths) -> dict[str, int]:
    if chunks is not None and not isinstance(chunks, Mapping):
        chunks = dict.fromkeys(job.axes, chunks)
    for name in chunks or {}:
        if name not in job.axes:
            raise InputError(f"chunks names {name!r}, but the axes are {', '.join(job.axes)}")
    return {n: whole_number(each, "a chunk length", 1, 2**62) for n, each in (chunks or {}).items()}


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

    task = functools.partial(by_number, job.compute, blocks)
    run_blocks(
        task,
        blocks,
        collect=copy_in,
        in_place=fill_in_place,
        threads=threads,
        progress=progress,
        job=job,
    )
    return out
