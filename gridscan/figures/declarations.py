"""Telling a figure what each of a dataset's variables and axes is, whoever made the dataset."""

import json
from dataclasses import replace

import numpy as np
import xarray as xr

from gridscan._errors import InputError
from gridscan.figures.style import as_text
from gridscan.question.settings import RATE_AXES, Axis
from gridscan.question.variables import COUNTS, VARIABLES, Variable
from gridscan.saved.jobs import job_from
from gridscan.scans.in_memory import as_dataset
from gridscan.scans.job import Job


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
    job, is_a_summary = job_of(dataset), _is_a_summary(dataset)
    dataset = _with_plain_coordinates(dataset, keep_labels=is_a_summary)
    axes = RATE_AXES | dict(job.meanings if job and not is_a_summary else {})
    variables = VARIABLES | dict(job.variables if job else {})
    settings = job.coordinates() if job else {}
    usual_values = {job.name_in_dataset(n): v for n, v in job.space.usual.items()} if job else {}

    for name, coordinate in dataset.coords.variables.items():
        is_a_number = coordinate.dtype.kind in "fiu" and not is_a_summary
        is_foreign = name in dataset.dims or (not coordinate.ndim and name not in settings)
        if is_a_number and is_foreign and name not in axes:
            long_name = str(coordinate.attrs.get("long_name", name))
            units = str(coordinate.attrs.get("units", "1"))
            axes[str(name)] = Axis(long_name, as_text(str(name)), units)
        usual = usual_values.get(str(name)) if job and name not in job.axes else None
        coordinate.attrs["usual"] = usual is not None and bool((coordinate.values == usual).all())
        if is_a_number and name in axes and coordinate.dims in ((), (name,)):
            axis = coordinate.attrs["declared"] = axes[str(name)]
            coordinate.attrs["order"] = -1 if axis.across else list(axes).index(str(name))

    # Joining two datasets leaves NaN wherever neither had a point.
    blank = "unphysical" if _is_within_its_job(dataset, job) else "unphysical or absent"
    for name, array in dataset.data_vars.variables.items():
        declared = variables.get(str(name)) or _undeclared(str(name), array)
        if declared.drawn in ("bars", "markers") and not is_a_summary:
            declared = replace(declared, drawn="shades")
        array.attrs.update(declared=declared, blank=blank if name in variables else "no value")
        if array.dtype.kind == "U" and job and name in job.variables and declared.flags():
            codes = sum((array.data == text) * code for code, text in declared.flags().items())
            array.data = codes
    if job and job.remarks:
        dataset = dataset.assign_coords(remarks=", ".join(job.remarks))
    return dataset


def _is_a_summary(dataset: xr.Dataset) -> bool:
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
    return Variable(name)
