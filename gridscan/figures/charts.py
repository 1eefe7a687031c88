"""Curves and bars, on one Axes."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, StrMethodFormatter

from gridscan._errors import InputError
from gridscan.figures.slicing import free_axes, held_value, held_values, sequence_label
from gridscan.figures.style import COLOURS, folded, label_of, line_style, positive, scale_of
from gridscan.question.options import IN_WORDS
from gridscan.question.steps import parse_steps
from gridscan.question.variables import CASE_NAMES, THRESHOLDS

_ASYMPTOTE: dict[str, Any] = {"color": "0.3", "linestyle": "--", "linewidth": 1.0}
_BOUNDS = {"paper": "paper's bound", **IN_WORDS}


def each_sequence(data: xr.DataArray) -> list[xr.DataArray]:
    return _each(data, ["steps"])


def _each(data: xr.DataArray, dims: list[str]) -> list[xr.DataArray]:
    """A slice for every combination along those of `dims` that the data have."""
    dims = [dim for dim in dims if dim in data.dims]
    places = np.ndindex(*(data.sizes[dim] for dim in dims))
    return [data.isel(dict(zip(dims, place, strict=True))) for place in places]


def draw_curves(
    ax: Axes, data: xr.DataArray, asymptote: xr.DataArray | None, classes: xr.DataArray | None
) -> None:
    """A variable along its longest axis, with a curve for each sequence and each other value.

    With `classes` there is one curve, which has a colour for each of them.
    """
    axis, *others = sorted(free_axes(data), key=lambda name: -data.sizes[name])
    decades, dims = data.declared.drawn == "decades", ["steps", *others]
    x, shown = data[axis].values, positive if decades else np.asarray
    for index, curve in enumerate(_each(data, dims) if classes is None else []):
        name = [sequence_label(curve)] if "steps" in curve.coords else []
        name += [held_value(curve[other]) for other in others]
        ax.plot(x, shown(curve.values), **line_style(index, ", ".join(name)))
    if classes is not None:
        _draw_stretches(ax, x, shown(data.values), classes)
    if asymptote is not None:
        for index, curve in enumerate(_each(asymptote, dims)):
            colour = line_style(index, "")["color"] if classes is None else _ASYMPTOTE["color"]
            ax.plot(x, shown(curve.values), **_ASYMPTOTE | {"color": colour})
        ax.plot([], [], label="asymptotic", **_ASYMPTOTE)
    ax.set(xlabel=label_of(data[axis]), ylabel=label_of(data), xscale=scale_of(data[axis]))
    if decades:
        ax.set_xlim(*data[axis].values[[0, -1]])
        if any(np.isfinite(line.get_ydata()).any() for line in ax.lines):
            ax.set_yscale("log")
            _cut_the_plunge(ax, data.values[data.values > 0])
        else:
            ax.text(0.5, 0.5, "no key", transform=ax.transAxes, ha="center")
    title = folded(held_values(data, with_steps=False), 72)
    ax.set_title(title, size="small" if "\n" in title else None)
    ax.margins(x=0)
    if data.declared.drawn == "signed":
        ax.axhline(0, color="0.5", linewidth=0.8)
    # A threshold in a model's parameter has its own range, even if that parameter is named s1.
    is_in_s1 = data.declared.long_name == THRESHOLDS["s1_max"].long_name
    if is_in_s1:
        ax.set_ylim(0, 0.5)
    if is_in_s1 and axis == "sz":
        sz = data[axis].values
        ax.plot(sz, 0.5 - sz, ":", color="0.35", label="$s_Z + s_X = 1/2$", scalex=False)
        ax.set_ylabel("$s_X$, phase error rate below which there is a key")
    if ax.get_legend_handles_labels()[0]:
        of_steps = "steps" in data.coords or classes is not None
        ax.legend(title="steps" if of_steps else None, frameon=False)


def _cut_the_plunge(ax: Axes, values: np.ndarray) -> None:
    """Where a key ends it can fall by dozens of decades, which would flatten all the rest."""
    floor = 1e-4 * np.quantile(values, 0.05, method="lower") if values.size else 0
    if ax.get_ylim()[0] < floor:
        ax.set_ylim(floor, 3 * ax.dataLim.ymax)


def _draw_stretches(ax: Axes, x: np.ndarray, y: np.ndarray, classes: xr.DataArray) -> None:
    codes = [
        code for code in dict.fromkeys(classes.values.tolist()) if code != classes.declared.no_key
    ]
    for index, code in enumerate(codes):
        own = classes.values == code
        own[1:] |= own[:-1].copy()  # so that it meets the next
        ax.plot(x, np.where(own, y, np.nan), **line_style(index, classes.declared.class_name(code)))


def draw_census(ax: Axes, census: xr.Dataset) -> None:
    series = [("points", census.points), ("on no boundary", census.interior)]
    series += [
        (f"with a key, steps: {sequence_label(each)}", each)
        for each in each_sequence(census.positive)
    ]
    cases, width = np.atleast_1d(census.case), 0.8 / len(series)
    for index, (label, counts) in enumerate(series):
        offset = (index - (len(series) - 1) / 2) * width
        ax.bar(cases + offset, counts, width, label=label, color=COLOURS[index % len(COLOURS)])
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
