"""The commands that fill a grid: scan, surface, resume, and compile to prepare for them."""

import os
from pathlib import Path
from typing import Annotated, Any

import typer

from gridscan._errors import InputError
from gridscan.cli import options
from gridscan.cli.output import FAILED, print_json, printable, tell
from gridscan.cli.running import Running
from gridscan.question.settings import RATE_AXES, Y_NAMES
from gridscan.question.variables import CHOICES, NOISE_VARIABLES


@options.with_declared_options
def scan(
    context: typer.Context,
    output: options.GridOutput = None,
    points: options.Points = 31,
    s1: options.S1 = None,
    s2: options.S2 = None,
    s3: options.S3 = None,
    s4: options.S4 = None,
    sz: options.SZ = None,
    model: options.Model = None,
    axis: options.ParameterAxes = None,
    bases: options.Bases = None,
    steps: options.StepsOrBest = "B",
    efficiency: options.EfficiencyAxis = "1",
    parties: options.PartiesAxis = None,
    variables: Annotated[
        list[str] | None,
        typer.Option(
            metavar="LIST",
            help=f"What to compute, separated by commas. Choose from {', '.join(CHOICES)}; and "
            f"for a model also from {', '.join(NOISE_VARIABLES)}.",
            show_default="case,rate",
        ),
    ] = None,
    y_errors: options.YErrors = None,
    rounds: options.RoundsAxis = None,
    epsilon: options.Epsilon = None,
    dtype: options.Dtype = "float64",
    compress: options.Compress = False,
    overwrite: options.Overwrite = False,
    start_from: options.StartFrom = None,
    shard: options.Shard = None,
    threads: options.Threads = None,
    scheduler: options.Scheduler = None,
    dry_run: options.DryRun = False,
    quiet: options.Quiet = False,
    as_json: options.Json = False,
    **chosen: Any,
) -> None:
    """Compute variables at every point of a grid, or of a model's sweep, and save them."""
    from gridscan.question.axes import parse_rate
    from gridscan.scans.kinds import scan_job

    running = Running.of(context)
    job = scan_job(
        _grid_or_sweep(context),
        variables or None,
        dtype,
        steps=steps,
        f=efficiency,
        y_errors=list(map(parse_rate, y_errors, Y_NAMES)) if y_errors else None,
        parties=parties,
        bases=bases,
        rounds=rounds,
        epsilon=epsilon,
        **chosen,
    )
    running.write(job, context.obj)


@options.with_declared_options
def surface(
    context: typer.Context,
    output: options.GridOutput = None,
    points: options.Points = 31,
    s1: options.S1 = None,
    s2: options.S2 = None,
    s3: options.S3 = None,
    s4: options.S4 = None,
    sz: options.SZ = None,
    model: options.Model = None,
    axis: options.ParameterAxes = None,
    along: Annotated[
        str | None,
        typer.Option(
            metavar="NAME",
            help="The parameter in which to find the threshold. That is where the key first ends, "
            "going from the first value of its axis.",
            rich_help_panel="Model",
        ),
    ] = None,
    bases: options.Bases = None,
    steps: options.StepsOrLimit = "B",
    efficiency: options.EfficiencyAxis = "1",
    parties: options.PartiesAxis = None,
    rounds: options.RoundsAxis = None,
    epsilon: options.Epsilon = None,
    dtype: options.Dtype = "float64",
    compress: options.Compress = False,
    overwrite: options.Overwrite = False,
    start_from: options.StartFrom = None,
    shard: options.Shard = None,
    threads: options.Threads = None,
    scheduler: options.Scheduler = None,
    dry_run: options.DryRun = False,
    quiet: options.Quiet = False,
    as_json: options.Json = False,
    **chosen: Any,
) -> None:
    """Compute the threshold in s1, or in one of a model's parameters, and save it."""
    from gridscan.scans.kinds import surface_job

    running = Running.of(context)
    job = surface_job(
        _grid_or_sweep(context),
        along,
        dtype,
        steps=steps,
        f=efficiency,
        parties=parties,
        bases=bases,
        rounds=rounds,
        epsilon=epsilon,
        **chosen,
    )
    if s1 is not None:
        tell("--s1 has no effect on a surface, which solves for s1")
    running.write(job, context.obj)


def _grid_or_sweep(context: typer.Context) -> Any:
    given = context.params
    if given["model"] is None:
        if given["axis"]:
            raise InputError("--axis is for the parameters of a --model; a grid has --s1 and so on")
        rates = (given[name] for name in ("s1", "s2", "s3", "s4"))
        return options.grid_from(given["points"], *rates, sz=given["sz"])
    from gridscan.scans.sweep import Sweep

    for name in ("points", *RATE_AXES):
        if (source := context.get_parameter_source(name)) and source.name != "DEFAULT":
            raise InputError(f"--{name} is for a grid of error rates; a model takes --axis")
    axes: dict[str, str] = {}
    for text in given["axis"] or ():
        name, _, values = map(str.strip, text.partition("="))
        if not values or name in axes:
            raise InputError(f"--axis takes NAME=AXIS, once for each parameter, not {text!r}")
        axes[name] = values
    return Sweep(given["model"], **axes)


def resume(
    context: typer.Context,
    output: Annotated[Path, typer.Argument(metavar="STORE", help="A .zarr store.")],
    model: options.ModelAgain = None,
    start_from: options.StartFrom = None,
    shard: options.Shard = None,
    threads: options.Threads = None,
    scheduler: options.Scheduler = None,
    dry_run: options.DryRun = False,
    quiet: options.Quiet = False,
    as_json: options.Json = False,
) -> None:
    """Finish an interrupted .zarr store, by computing only its missing blocks."""
    from gridscan.storage.paths import existing
    from gridscan.storage.zarr_store import Store
    from gridscan.storage.zarr_writing import job_of_store

    if not existing(output).is_dir():
        raise InputError(f"{output} is not a .zarr store, and only those can be resumed")
    running, store = Running.of(context), Store.open(existing(output).absolute())
    running.write(job_of_store(store, options.model_from(model)), context.obj)


def compile(as_json: options.Json = False) -> None:
    """Compile the numerical code now, for a container image or before a job array.

    The code is compiled for one kind of CPU, so run this where the work will be.
    """
    from gridscan.simd.compiler import compile_all

    folders = compile_all()
    kept = [folder for folder in folders if folder]
    common = os.path.commonpath(kept) if kept else None
    if as_json:
        print_json({"kernels": len(folders), "kept": len(kept), "folder": common})
    elif len(kept) == len(folders):
        print(printable(f"All {len(kept)} kernels are compiled, and kept under {common}."))
    if len(kept) < len(folders):
        raise typer.Exit(FAILED)
