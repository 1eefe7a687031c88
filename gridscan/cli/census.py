from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from gridscan.cli import options
from gridscan.cli.output import print_facts, print_json, print_table
from gridscan.cli.progress import reporting

if TYPE_CHECKING:
    import xarray as xr

_COUNTS = ("points", "interior", "positive")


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
    from gridscan.engine.census_job import Census
    from gridscan.engine.execution import connected
    from gridscan.question.asking import ask
    from gridscan.question.variables import CAVEAT
    from gridscan.storage.netcdf_writing import save_netcdf
    from gridscan.storage.paths import check_output

    question = ask(purpose="census", steps=steps, f=efficiency, **chosen)
    job = Census(options.axes_from(points, s1, s2, s3, s4, sz=sz), question)
    if output:
        check_output(output, (".nc",), overwrite)
    if dry_run:
        facts = {"points": job.points, "bytes": 0, "threads": thread_count(threads)}
        return (print_json if as_json else print_facts)(facts)
    with connected(scheduler), reporting("census", quiet) as progress:
        counts = job.run(context.obj, threads, progress)

    names, listed = question.sequences.names, question.sequences.listed
    summaries = [_summary(counts.sel(steps=name) if listed else counts) for name in names]
    if as_json:
        summaries = [summary | question.record for summary in summaries]
        several = [{"steps": name} | each for name, each in zip(names, summaries, strict=True)]
        print_json(several if listed else summaries[0] | {"steps": names[0]})
    else:
        columns = [counts.points, counts.interior, *counts.positive.values.reshape(len(names), -1)]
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
        save_netcdf(counts, output, overwrite)


def _summary(counts: "xr.Dataset") -> dict[str, Any]:
    return {
        "grid_points": counts.attrs["grid_points"],
        "physical": int(counts.points.sum()),
        "positive": int(counts.positive.sum()),
        "exact": bool(counts.exact),
        "cases": [
            {"case": case} | {name: int(counts[name].sel(case=case)) for name in _COUNTS}
            for case in counts.case.values.tolist()
        ],
    }
