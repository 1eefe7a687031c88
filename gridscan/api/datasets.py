"""Saving results as netCDF files and Zarr stores.

Results are streamed, so memory does not grow with the grid. An active `distributed.Client` does the
work if there is one.
"""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import Literal, Unpack

from gridscan.api.types import FloatType, LinkOptions, ShardLike
from gridscan.links.pass_files import link_with_its_pass
from gridscan.question.asking import Names
from gridscan.question.axes import AxisLike
from gridscan.question.options import Bound, Correction, options_among
from gridscan.question.steps import StepsLike
from gridscan.scans.execution import Progress
from gridscan.scans.grid import Grid
from gridscan.scans.kinds import scan_job, surface_job
from gridscan.scans.sweep import Sweep
from gridscan.storage.converting import copy_dataset
from gridscan.storage.outputs import Contents, output_for
from gridscan.storage.paths import PathLike, anchored
from gridscan.storage.starting_from import started_from


def write_scan(
    path: PathLike,
    grid: Grid | Sweep,
    steps: StepsLike = "B",
    f: AxisLike = 1.0,
    variables: Names | None = None,
    *,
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
    compress: bool = False,
    overwrite: bool = False,
    shard: ShardLike | None = None,
    threads: int | None = None,
    progress: Progress | None = None,
) -> Path:
    """Compute a `scan` into a file or a store.

    Parameters
    ----------
    path : str or path-like
        The output. One that ends in ".nc" is a netCDF file, and one in ".zarr" a Zarr store, which
        is resumed if it already holds the same job.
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
    compress : bool, default False
        Whether to compress a netCDF file, which is slow. A store is always compressed.
    overwrite : bool, default False
        Whether to replace an existing output.
    shard : str or tuple of two ints, optional
        Compute only share I of N of a store, counted from 0, as "I/N" or (I, N). In a Slurm array,
        "auto" takes both from the task.
    threads : int, optional
        Number of threads. By default, large work uses all the cores allotted to the process.
    progress : callable, optional
        Called from time to time with the points done and the points to do.

    Returns
    -------
    pathlib.Path
        The output, which `open_dataset` opens.

    Raises
    ------
    InputError
        If an argument is invalid, or if the output exists and cannot be resumed.

    Examples
    --------
    >>> path = write_scan("cube.nc", Grid.cube(31))
    >>> int((open_dataset(path).rate > 0).sum())
    37122
    """
    path, start_from = anchored(path), anchored(start_from)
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
    contents = Contents.of(started_from(start_from, job, path), "gridscan.write_scan")
    output = output_for(path, contents, compress=compress, overwrite=overwrite, shard=shard)
    return output.write(threads, progress)


def write_surface(
    path: PathLike,
    grid: Grid | Sweep,
    steps: StepsLike = "B",
    f: AxisLike = 1.0,
    *,
    along: str | None = None,
    bound: Bound = "paper",
    correction: Correction = "first",
    parties: AxisLike | None = None,
    bases: Literal[2, 3] | None = None,
    rounds: AxisLike | None = None,
    epsilon: AxisLike | None = None,
    dtype: FloatType = "float64",
    start_from: PathLike | None = None,
    compress: bool = False,
    overwrite: bool = False,
    shard: ShardLike | None = None,
    threads: int | None = None,
    progress: Progress | None = None,
) -> Path:
    """Compute a `surface` of thresholds into a file or a store.

    Parameters
    ----------
    path : str or path-like
        The output. One that ends in ".nc" is a netCDF file, and one in ".zarr" a Zarr store, which
        is resumed if it already holds the same job.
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
    compress : bool, default False
        Whether to compress a netCDF file, which is slow. A store is always compressed.
    overwrite : bool, default False
        Whether to replace an existing output.
    shard : str or tuple of two ints, optional
        Compute only share I of N of a store, counted from 0, as "I/N" or (I, N). In a Slurm array,
        "auto" takes both from the task.
    threads : int, optional
        Number of threads. By default, large work uses all the cores allotted to the process.
    progress : callable, optional
        Called from time to time with the points done and the points to do.

    Returns
    -------
    pathlib.Path
        The output, which `open_dataset` opens.

    Raises
    ------
    InputError
        If an argument is invalid, or if the output exists and cannot be resumed.

    Examples
    --------
    >>> write_surface("curves.zarr", Grid(sz="0:0.5:51"), steps="B0..B5").name
    'curves.zarr'
    """
    path, start_from = anchored(path), anchored(start_from)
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
    contents = Contents.of(started_from(start_from, job, path), "gridscan.write_surface")
    output = output_for(path, contents, compress=compress, overwrite=overwrite, shard=shard)
    return output.write(threads, progress)


