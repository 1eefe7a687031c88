"""The commands that go through a space: scan, surface, census, resume, and compile before them."""

import functools
import os
from collections.abc import Sequence
from typing import Any

import numpy as np
import typer

from gridscan._errors import InputError
from gridscan.arrays.allocation import thread_count
from gridscan.cli.flags import (
    RESUMING,
    RUNNING,
    WRITING,
    flag,
    model_from,
    output_flag,
    pairs_in,
    path_argument,
    shared,
    taken,
    with_flags,
)
from gridscan.cli.output import FAILED, print_facts, print_json, print_table, printable, tell
from gridscan.cli.running import Running, reporting
from gridscan.cli.tables import records, save_dataset, table_of
from gridscan.question.axes import parse_rate
from gridscan.question.keywords import (
    EFFICIENCY,
    EFFICIENCY_AXIS,
    STEPS,
    STEPS_OR_BEST,
    STEPS_OR_LIMIT,
    ScanSettings,
    Settings,
    declared_in,
)
from gridscan.question.options import Method
from gridscan.question.question import Question
from gridscan.question.settings import Y_NAMES
from gridscan.question.variables import CAVEAT, CHOICES, COUNTS, NOISE_VARIABLES
from gridscan.storage.paths import check_output, existing

_axis = functools.partial(flag, metavar="AXIS", panel="Grid")
_GRID = {
    "points": flag(
        "The number of values from 0 to 0.5 on each axis that is not given.",
        "N",
        usual="31",
        typed=int,
        panel="Grid",
    ),
    "s1": _axis(
        "Phase error rates. An axis is START:STOP:COUNT, a comma-separated list or one value. "
        "Append :log to a range for equal ratios."
    ),
    "s2": _axis("Bit error rates between A and B."),
    "s3": _axis("Bit error rates between A and C."),
    "s4": _axis("Bit error rates between B and C."),
    "sz": _axis("One bit error rate for every pair, in place of s2, s3 and s4."),
}
_MODEL = {
    "model": flag(
        "Scan a model of the noise in place of the error rates: a function, as FILE.py:NAME or "
        "MODULE:NAME, or depolarising, dephasing, bit_flip or amplitude_damping. Those four take "
        "strength_a, strength_b and so on for single arms, and strength for all the others. Each "
        "source of link is a model too.",
        panel="Model",
    ),
    "axis": flag(
        "The values of one of the model's parameters, such as gamma=0:1:101. One value holds it "
        "fixed. Repeat this for each parameter.",
        "NAME=AXIS",
        typed=list[str],
        panel="Model",
    ),
}
_OUTPUT = output_flag(
    "A .nc file, or a .zarr store, which can be resumed and sharded. Without one, the results at a "
    "single point are printed."
)
_VARIABLES = flag(
    f"What to compute, separated by commas. Choose from {', '.join(CHOICES)}; and for a model also "
    f"from {', '.join(NOISE_VARIABLES)}.",
    "LIST",
    usual="case,rate",
    typed=list[str],
)
_OF_A_SPACE = {"output": _OUTPUT, "f": EFFICIENCY_AXIS, **_GRID, **_MODEL}


@with_flags(
    _OF_A_SPACE, declared_in(ScanSettings), WRITING, steps=STEPS_OR_BEST, variables=_VARIABLES
)
def scan(command: str, y_errors: Sequence[str] | None, **given: Any) -> None:
    """Compute variables at every point of a grid, or of a model's sweep, and save them."""
    from gridscan.scans.grid import job_for

    running, space = Running.taken_from(given), _grid_or_sweep(given)
    measured = list(map(parse_rate, y_errors, Y_NAMES)) if y_errors else None
    running.write(job_for(space, "rates", y_errors=measured, **given), command)


@with_flags(_OF_A_SPACE, shared("along"), declared_in(Settings), WRITING, steps=STEPS_OR_LIMIT)
def surface(command: str, **given: Any) -> None:
    """Compute the threshold in s1, or in one of a model's parameters, and save it."""
    from gridscan.scans.grid import job_for

    has_s1 = given["s1"] is not None
    running, space = Running.taken_from(given), _grid_or_sweep(given)
    job = job_for(space, "thresholds", **given)
    if has_s1:
        tell("--s1 has no effect on a surface, which solves for s1")
    running.write(job, command)


