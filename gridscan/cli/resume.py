from pathlib import Path
from typing import Annotated

import typer

from gridscan._errors import InputError
from gridscan.cli import options
from gridscan.cli.running import Running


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
