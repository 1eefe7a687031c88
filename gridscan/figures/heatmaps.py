"""Two-dimensional pictures of one slice, on one Axes. Unphysical points stay white."""

from typing import Any

import matplotlib
import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap, LogNorm, Normalize, TwoSlopeNorm
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from gridscan.figures.slicing import free_axes
from gridscan.figures.style import (
    CLASS_COLOURS,
    COLOURS,
    DIVERGING,
    NEUTRAL,
    SEQUENTIAL,
    label_of,
    positive,
    scale_of,
)

Classes = list[tuple[list[int], str, str]]  # the codes, colour and name of each


def _oriented(data: xr.DataArray) -> tuple[xr.DataArray, xr.DataArray, np.ndarray]:
    """x, y and the values."""
    first, second = free_axes(data)
    x, y = (second, first) if data[first].declared.upright else (first, second)
    return data[x], data[y], data.transpose(y, x).values


def _edges(axis: xr.DataArray) -> np.ndarray:
    values = axis.values.astype(float)
    lower, upper = values[:-1], values[1:]
    middles = np.sqrt(lower * upper) if scale_of(axis) == "log" else (lower + upper) / 2
    return np.r_[values[0], middles, values[-1]]


def _mesh(ax: Axes, x: xr.DataArray, y: xr.DataArray, values: np.ndarray, **style: Any) -> Any:
    ax.set(xlabel=label_of(x), ylabel=label_of(y), xscale=scale_of(x), yscale=scale_of(y))
    mesh = ax.pcolormesh(_edges(x), _edges(y), values, rasterized=True, **style)
    ax.set(xlim=(x[0], x[-1]), ylim=(y[0], y[-1]))
    return mesh


def blank_entry() -> Patch:
    return Patch(facecolor="white", edgecolor="0.4", label="unphysical")


def colour_scale(data: xr.DataArray) -> dict[str, Any]:
    if data.declared.drawn == "decades":
        shown = data.values[~np.isnan(positive(data.values))]
        low, high = (shown.min(), shown.max()) if shown.size else (1.0, 1.0)
        colours = matplotlib.colormaps[SEQUENTIAL].with_extremes(under=NEUTRAL)
        return {"cmap": colours, "norm": LogNorm(low, max(high, 2 * low))}
    finite = data.values[np.isfinite(data.values)]
    low, high = (finite.min(), finite.max()) if finite.size else (0.0, 1.0)
    if data.declared.drawn != "signed":
        return {"cmap": SEQUENTIAL, "norm": Normalize(low, high)}
    reach = max(-low, high, 1e-280)
    return {
        "cmap": DIVERGING,
        "norm": TwoSlopeNorm(0, low if low < 0 else -reach, high if high > 0 else reach),
    }


def scale_ticks(norm: Normalize) -> list[float] | None:
    """Each side of a signed scale has its own range, and so needs its own ticks."""
    if not isinstance(norm, TwoSlopeNorm) or norm.vmin is None or norm.vmax is None:
        return None
    sides = (MaxNLocator(4).tick_values(*ends) for ends in ((norm.vmin, 0), (0, norm.vmax)))
    return sorted({tick for side in sides for tick in side if norm.vmin <= tick <= norm.vmax})


def within_scale(values: np.ndarray, norm: Normalize) -> tuple[np.ndarray, np.ndarray]:
    """The values to take colours from, and where a logarithmic scale shows that there is no key."""
    low, high = norm.vmin or 0.0, norm.vmax or 0.0
    no_key = ((values <= 0) | (values == np.inf)) & isinstance(norm, LogNorm)
    values = np.clip(values, low, high)  # or infinities would be blank
    if isinstance(norm, TwoSlopeNorm):  # a tiny value must not round to the other sign's colour
        tiny = np.where(values > 0, np.maximum(values, 1e-9 * high), np.minimum(values, 1e-9 * low))
        return tiny, no_key
    return np.where(no_key, low / 2, values), no_key


def draw_values(ax: Axes, data: xr.DataArray, scale: dict[str, Any]) -> tuple[Any, list[Any]]:
    """A colour map, with the zero contour of a signed variable. Returns it and legend entries."""
    x, y, values = _oriented(data)
    shown, no_key = within_scale(values, scale["norm"])
    signed = data.declared.drawn == "signed"
    values = np.clip(values, scale["norm"].vmin, scale["norm"].vmax)
    entries: list[Any] = [blank_entry()] if np.isnan(values).any() else []
    if np.any(no_key):
        entries.append(Patch(facecolor=NEUTRAL, label="no key"))
    mesh = _mesh(ax, x, y, shown, **scale)
    if signed and (values > 0).any() and (values < 0).any():
        # A rate that has underflowed to zero says nothing about where the sign changes.
        ax.contour(x, y, np.where(values == 0, np.nan, values), [0], colors="black", linewidths=1.2)
        entries.insert(0, Line2D([], [], color="black", linewidth=1.2, label="zero rate"))
    return mesh, entries


def categories(data: xr.DataArray) -> Classes:
    """The classes that occur."""
    declared, (codes, counts) = data.declared, np.unique(data.values, return_counts=True)
    if declared.dtype is np.bool_:
        no = "no" if -1 in codes else "no, or unphysical"
        return [([1], COLOURS[0], "yes"), ([0], NEUTRAL, no)]
    others = (declared.unphysical, declared.unwritten, declared.no_key)
    commonest = [c for c in codes[np.argsort(-counts, kind="stable")].tolist() if c not in others]
    shown, rare = sorted(commonest[: len(CLASS_COLOURS)]), commonest[len(CLASS_COLOURS) :]
    # Where there is a colour for every code, each has its own in every figure.
    every = [code for code in declared.flags() if code not in others]
    order = every if 0 < len(every) <= len(COLOURS) else shown
    classes = [([c], CLASS_COLOURS[order.index(c)], declared.class_name(c)) for c in shown]
    if rare:
        classes.append((rare, "black", "other"))
    if declared.no_key in codes.tolist():
        classes.append(([declared.no_key], NEUTRAL, "no key"))
    return classes


def draw_classes(ax: Axes, data: xr.DataArray, classes: Classes) -> list[Any]:
    """A map of named classes. Returns its legend entries."""
    x, y, codes = _oriented(data)
    indices = np.full(codes.shape, np.nan)
    for index, (members, _, _) in enumerate(classes):
        indices[np.isin(codes, members)] = index
    colours = ListedColormap([colour for _, colour, _ in classes] or ["white"])
    _mesh(ax, x, y, indices, cmap=colours, vmin=-0.5, vmax=colours.N - 0.5)
    entries = [Patch(facecolor=colour, label=name) for _, colour, name in classes]
    return [*entries, blank_entry()] if np.isnan(indices).any() else entries
