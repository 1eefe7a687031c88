"""Curves and bars, on one Axes."""

from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, StrMethodFormatter

from gridscan._errors import InputError
from gridscan.figures.colours import DASHES, MISSING, NEUTRAL, line_style
from gridscan.figures.heatmaps import Classes, categories, numbers_of_classes
from gridscan.figures.marks import (
    Cell,
    cells_of,
    crossing_of_the_diagonal,
    diagonal_over,
    has_a_diagonal,
    is_a_threshold_in_s1,
    name_of_cell,
    names_of_codes,
    places_where_the_key_ends,
    standing_alone,
)
from gridscan.figures.slicing import free_axes, held_value, held_values, sequence_label
from gridscan.figures.style import as_text, cell_edges, folded, label_axis, label_of, positive
from gridscan.question.options import IN_WORDS
from gridscan.question.steps import parse_steps
from gridscan.question.variables import CASE_NAMES

_ASYMPTOTE: dict[str, Any] = {"color": "0.3", "linestyle": "--", "linewidth": 1.0}
_BOUNDS = {"paper": "paper's bound", **IN_WORDS}


def each_sequence(data: xr.DataArray) -> list[xr.DataArray]:
    return _each(data, ["steps"])


def _each(data: xr.DataArray, dims: list[str]) -> list[xr.DataArray]:
    """A slice for every combination along those of `dims` that the data have."""
    dims = [dim for dim in dims if dim in data.dims]
    places = np.ndindex(*(data.sizes[dim] for dim in dims))
    return [data.isel(dict(zip(dims, place, strict=True))) for place in places]


class Heights(NamedTuple):
    """How high a curve is drawn. Classes stand one above the other, with no key at the bottom."""

    scale: str
    classes: Classes

    @classmethod
    def of(cls, data: xr.DataArray) -> "Heights":
        classes = categories([data]) if data.declared.drawn == "classes" else []
        return cls(data.attrs["scale"], sorted(classes, key=lambda each: each[1] != NEUTRAL))

    def __call__(self, values: np.ndarray) -> np.ndarray:
        if self.classes:
            return numbers_of_classes(values, self.classes)
        return (
            positive(values) if self.scale == "log" else np.where(np.isinf(values), np.nan, values)
        )


def lowest_worth_showing(heights: np.ndarray) -> float:
    """Where a key ends it can fall by dozens of decades, which would flatten all the rest."""
    shown = heights[heights > 0]
    return 1e-4 * np.quantile(shown, 0.05, method="lower") if shown.size else 0.0


def name_of_curve(curve: xr.DataArray) -> list[str]:
    """Its steps, and for a threshold the error rate at which it crosses the diagonal."""
    name = sequence_label(curve) if "steps" in curve.coords else ""
    if has_a_diagonal(curve, str(curve.dims[0])) and (crossing := crossing_of_the_diagonal(curve)):
        return [f"{name}: {crossing:.2%}" if name else f"{crossing:.2%}"]
    return [name] if name else []


def why_empty(data: xr.DataArray, heights: Heights) -> str:
    """Nothing, if any of its values can be drawn."""
    if np.isfinite(heights(data.values)).any():
        return ""
    kinds = map(Cell, np.unique(cells_of(data)))
    return " or ".join(name_of_cell(data, kind) if kind else "infinite" for kind in kinds)


def with_reason(style: dict[str, Any], reason: str) -> dict[str, Any]:
    """The legend says why a curve is not to be seen."""
    return style | {"label": f"{style['label']} ({reason})"} if reason and style["label"] else style


