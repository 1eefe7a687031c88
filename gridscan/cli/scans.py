"""The commands that go through a space: scan, surface, resume, and compile before them."""

import functools
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import typer

from gridscan._errors import InputError
from gridscan.cli.flags import (
    OWN_CODE,
    RESUMING,
    WRITING,
    flag,
    functions_from,
    output_flag,
    pairs_in,
    path_argument,
    shared,
    taken,
    with_flags,
)
from gridscan.cli.output import FAILED, print_json, printable, tell
from gridscan.cli.running import Running
from gridscan.question.axes import parse_rate
from gridscan.question.keywords import (
    EFFICIENCY_AXIS,
    STEPS_OF_A_SURFACE,
    STEPS_OR_BEST,
    ScanSettings,
    SurfaceSettings,
    declared_in,
)
from gridscan.question.settings import Y_NAMES
from gridscan.question.variables import CHOICES, NOISE_VARIABLES
from gridscan.storage.paths import check_apart, existing

_axis = functools.partial(flag, metavar="AXIS", panel="Grid")
GRID_FLAGS = {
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
MODEL_FLAGS = {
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
    "design": flag(
        "A table whose rows are the points, with a column for each of some of the model's "
        "parameters. Any --axis is crossed with its rows.",
        "FILE",
        typed=Path,
        panel="Model",
    ),
    "sheet": flag("The sheet of the design's workbook.", panel="Model"),
    "encoding": flag("The encoding of the design's text, such as cp1252.", panel="Model"),
}
_OUTPUT = output_flag(
    "A .nc file; a .zarr store, which can be resumed and sharded; or a .csv, .tsv or .json table. "
    "Without one, the results at a single point are printed."
)
_VARIABLES = flag(
    f"What to compute, separated by commas. Choose from {', '.join(CHOICES)}; and for a model also "
    f"from {', '.join(NOISE_VARIABLES)}.",
    "LIST",
    usual="case,rate, and net_rate for the best steps",
    typed=list[str],
)
_OF_A_SPACE = {"output": _OUTPUT, "f": EFFICIENCY_AXIS, **GRID_FLAGS, **MODEL_FLAGS}


@with_flags(
    _OF_A_SPACE, declared_in(ScanSettings), WRITING, steps=STEPS_OR_BEST, variables=_VARIABLES
)
def scan(command: str, y_errors: Sequence[str] | None, **given: Any) -> None:
    """Compute variables at every point of a grid, or of a model's sweep, and save them."""
    from gridscan.scans.grid import job_for

    running = Running.taken_from(given)
    space = grid_or_sweep(given, running.output)
    running.write(job_for(space, "rates", y_errors=y_errors_from(y_errors), **given), command)


def y_errors_from(texts: Sequence[str] | None) -> list[float] | None:
    return list(map(parse_rate, texts, Y_NAMES)) if texts else None


@with_flags(
    _OF_A_SPACE, shared("along"), declared_in(SurfaceSettings), WRITING, steps=STEPS_OF_A_SURFACE
)
def surface(command: str, **given: Any) -> None:
    """Compute the threshold in s1, or in one of a model's parameters, and save it."""
    from gridscan.scans.grid import job_for

    has_s1 = given["s1"] is not None
    running = Running.taken_from(given)
    space = grid_or_sweep(given, running.output)
    job = job_for(space, "thresholds", **given)
    if has_s1:
        tell("--s1 has no effect on a surface, which solves for s1")
    running.write(job, command)


def grid_or_sweep(given: dict[str, Any], output: Path | None) -> Any:
    from gridscan.scans.grid import Grid, full_axis

    rates = {name: text for name, text in taken(given, GRID_FLAGS).items() if text is not None}
    model, axes = given.pop("model", None), given.pop("axis", None)
    design, reading = given.pop("design"), taken(given, ("sheet", "encoding"))
    if design is None and any(reading.values()):
        raise InputError("--sheet and --encoding are for the file of a --design")
    if model is None:
        if axes or design:
            raise InputError(
                f"--{'axis' if axes else 'design'} is for the parameters of a --model; a grid has "
                "--s1 and so on"
            )
        usual = full_axis(rates.pop("points", 31))
        needed = ["s1"] if "sz" in rates else ["s1", "s2", "s3", "s4"]
        return Grid(**dict.fromkeys(needed, usual) | rates)
    from gridscan.scans.sweep import Sweep, designed

    if rates:
        raise InputError(
            f"--{next(iter(rates))} is for a grid of error rates; a model takes --axis"
        )
    named = pairs_in(axes, "--axis takes NAME=AXIS, once for each parameter")
    if design and output:
        check_apart(design, output)
    return designed(model, design, named, **reading) if design else Sweep(model, **named)


@with_flags(OWN_CODE, RESUMING, output=path_argument("A .zarr store.", "STORE"))
def resume(command: str, **given: Any) -> None:
    """Finish an interrupted .zarr store, by computing only its missing blocks."""
    from gridscan.saved.jobs import known_job
    from gridscan.storage.zarr_store import Store
    from gridscan.storage.zarr_writing import with_functions_of

    if not (path := existing(given["output"])).is_dir():
        raise InputError(f"{path} is not a .zarr store, and only those can be resumed")
    running, store = Running.taken_from(given), Store.open(path.absolute())
    job = known_job(store.description.spec, store.path)
    running.write(with_functions_of(store, job, functions_from(taken(given, OWN_CODE))), command)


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
