"""Whether a dataset still is what its job says: in its layout, and by recomputing its values."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from gridscan._errors import InputError
from gridscan.engine.blocks import Region
from gridscan.engine.execution import Progress, run_blocks
from gridscan.engine.job import Job
from gridscan.engine.provenance import SETTING_NAMES
from gridscan.question.changes import Drift
from gridscan.question.variables import Variable
from gridscan.storage.schema import stored_type

EDITED_ATTRIBUTE = "gridscan_edited"
UNVERIFIED_ATTRIBUTE = "gridscan_unverified"

_SAMPLES_ALONG_A_CHUNK = 16
# What is left of a difference of numbers near 1. Values that span decades have no such allowance.
_CANCELLED = 1e-12


class Edits(NamedTuple):
    """Each entry says in words what differs from the job."""

    foreign: list[str]  # points or settings that are not the job's
    removed: list[str]
    added: list[str]
    is_a_copy: bool = False  # by another program, which may have changed any value

    @property
    def leave_the_job_whole(self) -> bool:
        return not self.foreign and not self.removed

    @property
    def changes(self) -> list[str]:
        return self.foreign + self.removed + self.added

    @property
    def text(self) -> str:
        copied = ["it is an unverified copy by another program"] if self.is_a_copy else []
        return "; ".join(self.changes + copied)


def edits_to(dataset: xr.Dataset, job: Job | None) -> Edits:
    """Only a job on a grid says what its dataset must hold."""
    edits = Edits([], [], [])
    if job is None:
        return edits
    layout, variables = job.dataset(""), dataset.variables
    for name, expected in layout.coords.variables.items():
        if name not in variables:
            if expected.ndim:  # earlier releases saved fewer of the scalar coordinates
                edits.foreign.append(f"it has no coordinate {name}")
        elif not np.isin(saved := variables[name].values, expected.values).all():
            edits.foreign.append(f"{name} has values that are not its job's")
        elif variables[name].dims != expected.dims or not np.array_equal(saved, expected.values):
            repeats = name in dataset.dims and len(np.unique(saved)) < saved.size
            found = edits.foreign if repeats else edits.removed
            found.append(f"{name} was {'repeated' if repeats else 'cut or reordered'}")
    for name in SETTING_NAMES:
        if name in dataset.coords and name not in layout.variables:
            edits.foreign.append(f"its job has no setting {name}")
    for name, expected in layout.data_vars.variables.items():
        if name not in variables:
            edits.removed.append(f"{name} was removed")
        elif not set(variables[name].dims) <= set(expected.dims):
            edits.foreign.append(f"{name} has a dimension that its job has not")
        elif variables[name].dims != expected.dims and not edits.removed:
            edits.removed.append(f"the dimensions of {name} were changed")
        elif variables[name].dtype not in (expected.dtype, stored_type(expected.dtype)):
            edits.removed.append(f"{name} was turned into {variables[name].dtype}")
    edits.added.extend(f"{name} was added" for name in dataset.data_vars if name not in layout)
    return edits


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
        count = 2 if job.point_by_point else _SAMPLES_ALONG_A_CHUNK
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
    cause = "a release with a formula since corrected computed it"
    if job.of_a_model:
        cause = "its model has changed, perhaps in a library"
    for name, fresh in job.compute(region).items():
        values = block[name].values
        differs = _differs(values, fresh, job.variables[name])
        differs &= ~_is_explained(values, fresh, job.drift(name))
        if differs.any():
            index = np.unravel_index(differs.argmax(), differs.shape)
            point = block[name][index]
            place = ", ".join(f"{dim}={point[dim].item()}" for dim in block[name].dims)
            raise NotTheJobsError(
                f"{path} does not hold its job's values: at {place}, {name} is {values[index]} "
                f"and should be {fresh[index]}. Its bytes or values were changed, or {cause}"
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


def _is_explained(saved: np.ndarray, fresh: np.ndarray, drift: Drift) -> np.ndarray:
    """An older value may promise less key than today's, but never more."""
    if drift in ("up", "down"):
        return saved < fresh if drift == "up" else saved > fresh
    return np.array(drift == "any")