def draw_curves(
    ax: Axes, data: xr.DataArray, asymptote: xr.DataArray | None, classes: xr.DataArray | None
) -> None:
    """A variable along its longest axis, with a curve for each sequence and each other value.

    With `classes` there is one curve, which has a colour for each of them.
    """
    axis, *others = sorted(free_axes(data), key=lambda name: -data.sizes[name])
    x, heights, dims = data[axis].values, Heights.of(data), ["steps", *others]
    curves, ends, colours = _each(data, dims), [], []
    variants = len(curves) // data.sizes.get("steps", 1)
    for index, curve in enumerate(curves):
        name = [*map(as_text, name_of_curve(curve)), *(held_value(curve[each]) for each in others)]
        style = line_style(index, ", ".join(name))
        if 1 < variants < len(curves) and variants <= len(DASHES):
            own = line_style(index // variants, name[0])["color"]
            style |= {"color": own, "linestyle": DASHES[index % variants]}
        if len(curves) > 1:
            style = with_reason(style, why_empty(curve, heights))
        if classes is None:
            _draw_curve(
                ax, curve[axis], heights(curve.values), style, in_steps=bool(heights.classes)
            )
        else:
            _draw_stretches(ax, heights(curve.values), classes)
        colours.append(style["color"] if classes is None else _ASYMPTOTE["color"])
        ends += [(place, colours[-1]) for place in places_where_the_key_ends(curve)]
    if asymptote is not None:
        for colour, curve in zip(colours, _each(asymptote, dims), strict=True):
            ax.plot(x, heights(curve.values), **_ASYMPTOTE | {"color": colour})
        ax.plot([], [], label="asymptotic", **_ASYMPTOTE)

    label_axis(ax, "x", data[axis])
    scale_the_heights(ax, data, heights)
    if "labels" not in data[axis].attrs:
        ax.set_xlim(x[0], x[-1])
    if has_a_diagonal(data, axis):
        ax.plot(x, 0.5 - x, ":", color="0.35", label="$s_Z + s_X = 1/2$", scalex=False)
        diagonal = diagonal_over(x)
        ax.plot(diagonal, diagonal, color="0.35", linewidth=0.7, label="$s_X = s_Z$", scalex=False)
        ax.set_ylabel("$s_X$, phase error rate below which there is a key")
    _mark_the_axis(ax, curves[0], ends)
    title = folded(held_values(data, with_steps=False), 72)
    ax.set_title(title, size="small" if "\n" in title else None)
    if ax.get_legend_handles_labels()[0]:
        of_steps = "steps" in data.coords or classes is not None
        ax.legend(title="steps" if of_steps else None, frameon=False)


def _draw_curve(
    ax: Axes, axis: xr.DataArray, heights: np.ndarray, style: dict[str, Any], *, in_steps: bool
) -> None:
    if "labels" in axis.attrs:  # nothing lies between two names
        style = style | {"linestyle": "none", "marker": "o"}
    elif (alone := standing_alone(heights)).any():
        style = style | {"marker": ".", "markevery": alone.tolist()}
    ax.plot(axis.values, heights, drawstyle="steps-mid" if in_steps else "default", **style)


def scale_the_heights(ax: Axes, data: xr.DataArray, heights: Heights) -> None:
    ax.set_ylabel(label_of(data))
    if reason := why_empty(data, heights):
        ax.text(0.5, 0.5, reason, transform=ax.transAxes, ha="center")
        ax.set_yticks([])
    elif heights.classes:
        ax.set_yticks(range(len(heights.classes)), [as_text(name) for *_, name in heights.classes])
    elif heights.scale == "log":
        ax.set_yscale("log")
        if ax.get_ylim()[0] < (floor := lowest_worth_showing(data.values)):
            ax.set_ylim(floor, 3 * ax.dataLim.ymax)
    elif data.declared.drawn == "signed":
        ax.axhline(0, color="0.5", linewidth=0.8)
    elif is_a_threshold_in_s1(data):
        ax.set_ylim(0, 0.5)


def _mark_the_axis(ax: Axes, curve: xr.DataArray, ends: list[tuple[float, str]]) -> None:
    """A triangle of each curve's colour where its key ends, and a band where points are missing."""
    axis, missing = curve[curve.dims[0]], curve.missing.values
    along_the_axis = ax.get_xaxis_transform()
    if ends and "labels" not in axis.attrs:
        places, colours = zip(*ends, strict=True)
        style: dict[str, Any] = {"marker": "^", "s": 36, "zorder": 3}
        on_the_axis: dict[str, Any] = {"transform": along_the_axis, "clip_on": False}
        ax.scatter(places, [0.015] * len(places), c=list(colours), **style, **on_the_axis)
        ax.scatter([], [], c="0.3", label=as_text(curve.end_of_the_key), **style)
    if missing.any():
        edges = cell_edges(axis)
        bands = list(zip(edges[:-1][missing], np.diff(edges)[missing], strict=True))
        style = {"color": MISSING, "linewidth": 0, "zorder": 0, "label": "missing"}
        ax.broken_barh(bands, (0, 1), transform=along_the_axis, **style)


def _draw_stretches(ax: Axes, y: np.ndarray, classes: xr.DataArray) -> None:
    found = dict.fromkeys(classes.values[~np.isnan(classes.values)].tolist())
    name = names_of_codes(classes.declared)
    for index, code in enumerate(code for code in found if code != classes.declared.no_key):
        own = classes.values == code
        own[1:] |= own[:-1].copy()  # so that it meets the next
        style = line_style(index, as_text(name(code)))
        _draw_curve(ax, classes[classes.dims[0]], np.where(own, y, np.nan), style, in_steps=False)


def draw_census(ax: Axes, census: xr.Dataset) -> None:
    series = [("points", census.points, "0.35"), ("on no boundary", census.interior, "0.7")]
    for index, each in enumerate(each_sequence(census.positive)):
        name = sequence_label(each)
        series.append((f"with a key, steps: {name}", each, line_style(index, name)["color"]))
    cases, width = np.atleast_1d(census.case), 0.8 / len(series)
    for index, (label, counts, colour) in enumerate(series):
        offset = (index - (len(series) - 1) / 2) * width
        ax.bar(cases + offset, counts, width, label=label, color=colour)
    ax.set_xticks(
        cases, [f"{case}\n{CASE_NAMES[case].replace('_', ' ')}" for case in cases], size="small"
    )
    ax.yaxis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))
    ax.set(xlabel="case", ylabel="grid points")
    ax.legend(frameon=False)