def write_link(
    path: PathLike,
    distance: AxisLike,
    steps: StepsLike = "B",
    f: AxisLike = 1.0,
    *,
    start_from: PathLike | None = None,
    compress: bool = False,
    overwrite: bool = False,
    shard: ShardLike | None = None,
    threads: int | None = None,
    progress: Progress | None = None,
    **options: Unpack[LinkOptions],
) -> Path:
    """Compute a `link` into a file or a store.

    Parameters
    ----------
    path : str or path-like
        The output. One that ends in ".nc" is a netCDF file, and one in ".zarr" a Zarr store, which
        is resumed if it already holds the same job.
    distance : axis_like
        Length of fibre from the source to each party, in km.
    steps : str or list of str, default "B"
        The two-way steps, such as "none", "B2" or the block "AD3". Several sequences add a first
        axis. "best" takes the most key among none, B to B6 and AD3 to AD12.
    f : axis_like, default 1.0
        Efficiency of error correction, from 1 to 10.
    start_from : str or path-like, optional
        A saved dataset of the same question, with other axes or sequences. The points that it
        shares with this one are copied, and only the rest are computed.
    compress : bool, default False
        Whether to compress a netCDF file, which is slow. A store is always compressed.
    overwrite : bool, default False
        Whether to replace an existing output.
    shard : str or tuple of two ints, optional
        Compute only share I of N of a store, counted from 0, as "I/N" or (I, N). In a Slurm array,
        "auto" takes both from the task.
    threads : int, optional
        Number of threads. By default, large work uses all the cores allotted to the process.
    progress : callable, optional
        Called from time to time with the points done and the points to do.
    **options
        The hardware and the other settings of `link`, with the same names and defaults.

    Returns
    -------
    pathlib.Path
        The output, which `open_dataset` opens.

    Raises
    ------
    InputError
        If an argument is invalid, or if the output exists and cannot be resumed.

    Examples
    --------
    >>> write_link("link.nc", "0:200:21", dark_count=[1e-7, 1e-6]).name
    'link.nc'
    """
    link = link_with_its_pass(distance, steps, f, **options)
    contents = Contents.of(started_from(start_from, link, path), "gridscan.write_link")
    output = output_for(path, contents, compress=compress, overwrite=overwrite, shard=shard)
    return output.write(threads, progress)


def convert(
    source: PathLike,
    target: PathLike,
    *,
    compress: bool = False,
    overwrite: bool = False,
    threads: int | None = None,
    progress: Progress | None = None,
) -> Path:
    """Copy a complete scan, surface or link between netCDF and Zarr.

    Parameters
    ----------
    source : str or path-like
        The saved dataset.
    target : str or path-like
        The copy. One that ends in ".nc" is a netCDF file, and one in ".zarr" a Zarr store.
    compress : bool, default False
        Whether to compress a netCDF file, which is slow. A store is always compressed.
    overwrite : bool, default False
        Whether to replace an existing output.
    threads : int, optional
        Number of threads. By default, large work uses all the cores allotted to the process.
    progress : callable, optional
        Called from time to time with the points done and the points to do.

    Returns
    -------
    pathlib.Path
        The output, which `open_dataset` opens.

    Raises
    ------
    InputError
        If the source is incomplete, damaged or edited, or if the target exists.

    Examples
    --------
    >>> convert(write_scan("small.zarr", Grid.cube(5)), "small.nc").name
    'small.nc'
    """
    return copy_dataset(
        source, target, compress=compress, overwrite=overwrite, threads=threads, progress=progress
    )
