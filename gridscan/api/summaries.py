"""Big questions with small answers. A space is visited once, and only the answer is kept.

An active `distributed.Client` does the work if there is one.
"""

from __future__ import annotations

import functools
from pathlib import Path
from typing import TYPE_CHECKING, Unpack

import xarray as xr

from gridscan.api.scans import on_disk
from gridscan.question.axes import AxisLike
from gridscan.question.docstrings import public
from gridscan.question.keywords import (
    EFFICIENCY_AXIS,
    OF,
    SHARED,
    STEPS,
    AtOnce,
    BlockFormula,
    PathLike,
    Progress,
    Saving,
    SummarySettings,
)
from gridscan.question.options import Method
from gridscan.question.steps import StepsLike
from gridscan.scans.grid import Grid
from gridscan.summaries.census import census_job
from gridscan.summaries.partial import merged_at_once
from gridscan.summaries.summary import summary_job

if TYPE_CHECKING:
    from gridscan.scans.sweep import Sweep


class SummaryOptions(SummarySettings, AtOnce): ...


class WriteSummaryOptions(SummarySettings, Saving, AtOnce): ...


class WriteCensusOptions(Method, Saving, AtOnce): ...


@public(space=SHARED["grid"], f=EFFICIENCY_AXIS, of=OF)
def summarise(
    space: Grid | Sweep,
    steps: StepsLike = "B",
    f: AxisLike = 1.0,
    of: str | BlockFormula = "net_rate",
    **options: Unpack[SummaryOptions],
) -> xr.Dataset:
    """Find the averages, extremes, histogram or best points of a grid or a sweep.

    The points that count are the physical ones that pass `where`, and at which `of` is not NaN.
    Counts, extremes and ranks are exactly those of a scan. A function is frozen like a model, and
    its value at a point must depend on that point alone.

    Returns
    -------
    xarray.Dataset
        For each group, its `points` and their `average`, `lowest` and `highest` value. `bins` adds
        `histogram` along `bin`. `top` and `bottom` lie along `rank`, with coordinates such as
        `top_s1`, and of equal values the earlier point comes first. What no point has is NaN.

    Raises
    ------
    InputError
        If an argument is invalid, two options do not go together, or the result is too large.

    See Also
    --------
    write_summary : The same, in a file or in a store that can be sharded and resumed.

    Examples
    --------
    >>> import gridscan as gs
    >>> keys = summarise(gs.Grid.cube(31), of="rate", by="case", where="has_key")
    >>> keys.points.values.tolist()
    [37122, 0, 0, 0, 0, 0, 0, 0]
    """
    threads, progress = options.pop("threads", None), options.pop("progress", None)
    job = summary_job(space, steps=steps, f=f, of=of, **options)
    return merged_at_once(job, "gridscan.summarise", threads, progress)


@public(space=SHARED["grid"], f=EFFICIENCY_AXIS, of=OF)
def write_summary(
    path: PathLike,
    space: Grid | Sweep,
    steps: StepsLike = "B",
    f: AxisLike = 1.0,
    of: str | BlockFormula = "net_rate",
    **options: Unpack[WriteSummaryOptions],
) -> Path:
    """Compute what `summarise` does into a file or a store.

    A store holds the partial summary of each block, and `open_dataset` merges them.

    Returns
    -------
    pathlib.Path
        The output, which `open_dataset` opens.

    {Raises on disk}

    Examples
    --------
    >>> import gridscan as gs
    >>> for shard in ("0/2", "1/2"):
    ...     path = write_summary("keys.zarr", gs.Grid.cube(31), where="has_key", shard=shard)
    >>> int(gs.open_dataset(path).points)
    37122
    """
    return on_disk(functools.partial(summary_job, space, steps=steps, f=f, of=of), path, **options)


@public(steps=STEPS)
def census(
    grid: Grid | Sweep,
    steps: StepsLike = "B",
    f: float = 1.0,
    *,
    threads: int | None = None,
    progress: Progress | None = None,
    **options: Unpack[Method],
) -> xr.Dataset:
    """Count the points of a grid or a sweep, and those with a key, by the paper's eight cases.

    The counts are exactly those of a scan, but a grid is neither stored nor even visited. A sweep
    must be of three parties.

    Returns
    -------
    xarray.Dataset
        For each `case`: its `points`, those in its `interior`, and those with a `positive` rate.

    {Raises}

    Examples
    --------
    >>> int(census(Grid.cube(31)).positive.sum())
    37122
    """
    job = census_job(grid, stored=False, steps=steps, f=f, **options)
    return merged_at_once(job, "gridscan.census", threads, progress)


@public(steps=STEPS)
def write_census(
    path: PathLike,
    grid: Grid | Sweep,
    steps: StepsLike = "B",
    f: float = 1.0,
    **options: Unpack[WriteCensusOptions],
) -> Path:
    """Compute a `census` into a file, or into a store that can be sharded and resumed.

    Returns
    -------
    pathlib.Path
        The output, which `open_dataset` opens.

    {Raises on disk}

    Examples
    --------
    >>> write_census("counts.zarr", Grid.cube(31), shard="0/4").name
    'counts.zarr'
    """
    job = functools.partial(census_job, grid, stored=True, steps=steps, f=f)
    return on_disk(job, path, **options)
