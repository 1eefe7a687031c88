from pathlib import Path
from typing import Annotated

import typer

from gridscan.cli import options
from gridscan.cli.interrupts import advise_on_interrupt
from gridscan.cli.progress import reporting
from gridscan.cli.running import NOTHING_KEPT, RESUME


def convert(
    source: options.Dataset,
    target: Annotated[Path, typer.Argument(help="The .nc file or .zarr store to write.")],
    compress: options.Compress = False,
    overwrite: options.Overwrite = False,
    threads: options.Threads = None,
    quiet: options.Quiet = False,
) -> None:
    """Copy a scan, surface or link between netCDF and Zarr."""
    from gridscan.storage.conversion import copy_dataset

    advise_on_interrupt(f"{RESUME}." if target.suffix.lower() == ".zarr" else NOTHING_KEPT)
    with reporting("convert", quiet) as progress:
        copy_dataset(
            source,
            target,
            compress=compress,
            overwrite=overwrite,
            threads=threads,
            progress=progress,
        )
