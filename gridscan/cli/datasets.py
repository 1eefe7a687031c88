"""The commands for saved datasets: info, plot, explore and convert."""

import itertools
import shlex
from pathlib import Path
from typing import Annotated, Any

import typer

from gridscan._errors import InputError
from gridscan.cli import options
from gridscan.cli.interrupts import advise_on_interrupt
from gridscan.cli.output import FAILED, print_facts, print_json, printable, setting_text, tell
from gridscan.cli.running import NOTHING_KEPT, RESUME, reporting
from gridscan.links.sources import INFINITELY_MANY_DECOYS

_ADVICE = {
    "resume_command": "To compute what is missing:",
    "slurm_command": "Or as a Slurm array, adding the time, cores and account that it needs:",
}
_NEVER_MIXED = (
    "It cannot be resumed, since old and new values would mix. Finish it with the release that\n"
    "began it, or compute the job afresh."
)


def info(
    path: options.Dataset,
    verify: Annotated[
        bool,
        typer.Option(
            "--verify",
            help="Read every value, recompute a sample, and mark damaged blocks to be redone.",
        ),
    ] = False,
    model: options.ModelAgain = None,
    shards: Annotated[
        int | None,
        typer.Option(help="List what is missing for this many shards; by default, as last run."),
    ] = None,
    threads: options.Threads = None,
    quiet: options.Quiet = False,
    as_json: options.Json = False,
) -> None:
    """Show a saved dataset's job, provenance, size and progress."""
    from gridscan.storage.inspection import inspect
    from gridscan.storage.paths import anchored

    with reporting("verify", quiet or not verify) as progress:
        report = inspect(
            anchored(path) if model else path,
            verify=verify,
            shards=shards,
            threads=threads,
            progress=progress,
            model=options.model_from(model),
        )
    commands = _commands(report, model) if report.get("shards_to_rerun") else {}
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
    if verify and report["needs_model"]:
        tell(f"no value was recomputed; for that, add --model {report['needs_model']}")
    if not report["complete"]:
        raise typer.Exit(FAILED)


def _commands(report: dict[str, Any], model: str | None) -> dict[str, str]:
    from gridscan.storage.paths import local_path

    resume = shlex.join(["gridscan", "resume", str(local_path(report["path"]).absolute())])
    if model := model or report["needs_model"]:
        resume += f" --model {shlex.quote(model)}"
    if report["shards"] == 1:
        return {"resume_command": resume}
    array = f"--array={_ranges(report['shards_to_rerun'])}"
    task = f"exec {resume} --shard auto/{report['shards']}"
    return {
        "resume_command": resume,
        "slurm_command": shlex.join(["sbatch", array, "--wrap", task]),
    }


def _facts(report: dict[str, Any]) -> dict[str, Any]:
    from gridscan._sizes import size_text
    from gridscan.scans.provenance import is_of_weak_pulses

    job = report["job"] or {"kind": "no job"}
    settings = {name: value for name, value in job.items() if name not in ("kind", "grid")}
    facts = {"dataset": f"{job['kind']}, {report['storage']}, format {report['format']}"}
    prefix = "parameter " if settings.pop("parameters", None) else ""
    axes = {prefix + name: values for name, values in job.get("grid", {}).items()}
    facts |= {name: setting_text(value) for name, value in (axes | settings).items()}
    facts |= {name: report[name] for name in ("points", "command", "version", "sha256")}
    facts["size on disk"] = size_text(report["bytes_on_disk"])
    if is_of_weak_pulses(job):
        facts["assumes"] = INFINITELY_MANY_DECOYS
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


