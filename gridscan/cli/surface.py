from typing import Any

import typer

from gridscan.cli import options
from gridscan.cli.output import tell
from gridscan.cli.running import Running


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
    from gridscan.engine.surface_job import Surface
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
