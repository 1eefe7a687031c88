from typing import Annotated, Any

import typer

from gridscan.cli import options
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
    from gridscan.engine.scan_job import Scan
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
