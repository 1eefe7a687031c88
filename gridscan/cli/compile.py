import os

import typer

from gridscan.cli import options
from gridscan.cli.output import FAILED, print_json, printable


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
