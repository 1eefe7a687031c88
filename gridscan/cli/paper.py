"""The commands for the paper's own results: reproduce and census."""

from pathlib import Path
from typing import Annotated, Any

import typer

from gridscan.cli import options
from gridscan.cli.output import FAILED, print_facts, print_json, print_table, print_text, tell
from gridscan.cli.running import reporting

_WIDTH = 80
_COUNTS = ("points", "interior", "positive")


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
    from gridscan.question.variables import CAVEAT
    from gridscan.reproduce.reproduction import reproduce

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


@options.with_declared_options
def census(
    context: typer.Context,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", help="Also save the counts as a .nc file.")
    ] = None,
    points: options.Points = 31,
    s1: options.S1 = None,
    s2: options.S2 = None,
    s3: options.S3 = None,
    s4: options.S4 = None,
    sz: options.SZ = None,
    steps: options.Steps = "B",
    efficiency: options.Efficiency = 1.0,
    overwrite: options.Overwrite = False,
    threads: options.Threads = None,
    scheduler: options.Scheduler = None,
    dry_run: options.DryRun = False,
    quiet: options.Quiet = False,
    as_json: options.Json = False,
    **chosen: Any,
) -> None:
    """Count a grid's points, and those with a key, by the paper's eight cases."""
    from gridscan.arrays.allocation import thread_count
    from gridscan.question.asking import ask
    from gridscan.question.variables import CAVEAT
    from gridscan.scans.census_job import Census
    from gridscan.scans.execution import connected
    from gridscan.storage.paths import check_output

    question = ask(purpose="census", steps=steps, f=efficiency, **chosen)
    job = Census(options.grid_from(points, s1, s2, s3, s4, sz=sz).axes, question)
    if output:
        check_output(output, (".nc",), overwrite)
    if dry_run:
        facts = {"points": job.points, "bytes": 0, "threads": thread_count(threads)}
        return (print_json if as_json else print_facts)(facts)
    with connected(scheduler), reporting("census", quiet) as progress:
        totals = job.totals(threads, progress)

    names, listed = question.sequences.names, question.sequences.listed
    positive = totals["positive"].reshape(len(names), -1)
    if as_json:
        summaries = [
            _summary(job.points, totals | {"positive": keys}, protocol.is_exact()) | question.record
            for protocol, keys in zip(question.protocols, positive, strict=True)
        ]
        several = [{"steps": name} | each for name, each in zip(names, summaries, strict=True)]
        print_json(several if listed else summaries[0] | {"steps": names[0]})
    else:
        columns = [totals["points"], totals["interior"], *positive]
        rows = [[case, *(int(column[case - 1]) for column in columns)] for case in range(1, 9)]
        print_table(
            [
                "case",
                "points",
                "interior",
                *(f"positive, {each.label}" for each in question.protocols),
            ],
            [*rows, ["all", *(int(column.sum()) for column in columns)]],
            remarks=f"The grid has {job.points:,} points; those not counted are unphysical. "
            "Interior points lie on no boundary between cases, and positive ones have a key. "
            f"{CAVEAT}",
        )
    if output:
        from gridscan.storage.netcdf_writing import save_netcdf

        save_netcdf(job.labelled(totals, context.obj), output, overwrite)


def _summary(grid_points: int, counts: dict[str, Any], exact: bool) -> dict[str, Any]:
    return {
        "grid_points": grid_points,
        "physical": int(counts["points"].sum()),
        "positive": int(counts["positive"].sum()),
        "exact": exact,
        "cases": [
            {"case": case} | {name: int(counts[name][case - 1]) for name in _COUNTS}
            for case in range(1, 9)
        ],
    }
