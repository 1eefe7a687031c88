"""Telling a figure what a dataset's variables and axes are, and choosing the part that it shows."""

import json
import re
from collections.abc import Collection, Iterable
from dataclasses import replace

import numpy as np
import xarray as xr

from gridscan._errors import InputError
from gridscan.figures.style import as_text
from gridscan.models.design import ROW
from gridscan.question.settings import OWN_PREFIX, RATE_AXES, Axis
from gridscan.question.steps import marked
from gridscan.question.variables import COUNTS, VARIABLES, Variable
from gridscan.saved.jobs import job_from
from gridscan.scans.in_memory import as_dataset
from gridscan.scans.job import Job
from gridscan.storage.selecting import At, held_at

MOST_PIXELS = 1500
_PROMINENCE_IN_A_SUMMARY = {"average": 1, "bottom": 2, "top": 3, "histogram": 4}


def job_of(dataset: xr.Dataset) -> Job | None:
    """None also if the attribute has been edited, so that it no longer names a job."""
    try:
        return job_from(json.loads(dataset.attrs["gridscan_job"]))
    except (KeyError, TypeError, ValueError, AttributeError):
        return None


def asymptotes(job: Job) -> dict[str, xr.DataArray]:
    """What is drawn beside a finite key: its lazy limit for endlessly many rounds."""
    spec = {n: each for n, each in job.spec.items() if n not in ("pulses", "rounds", "epsilon")}
    if "pulses" in job.spec:
        link = as_dataset(job.space.job_from(spec), lazy=True)
        return {name: link[name] for name in ("key_per_pulse", "key_per_second") if name in link}
    if job.kind != "scan" or "rounds" not in job.spec or job.sequences.best or not job.can_compute:
        return {}
    scan = as_dataset(Job(job.space, job.question.asymptotic().asking(["net_rate"])), lazy=True)
    limit, rounds = scan[job.name_in_dataset("net_rate")], job.spec["rounds"]
    if (axis := job.name_in_dataset("rounds")) in job.axes:
        rounds = xr.DataArray(job.axes[axis], {axis: job.axes[axis]})
    limits = {"key_per_round": limit, "key_length": limit * rounds}
    return {job.name_in_dataset(name): each for name, each in limits.items()}


def with_declarations(dataset: xr.Dataset) -> xr.Dataset:
    """A copy whose variables and axes each carry their declaration, as the attribute `declared`.

    An axis whose values cannot be placed on a line has positions, and its `labels` as an attribute.
    """
    job, has_own_figure = job_of(dataset), _has_own_figure(dataset)
    if is_a_summary(dataset):
        dataset = _with_names_of_classes(dataset, job)
    dataset = _with_plain_coordinates(dataset, keep_labels=has_own_figure)
    axes = RATE_AXES | dict(job.meanings if job and not has_own_figure else {})
    variables = VARIABLES | dict(job.variables if job else {})
    if is_a_summary(dataset):
        variables = {}
    settings = job.coordinates() if job else {}
    usual_values = {job.name_in_dataset(n): v for n, v in job.space.usual.items()} if job else {}

    for name, coordinate in dataset.coords.variables.items():
        is_a_number = coordinate.dtype.kind in "fiu" and not has_own_figure
        is_foreign = name in dataset.dims or (not coordinate.ndim and name not in settings)
        if is_a_number and is_foreign and name not in axes:
            long_name = str(coordinate.attrs.get("long_name", name))
            units = str(coordinate.attrs.get("units", "1"))
            axes[str(name)] = Axis(long_name, as_text(str(name)), units)
        usual = usual_values.get(str(name)) if job and name not in job.axes else None
        coordinate.attrs["usual"] = usual is not None and bool((coordinate.values == usual).all())
        if is_a_number and name in axes and coordinate.dims in ((), (name,), (ROW,)):
            axis = coordinate.attrs["declared"] = axes[str(name)]
            coordinate.attrs["order"] = -1 if axis.across else list(axes).index(str(name))

    # Joining two datasets leaves NaN wherever neither had a point.
    blank = "unphysical" if _is_within_its_job(dataset, job) else "unphysical or absent"
    for name, array in dataset.data_vars.variables.items():
        declared = variables.get(str(name)) or _undeclared(str(name), array)
        if declared.drawn in ("bars", "markers") and not has_own_figure:
            declared = replace(declared, drawn="shades")
        array.attrs.update(declared=declared, blank=blank if name in variables else "no value")
        if array.dtype.kind == "U" and job and name in job.variables and declared.flags():
            codes = sum((array.data == text) * code for code, text in declared.flags().items())
            array.data = codes
    if job and job.remarks:
        dataset = dataset.assign_coords(remarks=", ".join(job.remarks))
    return dataset


