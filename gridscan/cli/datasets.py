"""The commands for saved datasets: info, plot, explore and convert."""

import itertools
import shlex
from pathlib import Path
from typing import Any

import typer

from gridscan._errors import InputError
from gridscan.arrays.allocation import size_text
from gridscan.arrays.checks import whole_number
from gridscan.cli.flags import (
    OWN_CODE,
    REQUIRED,
    flag,
    functions_from,
    output_flag,
    pairs_in,
    path_argument,
    shared,
    switch,
    taken,
    with_flags,
)
from gridscan.cli.interrupts import advise_on_interrupt
from gridscan.cli.output import FAILED, print_facts, print_json, printable, setting_text, tell
from gridscan.cli.running import NOTHING_KEPT, RESUME, reporting
from gridscan.links.sources import assumptions_of
from gridscan.question.keywords import as_flags
from gridscan.storage.paths import FIGURE_ENDINGS, anchored, check_apart, check_output, local_path

_AT = flag(
    "Hold an axis at a value, such as s4=0.1 or steps=B2. This may be repeated.",
    "AXIS=VALUE",
    typed=list[str],
)
_ADVICE = {
    "resume_command": "To compute what is missing:",
    "slurm_command": "Or as a Slurm array, adding the time, cores and account that it needs:",
}
_NEVER_MIXED = (
    "It cannot be resumed, since old and new values would mix. Finish it with the release that\n"
    "began it, or compute the job afresh."
)


@with_flags(
    shared("path"),
    OWN_CODE,
    shared("threads", "quiet", "as_json"),
    verify=switch("Read every value, recompute a sample, and mark damaged blocks to be redone."),
    shards=flag(
        "List what is missing for this many shards; by default, as last run.", "N", typed=int
    ),
)
def info(path: Path, verify: bool, quiet: bool, as_json: bool, **given: Any) -> None:
    """Show a saved dataset's job, provenance, size and progress."""
    from gridscan.saved.inspection import inspect

    places = {name: place for name, place in taken(given, OWN_CODE).items() if place}
    location = anchored(path) if places else path
    with reporting("verify", quiet or not verify) as progress:
        report = inspect(
            location, verify=verify, progress=progress, functions=functions_from(places), **given
        )
    commands = _commands(report, places) if report.get("shards_to_rerun") else {}
    if as_json:
        print_json(report | commands)
    else:
        print_facts(_facts(report))
        if commands and report["superseded"]:
            commands = {}
            print(f"\n{_NEVER_MIXED}")
        for name, command in commands.items():  # outside the table, which would fold them
            print(f"\n{_ADVICE[name]}\n  {printable(command)}")
    if verify and not report["checksums"]:
        checked = "only recomputing checked them" if report["recomputed"] else "none was checked"
        tell(f"{path} has no checksums, so its values were read but {checked}")
    if verify and report["superseded"]:
        tell(f"no value of {path} was recomputed, since {report['superseded']}")
    if verify and report["needs_code"]:
        tell(f"no value was recomputed; for that, add {as_flags(report['needs_code'])}")
    if not report["complete"]:
        raise typer.Exit(FAILED)


def _commands(report: dict[str, Any], places: dict[str, str]) -> dict[str, str]:
    resume = shlex.join(["gridscan", "resume", str(local_path(report["path"]).absolute())])
    if code := report["needs_code"] | places:
        resume += f" {as_flags(code)}"
    if report["shards"] == 1:
        return {"resume_command": resume}
    array = f"--array={_ranges(report['shards_to_rerun'])}"
    task = f"exec {resume} --shard auto/{report['shards']}"
    return {
        "resume_command": resume,
        "slurm_command": shlex.join(["sbatch", array, "--wrap", task]),
    }


def _facts(report: dict[str, Any]) -> dict[str, Any]:
    job = report["job"] or {"kind": "no job"}
    settings = {
        name: value for name, value in job.items() if name not in ("kind", "grid", "partial")
    }
    facts = {"dataset": f"{job['kind']}, {report['storage']}, format {report['format']}"}
    if not settings.get("by"):
        settings.pop("by", None)
    prefix = "parameter " if settings.pop("parameters", None) else ""
    axes = {prefix + name: values for name, values in job.get("grid", {}).items()}
    facts |= {name: setting_text(value) for name, value in (axes | settings).items()}
    facts |= {name: report[name] for name in ("points", "command", "version", "sha256")}
    facts["size on disk"] = size_text(report["bytes_on_disk"])
    if assumptions := assumptions_of(job):
        facts["assumes"] = assumptions
    if report["lower_bounds"]:
        facts["lower bounds"] = setting_text(report["lower_bounds"])
    facts["checksums"] = "yes" if report["checksums"] else "none"
    marks = ("edited", "unverified", "outdated", "superseded")
    facts |= {name: report[name] for name in marks if report[name]}
    lacking = "incomplete, or not its job's own" if report["edited"] else "incomplete"
    facts["status"] = "complete" if report["complete"] else lacking
    if "blocks" in report:
        percent = 100 * report["points_done"] // report["points"]
        facts["done"] = f"{report['blocks_done']:,} of {report['blocks']:,} blocks, {percent}%"
        if report["damaged_blocks"] is not None:
            facts["damaged blocks"] = _ranges(report["damaged_blocks"]) or "none"
        if report["damaged_coordinates"]:
            facts["damaged coordinates"] = "yes"
        if not report["complete"]:
            rerun = f"{_ranges(report['shards_to_rerun'])} of {report['shards']}"
            facts["shards to rerun"] = f"{rerun}, counted from 0"
            if report["slurm_tasks"]:
                facts["their Slurm tasks"] = _ranges(report["slurm_tasks"])
    return facts


