"""The commands that fill a grid: scan, surface, resume, and compile to prepare for them."""

import os
from pathlib import Path
from typing import Annotated, Any

import typer

from gridscan._errors import InputError
from gridscan.cli import options
from gridscan.cli.output import FAILED, print_json, printable, tell
from gridscan.cli.running import Running
from gridscan.question.settings import Y_NAMES
from gridscan.question.variables import CHOICES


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
    steps: options.StepsOrBest = "B",
    efficiency: options.EfficiencyAxis = "1",
    parties: options.PartiesAxis = "3",
    variables: Annotated[
        list[str] | None,
        typer.Option(
            metavar="LIST",
            help=f"What to compute, separated by commas. Choose from {', '.join(CHOICES)}.",
            show_default="case,rate",
        ),
    ] = None,
    y_errors: options.YErrors = None,
    rounds: options.RoundsAxis = None,
    epsilon: options.Epsilon = None,
    dtype: options.Dtype = "float64",
    compress: options.Compress = False,
    overwrite: options.Overwrite = False,
    shard: options.Shard = None,
    threads: options.Threads = None,
    scheduler: options.Scheduler = None,
    dry_run: options.DryRun = False,
    quiet: options.Quiet = False,
    as_json: options.Json = False,
    **chosen: Any,
) -> None:
    """Compute variables at every point of a grid, and save them."""
    from gridscan.engine.rate_jobs import Scan
    from gridscan.question.asking import ask_on_grid
    from gridscan.question.axes import parse_rate

    question = ask_on_grid(
        variables or None,
        steps=steps,
        f=efficiency,
        y_errors=list(map(parse_rate, y_errors, Y_NAMES)) if y_errors else None,
        parties=parties,
        rounds=rounds,
        epsilon=epsilon,
        **chosen,
    )
    job = Scan(options.axes_from(points, s1, s2, s3, s4, sz=sz), question, dtype)
    Running.of(context).write(job, context.obj)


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
    steps: options.StepsOrLimit = "B",
    efficiency: options.EfficiencyAxis = "1",
    parties: options.PartiesAxis = "3",
    rounds: options.RoundsAxis = None,
    epsilon: options.Epsilon = None,
    dtype: options.Dtype = "float64",
    compress: options.Compress = False,
    overwrite: options.Overwrite = False,
    shard: options.Shard = None,
    threads: options.Threads = None,
    scheduler: options.Scheduler = None,
    dry_run: options.DryRun = False,
    quiet: options.Quiet = False,
    as_json: options.Json = False,
    **chosen: Any,
) -> None:
    """Compute the threshold in s1 over a grid of bit error rates, and save it."""
    from gridscan.engine.rate_jobs import Surface
    from gridscan.question.asking import ask_on_grid

    question = ask_on_grid(
        purpose="thresholds",
        steps=steps,
        f=efficiency,
        parties=parties,
        rounds=rounds,
        epsilon=epsilon,
        **chosen,
    )
    job = Surface(options.axes_from(points, s1, s2, s3, s4, sz=sz), question, dtype)
    if s1 is not None:
        tell("--s1 has no effect on a surface, which solves for s1")
    Running.of(context).write(job, context.obj)


def resume(
    context: typer.Context,
    output: Annotated[Path, typer.Argument(metavar="STORE", help="A .zarr store.")],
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

    if not existing(output).is_dir():
        raise InputError(f"{output} is not a .zarr store, and only those can be resumed")
    Running.of(context).write(Store.open(existing(output)).job, context.obj)


def compile(as_json: options.Json = False) -> None:
    """Compile the numerical code now, for a container image or before a job array.

    The code is compiled for one kind of CPU, so run this where the work will be.
    """
    from gridscan.solve.compiling import compile_all

    folders = compile_all()
    kept = [folder for folder in folders if folder]
    common = os.path.commonpath(kept) if kept else None
    if as_json:
        print_json({"kernels": len(folders), "kept": len(kept), "folder": common})
    elif len(kept) == len(folders):
        print(printable(f"All {len(kept)} kernels are compiled, and kept under {common}."))
    if len(kept) < len(folders):
        raise typer.Exit(FAILED)
