"""The rows of a design, as dots over one or two of its columns."""

from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba_array
from matplotlib.lines import Line2D

from gridscan.figures import heatmaps
from gridscan.figures.charts import Heights, scale_the_heights
from gridscan.figures.colours import line_style
from gridscan.figures.heatmaps import CELL_COLOURS, Classes, ColourScale
from gridscan.figures.marks import Cell, cells_of, name_of_cell
from gridscan.figures.style import as_text, label_of, tick_whole_numbers

MOST_DOTS = 20_000
_RIM = "0.4"  # of a white dot, which would not show otherwise
_MANY_DECADES = 100


class Dots(NamedTuple):
    colours: np.ndarray  # RGBA, for each row
    kinds: np.ndarray  # the `Cell` of each
    legend: list[tuple[str, str]]  # colours and their names


def dots_of(data: xr.DataArray, scale: ColourScale | Classes) -> Dots:
    """In the colours that a map would have."""
    kinds, legend = cells_of(data), []
    if isinstance(scale, ColourScale):
        colours = scale.colours(scale.norm(heatmaps.within_scale(data, scale.norm)))
    else:
        numbers = np.nan_to_num(heatmaps.numbers_of_classes(data.values, scale)).astype(int)
        colours = to_rgba_array([colour for _, colour, _ in scale] or ["white"])[numbers]
        legend = [(colour, name) for _, colour, name in scale]
    for kind, colour in CELL_COLOURS.items():
        if (kinds == kind).any():
            colours[kinds == kind] = to_rgba_array(colour)
            legend.append((colour, name_of_cell(data, kind)))
    return Dots(colours, kinds, legend)


def scale_of_column(column: xr.DataArray) -> str:
    """`log` if it spans decades, and its values are spread evenly over them."""
    low, middle, high = np.nanquantile(column.values.astype(float), [0, 0.5, 1])
    return "log" if 0 < _MANY_DECADES * low <= high and middle < high / 5 else "linear"


def dot_size(count: int) -> float:
    """Its diameter, in points."""
    return float(np.clip(200 / np.sqrt(count), 2, 8))


def draw_dots(ax: Axes, data: xr.DataArray, scale: ColourScale | Classes) -> list[Any]:
    """Over the two `columns` that the data have as an attribute. Returns the legend's entries."""
    x, y = (data[name] for name in data.attrs["columns"])
    dots = dots_of(data, scale)
    rims = np.where((dots.kinds == Cell.BLANK)[:, np.newaxis], to_rgba_array(_RIM), dots.colours)
    style: dict[str, Any] = {"s": dot_size(data.size) ** 2, "linewidths": 0.4, "rasterized": True}
    style["edgecolors"] = rims
    ax.scatter(x, y, c=dots.colours, **style)
    ax.set(
        xlabel=label_of(x), xscale=scale_of_column(x), ylabel=label_of(y), yscale=scale_of_column(y)
    )
    tick_whole_numbers(ax, "x", x)
    tick_whole_numbers(ax, "y", y)
    marker: dict[str, Any] = {"marker": "o", "linestyle": "none", "markeredgewidth": 0.4}
    return [
        Line2D([], [], color=colour, markeredgecolor=_RIM, label=as_text(name), **marker)
        for colour, name in dots.legend
    ]


def draw_against_column(
    ax: Axes, data: xr.DataArray, curves: list[tuple[str, xr.DataArray]]
) -> None:
    """With a colour for each of the named `curves`, which are the sequences."""
    (column,), heights = data.attrs["columns"], Heights.of(data)
    for index, (name, curve) in enumerate(curves):
        style: dict[str, Any] = {"markersize": dot_size(curve.size), "markeredgewidth": 0}
        colour = line_style(index, name)["color"]
        ax.plot(curve[column], heights(curve.values), "o", color=colour, label=name, **style)
    ax.set(xlabel=label_of(data[column]), xscale=scale_of_column(data[column]))
    tick_whole_numbers(ax, "x", data[column])
    scale_the_heights(ax, data, heights)
    if undrawn := np.isnan(heights(data.values)).sum():
        ax.plot([], [], " ", label=f"{undrawn:,} values cannot be drawn")
    if ax.get_legend_handles_labels()[0]:
        ax.legend(markerscale=2)
