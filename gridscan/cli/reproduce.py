from pathlib import Path
from typing import Annotated

import typer

from gridscan.cli import options
from gridscan.cli.output import FAILED, print_json, print_table, print_text, tell

_WIDTH = 80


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
    report = reproduce(
        output, overwrite=overwrite, threads=threads, command=context.obj, announce=announce
    )
    if as_json:
        print_json([vars(claim) | {"holds": bool(claim.holds)} for claim in report.claims])
    else:
        print_text(report.verdict, width=_WIDTH)
        for section in report.summary:
            print()
            print_table(section.header, section.rows, section.title)
            print_text(f"\n{section.remarks}", width=_WIDTH)
        print_text(f"\n{CAVEAT}\nEvery table is in {output / 'report.md'}.", width=_WIDTH)
    if failed := [claim.what for claim in report.claims if claim.failed]:
        tell(f"these should match and do not: {'; '.join(failed)}")
        raise typer.Exit(FAILED)
