"""Choosing the part of a dataset that a figure shows, without reading any values."""

import re
from collections.abc import Collection, Iterable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from gridscan._errors import InputError
from gridscan.figures.style import as_text
from gridscan.question.axes import exact_value
from gridscan.question.settings import Axis
from gridscan.question.steps import marked, parse_steps

At = Mapping[str, float | str] | None

_MOST_PIXELS = 1500


def select(dataset: xr.Dataset, at: At) -> xr.Dataset:
    """Hold the named axes, and those of length 1, at one value; sort and thin out the others."""
    position: int | list[int]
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
        if name == "steps":
            positions = positions_of_steps(dataset.steps, str(value))
            position = positions if positions[1:] else positions[0]
        else:
            position = position_on(dataset[name], value)
        dataset = dataset.isel({name: position}, missing_dims="ignore")
    for name in free_axes(dataset):
        order = np.argsort(dataset[name].values)
        if len(order) == 1:
            dataset = dataset.isel({name: 0})
        elif len(order) > _MOST_PIXELS or (np.diff(order) != 1).any():
            dataset = dataset.isel({name: thinned(order, _MOST_PIXELS)})
    return dataset


def thinned(positions: np.ndarray, most: int) -> np.ndarray:
    """An evenly spread choice of them, with the first and the last."""
    kept = np.linspace(0, len(positions) - 1, min(len(positions), most))
    return positions[kept.round().astype(int)]


def positions_of_steps(steps: xr.DataArray, wanted: str) -> list[int]:
    """Of one sequence or a list of them, by the dataset's own labels or written like B0..B5."""
    labels = set(np.atleast_1d(steps.values).tolist())
    chosen = [wanted] if wanted in labels else wanted.split(",")
    if not labels.issuperset(chosen):
        chosen = list(parse_steps(wanted).names)
    return [position_on(steps, each) for each in chosen]


def position_on(axis: xr.DataArray, wanted: Any) -> int:
    """Of the nearest value, provided that the axis reaches that far."""
    values = np.atleast_1d(axis.values)
    if values.dtype.kind not in "fiu" or "labels" in axis.attrs:
        labels = axis.attrs.get("labels")
        names = [labels[each] if labels else str(each) for each in values]
        if str(wanted) not in names:
            choices = ", ".join(names[:20])
            raise InputError(f"there is no {axis.name}={wanted}; choose from {choices}")
        return names.index(str(wanted))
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
        return f"{axis.declared.symbol} = {as_text(labels[axis.item()])}"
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
