"""Showing and saving the results of `gridscan link`, always with the parameters behind them."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from gridscan._errors import InputError
from gridscan.arrays.checks import Arrays
from gridscan.cli import rows as tables
from gridscan.cli.output import print_table, setting_text, tell
from gridscan.cli.rate_report import CLEARLY_MORE, steps_in_words
from gridscan.cli.running import Running, reporting
from gridscan.links.sources import (
    ARM_AXES,
    INFINITELY_MANY_DECOYS,
    LINK_AXES,
    LINK_VARIABLES,
    REACH,
)
from gridscan.links.space import Link
from gridscan.question.options import PAPERS_METHOD
from gridscan.question.variables import FORECAST
from gridscan.scans.execution import connected
from gridscan.scans.in_memory import as_dataset
from gridscan.scans.provenance import caveat_for
from gridscan.storage.netcdf_writing import save_netcdf
from gridscan.storage.paths import FIGURE_ENDINGS, check_output, ending_of
from gridscan.storage.starting_from import started_from

MAX_ROWS = 5_000_000
_DISTANCES_FOR_A_HINT = 8
_OF_A_PASS = (
    "A pass needs the same basis probability in every slice, tests drawn from the whole pool, and "
    "rounds shuffled across it. Fix the cut-off before you see any outcome."
)
_STREAMED = (".nc", ".zarr")

_LAST_VARIABLES = ("has_key", "intensity", "untagged_share", "loss_cutoff", "slices_used")


def show_sweep(job: Link, running: Running, command: str, *, alone: bool) -> None:
    """Unless `alone`, a table of reaches follows and lists the parameters."""
    endings = (*tables.ENDINGS, *_STREAMED, *FIGURE_ENDINGS)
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
        if ending in FIGURE_ENDINGS:
            _draw(dataset, Path(running.output or ""), running.overwrite)
        _deliver(job, dataset, running, saved=ending in FIGURE_ENDINGS)
    if running.output and alone and not (running.quiet or running.as_json):
        _print_parameters(job)


def show_reach(job: Link, running: Running, command: str) -> None:
    endings = (*tables.ENDINGS, ".nc")
    ending = check_output(running.output, endings, running.overwrite) if running.output else ""
    dataset = job.reach(command)
    if running.output and ending == ".nc":
        save_netcdf(dataset, running.output, running.overwrite)
    _deliver(job, dataset, running, saved=ending == ".nc")
    if running.output and not (running.quiet or running.as_json):
        _print_parameters(job)


def _draw(dataset: xr.Dataset, path: Path, overwrite: bool) -> None:
    from gridscan.figures.plotting import figure_of
    from gridscan.figures.style import save_figure

    save_figure(figure_of(dataset), path, overwrite)


def _deliver(job: Link, dataset: xr.Dataset, running: Running, *, saved: bool) -> None:
    rows = _rows(job, dataset)
    if running.output and not saved:
        tables.save_rows(rows, running.output, running.overwrite)
    if running.output and not running.quiet:
        tell(f"wrote {running.output}")
    if running.as_json or (not running.output and len(rows["steps"]) > tables.ROWS_IN_A_TABLE):
        tables.print_rows(rows, running.as_json)
    elif not running.output:
        names = [*(n for n in job.axes if n in rows), "steps", *map(str, dataset), "status"]
        if job.question.sequences.best:  # `best_steps` says it better
            names.remove("steps")
        names = [name for name in names if name in rows]
        lines = ([tables.brief(each[name]) for name in names] for each in tables.records(rows))
        print_table(list(map(_titled, names)), lines, remarks=_better_steps(job, dataset))
        _print_parameters(job)


def _better_steps(job: Link, dataset: xr.Dataset) -> str:
    """One line, if the search would give clearly more at one of a few of the points."""
    if job.question.sequences.best:
        return ""
    first_point = {name: job.axes[name][0].item() for name in job.varied}
    searching: dict[str, Any] = job.settings | first_point | {"steps": "best"}
    own = dataset.isel(dict.fromkeys(job.varied, 0), missing_dims="ignore")
    if "reach" in own:
        return _longer_reach(Link({"distance": 0}, **searching), own.reach.max().item())
    few = np.unique(np.linspace(0, job.shape[-1] - 1, _DISTANCES_FOR_A_HINT, dtype=int))
    own_key = own.key_per_pulse.isel(distance=few, missing_dims="ignore")
    if "steps" in own_key.dims:
        own_key = own_key.max("steps")
    search = Link({"distance": job.axes["distance"][few]}, **searching)
    return _more_key(search, np.ravel(own_key))


def _longer_reach(search: Link, own_reach: float) -> str:
    found = search.reach("")
    reach = found.reach.item()
    if reach > CLEARLY_MORE * own_reach:
        gain = f"The key would reach {reach:.4g} km, and not {own_reach:.4g}"
        return _with_the_steps(gain, search, found.best_steps.item())
    return ""


def _more_key(search: Link, own_key: np.ndarray) -> str:
    found = search.compute((slice(None),))
    key = found["key_per_pulse"]
    if not len(better := np.flatnonzero(key > CLEARLY_MORE * own_key)):
        return ""
    at = better[0]
    amounts = f"{key[at]:.3g} bits a pulse, and not {own_key[at]:.3g}"
    gain = f"At {search.axes['distance'][at]:g} km the link would net {amounts}"
    return _with_the_steps(gain, search, found["best_steps"][at])


def _with_the_steps(gain: str, search: Link, code: int) -> str:
    steps = steps_in_words(str(search.question.steps_with_code(code)))
    return f"{gain}, with {steps}; see --steps best."


def _rows(job: Link, dataset: xr.Dataset) -> Arrays:
    """A row for each point and sequence, a point's sequences together."""
    sizes = {dim: dataset.sizes[dim] for dim in (*job.axes, "steps") if dim in dataset.dims}
    names = [name for name in (*job.axis_meanings, "steps", "exact") if name in dataset.coords]
    usual = [name for name, each in job.usual_settings.items() if job.settings.get(name) == each]
    names = [name for name in names if name not in usual]
    rows = {str(n): dataset[n].variable.set_dims(sizes).values.ravel() for n in (*names, *dataset)}
    count = len(rows["f"])
    # The settings that are text lead each row. A dataset's own steps replace "best".
    texts = {"source": job.settings["source"], "bound": job.settings["bound"], "steps": "best"}
    texts |= {
        n: v for n, v in job.question.option_spec.items() if n in PAPERS_METHOD and n not in usual
    }
    if lengths := job.settings.get("extra_distance"):
        texts["extra_distance"] = ",".join(map(repr, lengths))
    rows = {name: np.full(count, text, object) for name, text in texts.items()} | rows
    if "best_steps" in rows:
        rows["best_steps"] = np.ma.masked_equal(job.question.names_of_codes(rows["best_steps"]), "")
    if "reach" in rows:
        ends = np.where(rows["reach"] == np.inf, "the key never ends", "the key ends")
        rows["status"] = np.where(rows["reach"] == 0, "the key never starts", ends)
    last = {"best_steps": rows.pop("best_steps")} if {"reach", "best_steps"} <= rows.keys() else {}
    rows = tables.with_whole_counts(rows, job.variables)
    rows["forecast"] = np.full(count, job.is_finite)
    record = replace(job.question, size=None).record
    rows = tables.with_record(rows, {n: v for n, v in record.items() if n not in rows})
    if job.profile:
        last["loss_profile"] = np.full(count, job.profile_in_words, object)
    if job.source.is_tagged:
        last["assumes"] = np.full(count, INFINITELY_MANY_DECOYS, object)
    trailing = [name for name in job.variables if name.startswith(_LAST_VARIABLES)]
    return tables.with_columns_last(rows, trailing) | last


def _titled(name: str) -> str:
    units = getattr(
        (LINK_VARIABLES | LINK_AXES | ARM_AXES | {"reach": REACH}).get(name), "units", "1"
    )
    return name if units == "1" else f"{name} ({units})"


def _print_parameters(job: Link) -> None:
    used = job.settings | {"extra_distance": job.settings.get("extra_distance", "none")}
    used |= dict.fromkeys(job.tuned, "the best")
    if "emission" in job.source.parameters:
        used.setdefault("emission", LINK_AXES["emission"].typical)
    if job.profile:
        used["loss_profile"] = job.profile_in_words
    titles = {name: _titled(name) for name in used} | {"extra_distance": "extra_distance (km)"}
    print()
    lines = [
        [titles[name], setting_text(value) if isinstance(value, str) else tables.brief(value)]
        for name, value in used.items()
    ]
    remarks = FORECAST if job.is_finite else caveat_for(job.spec)
    print_table(None, lines, "Parameters", f"{remarks} {_OF_A_PASS}" if job.profile else remarks)
