"""The public functions that stream a scan, surface or link to disk."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from gridscan.engine.execution import Progress
from gridscan.engine.grid import Grid, axes_of
from gridscan.engine.link_job import Link
from gridscan.engine.scan_job import Scan
from gridscan.engine.surface_job import Surface
from gridscan.protocol.finite import DEFAULT_EPSILON
from gridscan.protocol.request import DEFAULT_SEARCH_DEPTH, Names
from gridscan.protocol.steps import StepsLike
from gridscan.protocol.variables import DEFAULT_VARIABLES
from gridscan.storage.outputs import output_for
from gridscan.storage.paths import PathLike


def write_scan(
    path: PathLike,
    grid: Grid,
    steps: StepsLike = "B",
    f: Any = 1.0,
    variables: Names = DEFAULT_VARIABLES,
    *,
    max_steps: int = DEFAULT_SEARCH_DEPTH,
    y_errors: Sequence[float] | None = None,
    bound: str = "paper",
    parties: Any = 3,
    rounds: Any = None,
    epsilon: Any = DEFAULT_EPSILON,
    dtype: Any = "float64",
    compress: bool = False,
    overwrite: bool = False,
    shard: str | tuple[int, int] | None = None,
    threads: int | None = None,
    progress: Progress | None = None,
) -> Path:
    """Compute a `scan` into a `.nc` file or a `.zarr` store, in bounded memory.

    A store is always compressed, is resumed if it holds the same job, and can be filled one `shard`
    at a time. An active `distributed.Client` does the work if there is one. `progress` is called
    with the points done and the points to do.
    """
    settings = (y_errors, bound, parties, rounds, epsilon, dtype)
    job = Scan(axes_of(grid), steps, f, variables, max_steps, *settings)
    output = output_for(path, job, compress=compress, overwrite=overwrite, shard=shard)
    return output.write("gridscan.write_scan", threads, progress)


def write_surface(
    path: PathLike,
    grid: Grid,
    steps: StepsLike = "B",
    f: Any = 1.0,
    *,
    bound: str = "paper",
    parties: Any = 3,
    rounds: Any = None,
    epsilon: Any = DEFAULT_EPSILON,
    dtype: Any = "float64",
    compress: bool = False,
    overwrite: bool = False,
    shard: str | tuple[int, int] | None = None,
    threads: int | None = None,
    progress: Progress | None = None,
) -> Path:
    """Compute a `surface` into a file or store. The options are those of `write_scan`."""
    job = Surface(axes_of(grid), steps, f, bound, parties, rounds, epsilon, dtype)
    output = output_for(path, job, compress=compress, overwrite=overwrite, shard=shard)
    return output.write("gridscan.write_surface", threads, progress)


def write_link(
    path: PathLike,
    distance: Any,
    steps: StepsLike = "B",
    f: Any = 1.0,
    *,
    compress: bool = False,
    overwrite: bool = False,
    shard: str | tuple[int, int] | None = None,
    threads: int | None = None,
    progress: Progress | None = None,
    **options: Any,
) -> Path:
    """Compute a `link`, whose `options` it takes, into a file or store as `write_scan` does."""
    job = Link({"distance": distance}, steps, f, **options)
    output = output_for(path, job, compress=compress, overwrite=overwrite, shard=shard)
    return output.write("gridscan.write_link", threads, progress)
