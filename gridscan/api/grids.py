"""Results over a grid of error rates.

A setting that is `axis_like` may be one number, an array, or text such as "1:1.2:5". With several
values it becomes a dimension.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Literal

import xarray as xr

from gridscan.api.types import FloatType
from gridscan.question.asking import Names, ask
from gridscan.question.axes import AxisLike
from gridscan.question.options import Bound, Correction, options_among
from gridscan.question.steps import StepsLike
from gridscan.scans.census_job import Census
from gridscan.scans.execution import Progress
from gridscan.scans.grid import Grid, axes_of
from gridscan.scans.in_memory import Chunks, as_dataset
from gridscan.scans.kinds import scan_job, surface_job
from gridscan.scans.sweep import Sweep
from gridscan.storage.paths import PathLike, anchored
from gridscan.storage.starting_from import started_from


def scan(
    grid: Grid | Sweep,
    steps: StepsLike = "B",
    f: AxisLike = 1.0,
    variables: Names | None = None,
    *,
    lazy: bool = True,
    max_steps: int | None = None,
    max_block: int | None = None,
    y_errors: Sequence[float] | None = None,
    bound: Bound = "paper",
    correction: Correction = "first",
    parties: AxisLike | None = None,
    bases: Literal[2, 3] | None = None,
    rounds: AxisLike | None = None,
    epsilon: AxisLike | None = None,
    dtype: FloatType = "float64",
    start_from: PathLike | None = None,
    chunks: Chunks = None,
    threads: int | None = None,
) -> xr.Dataset:
    """Compute chosen variables at every point of a grid or a sweep.

    Parameters
    ----------
    grid : Grid or Sweep
        The axes of the error rates, or of a model's parameters.
    steps : str or list of str, default "B"
        The two-way steps, such as "none", "B3P2" or the block "AD3". Several sequences, such as
        "B,BP" or "B0..B5", add a first axis. "best" takes at each point the order of B- and P-steps
        with the highest net rate.
    f : axis_like, default 1.0
        Efficiency of error correction: the bits disclosed, over Shannon's limit. At least 1.
    variables : str or list of str, optional
        What to compute; the manual's page on variables lists them. The default is `case` and
        `rate` for three parties, and `rate` for any other number. With `rounds` it is `key_length`
        and `key_per_round`. A sweep adds `s1`, `pair_error` and what else describes its noise.
    lazy : bool, default True
        Whether to return Dask arrays. If false, the values are computed now.
    max_steps : int, optional
        The most steps that the search for the best sequence tries: 6 if not given, at most 12.
    max_block : int, optional
        The search for the best sequence tries the blocks from AD3 to this length, at most 64. By
        default it tries none, or with `rounds` those up to AD12.
    y_errors : tuple of three floats, optional
        Measured error rates (s5, s6, s7) of YYX, YXY and XYY, the same at every point.
    bound : {"paper", "entropy", "best"}, default "paper"
        The bound on the key rate. The entropy bound never gives less than the paper's, but does not
        allow P-steps. "best" takes the highest gain that is proved for each sequence.
    correction : {"first", "best_reference", "joint"}, default "first"
        How errors are corrected: against the first party, as in the paper; against whichever party
        is cheapest; or by decoding all parties' errors together, which never costs more.
    parties : axis_like, optional
        Number of parties, from 2 to 12, or a range such as "2..12". A grid has three by default,
        and for others needs the axis `sz`, on which all error patterns are equally likely. A model
        has its own number, unless it has the parameter `parties`.
    bases : {2, 3}, optional
        With 3, the parties measure Y as well. That needs a model of states or channels.
    rounds : axis_like, optional
        Number of sifted rounds, at most 1e18. If given, a key is one of at least one bit by the
        forecast of `finite_key`.
    epsilon : axis_like, optional
        Security parameter of a finite key: 1e-10 if not given.
    dtype : {"float64", "float32"}, default "float64"
        Type of the real values. They are always computed in doubles. One that is too small for
        float32 keeps its sign, as +/-1.4e-45.
    start_from : str or path-like, optional
        A saved dataset of the same question, with other axes or sequences. The points that it
        shares with this one are copied, and only the rest are computed.
    chunks : int or dict, optional
        Length of the Dask chunks along every axis, or along each axis by name.
    threads : int, optional
        Number of threads, unless `lazy`. By default, all the cores allotted to the process.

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
    start_from = anchored(start_from)
    job = scan_job(
        grid,
        variables,
        dtype,
        steps=steps,
        f=f,
        y_errors=y_errors,
        parties=parties,
        bases=bases,
        rounds=rounds,
        epsilon=epsilon,
        **options_among(locals()),
    )
    job = started_from(start_from, job)
    return as_dataset(job, lazy=lazy, chunks=chunks, threads=threads)