def is_a_summary(dataset: xr.Dataset) -> bool:
    return dataset.attrs.get("title") == "gridscan summary"


def _with_names_of_classes(summary: xr.Dataset, job: Job | None) -> xr.Dataset:
    """In place of the codes along its dimensions."""
    for name in summary.coords.keys() & set(job.spec["by"] if job else ()):
        declared = job.question.variables.get(str(name).removeprefix(OWN_PREFIX)) if job else None
        if declared and job and name not in job.axes:
            codes, flags = summary[name], {declared.no_key: "no key"}
            names = [
                declared.class_name(code) if code > 0 else flags.get(code, str(code))
                for code in codes.values.ravel().tolist()
            ]
            summary = summary.assign_coords({name: codes.copy(data=np.reshape(names, codes.shape))})
    return summary


def _has_own_figure(dataset: xr.Dataset) -> bool:
    """A census or a table of thresholds, which have figures of their own."""
    names = {*dataset.variables}
    is_a_census = {*COUNTS, "case", "steps"} <= names and set(dataset.dims) <= {"case", "steps"}
    of_thresholds = {"steps", "parties", "bases", "bound"}
    return is_a_census or (
        {"threshold", *of_thresholds} <= names and {*dataset.dims} <= of_thresholds
    )


def _with_plain_coordinates(dataset: xr.Dataset, *, keep_labels: bool) -> xr.Dataset:
    if empty := [str(dim) for dim, size in dataset.sizes.items() if not size]:
        raise InputError(f"there is nothing to draw: the axis {empty[0]} has no values")
    # Where each point has its own steps, they are a result and not a setting.
    of_steps = (name for name in ("steps", "exact") if name in dataset.coords)
    dataset = dataset.drop_vars([n for n in of_steps if dataset[n].dims not in ((), ("steps",))])
    dataset = dataset.copy()
    for dim in list(dataset.dims):
        values, attributes = dataset[dim].values, dataset[dim].attrs
        if dim == "steps":
            dataset = dataset.assign_coords(steps=(dim, values.astype(str), attributes))
        elif values.dtype.kind in "fiu" and len(np.unique(values[np.isfinite(values)])) == len(
            values
        ):
            dataset = dataset.assign_coords({dim: (dim, values, attributes)})
        elif not keep_labels:
            labels = {"labels": [str(each) for each in values]}
            dataset = dataset.drop_vars(dataset.xindexes.get_all_coords(dim))
            dataset = dataset.assign_coords(
                {dim: (dim, np.arange(len(values)), attributes | labels)}
            )
    return dataset


def _is_within_its_job(dataset: xr.Dataset, job: Job | None) -> bool:
    shared = (name for name in (job.axes if job else ()) if name in dataset.dims)
    return job is None or all(np.isin(dataset[name], job.axes[name]).all() for name in shared)


def _undeclared(name: str, array: xr.Variable) -> Variable:
    if array.dtype.kind == "b":
        return Variable(name, np.bool_, unphysical=False, drawn="classes")
    return Variable(name, prominence=_PROMINENCE_IN_A_SUMMARY.get(name.removeprefix(OWN_PREFIX), 0))


