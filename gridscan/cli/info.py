import itertools
import shlex
from typing import Annotated, Any

import typer

from gridscan.cli import options
from gridscan.cli.output import FAILED, print_facts, print_json, printable, setting_text, tell
from gridscan.cli.progress import reporting

_ADVICE = {
    "resume_command": "To compute what is missing:",
    "slurm_command": "Or as a Slurm array, adding the time, cores and account that it needs:",
}


def info(
    path: options.Dataset,
    verify: Annotated[
        bool,
        typer.Option(
            "--verify",
            help="Read every value, recompute a sample, and mark damaged blocks to be redone.",
        ),
    ] = False,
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

    with reporting("verify", quiet or not verify) as progress:
        report = inspect(path, verify=verify, shards=shards, threads=threads, progress=progress)
    commands = _commands(report) if report.get("shards_to_rerun") else {}
    if as_json:
        print_json(report | commands)
    else:
        print_facts(_facts(report))
        for name, command in commands.items():  # outside the table, which would fold them
            print(f"\n{_ADVICE[name]}\n  {printable(command)}")
    if verify and not report["checksums"]:
        checked = "only recomputing checked them" if report["recomputed"] else "none was checked"
        tell(f"{path} has no checksums, so its values were read but {checked}")
    if not report["complete"]:
        raise typer.Exit(FAILED)


def _commands(report: dict[str, Any]) -> dict[str, str]:
    from gridscan.storage.paths import local_path

    resume = shlex.join(["gridscan", "resume", str(local_path(report["path"]).absolute())])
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

    job = report["job"] or {"kind": "no job"}
    settings = {name: value for name, value in job.items() if name not in ("kind", "grid")}
    facts = {"dataset": f"{job['kind']}, {report['storage']}, format {report['format']}"}
    facts |= {name: setting_text(value) for name, value in (job.get("grid", {}) | settings).items()}
    facts |= {name: report[name] for name in ("points", "command", "version", "sha256")}
    facts["size on disk"] = size_text(report["bytes_on_disk"])
    if report["lower_bounds"]:
        facts["lower bounds"] = setting_text(report["lower_bounds"])
    facts["checksums"] = "yes" if report["checksums"] else "none"
    facts |= {name: report[name] for name in ("edited", "unverified", "outdated") if report[name]}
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
