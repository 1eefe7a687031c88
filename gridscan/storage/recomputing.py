"""Comparing saved values with a fresh computation, which needs no checksum."""

import numpy as np
import xarray as xr

from gridscan._errors import InputError
from gridscan.engine.blocks import Region
from gridscan.engine.execution import Progress, run_blocks
from gridscan.engine.job import Job
from gridscan.question.variables import Variable

_SAMPLES_ALONG_A_CHUNK = 16


class NotTheJobsError(InputError):
    """Saved values that could be read, but differ from those of their job."""


def check_whole_job(
    saved: xr.Dataset, job: Job, path: object, *, threads: int | None, progress: Progress | None
) -> None:
    blocks = job.blocks()

    def check(index: int) -> None:
        check_against_job(saved, job, blocks.region(index), path)

    run_blocks(check, blocks, threads=threads, progress=progress, local=True)


def check_against_job(saved: xr.Dataset, job: Job, region: Region, path: object) -> None:
    """Recompute all of a `region` if the job is quick, and else some points of every chunk."""
    block = saved[list(job.variables)].isel(dict(zip(job.axes, region, strict=True))).load()
    if not job.quick:
        chunks = next(iter(block.values())).encoding.get("preferred_chunks", {})
        sample = {name: _spread(block.sizes[name], chunks.get(name)) for name in job.axes}
        block = block.isel(sample)
        region = tuple(
            part.start + sample[name] for name, part in zip(job.axes, region, strict=True)
        )
    for name, fresh in job.compute(region).items():
        values = block[name].values
        if (differs := _differs(values, fresh, job.variables[name])).any():
            index = np.unravel_index(differs.argmax(), differs.shape)
            point = block[name][index]
            place = ", ".join(f"{dim}={point[dim].item()}" for dim in block[name].dims)
            raise NotTheJobsError(
                f"{path} does not hold its job's values: at {place}, {name} is {values[index]} "
                f"and should be {fresh[index]}. Its bytes or values were changed, or a release "
                "with a formula since corrected computed it"
            )


def _spread(length: int, chunk_length: int | None) -> np.ndarray:
    chunk_length = chunk_length or length
    within = np.linspace(0, chunk_length - 1, _SAMPLES_ALONG_A_CHUNK).round().astype(np.intp)
    positions = np.add.outer(np.arange(0, length, chunk_length), within)
    return np.unique(positions.clip(max=length - 1))


def _differs(saved: np.ndarray, fresh: np.ndarray, variable: Variable) -> np.ndarray:
    if fresh.dtype.kind != "f":
        return saved != fresh
    differs = (saved != fresh) & ~(np.isnan(saved) & np.isnan(fresh))
    if differs.any():  # another release or CPU may round otherwise
        close = np.isclose(saved, fresh, rtol=variable.leeway, atol=1 if variable.counts else 1e-8)
        return differs & ~close
    return differs