def select(dataset: xr.Dataset, at: At) -> xr.Dataset:
    """Hold the named axes, and those of length 1, at one value; sort and thin out the others."""
    dataset = held_at(dataset, at)
    for name in free_axes(dataset):
        order = np.argsort(dataset[name].values)
        if name == ROW and design_columns(dataset):
            continue  # a scatter plot says how many of them it shows
        if len(order) == 1:
            dataset = dataset.isel({name: 0})
        elif (len(order) > MOST_PIXELS and f"{name}_lower" not in dataset.coords) or (
            np.diff(order) != 1
        ).any():
            dataset = dataset.isel({name: thinned(order, MOST_PIXELS)})
    return dataset


def thinned(positions: np.ndarray, most: int) -> np.ndarray:
    """An evenly spread choice of them, with the first and the last."""
    kept = np.linspace(0, len(positions) - 1, min(len(positions), most))
    return positions[kept.round().astype(int)]


def _axes(data: xr.Dataset | xr.DataArray, *, free: bool) -> list[str]:
    """In the order in which they were declared."""
    axes = (n for n, each in data.coords.items() if isinstance(each.attrs.get("declared"), Axis))
    names = [str(name) for name in axes if (name in data.dims if free else not data[name].ndim)]
    return sorted(names, key=lambda name: data[name].attrs["order"])


def free_axes(data: xr.Dataset | xr.DataArray) -> list[str]:
    return _axes(data, free=True)


def design_columns(data: xr.Dataset | xr.DataArray) -> list[str]:
    """Those of numbers, if the data have the rows of a design."""
    along_rows = (name for name, each in data.coords.items() if each.dims == (ROW,) and name != ROW)
    names = [str(name) for name in along_rows if "declared" in data[name].attrs]
    return sorted(names, key=lambda name: data[name].attrs["order"])


def main_variable(dataset: xr.Dataset, names: Iterable[str]) -> str:
    return max(names, key=lambda name: dataset[name].declared.prominence)


def with_only(dataset: xr.Dataset, shown: Collection[str]) -> xr.Dataset:
    """Hold the other axes, each near a like one that is held already, to stay physical."""
    for name in [name for name in free_axes(dataset) if name not in shown]:
        typical, values = dataset[name].declared.typical, dataset[name].values
        held = [dataset[each] for each in _axes(dataset, free=False)]
        like = next((axis.item() for axis in held if axis.declared.typical == typical), typical)
        near = values[len(values) // 2] if typical is None else like
        dataset = dataset.sel({name: near}, method="nearest")
    return dataset


def across_and_up(data: xr.Dataset | xr.DataArray) -> list[str]:
    """How the first two free axes lie on a map, if nobody says."""
    return sorted(free_axes(data)[:2], key=lambda name: data[name].declared.upright)


def sequence_label(data: xr.Dataset | xr.DataArray) -> str:
    return marked(str(data.steps.item()), bool(data.coords.get("exact", True)))


def held_value(axis: xr.DataArray) -> str:
    if labels := axis.attrs.get("labels"):
        label = as_text(labels[axis.item()])
        return label if label.startswith("Case ") else f"{axis.declared.symbol} = {label}"
    units = as_text(axis.declared.units_after_a_number)
    number = re.sub(r"(.+)e\+?(-?)0*(\d+)", r"$\1{\\times}10^{\2\3}$", f"{axis.item():.4g}")
    return f"{axis.declared.symbol} = " + number.replace(r"$1{\times}", "$") + units


def held_values(data: xr.DataArray, *, with_steps: bool = True) -> str:
    """A title that says where the slice was taken."""
    held = [data[name] for name in _axes(data, free=False)]
    parts = [held_value(axis) for axis in held if not axis.attrs["usual"]]
    if with_steps and "steps" in data.coords and "steps" not in data.dims:
        parts.insert(0, f"steps: {as_text(sequence_label(data))}")
    if "remarks" in data.coords:
        parts.append(as_text(data.remarks.item()))
    return ", ".join(parts)