def surface(
    grid: Grid | Sweep,
    steps: StepsLike = "B",
    f: AxisLike = 1.0,
    *,
    along: str | None = None,
    lazy: bool = True,
    bound: Bound = "paper",
    correction: Correction = "first",
    parties: AxisLike | None = None,
    bases: Literal[2, 3] | None = None,
    rounds: AxisLike | None = None,
    epsilon: AxisLike | None = None,
    dtype: FloatType = "float64",
    start_from: PathLike | None = None,
    chunks: Chunks = None,
    threads: int | None = None,
) -> xr.Dataset:
    """Find the threshold in s1 over a grid, or that in one parameter of a sweep over the others.

    On a grid, each value is that of `phase_threshold`. Any threshold is only a lower bound if a
    B-step follows a P-step.

    Parameters
    ----------
    grid : Grid or Sweep
        The axes of the bit error rates, or of a model's parameters. A grid's s1 axis is ignored.
    steps : str or list of str, default "B"
        The two-way steps, such as "none", "B3P2" or the block "AD3". "Binf" is the limit of many
        B-steps. Several sequences, such as "B0..B5,Binf", add a first axis.
    f : axis_like, default 1.0
        Efficiency of error correction: the bits disclosed, over Shannon's limit. At least 1.
    along : str, optional
        For a sweep, the parameter in which to find the threshold. That is where the key first ends,
        going from the first value of its axis. The axis brackets it, and bisection refines it.
    lazy : bool, default True
        Whether to return Dask arrays. If false, the values are computed now.
    bound : {"paper", "entropy", "best"}, default "paper"
        The bound on the key rate. The entropy bound never gives less than the paper's, but does not
        allow P-steps. "best" takes the highest gain that is proved for each sequence.
    correction : {"first", "best_reference", "joint"}, default "first"
        How errors are corrected: against the first party, as in the paper; against whichever party
        is cheapest; or by decoding all parties' errors together, which never costs more.
    parties : axis_like, optional
        Number of parties, from 2 to 12, or a range such as "2..12". A grid has three by default,
        and for others needs the axis `sz`, on which all error patterns are equally likely. A model
        has its own number, unless it has the parameter `parties`.
    bases : {2, 3}, optional
        With 3, the parties measure Y as well. That needs a model of states or channels.
    rounds : axis_like, optional
        Number of sifted rounds, at most 1e18. If given, a key is one of at least one bit by the
        forecast of `finite_key`.
    epsilon : axis_like, optional
        Security parameter of a finite key: 1e-10 if not given.
    dtype : {"float64", "float32"}, default "float64"
        Type of the real values. They are always computed in doubles. One that is too small for
        float32 keeps its sign, as +/-1.4e-45.
    start_from : str or path-like, optional
        A saved dataset of the same question, with other axes or sequences. The points that it
        shares with this one are copied, and only the rest are computed.
    chunks : int or dict, optional
        Length of the Dask chunks along every axis, or along each axis by name.
    threads : int, optional
        Number of threads, unless `lazy`. By default, all the cores allotted to the process.

    Returns
    -------
    xarray.Dataset
        The threshold `s1_max`, to 1e-9. It is 0 where no s1 gives a key, and NaN where unphysical.
        A sweep along `gamma` has `gamma_max` instead. That is the first value of the axis if there
        is no key there, and the last if the key never ends, as `gamma_status` then says.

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
    start_from = anchored(start_from)
    job = surface_job(
        grid,
        along,
        dtype,
        steps=steps,
        f=f,
        parties=parties,
        bases=bases,
        rounds=rounds,
        epsilon=epsilon,
        **options_among(locals()),
    )
    job = started_from(start_from, job)
    return as_dataset(job, lazy=lazy, chunks=chunks, threads=threads)


def census(
    grid: Grid,
    steps: StepsLike = "B",
    f: float = 1.0,
    *,
    bound: Bound = "paper",
    correction: Correction = "first",
    threads: int | None = None,
    progress: Progress | None = None,
) -> xr.Dataset:
    """Count a grid's points, and those with a key, by the paper's eight cases.

    The counts are exactly those of a scan, but the grid is neither stored nor even visited.

    Parameters
    ----------
    grid : Grid
        The axes of the error rates.
    steps : str or list of str, default "B"
        The two-way steps, such as "none", "B3P2" or the block "AD3". Several add a first axis.
    f : float, default 1.0
        Efficiency of error correction: the bits disclosed, over Shannon's limit. At least 1.
    bound : {"paper", "entropy", "best"}, default "paper"
        The bound on the key rate. The entropy bound never gives less than the paper's, but does not
        allow P-steps. "best" takes the highest gain that is proved for each sequence.
    correction : {"first", "best_reference", "joint"}, default "first"
        How errors are corrected: against the first party, as in the paper; against whichever party
        is cheapest; or by decoding all parties' errors together, which never costs more.
    threads : int, optional
        Number of threads. By default, large work uses all the cores allotted to the process.
    progress : callable, optional
        Called from time to time with the points done and the points to do.

    Returns
    -------
    xarray.Dataset
        For each `case`: its `points`, those in its `interior`, and those with a `positive` rate.

    Raises
    ------
    InputError
        If an argument is invalid, or if two options do not go together.

    Examples
    --------
    >>> int(census(Grid.cube(31)).positive.sum())
    37122
    """
    question = ask(purpose="census", steps=steps, f=f, **options_among(locals()))
    return Census(axes_of(grid), question).run("gridscan.census", threads, progress)
