"""Results over a grid or a sweep: in memory, or streamed to a netCDF file or a Zarr store.

A setting that is `axis_like` may be one number, an array, or text such as "1:1.2:5". With several
values it becomes a dimension. An active `distributed.Client` does the work if there is one.
"""

from __future__ import annotations

import functools
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any, Unpack

import xarray as xr

from gridscan.question.asking import Names
from gridscan.question.axes import AxisLike
from gridscan.question.docstrings import public
from gridscan.question.keywords import (
    EFFICIENCY_AXIS,
    STEPS_OF_A_SURFACE,
    InMemory,
    OnDisk,
    PathLike,
    ScanSettings,
    SurfaceSettings,
    declared_in,
)
from gridscan.question.steps import StepsLike
from gridscan.scans.grid import Grid, job_for
from gridscan.scans.in_memory import as_dataset
from gridscan.scans.job import Job
from gridscan.storage.paths import anchored

if TYPE_CHECKING:
    from gridscan.scans.sweep import Sweep


class ScanOptions(ScanSettings, InMemory): ...


class WriteScanOptions(ScanSettings, OnDisk): ...


class SurfaceOptions(SurfaceSettings, InMemory): ...


class WriteSurfaceOptions(SurfaceSettings, OnDisk): ...


@public(f=EFFICIENCY_AXIS)
def scan(
    grid: Grid | Sweep,
    steps: StepsLike = "B",
    f: AxisLike = 1.0,
    variables: Names | None = None,
    *,
    lazy: bool = True,
    **options: Unpack[ScanOptions],
) -> xr.Dataset:
    """Compute chosen variables at every point of a grid or a sweep.

    Returns
    -------
    xarray.Dataset
        The variables, over the settings that have several values and then the axes of the grid.
        With ``steps="best"`` it also has `best_steps`, as codes with CF flags.

    Raises
    ------
    InputError
        If an argument is invalid, two options do not go together, or the grid is too large.

    See Also
    --------
    write_scan : The same, streamed to disk.

    Examples
    --------
    >>> int((scan(Grid.cube(31), steps="B").rate > 0).sum())
    37122
    """
    job = functools.partial(job_for, grid, "rates", steps=steps, f=f, variables=variables)
    return in_memory(job, lazy=lazy, **options)


@public(f=EFFICIENCY_AXIS)
def write_scan(
    path: PathLike,
    grid: Grid | Sweep,
    steps: StepsLike = "B",
    f: AxisLike = 1.0,
    variables: Names | None = None,
    **options: Unpack[WriteScanOptions],
) -> Path:
    """Compute a `scan` into a file or a store.

    Returns
    -------
    pathlib.Path
        The output, which `open_dataset` opens.

    {Raises on disk}

    Examples
    --------
    >>> path = write_scan("cube.nc", Grid.cube(31))
    >>> int((open_dataset(path).rate > 0).sum())
    37122
    """
    job = functools.partial(job_for, grid, "rates", steps=steps, f=f, variables=variables)
    return on_disk(job, path, **options)


@public(steps=STEPS_OF_A_SURFACE, f=EFFICIENCY_AXIS)
def surface(
    grid: Grid | Sweep,
    steps: StepsLike = "B",
    f: AxisLike = 1.0,
    *,
    along: str | None = None,
    lazy: bool = True,
    **options: Unpack[SurfaceOptions],
) -> xr.Dataset:
    """Find the threshold in s1 over a grid, or that in one parameter of a sweep over the others.

    On a grid, each value is that of `phase_threshold`, and an s1 axis is ignored. Any threshold is
    only a lower bound if a B-step follows a P-step.

    Returns
    -------
    xarray.Dataset
        The threshold `s1_max`, to 1e-9. It is 0 where no s1 gives a key, and NaN where unphysical.
        A sweep along `gamma` has `gamma_max` instead. That is the first value of the axis if there
        is no key there, and the last if the key never ends, as `gamma_status` then says. With
        ``steps="best"``, `best_steps` has the sequence that gives the most key at the threshold.

    Raises
    ------
    InputError
        If an argument is invalid, two options do not go together, or the grid is too large.

    See Also
    --------
    write_surface : The same, streamed to disk.

    Examples
    --------
    >>> surface(Grid(sz="0:0.5:51"), steps="B0..B5").s1_max.shape
    (6, 51)
    """
    job = functools.partial(job_for, grid, "thresholds", steps=steps, f=f, along=along)
    return in_memory(job, lazy=lazy, **options)


@public(steps=STEPS_OF_A_SURFACE, f=EFFICIENCY_AXIS)
def write_surface(
    path: PathLike,
    grid: Grid | Sweep,
    steps: StepsLike = "B",
    f: AxisLike = 1.0,
    *,
    along: str | None = None,
    **options: Unpack[WriteSurfaceOptions],
) -> Path:
    """Compute a `surface` of thresholds into a file or a store.

    Returns
    -------
    pathlib.Path
        The output, which `open_dataset` opens.

    {Raises on disk}

    Examples
    --------
    >>> write_surface("curves.zarr", Grid(sz="0:0.5:51"), steps="B0..B5").name
    'curves.zarr'
    """
    job = functools.partial(job_for, grid, "thresholds", steps=steps, f=f, along=along)
    return on_disk(job, path, **options)


def in_memory(
    make_job: Callable[..., Job],
    *,
    lazy: bool,
    start_from: Any = None,
    chunks: Any = None,
    threads: Any = None,
    **asked: Any,
) -> xr.Dataset:
    start_from, job = anchored(start_from), make_job(**asked)
    if start_from is not None:
        from gridscan.storage.starting_from import started_from

        job = started_from(start_from, job)
    return as_dataset(job, lazy=lazy, chunks=chunks, threads=threads)


def on_disk(make_job: Callable[..., Job], path: PathLike, **given: Any) -> Path:
    from gridscan.storage.outputs import Contents, output_for
    from gridscan.storage.starting_from import started_from

    saving = {name: given.pop(name, each.default) for name, each in declared_in(OnDisk).items()}
    threads, progress = saving.pop("threads"), saving.pop("progress")
    path, start_from = anchored(path), anchored(saving.pop("start_from"))
    job = started_from(start_from, make_job(**given), path)
    contents = Contents.of(job, f"gridscan.write_{job.kind}")
    return output_for(path, contents, **saving).write(threads, progress)
