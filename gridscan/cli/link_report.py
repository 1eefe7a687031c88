"""Showing and saving the results of `gridscan link`, always with the parameters behind them."""

from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from gridscan._errors import InputError
from gridscan._version import VERSION
from gridscan.arrays.checks import Arrays
from gridscan.cli.flags import taken
from gridscan.cli.output import hint, print_table, setting_text, steps_in_words, tell
from gridscan.cli.running import Running, reporting
from gridscan.cli.tables import (
    ROWS_IN_A_TABLE,
    brief,
    print_columns,
    print_rows,
    save_dataset,
    with_record,
)
from gridscan.links.sources import (
    ARM_AXES,
    EXTRA_DISTANCE,
    LINK_AXES,
    LINK_VARIABLES,
    REACH,
    USEFUL_RATE,
)
from gridscan.links.space import LinkSpace, reach_of
from gridscan.question.variables import FORECAST
from gridscan.scans.execution import connected
from gridscan.scans.in_memory import as_dataset
from gridscan.scans.job import Job
from gridscan.storage.as_tables import MAX_ROWS, TABLE_ENDINGS, save_rows, table_of
from gridscan.storage.paths import FIGURE_ENDINGS, check_output, ending_of
from gridscan.storage.starting_from import started_from

_DISTANCES_FOR_A_HINT = 8
_OF_A_PASS = (
    "A pass needs the same basis probability in every slice, tests drawn from the whole pool, and "
    "rounds shuffled across it. Fix the cut-off before you see any outcome."
)
_WITH_A_TARGET = {
    "the key never starts": "the target is never met",
    "the key ends": "the key falls below the target",
    "the key never ends": "the target is always met",
}
_STREAMED = (".nc", ".zarr")
_NO_PARAMETERS = ("kind", "grid", "dtype", "revision")
_DECLARED = (
    LINK_VARIABLES
    | LINK_AXES
    | ARM_AXES
    | {"reach": REACH, "useful_reach": REACH, "extra_distance": EXTRA_DISTANCE}
)


def show_sweep(job: Job, running: Running, command: str, *, alone: bool) -> None:
    """Unless `alone`, a table of reaches follows and lists the parameters."""
    endings = (*TABLE_ENDINGS, *_STREAMED, *FIGURE_ENDINGS)
    ending = ending_of(running.output, endings) if running.output else ""
    if ending in _STREAMED or running.dry_run:
        replace(running, output=running.output if ending in _STREAMED else None).write(job, command)
    else:
        if running.shard:
            raise InputError("shards need a .zarr output")
        if running.output:
            check_output(running.output, endings, running.overwrite)
        if (count := job.points * job.question.sequences.results_per_point) > MAX_ROWS:
            raise InputError(
                f"that is {count:,} results, and the limit for a table or figure is {MAX_ROWS:,}; "
                "save them as .zarr or .nc, and draw that with gridscan plot"
            )
        with (
            connected(running.scheduler),
            reporting("link", running.quiet or count < 1e4) as progress,
        ):
            started = started_from(running.start_from, job, running.output)
            dataset = as_dataset(started, lazy=False, threads=running.threads, progress=progress)
        _deliver(job, dataset, running)
    if running.output and alone and not (running.quiet or running.as_json):
        _print_parameters(job)


def show_reach(job: Job, running: Running, command: str, min_rate: float | None) -> None:
    """With no target, also how far the key is of any use."""
    if running.output:
        check_output(running.output, (*TABLE_ENDINGS, ".nc"), running.overwrite)
    found = reach_of(job, command, min_rate)
    if not min_rate:
        found["useful_reach"] = reach_of(job, command, USEFUL_RATE).reach.variable
    _deliver(job, found, running)
    if running.output and not (running.quiet or running.as_json):
        _print_parameters(job)


