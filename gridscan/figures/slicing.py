"""Choosing the part of a dataset that a figure shows, without reading any values."""

import json
import re
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from gridscan._errors import InputError
from gridscan.engine.job import Job
from gridscan.engine.kinds import job_from
from gridscan.question.axes import exact_value
from gridscan.question.settings import RATE_AXES, Axis
from gridscan.question.steps import marked, parse_steps
from gridscan.question.variables import VARIABLES, Variable

At = Mapping[str, float | str] | None

_MOST_PIXELS = 1500


def job_of(dataset: xr.Dataset) -> Job | None:
    return job_from(json.loads(dataset.gridscan_job)) if "gridscan_job" in dataset.attrs else None


def with_declarations(dataset: xr.Dataset) -> xr.Dataset:
    """A copy whose variables and axes each carry their declaration, as the attribute `declared`."""
    if (job := job_of(dataset)) and job.remarks:
        dataset = dataset.assign_coords(remarks=", ".join(job.remarks))
    own = {**job.axis_meanings, **job.variables} if job else {}
    known: dict[str, Any] = {**VARIABLES, **RATE_AXES} | own
    dataset = dataset.copy()
    for name, variable in dataset.variables.items():
        variable.attrs["declared"] = known.setdefault(str(name), Variable(str(name)))
        usual = job.usual_settings.get(str(name)) if job and name not in job.axes else None
        variable.attrs["usual"] = usual is not None and bool((variable.values == usual).all())
        first = getattr(variable.attrs["declared"], "across", False)
        variable.attrs["order"] = -1 if first else list(known).index(str(name))
    for name, array in list(dataset.items()):
        if array.dtype.kind == "U" and name in own:
            dataset[name] = _as_codes(array)
    return dataset


def _as_codes(names: xr.DataArray) -> xr.DataArray:
    """Classes that were given as text, as a saved dataset has them."""
    codes = sum((names.data == name) * code for code, name in names.declared.flags().items())
    return names.copy(data=codes)


def select(dataset: xr.Dataset, at: At) -> xr.Dataset:
    """Hold the named axes, and those of length 1, at one value; sort and thin out the others."""
    for name, value in (at or {}).items():
        if name == "parties" and np.ravel(dataset.coords.get(name, 3)).tolist() == [3]:
            if str(value) == "3":
                continue
            raise InputError(f"the dataset is for three parties, not {value}")
        if name not in dataset.coords or name in ("exact", "remarks"):
            choices = ", ".join(
                str(each) for each in dataset.coords if each not in ("exact", "remarks")
            )
            raise InputError(f"there is no axis {name!r}; choose from {choices}")
        position = _position(dataset[name], value)
        dataset = dataset.isel({name: position}, missing_dims="ignore")
    for name in free_axes(dataset):
        order = np.argsort(dataset[name].values)
        if len(order) == 1:
            dataset = dataset.isel({name: 0})
        elif len(order) > _MOST_PIXELS or (np.diff(order) != 1).any():
            kept = np.linspace(0, len(order) - 1, min(len(order), _MOST_PIXELS)).round().astype(int)
            dataset = dataset.isel({name: order[kept]})
    return dataset


def _position(axis: xr.DataArray, wanted: Any) -> int:
    values = np.atleast_1d(axis.values)
    if values.dtype.kind not in "fiu":
        names = values.tolist()
        if axis.name == "steps":
            wanted = ",".join(parse_steps(str(wanted)).names)
        if wanted not in names:
            raise InputError(f"there is no {axis.name}={wanted}; choose from {', '.join(names)}")
        return names.index(wanted)
    number = float(exact_value(str(wanted), str(axis.name)))
    if values.dtype.kind != "f" and number not in values:
        choices = ", ".join(map(str, values[:20]))
        raise InputError(f"there is no {axis.name}={wanted}; choose from {choices}")
    slack = 1e-6 * min(np.abs(values).max() or 1, 1)
    if not values.min() - slack <= number <= values.max() + slack:
        raise InputError(
            f"{axis.name}={wanted} is outside the axis, {values.min():g} to {values.max():g}"
        )
    return int(np.abs(values - number).argmin())


def _axes(data: xr.Dataset | xr.DataArray, *, free: bool) -> list[str]:
    """In the order in which they were declared."""
    axes = (n for n, each in data.coords.items() if isinstance(each.attrs.get("declared"), Axis))
    names = [str(name) for name in axes if (name in data.dims) == free]
    return sorted(names, key=lambda name: data[name].attrs["order"])


def free_axes(data: xr.Dataset | xr.DataArray) -> list[str]:
    return _axes(data, free=True)


def main_variable(dataset: xr.Dataset, names: Iterable[str]) -> str:
    return max(names, key=lambda name: dataset[name].declared.prominence)


def down_to_a_plane(dataset: xr.Dataset) -> xr.Dataset:
    """Hold all but the first two axes, near a like one that is held already, to stay physical."""
    for name in free_axes(dataset)[2:]:
        typical, values = dataset[name].declared.typical, dataset[name].values
        held = [dataset[each] for each in _axes(dataset, free=False)]
        like = next((axis.item() for axis in held if axis.declared.typical == typical), typical)
        near = values[len(values) // 2] if typical is None else like
        dataset = dataset.sel({name: near}, method="nearest")
    return dataset


def sequence_label(data: xr.DataArray) -> str:
    return marked(str(data.steps.item()), bool(data.coords.get("exact", True)))


def held_value(axis: xr.DataArray) -> str:
    units = axis.declared.units_after_a_number
    number = re.sub(r"(.+)e\+?(-?)0*(\d+)", r"$\1{\\times}10^{\2\3}$", f"{axis.item():.4g}")
    return f"{axis.declared.symbol} = " + number.replace(r"$1{\times}", "$") + units


def held_values(data: xr.DataArray, *, with_steps: bool = True) -> str:
    """A title that says where the slice was taken."""
    held = [data[name] for name in _axes(data, free=False)]
    parts = [held_value(axis) for axis in held if not axis.attrs["usual"]]
    if with_steps and "steps" in data.coords and "steps" not in data.dims:
        parts.insert(0, f"steps: {sequence_label(data)}")
    if "remarks" in data.coords:
        parts.append(data.remarks.item())
    return ", ".join(parts)
