"""The figures that only a summary has: histograms, and results for groups that have names."""

import math
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from gridscan._errors import InputError
from gridscan.figures.colours import line_style
from gridscan.figures.slicing import free_axes, held_value, held_values, sequence_label
from gridscan.figures.style import as_text, folded, label_of, positive, scale_of
from gridscan.question.settings import OWN_PREFIX

_MOST_CURVES = 24
_MOST_NAMES = 40
_MOST_SLANTED = 12
_SLANTED: dict[str, Any] = {"rotation": 30, "ha": "right"}


def is_drawn_here(data: xr.DataArray) -> bool:
    """Otherwise it is drawn like any result along numbers, as curves or as a map."""
    return _bin_of(data) is not None or all(
        "labels" in data[each].attrs for each in free_axes(data)
    )


def draw_summary(ax: Axes, view: xr.Dataset, name: str, scale: str | None) -> None:
    data = view[name]
    if dim := _bin_of(data):
        _draw_histograms(ax, data, dim, scale or "log")
    else:
        _draw_groups(ax, view, name, scale or "linear")
    title = held_values(data)
    if "missing" in view and view["missing"].any():
        title = f"INCOMPLETE, {title}".removesuffix(", ")
    ax.set_title(folded(title, 72), size="medium")
    if ax.get_legend_handles_labels()[0]:
        ax.legend(frameon=False, fontsize="small")


def _bin_of(data: xr.DataArray) -> str | None:
    is_binned = (dim for dim in data.dims if _edge(dim, "lower") in data.coords)
    return next((str(dim) for dim in is_binned if str(data.name).endswith("histogram")), None)


def _edge(dim: object, which: str) -> str:
    return f"{str(dim).removeprefix(OWN_PREFIX)}_{which}"


def _name_along(data: xr.DataArray, dim: str) -> str:
    """Of the one place that the data have on a dimension."""
    if dim == "steps":
        return as_text(sequence_label(data))
    return held_value(data[dim])


def _curves(data: xr.DataArray, along: str | None) -> list[tuple[str, xr.DataArray]]:
    """With their names, for each group that has anything to show."""
    dims, curves = [str(dim) for dim in data.dims if dim != along], []
    shown = data.notnull() if data.dtype.kind == "f" else data > 0
    places = np.argwhere((shown.any(along) if along else shown).values)
    if len(places) > _MOST_CURVES:
        raise InputError(
            f"that is {len(places):,} curves and the limit is {_MOST_CURVES}; hold "
            f"{' or '.join(dims)} at one value, with at"
        )
    for place in places:
        curve = data.isel(dict(zip(dims, place, strict=True)))
        curves.append((", ".join(_name_along(curve, dim) for dim in dims), curve))
    if not curves:
        raise InputError(f"there is nothing to draw: no point counts toward {data.name}")
    return curves


def _draw_histograms(ax: Axes, data: xr.DataArray, dim: str, scale: str) -> None:
    lower, upper = data[_edge(dim, "lower")].values, data[_edge(dim, "upper")].values
    # Each bin is drawn over its own edges, so that a selection of bins leaves gaps.
    places = np.column_stack([lower, upper, np.where(upper == np.r_[lower[1:], 0], upper, np.nan)])
    for index, (name, curve) in enumerate(_curves(data, dim)):
        ax.plot(places.ravel(), np.repeat(curve.values, 3), **line_style(index, name))
    ax.set(xlabel=label_of(data[dim]).removeprefix(f"{dim}, "), ylabel=label_of(data))
    ax.set(xscale=scale_of(data[_edge(dim, "lower")]), yscale=scale, xlim=(lower[0], upper[-1]))
    ax.set_ylim(bottom=0.5 if scale == "log" else 0)


def _draw_groups(ax: Axes, view: xr.Dataset, name: str, scale: str) -> None:
    """A marker for each group. That of an average has a line from the lowest to the highest."""
    data = view[name]
    if not data.ndim:
        raise InputError("a summary with no groups, bins or ranks has nothing to draw; print it")
    along = str(max(data.dims, key=lambda dim: (dim != "steps", data.sizes[dim])))
    has_points = data.notnull() if data.dtype.kind == "f" else data > 0
    filled = np.flatnonzero(has_points.any([dim for dim in data.dims if dim != along]))
    view = view.isel({along: filled})
    curves, places = _curves(view[name], along), np.arange(len(filled))
    ends = [name.replace("average", end) for end in ("lowest", "highest")]
    has_ranges = name.endswith("average") and set(ends) <= view.keys()
    for index, (label, curve) in enumerate(curves):
        style: Any = line_style(index, label) | {"linestyle": "none", "marker": "o"}
        x = places + 0.6 * (index - (len(curves) - 1) / 2) / len(curves)
        ax.plot(x, positive(curve.values) if scale == "log" else curve.values, **style)
        if has_ranges:
            same = view.sel({dim: curve[dim] for dim in data.dims if dim != along})
            ax.vlines(x, same[ends[0]], same[ends[1]], color=style["color"], linewidth=1)
    if has_ranges:
        ax.plot([], [], "|", color="0.3", markersize=12, label="from the lowest to the highest")
    marked = places[:: math.ceil(len(places) / _MOST_NAMES)]
    names = [_name_along(view[name].isel({along: at}), along).rpartition(" = ")[2] for at in marked]
    ax.set_xticks(marked, names, **({"rotation": 90} if len(names) > _MOST_SLANTED else _SLANTED))
    ax.set(xlabel="steps" if along == "steps" else as_text(view[along].declared.long_name))
    ax.set(ylabel=label_of(data), yscale=scale, xlim=(-0.5, len(places) - 0.5))
