"""The whole answer at one point, as text."""

from typing import Any

import xarray as xr

from gridscan.engine.kinds import job_from
from gridscan.explorer.source import Positions, Source
from gridscan.question.settings import Axis
from gridscan.question.variables import CHOICES, Variable


def answer_at(source: Source, positions: Positions) -> str:
    """The dataset's own values, any others that its job can add, and how to compute them."""
    own = source.read(source.variables, positions)
    point = {
        str(name): each.item()
        for name, each in own.coords.items()
        if isinstance(each.attrs.get("declared"), Axis) or name == "steps"
    }
    job = job_from(source.job.spec_at(point))
    assert job is not None
    fresh = job.compute((slice(None),) * len(job.axes))
    values = {name: (each.item(), job.variables[name]) for name, each in fresh.items()}
    lines = [_where(source, own), *source.job.commands_at(point), ""]
    if own.missing:
        lines += ["This point is missing from the dataset, and was computed just now.", ""]
    else:
        values |= {name: (own[name].item(), own[name].declared) for name in source.variables}

    width = max(map(len, values))
    declared_order = [*CHOICES, *values]
    for name in sorted(values, key=declared_order.index):
        value, variable = values[name]
        lines.append(f"{name:{width}}  {_in_words(value, variable):15}  {variable.long_name}")
    if "exact" in own.coords and not own.exact:
        lines += ["", "For these steps a rate may be a lower bound, and not the exact worst case."]
    return "\n".join(lines)


def _where(source: Source, point: xr.Dataset) -> str:
    held = [f"{name} = {point[name].item():.9g}" for name in source.dims]
    return ", ".join([*held, f"steps {point.steps.item()}"] if "steps" in point.coords else held)


def _in_words(value: Any, variable: Variable) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if value != value or (variable.drawn == "classes" and value == variable.unphysical):
        return "unphysical"
    if variable.drawn == "classes":
        return "no key" if value == variable.no_key else variable.class_name(value)
    return f"{value:.9g}"