def _deliver(job: Job, dataset: xr.Dataset, running: Running) -> None:
    rows = _rows(job, dataset)
    if running.output and running.output.suffix.lower() in TABLE_ENDINGS:
        save_rows(rows, running.output, running.overwrite)
    elif running.output:
        save_dataset(dataset, running.output, running.overwrite)
    if running.output and not running.quiet:
        tell(f"wrote {running.output}")
    if running.as_json or (not running.output and len(rows["steps"]) > ROWS_IN_A_TABLE):
        print_rows(rows, running.as_json)
    elif not running.output:
        steps = [] if job.sequences.best else ["steps"]  # `best_steps` says it better
        names = [name for name in (*job.axes, *steps, *map(str, dataset), "status") if name in rows]
        remarks = f"{_what_reaches(dataset)} {_better_steps(job, dataset)}".strip()
        print_columns(rows, {name: _titled(name) for name in names}, remarks)
        _print_parameters(job)


def _what_reaches(dataset: xr.Dataset) -> str:
    if "useful_reach" in dataset:
        return (
            f"Up to the useful reach the key has at least {USEFUL_RATE:g} bits a pulse, which is a "
            "bit a second at 1 GHz; see --min-rate."
        )
    return f"The reach is the {dataset.reach.long_name}." if "reach" in dataset else ""


def _rows(job: Job, dataset: xr.Dataset) -> Arrays:
    rows = table_of(dataset, job.variables)
    settings = taken(rows, [name for name in job.spec if name not in (*job.axes, "steps")])
    if job.sequences.best:
        rows["best_steps"] = np.ma.masked_equal(rows["best_steps"], "no_key")
    if "reach" in rows:
        ends = np.where(rows["reach"] == np.inf, "the key never ends", "the key ends")
        rows["status"] = np.where(rows["reach"] == 0, "the key never starts", ends)
        if "min_rate" in rows:
            rows["status"] = np.array([_WITH_A_TARGET[each] for each in rows["status"].tolist()])
        else:
            rows["useful_rate"] = np.full(len(rows["reach"]), USEFUL_RATE)
    record: dict[str, Any] = {"steps": "best"} if job.sequences.best else {}
    record |= {"forecast": "epsilon" in job.spec, **settings, "version": VERSION}
    return with_record(rows, record | ({"assumes": job.space.assumes} if job.space.assumes else {}))


def _better_steps(job: Job, dataset: xr.Dataset) -> str:
    """One line, if the search would give clearly more at one of a few of the points."""
    if job.sequences.best:
        return ""
    few = np.unique(np.linspace(0, job.shape[-1] - 1, _DISTANCES_FOR_A_HINT, dtype=int))
    distances, first = job.axes["distance"][few], {n: job.axes[n][0].item() for n in job.varied}
    search = job.space.job_from(
        job.spec | first | {"steps": "best", "grid": {"distance": distances}}
    )
    own = dataset.isel(dict.fromkeys(first, 0) | {"distance": few}, missing_dims="ignore")
    name = "reach" if "reach" in own else "key_per_pulse"
    target = float(dataset.coords.get("min_rate", USEFUL_RATE))
    found = reach_of(search, "", target) if name == "reach" else search.compute((slice(None),))

    def saying(at: int) -> tuple[str, str, str]:
        steps = search.question.steps_with_code(np.ravel(found["best_steps"])[at])
        outcome = f"{target:g} bits a pulse would reach {{other:.4g}} km, and not {{own:.4g}}"
        if name != "reach":
            amounts = "{other:.3g} bits a pulse, and not {own:.3g}"
            outcome = f"the link of {distances[at]:g} km would net {amounts}"
        return steps_in_words(str(steps)), outcome, "--steps best"

    return hint(
        own.get("useful_reach", own[name]).max(own.sizes.keys() & {"steps"}), found[name], saying
    )


def _titled(name: str) -> str:
    units = getattr(_DECLARED.get(name), "units", "1")
    return name if units == "1" else f"{name} ({units})"


def _print_parameters(job: Job) -> None:
    space = job.space
    assert isinstance(space, LinkSpace)
    used = {name: each for name, each in job.spec.items() if name not in _NO_PARAMETERS}
    used |= {"extra_distance": used.get("extra_distance", "none")}
    used |= dict.fromkeys(space.tuned, "the best")
    remarks = FORECAST if space.is_finite else job.caveat
    if space.profile:
        used["loss_profile"] = job.dataset("").loss_profile.item()
        remarks += f" {_OF_A_PASS}"
    lines = [
        [_titled(name), setting_text(value) if isinstance(value, str) else brief(value)]
        for name, value in used.items()
    ]
    print()
    print_table(None, lines, "Parameters", remarks)