def draw_noise_thresholds(ax: Axes, thresholds: xr.DataArray) -> None:
    """Against the number of parties if there are several, and else against the block length."""
    along = "parties" if "parties" in thresholds.dims else "steps"
    if along == "parties":
        places, label = thresholds.parties.values, "number of parties"
    else:
        places = np.array([each.block for each in parse_steps(thresholds.steps).each])
        label = "block length"
        if not places.all() or len(places) < 2:
            raise InputError("a figure needs several numbers of parties, or several blocks alone")
        ax.set_title(f"{thresholds.parties.item()} parties")
    order, others = np.argsort(places), [str(dim) for dim in thresholds.dims if dim != along]
    for index, curve in enumerate(_each(thresholds, others)):
        name = [sequence_label(curve)] if along == "parties" else []
        name += (
            [f"{curve.bases.item()} bases", _BOUNDS[curve.bound.item()]]
            if {"bound", "bases"} & {*others} or curve.coords.get("bound", "paper") != "paper"
            else []
        )
        if (correction := str(curve.coords.get("correction", np.array("first")).item())) != "first":
            name.append(IN_WORDS[correction])
        # The two bounds can all but coincide, so one has open markers that go around the other's.
        open_marker = (
            {"markersize": 8, "markerfacecolor": "none"} if "entropy bound" in name else {}
        )
        style: Any = (
            {"marker": "o", "markersize": 4} | open_marker | line_style(index, ", ".join(name))
        )
        ax.plot(places[order], curve.values[order], **style)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.set(xlabel=label, ylabel=label_of(thresholds))
    ax.set_ylim(bottom=0)
    if name:
        ax.legend(title="steps" if along == "parties" else None, frameon=False, ncols=2)