def _ranges(numbers: list[int]) -> str:
    """As Slurm's --array takes them: 0-3,7."""
    runs = itertools.groupby(enumerate(numbers), key=lambda pair: pair[1] - pair[0])
    spans = ([number for _, number in run] for _, run in runs)
    return ",".join(f"{span[0]}-{span[-1]}" if span[1:] else str(span[0]) for span in spans)


@with_flags(
    shared("path", "overwrite"),
    output=output_flag("A .png, .svg or .pdf file.", REQUIRED),
    variable=flag("What to draw.", usual="the main result"),
    at=_AT,
    parties=flag("The number of parties to show, like --at parties=N.", "N", typed=int),
    steps=flag("The sequences to show.", "LIST", usual="all of them"),
    axes=flag(
        "The axis of the curves, or the two axes of a map.",
        "ACROSS[,UP]",
        usual="the first that are not held",
    ),
    scale=flag(
        "The scale of the variable's values.", "linear|log", usual="log if they span many decades"
    ),
    partial=switch("Draw a store even if it is not yet complete."),
)
def plot(
    path: Path, output: Path, at: list[str] | None, partial: bool, overwrite: bool, **given: Any
) -> None:
    """Draw a saved scan, surface, link, summary, census or table of thresholds."""
    from gridscan.figures.plotting import figure_of
    from gridscan.figures.style import save_figure
    from gridscan.storage.older import OUTDATED_ATTRIBUTE
    from gridscan.storage.opening import open_checked

    check_output(output, FIGURE_ENDINGS, overwrite)
    check_apart(path, output)
    held = _held_by(at)
    if given["steps"] is not None and "steps" in held:
        raise InputError("the steps are given twice: with --steps, and with --at")
    held |= {n: str(v) for n, v in taken(given, ("parties", "steps")).items() if v is not None}
    opened = open_checked(path, partial=partial)
    edits = opened.edits
    if edits.foreign or edits.is_a_copy:
        tell(f"{path} may have been edited, and the figure's title may be wrong: {edits.text}")
    with opened.dataset as dataset:
        if fault := dataset.attrs.get(OUTDATED_ATTRIBUTE):
            tell(f"{path} is outdated, so compute it afresh: {fault}")
        figure = figure_of(dataset, at=held, **given)
    save_figure(figure, output, overwrite)


@with_flags(
    path=path_argument(
        "A saved scan, surface or link. Without one, views are computed live.", default=None
    ),
    port=flag("The port on this machine; 0 takes any free one.", "PORT", default=0, typed=int),
    browser=flag(
        "Whether to open the page.", default=True, typed=bool, flags=("--browser/--no-browser",)
    ),
)
def explore(path: Path | None, port: int, browser: bool) -> None:
    """Explore a dataset in the browser, on this machine and with a token in the address."""
    from gridscan.explorer.serving import serve

    whole_number(port, "--port", 0, 65535)
    advise_on_interrupt("The explorer has stopped.")

    def announce(address: str) -> None:
        print(f"The explorer is at {address} until you press Ctrl-C.", flush=True)

    serve(local_path(path) if path else None, port=port, browser=browser, announce=announce)


@with_flags(
    shared("compress", "overwrite", "threads", "quiet"),
    source=path_argument("A saved .nc file or .zarr store.", "SOURCE"),
    target=path_argument(
        "The .nc file, .zarr store, or .csv, .tsv or .json table to write.", "TARGET"
    ),
    at=_AT,
)
def convert(source: Path, target: Path, at: list[str] | None, quiet: bool, **given: Any) -> None:
    """Copy a scan, surface or link between netCDF and Zarr, or any result to a table."""
    from gridscan.saved.converting import copy_dataset

    advise_on_interrupt(f"{RESUME}." if target.suffix.lower() == ".zarr" else NOTHING_KEPT)
    with reporting("convert", quiet) as progress:
        copy_dataset(source, target, at=_held_by(at), progress=progress, **given)


def _held_by(at: list[str] | None) -> dict[str, str]:
    texts = [pair for text in at or () for pair in text.split(",")]
    return pairs_in(texts, "--at takes AXIS=VALUE, once for each axis")
