"""The whole answer at one point, as a table."""

from typing import Any

import numpy as np

from gridscan.explorer.commands import commands_at, spec_at
from gridscan.explorer.view import View
from gridscan.figures.marks import has_a_name, names_of_codes
from gridscan.question.settings import Axis
from gridscan.question.variables import CHOICES, OF_THREE_PARTIES, POINT_VARIABLES, Variable
from gridscan.scans.job import Job
from gridscan.storage.description import lower_bounds


def answer_of(view: View) -> dict[str, Any]:
    """The dataset's own values, any others that its job can add, and how to compute them."""
    source = view.source
    own = source.read(source.variables, view.positions_of_the_point)
    point: dict[str, Any] = {
        str(name): each.item()
        for name, each in own.coords.items()
        if isinstance(each.attrs.get("declared"), Axis)
    }
    if "steps" in own.coords:
        point["steps"] = ",".join(own.steps.values.ravel().tolist())

    found: dict[str, tuple[Any, Variable]] = {}
    commands, notes = [], []
    if source.job_has_point(point):
        commands = commands_at(source.job, point, str(source.dataset.attrs.get("gridscan_command")))
        job = _job_at(source.job, point)
        if job.can_compute and source.is_current:
            wanted = [name for name in job.variables if own.missing or name not in source.variables]
            fresh = job.compute((slice(None),) * len(job.axes), wanted) if wanted else {}
            found = {name: (values, job.variables[name]) for name, values in fresh.items()}
    if own.missing:
        lack = "damaged in" if own.damaged else "missing from"
        remedy = ", and was computed just now" if found else ""
        notes.append(f"This point is {lack} the dataset{remedy}.")
    else:
        found |= {name: (own[name].values, own[name].declared) for name in source.variables}
    if bounds := ", ".join(lower_bounds(own)):
        notes.append(f"For {bounds}, a rate may be a lower bound and not the exact worst case.")

    order = [view.variable, *CHOICES, *found]
    sequences = own.steps.values.ravel().tolist() if "steps" in own.coords else []
    of_the_steps = f"steps {sequences[0]}" if len(sequences) == 1 else "value"
    of_the_point = "whatever the steps" if sequences else "value"
    rows = [
        {
            "name": name,
            "meaning": found[name][1].long_name,
            "heading": of_the_steps if found[name][1].per_sequence else of_the_point,
            "values": [_in_words(each, found[name][1]) for each in found[name][0].ravel().tolist()],
        }
        for name in sorted(found, key=order.index)
    ]
    return {
        "where": [
            *(f"{name} = {view.text_at(name)}" for name in view.point),
            *source.fixed,
            *(f"{name} = {own[name].item():.6g}" for name in source.columns),
        ],
        "sequences": sequences,
        "rows": rows,
        "notes": notes,
        "commands": commands,
    }


def _job_at(job: Job, point: dict[str, Any]) -> Job:
    """One point is cheap, so on a grid it gets every variable of its sequence as well."""
    spec = spec_at(job, point)
    if job.kind == "scan" and "model" not in spec:
        more = [n for n in POINT_VARIABLES if spec["parties"] == 3 or n not in OF_THREE_PARTIES]
        spec["variables"] = [*job.variables, *more]
    return job.space.job_from(spec)


def _in_words(value: Any, variable: Variable) -> str:
    is_a_code = variable.drawn == "classes"
    is_blank = is_a_code and variable.dtype is not np.bool_ and value == variable.unphysical
    if value != value or is_blank:
        return "unphysical"
    if is_a_code and has_a_name(variable, float(value)):
        return names_of_codes(variable)(value)
    return f"{value:.9g}"
