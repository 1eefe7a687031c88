"""Whether some saved values are those that their job gives."""

import numpy as np
import xarray as xr

from gridscan._errors import InputError
from gridscan.question.keywords import Progress
from gridscan.question.variables import Variable
from gridscan.scans.blocks import Region
from gridscan.scans.execution import run_blocks
from gridscan.scans.job import Job

_SAMPLES_ALONG_A_CHUNK = 16
# What is left of a difference of numbers near 1. Values that span decades have no such allowance.
_CANCELLED = 1e-12


class NotTheJobsError(InputError):
    """Saved values that could be read, but differ from those of their job."""


def check_whole_job(
    saved: xr.Dataset, job: Job, path: object, *, threads: int | None, progress: Progress | None
) -> None:
    blocks = job.tiling().blocks

    def check(index: int) -> None:
        check_against_job(saved, job, blocks.region(index), path)

    run_blocks(check, blocks, threads=threads, progress=progress, local=True)


def check_against_job(saved: xr.Dataset, job: Job, region: Region, path: object) -> None:
    """Recompute all of a `region` if the job is quick, and else some points of every chunk."""
    block = saved[list(job.variables)].isel(dict(zip(job.axes, region, strict=True))).load()
    if job.workload.pace != "quick":
        chunks = next(iter(block.values())).encoding.get("preferred_chunks", {})
        count = 2 if job.workload.pace == "pointwise" else _SAMPLES_ALONG_A_CHUNK
        sample = {name: _spread(block.sizes[name], chunks.get(name), count) for name in job.axes}
        block = block.isel(sample)
        region = tuple(
            part.start + sample[name] for name, part in zip(job.axes, region, strict=True)
        )
    _compare(block, job, region, path)


def check_points(saved: xr.Dataset, job: Job, positions: Region, path: object) -> None:
    """Recompute every combination of some positions along the axes."""
    block = saved[list(job.variables)].isel(dict(zip(job.axes, positions, strict=True)))
    _compare(block.load(), job, positions, path)


def _compare(block: xr.Dataset, job: Job, region: Region, path: object) -> None:
    cause = ", or its model has changed, perhaps in a library" if "model" in job.spec else ""
    for name, fresh in job.compute(region).items():
        values = block[name].values
        differs = _differs(values, fresh, job.variables[name])
        if differs.any():
            index = np.unravel_index(differs.argmax(), differs.shape)
            point = block[name][index]
            place = ", ".join(f"{dim}={point[dim].item()}" for dim in block[name].dims)
            raise NotTheJobsError(
                f"{path} does not hold its job's values: at {place}, {name} is {values[index]} "
                f"and should be {fresh[index]}. Its bytes or values were changed{cause}"
            )


def _spread(length: int, chunk_length: int | None, count: int) -> np.ndarray:
    chunk_length = chunk_length or length
    within = np.linspace(0, chunk_length - 1, count).round().astype(np.intp)
    positions = np.add.outer(np.arange(0, length, chunk_length), within)
    return np.unique(positions.clip(max=length - 1))


def _differs(saved: np.ndarray, fresh: np.ndarray, variable: Variable) -> np.ndarray:
    if fresh.dtype.kind != "f":
        return saved != fresh
    differs = (saved != fresh) & ~(np.isnan(saved) & np.isnan(fresh))
    if differs.any():  # another release or CPU may round otherwise
        floor = 1 if variable.counts else 0 if variable.drawn == "decades" else _CANCELLED
        return differs & ~np.isclose(saved, fresh, rtol=variable.leeway, atol=floor)
    return differs