def _grid_or_sweep(given: dict[str, Any]) -> Any:
    from gridscan.scans.grid import Grid, full_axis

    rates = {name: text for name, text in taken(given, _GRID).items() if text is not None}
    model, axes = given.pop("model", None), given.pop("axis", None)
    if model is None:
        if axes:
            raise InputError("--axis is for the parameters of a --model; a grid has --s1 and so on")
        usual = full_axis(rates.pop("points", 31))
        needed = ["s1"] if "sz" in rates else ["s1", "s2", "s3", "s4"]
        return Grid(**dict.fromkeys(needed, usual) | rates)
    from gridscan.scans.sweep import Sweep

    if rates:
        raise InputError(
            f"--{next(iter(rates))} is for a grid of error rates; a model takes --axis"
        )
    return Sweep(model, **pairs_in(axes, "--axis takes NAME=AXIS, once for each parameter"))


@with_flags(
    _GRID,
    declared_in(Method),
    shared("overwrite"),
    RUNNING,
    output=output_flag("Also save the counts as a .nc file."),
    steps=STEPS,
    f=EFFICIENCY,
)
def census(command: str, **given: Any) -> None:
    """Count a grid's points, and those with a key, by the paper's eight cases."""
    from gridscan.scans.census import take_census
    from gridscan.scans.execution import connected
    from gridscan.scans.grid import job_for

    running = Running.taken_from(given)
    job = job_for(_grid_or_sweep(given), "census", **given)
    if running.output:
        check_output(running.output, (".nc",), running.overwrite)
    if running.dry_run:
        facts = {"points": job.points, "bytes": 0, "threads": thread_count(running.threads)}
        return (print_json if running.as_json else print_facts)(facts)
    with connected(running.scheduler), reporting("census", running.quiet) as progress:
        counts = take_census(job, command, running.threads, progress)
    _print_census(counts, job.question, as_json=running.as_json)
    if running.output:
        save_dataset(counts, running.output, running.overwrite)


def _print_census(counts: Any, question: Question, *, as_json: bool) -> None:
    rows, sequences = records(table_of(counts, COUNTS)), len(question.protocols)
    summaries = []
    for number, protocol in enumerate(question.protocols):
        cases = [{n: row[n] for n in ("case", *COUNTS)} for row in rows[number::sequences]]
        summary = {"steps": str(protocol.steps), "grid_points": counts.grid_points}
        summary["physical"] = sum(case["points"] for case in cases)
        summary["positive"] = sum(case["positive"] for case in cases)
        summaries.append(summary | {"exact": protocol.is_exact(), "cases": cases} | question.record)
    if as_json:
        return print_json(summaries if question.sequences.listed else summaries[0])
    columns = [counts.points.values, counts.interior.values, *np.atleast_2d(counts.positive)]
    lines = np.column_stack([counts.case, *columns]).tolist()
    print_table(
        ["case", "points", "interior", *(f"positive, {each.label}" for each in question.protocols)],
        [*lines, ["all", *np.sum(columns, axis=1).tolist()]],
        remarks=f"The grid has {counts.grid_points:,} points; those not counted are unphysical. "
        f"Interior points lie on no boundary between cases, and positive ones have a key. {CAVEAT}",
    )


@with_flags(shared("model"), RESUMING, output=path_argument("A .zarr store.", "STORE"))
def resume(command: str, model: str | None, **given: Any) -> None:
    """Finish an interrupted .zarr store, by computing only its missing blocks."""
    from gridscan.saved.jobs import known_job
    from gridscan.storage.zarr_store import Store
    from gridscan.storage.zarr_writing import with_model_of

    if not (path := existing(given["output"])).is_dir():
        raise InputError(f"{path} is not a .zarr store, and only those can be resumed")
    running, store = Running.taken_from(given), Store.open(path.absolute())
    job = known_job(store.description.spec, store.path)
    running.write(with_model_of(store, job, model_from(model)), command)


@with_flags(shared("as_json"))
def compile(as_json: bool) -> None:
    """Compile the numerical code now, for a container image or before a job array.

    The code is compiled for one kind of CPU, so run this where the work will be.
    """
    from gridscan.simd.compiler import compile_all

    folders = compile_all()
    kept = [folder for folder in folders if folder]
    common = os.path.commonpath(kept) if kept else None
    if as_json:
        print_json({"kernels": len(folders), "kept": len(kept), "folder": common})
    elif len(kept) == len(folders):
        print(printable(f"All {len(kept)} kernels are compiled, and kept under {common}."))
    if len(kept) < len(folders):
        raise typer.Exit(FAILED)
