from pathlib import Path
from typing import Annotated

import typer

from gridscan._errors import InputError
from gridscan.cli import options
from gridscan.cli.grid_jobs import Running


def resume(
    context: typer.Context,
    path: Annotated[Path, typer.Argument(help="A .zarr store.")],
    shard: options.Shard = None,
    threads: options.Threads = None,
    scheduler: options.Scheduler = None,
    dry_run: options.DryRun = False,
    quiet: options.Quiet = False,
    as_json: options.Json = False,
) -> None:
    """Compute the missing blocks of a store, which knows its own job."""
    from gridscan.storage.paths import existing
    from gridscan.storage.zarr_store import Store

    if not existing(path).is_dir():
        raise InputError(f"{path} is not a .zarr store, and only those can be resumed")
    running = (shard, threads, scheduler, dry_run, quiet, as_json)
    Running(context.obj, path, False, False, *running).write(Store.open(existing(path)).job)
