"""Finding the values that a user names, as in `--at s4=0.1`, along the axes of a dataset."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from gridscan._errors import InputError
from gridscan.question.axes import exact_value
from gridscan.question.steps import parse_steps

At = Mapping[str, float | str] | None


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
        if axis.name == "case" and str(wanted).isdecimal():  # as a summary has it
            wanted = next((each for each in names if each.startswith(f"Case {wanted}:")), wanted)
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


def held_at(dataset: xr.Dataset, at: At) -> xr.Dataset:
    """With each named axis held at its nearest value. The steps may be a list."""
    position: int | list[int]
    for name, value in (at or {}).items():
        if name == "parties" and np.ravel(dataset.coords.get(name, 3)).tolist() == [3]:
            if str(value) == "3":
                continue
            raise InputError(f"the dataset is for three parties, not {value}")
        axes = [
            str(each)
            for each, values in dataset.coords.items()
            if each not in ("exact", "remarks") and values.dims in ((), (each,))
        ]
        if name not in axes:
            raise InputError(f"there is no axis {name!r}; choose from {', '.join(axes)}")
        if name == "steps":
            positions = positions_of_steps(dataset.steps, str(value))
            position = positions if positions[1:] else positions[0]
        else:
            position = position_on(dataset[name], value)
        dataset = dataset.isel({name: position}, missing_dims="ignore")
    return dataset