def plot(
    path: options.Dataset,
    output: Annotated[Path, typer.Option("--output", "-o", help="A .png, .svg or .pdf file.")],
    variable: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="What to draw.", show_default="the main result"),
    ] = None,
    at: Annotated[
        list[str] | None,
        typer.Option(
            metavar="AXIS=VALUE",
            help="Hold an axis at a value, such as s4=0.1 or steps=B2. This may be repeated.",
        ),
    ] = None,
    parties: Annotated[
        int | None, typer.Option(help="The number of parties to show, like --at parties=N.")
    ] = None,
    steps: Annotated[
        str | None,
        typer.Option(metavar="LIST", help="The sequences to show.", show_default="all of them"),
    ] = None,
    axes: Annotated[
        str | None,
        typer.Option(
            metavar="ACROSS[,UP]",
            help="The axis of the curves, or the two axes of a map.",
            show_default="the first that are not held",
        ),
    ] = None,
    scale: Annotated[
        str | None,
        typer.Option(
            metavar="linear|log",
            help="The scale of the variable's values.",
            show_default="log if they span many decades",
        ),
    ] = None,
    partial: Annotated[
        bool, typer.Option("--partial", help="Draw a store even if it is not yet complete.")
    ] = False,
    overwrite: options.Overwrite = False,
) -> None:
    """Draw a saved scan, surface, link, census or table of thresholds."""
    from gridscan.figures.plotting import figure_of
    from gridscan.figures.style import save_figure
    from gridscan.storage.older import OUTDATED_ATTRIBUTE
    from gridscan.storage.opening import open_checked
    from gridscan.storage.paths import FIGURE_ENDINGS, check_apart, check_output

    check_output(output, FIGURE_ENDINGS, overwrite)
    check_apart(path, output)
    held = _held_axes(at or [])
    if parties is not None:
        held["parties"] = str(parties)
    if steps is not None:
        if "steps" in held:
            raise InputError("the steps are given twice: with --steps, and with --at")
        held["steps"] = steps
    opened = open_checked(path, partial=partial)
    edits = opened.edits
    if edits.foreign or edits.is_a_copy:
        tell(f"{path} may have been edited, and the figure's title may be wrong: {edits.text}")
    with opened.dataset as dataset:
        if fault := dataset.attrs.get(OUTDATED_ATTRIBUTE):
            tell(f"{path} is outdated, so compute it afresh: {fault}")
        figure = figure_of(dataset, variable, held, axes=axes, scale=scale)
    save_figure(figure, output, overwrite)


def _held_axes(texts: list[str]) -> dict[str, str]:
    held: dict[str, str] = {}
    for pair in itertools.chain.from_iterable(text.split(",") for text in texts):
        name, _, value = map(str.strip, pair.partition("="))
        if not value or name in held:
            raise InputError(f"--at takes AXIS=VALUE, once for each axis, not {pair!r}")
        held[name] = value
    return held


def explore(
    path: Annotated[
        Path | None,
        typer.Argument(help="A saved scan, surface or link. Without one, views are computed live."),
    ] = None,
    port: Annotated[
        int, typer.Option(min=0, max=65535, help="The port on this machine; 0 takes any free one.")
    ] = 0,
    browser: Annotated[
        bool, typer.Option("--browser/--no-browser", help="Whether to open the page.")
    ] = True,
) -> None:
    """Explore a dataset in the browser, on this machine and with a token in the address."""
    from gridscan.explorer.serving import serve
    from gridscan.storage.paths import local_path

    advise_on_interrupt("The explorer has stopped.")

    def announce(address: str) -> None:
        print(f"The explorer is at {address} until you press Ctrl-C.", flush=True)

    serve(local_path(path) if path else None, port=port, browser=browser, announce=announce)


def convert(
    source: options.Dataset,
    target: Annotated[Path, typer.Argument(help="The .nc file or .zarr store to write.")],
    compress: options.Compress = False,
    overwrite: options.Overwrite = False,
    threads: options.Threads = None,
    quiet: options.Quiet = False,
) -> None:
    """Copy a scan, surface or link between netCDF and Zarr."""
    from gridscan.storage.converting import copy_dataset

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
