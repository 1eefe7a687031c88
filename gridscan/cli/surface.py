import typer

from gridscan.cli import options
from gridscan.cli.grid_jobs import Running
from gridscan.cli.output import tell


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
    efficiency: options.Efficiency = 1.0,
    compress: options.Compress = False,
    overwrite: options.Overwrite = False,
    shard: options.Shard = None,
    threads: options.Threads = None,
    scheduler: options.Scheduler = None,
    dry_run: options.DryRun = False,
    quiet: options.Quiet = False,
    as_json: options.Json = False,
) -> None:
    """Compute the threshold in s1 over a grid of bit error rates, and save it."""
    from gridscan.engine.job import Job

    job = Job.surface(options.grid_from(points, s1, s2, s3, s4, sz), steps, efficiency)
    if s1 is not None:
        tell("--s1 has no effect on a surface, which solves for s1")
    running = (shard, threads, scheduler, dry_run, quiet, as_json)
    Running(context.obj, output, compress, overwrite, *running).write(job)
