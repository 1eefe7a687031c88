from pathlib import Path
from typing import Annotated

import typer

from gridscan.cli import options
from gridscan.cli.output import FAILED, print_json, print_table, tell


def reproduce(
    context: typer.Context,
    output: Annotated[Path, typer.Option("--output", "-o", help="The folder to fill.")] = Path(
        "results"
    ),
    overwrite: options.Overwrite = False,
    threads: options.Threads = None,
    quiet: options.Quiet = False,
    as_json: options.Json = False,
) -> None:
    """Recompute the paper's census and thresholds, and compare them with what it published."""
    from gridscan.paper.reproduction import reproduce
    from gridscan.question.variables import CAVEAT

    announce = (lambda message: None) if quiet else tell
    sections, claims = reproduce(
        output, overwrite=overwrite, threads=threads, command=context.obj, announce=announce
    )
    if as_json:
        print_json([vars(claim) | {"holds": bool(claim.holds)} for claim in claims])
    else:
        for section in sections:
            print_table(section.header, section.rows, section.title, section.remarks)
            print()
        print(CAVEAT)
    if failed := [claim.what for claim in claims if claim.failed]:
        tell(f"these should match and do not: {'; '.join(failed)}")
        raise typer.Exit(FAILED)
