"""Picking and laying out the right picture for a dataset."""

import math
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gridscan._errors import InputError
from gridscan.figures import charts
from gridscan.figures.panels import NewFigure, draw_maps
from gridscan.figures.slicing import (
    At,
    down_to_a_plane,
    free_axes,
    job_of,
    main_variable,
    select,
    with_declarations,
)

_MOST_CURVES = 12
_SLICES = (0.2, 0.5, 0.8)  # of the way along a surface's last axis


def pyplot_figure(**options: Any) -> Figure:
    import matplotlib.pyplot as plt

    return plt.figure(**options)


def figure_of(dataset: xr.Dataset, variable: str | None = None, at: At = None) -> Figure:
    """`gs.plot` on a figure that needs no display."""
    return np.ravel(draw(dataset, None, variable, at, Figure))[0].figure


def draw(
    dataset: xr.Dataset, ax: Axes | None, variable: str | None, at: At, new_figure: NewFigure
) -> Any:
    if not isinstance(dataset, xr.Dataset):
        raise InputError(f"expected a Dataset, not {type(dataset).__name__}; see open_dataset")
    if "run" in dataset.dims:
        raise InputError("measured runs have no picture; plot a scan, a surface or a census")
    view = select(with_declarations(dataset), at)
    name = _variable(view, variable)
    if len(free_axes(view)) < 2 or _is_a_family_of_curves(view, name):
        return _draw_chart(view, name, ax, new_figure)
    last = free_axes(view)[-1]
    few = view.sizes[last] <= len(_SLICES)
    if (
        len(free_axes(view)) == 3
        and ax is None
        and (few or view[name].declared.drawn == "threshold")
    ):
        spread = [round(share * (view.sizes[last] - 1)) for share in _SLICES]
        positions = range(view.sizes[last]) if few else spread
        slices = [_loaded(view.isel({last: position}), name) for position in positions]
    else:
        slices = [_loaded(down_to_a_plane(view), name)]
    return draw_maps(slices, ax, new_figure)


def _is_a_family_of_curves(view: xr.Dataset, name: str) -> bool:
    """Whether a setting varies, and all axes but one are so short that a map would be stripes."""
    job, (*short, _) = job_of(view), sorted(view.sizes[axis] for axis in free_axes(view))
    curves = math.prod(short) * view.sizes.get("steps", 1)
    varied = job is not None and any(axis in view.dims for axis in job.varied)
    return varied and curves <= _MOST_CURVES and view[name].dtype.kind == "f"


def _asymptote(view: xr.Dataset, name: str) -> xr.DataArray | None:
    job, data = job_of(view), view[name]
    if (limit := job.asymptotes().get(name) if job else None) is None:
        return None
    limit = limit.sel({dim: data[dim].values for dim in limit.dims}).reset_coords(drop=True)
    return data.copy(data=limit.broadcast_like(data).transpose(*data.dims).values)


def _variable(dataset: xr.Dataset, variable: str | None) -> str:
    names = [str(name) for name in dataset.data_vars if name != "missing"]
    if variable is None and names:
        return main_variable(dataset, names)
    if variable is None or variable not in names:
        raise InputError(
            f"the dataset has no variable {variable!r}; choose from {', '.join(names)}"
        )
    return variable


def _loaded(view: xr.Dataset, name: str) -> xr.DataArray:
    data = view[name].compute()
    if not data.declared.per_sequence:
        data = data.drop_vars(["steps", "exact"], errors="ignore")
    if data.declared.dtype is np.bool_ and "case" in view:
        data = data.copy(data=xr.where(view["case"] > 0, data, -1).transpose(*data.dims).values)
    return data


def _draw_chart(view: xr.Dataset, name: str, ax: Axes | None, new_figure: NewFigure) -> Axes:
    drawn = view[name].declared.drawn
    if drawn not in ("bars", "markers") and not free_axes(view):
        raise InputError("nothing is left to draw: every axis is held at one value")
    ax = ax or new_figure(figsize=(6.4, 4.6), layout="constrained").subplots()
    if drawn == "bars":
        charts.draw_census(ax, view.compute())
    elif drawn == "markers":
        charts.draw_noise_thresholds(ax, view[name].compute())
    else:
        by = view[name].declared.coloured_by
        classes = _loaded(view, by) if by in view and len(free_axes(view)) == 1 else None
        charts.draw_curves(ax, _loaded(view, name), _asymptote(view, name), classes)
    return ax
