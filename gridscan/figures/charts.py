"""Curves and bars, on one Axes."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, StrMethodFormatter

from gridscan.figures.slicing import free_axes, held_values, sequence_label
from gridscan.figures.style import COLOURS, label_of, line_style
from gridscan.protocol.variables import CASE_NAMES


def each_sequence(data: xr.DataArray) -> list[xr.DataArray]:
    return list(data.transpose("steps", ...)) if "steps" in data.dims else [data]


def draw_curves(ax: Axes, data: xr.DataArray) -> None:
    """A variable along one axis, with a curve for each sequence."""
    (axis,) = free_axes(data)
    for index, curve in enumerate(each_sequence(data)):
        name = sequence_label(curve) if "steps" in curve.coords else ""
        ax.plot(curve[axis], curve, **line_style(index, name))  # type: ignore[arg-type]
    ax.set(xlabel=label_of(data[axis]), ylabel=label_of(data))
    ax.set_title(held_values(data, with_steps=False))
    ax.margins(x=0)
    if data.declared.drawn == "signed":
        ax.axhline(0, color="0.5", linewidth=0.8)
    if data.declared.drawn == "threshold":
        ax.set_ylim(0, 0.5)
    if data.declared.drawn == "threshold" and axis == "sz":
        ax.plot([0, 0.5], [0.5, 0], ":", color="0.35", label="$s_Z + s_X = 1/2$", scalex=False)
        ax.set_ylabel("$s_X$, phase error rate below which there is a key")
    if "steps" in data.coords:
        ax.legend(title="steps", frameon=False)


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


def draw_against_parties(ax: Axes, thresholds: xr.DataArray) -> None:
    for index, curve in enumerate(each_sequence(thresholds.sortby("parties"))):
        style = line_style(index, sequence_label(curve))
        ax.plot(curve.parties, curve, marker="o", markersize=4, **style)  # type: ignore[arg-type]
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.set(xlabel="number of parties", ylabel=label_of(thresholds))
    ax.set_ylim(bottom=0)
    ax.legend(title="steps", frameon=False, ncols=2)
