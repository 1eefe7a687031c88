"""The commands that give what the page shows: the answer at its point, and its figure."""

import itertools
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


def commands_at(job: Job, point: Mapping[str, Any], begun_by: str) -> list[str]:
    """What to type to print the results at one point.

    Only the command that the dataset was `begun_by` can say where the user's own files are.
    """
    spec = spec_at(job, point)
    if "model" in spec:
        return [_of_a_model(job, spec, begun_by)]
    options, words = _options(job, spec), []
    if job.kind == "scan":
        return _of_a_scan(job, options)
    for setting in [name for name in options if name in ARM_AXES]:
        name, party = parameter_and_party(setting)
        words += ["--arm", f"{PARTY_LETTERS[party]}:{name}={options.pop(setting)}"]
    if options.pop("loss_profile", None):
        table = _flags_in(begun_by, "--loss-profile", "--column", "--sheet", "--encoding")
        if not table:
            return []
        words += table
    return [command_line(job.kind, options, *words)]


def _flags_in(command: str, *flags: str) -> list[str]:
    """Each of those that it has, followed by its value."""
    try:
        given = shlex.split(command)
    except ValueError:
        return []
    parts = (word.split("=", 1) if word.startswith("--") else [word] for word in given)
    words = list(itertools.chain.from_iterable(parts))
    return [word for pair in itertools.pairwise(words) if pair[0] in flags for word in pair]


def _of_a_model(job: Job, spec: Spec, begun_by: str) -> str:
    """For Python, if the model is the user's own and was given there."""
    axes = spec["grid"] | ({spec["along"]: spec["along_axis"]} if "along" in spec else {})
    axes = {name: axes[name] for name in spec["parameters"]}
    said = ("model", "model_sha256", "parameters", "along_axis", "tagged", "meanings")
    rest = {name: each for name, each in spec.items() if name not in said}
    options = _options(job, rest | {"grid": {}})
    model = _flags_in(begun_by, "--model") if model_needed(spec) else ["--model", spec["model"]]
    if not model:
        name = spec["model"] if spec["model"].isidentifier() else "model"
        sweep = f"gs.Sweep({name}, {_keywords(axes)})"
        return f"gs.{job.kind}({sweep}, {_keywords(options)}, lazy=False)"
    words = [word for name, value in axes.items() for word in ("--axis", f"{name}={value}")]
    return command_line(job.kind, options, *model, *words)


def _keywords(values: Mapping[str, Any]) -> str:
    if not all(name.isidentifier() for name in values):
        return f"**{dict(values)!r}"
    return ", ".join(f"{name}={value!r}" for name, value in values.items())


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
        at = f", at={held | steps!r}" if held or steps else ""
        return [f"gs.plot(dataset, {_keywords(options)}{at})"]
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
