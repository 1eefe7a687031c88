"""The commands that give what the page shows: the answer at its point, and its figure."""

import shlex
from collections.abc import Mapping
from typing import Any

import numpy as np

from gridscan.explorer.view import View
from gridscan.links.sources import ARM_AXES
from gridscan.links.space import parameter_and_party
from gridscan.models.design import ROW
from gridscan.question.settings import OWN_PREFIX, PARTY_LETTERS
from gridscan.question.variables import FINITE_VARIABLES, POINT_VARIABLES
from gridscan.scans.job import Job
from gridscan.scans.provenance import Spec, model_needed

_OUTPUT = ("-o", "gridscan-view.png", "--overwrite")
_COMPUTED = "gridscan-view.nc"


def spec_at(job: Job, point: Mapping[str, Any]) -> Spec:
    """The job for one point, which has a value for each axis and perhaps for `steps`."""
    held = {n.removeprefix(OWN_PREFIX): point[n] for n in (*job.varied, "steps") if n in point}
    spec = {name: each for name, each in job.spec.items() if name not in ("dtype", "revision")}
    grid = {name: point[name] for name in job.spec["grid"]}
    if design := spec.pop("design", None):  # one of its rows is a sweep like any other
        grid = {name: point[name] for name in (*design["parameters"], *grid) if name != ROW}
        spec["parameters"] = [*grid, *filter(None, [spec.get("along")])]
        del spec["design_sha256"]
    return spec | held | {"grid": grid}


def _options(job: Job, spec: Spec) -> Spec:
    """The axes and the settings, but for those that a command takes anyway."""
    usual = {"kind": job.kind, "grid": spec["grid"], **job.space.usual}
    return spec["grid"] | {name: each for name, each in spec.items() if each != usual.get(name)}


def commands_at(job: Job, point: Mapping[str, Any]) -> list[str]:
    """What to type to print the results at one point."""
    spec = spec_at(job, point)
    if "model" in spec:
        return [_of_a_model(job, spec)]
    options, words = _options(job, spec), []
    if job.kind == "scan":
        return _of_a_scan(job, options)
    for setting in [name for name in options if name in ARM_AXES]:
        name, party = parameter_and_party(setting)
        words += ["--arm", f"{PARTY_LETTERS[party]}:{name}={options.pop(setting)}"]
    if "loss_profile" in options:
        options["loss_profile"] = "FILE"
    return [command_line(job.kind, options, *words)]


def _of_a_model(job: Job, spec: Spec) -> str:
    axes, words = spec["grid"], ["--model", model_needed(spec) or spec["model"]]
    if "along" in spec:
        axes[spec["along"]] = spec["along_axis"]
    for parameter in spec["parameters"]:
        words += ["--axis", f"{parameter}={axes[parameter]}"]
    said = ("model", "model_sha256", "parameters", "along_axis", "tagged", "meanings")
    rest = {name: each for name, each in spec.items() if name not in said}
    return command_line(job.kind, _options(job, rest | {"grid": {}}), *words)


def _of_a_scan(job: Job, options: Spec) -> list[str]:
    """`rate` prints its answer, but has neither other numbers of parties nor every variable."""
    scan, question = (
        command_line("scan", options | {"variables": list(job.variables)}),
        job.question,
    )
    if "parties" in options:
        return [scan]
    rates = [options.get(name, options.get("sz")) for name in ("s1", "s2", "s3", "s4")]
    # An option that affects only a variable of a scan is of no use to `rate`.
    taken = ["steps", "f", *question.asking([]).option_spec, "y_errors"]
    printed = {*POINT_VARIABLES, "exact_here"}
    if question.counts_rounds:
        taken += ["rounds", "epsilon"]
        printed.update(FINITE_VARIABLES)
    if question.sequences.best:
        printed.add("best_steps")
    settings = {name: options[name] for name in taken if name in options}
    rate = command_line(" ".join(["rate", *map(str, rates)]), settings)
    return [rate] if printed.issuperset(job.variables) else [rate, scan]


def drawing_commands(view: View, *, is_live: bool) -> list[str]:
    """For a shell; or for Python, if the dataset is not just as a file holds it."""
    source, held = view.source, view.held
    steps = {"steps": ",".join(view.names_of_sequences)} if view.sequences else {}
    options = {"variable": view.variable, "axes": ",".join(view.drawn_over)}
    options |= {"scale": view.scale} if view.scale else {}
    if is_live:
        on_the_slice = source.job.spec["grid"] | held | steps
        asked = _options(source.job, spec_at(source.job, on_the_slice))
        asked["variables"] = source.variables
        scan = command_line("scan", asked, "-o", _COMPUTED, "--overwrite")
        return [scan, command_line(f"plot {_COMPUTED}", options, *_OUTPUT)]
    if source.file is None:
        keywords = ", ".join(f"{name}={value!r}" for name, value in options.items())
        at = f", at={held | steps!r}" if held or steps else ""
        return [f"gs.plot(dataset, {keywords}{at})"]
    words = [word for name, value in (options | steps).items() for word in (f"--{name}", value)]
    words += [word for name, value in held.items() for word in ("--at", f"{name}={value}")]
    words += [] if source.is_complete else ["--partial"]
    return [shlex.join(["gridscan", "plot", str(source.file), *words, *_OUTPUT])]


def command_line(command: str, options: Spec, *more: Any) -> str:
    """With each setting as its option on the command line."""
    words = ["gridscan", *command.split()]
    for name, value in options.items():
        values = list(map(str, np.atleast_1d(value).tolist()))
        words.append("--efficiency" if name == "f" else f"--{name.replace('_', '-')}")
        words += values if name == "y_errors" else [",".join(values)]
    return shlex.join([*words, *more])
