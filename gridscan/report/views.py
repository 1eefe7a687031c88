"""Choosing the part of a dataset that a figure shows, without reading any values."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from gridscan._errors import InputError
from gridscan.engine.axes import exact_value
from gridscan.protocol.steps import marked, parse_steps
from gridscan.report.style import SYMBOLS

At = Mapping[str, Any] | None

_MOST_PIXELS = 1500
_TYPICAL_RATE = 0.15  # where an axis is held if nobody says; there is both key and no key nearby


def select(dataset: xr.Dataset, at: At) -> xr.Dataset:
    """Hold the named axes, and those of length 1, at one value; sort and thin out the others."""
    for name, value in (at or {}).items():
        if name not in dataset.coords or name == "exact":
            choices = ", ".join(str(each) for each in dataset.coords if each != "exact")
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
            wanted = ",".join(parse_steps(str(wanted), allow_limit=True).names)
        if wanted not in names:
            raise InputError(f"there is no {axis.name}={wanted}; choose from {', '.join(names)}")
        return names.index(wanted)
    number = float(exact_value(str(wanted), str(axis.name)))
    if not values.min() - 1e-6 <= number <= values.max() + 1e-6:
        raise InputError(
            f"{axis.name}={wanted} is outside the axis, {values.min():g} to {values.max():g}"
        )
    return int(np.abs(values - number).argmin())


def free_axes(data: xr.Dataset | xr.DataArray) -> list[str]:
    return [name for name in SYMBOLS if name in data.dims]


def down_to_a_plane(dataset: xr.Dataset) -> xr.Dataset:
    """Hold all but the first two axes near a rate that is already held, to stay physical."""
    held = [
        dataset[n].item()
        for n in ("s2", "s3", "s4")
        if n in dataset.coords and n not in dataset.dims
    ]
    near = held[0] if held else _TYPICAL_RATE
    return dataset.sel(dict.fromkeys(free_axes(dataset)[2:], near), method="nearest")


def sequence_label(data: xr.DataArray) -> str:
    return marked(str(data.steps.item()), bool(data.coords.get("exact", True)))


def held_values(data: xr.DataArray, *, with_steps: bool = True) -> str:
    """A title that says where the slice was taken."""
    held = [n for n in SYMBOLS if n in data.coords and n not in data.dims]
    parts = [f"{SYMBOLS[name]} = {data[name].item():.4g}" for name in held]
    if with_steps and "steps" in data.coords and "steps" not in data.dims:
        parts.insert(0, f"steps: {sequence_label(data)}")
    return ", ".join(parts)
