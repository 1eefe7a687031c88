"""Laying out maps: a panel for each slice and sequence, with one scale and one legend for all."""

import math
import textwrap
from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gridscan._errors import InputError
from gridscan.figures import charts, heatmaps
from gridscan.figures.slicing import held_values
from gridscan.figures.style import folded, label_of

MAX_PANELS = 24
_MOST_IN_A_TITLE = 4  # parts that every panel repeats
_MOST_IN_A_LARGE_LEGEND = 12

NewFigure = Callable[..., Figure]


def draw_maps(slices: list[xr.DataArray], ax: Axes | None, new_figure: NewFigure) -> Any:
    """Returns the Axes, or an array of them if there are several panels."""
    panels = [panel for each in slices for panel in charts.each_sequence(each)]
    if ax is None:
        axes = _panel_axes(len(slices), len(panels) // len(slices), new_figure)
    elif len(panels) == 1:
        axes = np.array([ax])
    else:
        raise InputError("one Axes holds one sequence; choose it with at={'steps': ...}")

    all_values = xr.DataArray([panel.values for panel in panels], attrs=panels[0].attrs)
    if all_values.dtype.kind == "f":
        _draw_values(axes, panels, heatmaps.colour_scale(all_values))
    else:
        _draw_classes(axes, panels, heatmaps.categories(all_values))
    _add_titles(axes, panels)
    if len(axes) == 1:
        return axes[0]
    for each in axes:
        each.label_outer()
    return axes


def _panel_axes(rows: int, columns: int, new_figure: NewFigure) -> np.ndarray:
    count = rows * columns
    if count > MAX_PANELS:
        raise InputError(
            f"that is {count} panels and the limit is {MAX_PANELS}; choose with --at steps=..."
        )
    if rows == 1 or columns == 1:
        columns = count if count <= 3 else math.ceil(math.sqrt(count))
        rows = math.ceil(count / columns)
    side = 3.4 if count <= 2 else 2.6
    size = (6.6, 4.8) if count == 1 else (side * columns + 1.6, side * rows + 0.7)
    figure = new_figure(figsize=size, layout="constrained")
    return np.array([figure.add_subplot(rows, columns, index + 1) for index in range(count)])


def _draw_values(axes: np.ndarray, panels: list[xr.DataArray], scale: dict[str, Any]) -> None:
    figure, entries = axes[0].figure, []
    for ax, panel in zip(axes, panels, strict=True):
        mesh, added = heatmaps.draw_values(ax, panel, scale)
        entries += added
    ticks = heatmaps.scale_ticks(scale["norm"])
    figure.colorbar(mesh, ax=list(axes), label=label_of(panels[0]), ticks=ticks, aspect=25)

    handles = _each_once(entries)
    if handles and len(panels) == 1:
        axes[0].legend(handles=handles, loc="upper right", framealpha=0.9)
    elif handles:
        figure.legend(handles=handles, loc="outside lower center", ncols=2, frameon=False)


def _draw_classes(axes: np.ndarray, panels: list[xr.DataArray], classes: heatmaps.Classes) -> None:
    entries = []
    for ax, panel in zip(axes, panels, strict=True):
        entries += heatmaps.draw_classes(ax, panel, classes)

    handles, title = _each_once(entries), textwrap.fill(label_of(panels[0]), 24)
    legend: dict[str, Any] = {"handles": handles, "title": title, "frameon": False}
    if len(handles) > _MOST_IN_A_LARGE_LEGEND:
        legend |= {"fontsize": "x-small", "labelspacing": 0.35}
    if len(panels) == 1:
        axes[0].legend(loc="upper left", bbox_to_anchor=(1.03, 1), alignment="left", **legend)
    else:
        axes[0].figure.legend(loc="outside right upper", alignment="left", **legend)


def _each_once(entries: list[Any]) -> list[Any]:
    """Legend entries, with that for unphysical points last."""
    by_label = {entry.get_label(): entry for entry in entries}
    return sorted(by_label.values(), key=lambda entry: entry.get_label() == "unphysical")


def _add_titles(axes: np.ndarray, panels: list[xr.DataArray]) -> None:
    """Each says where its slice was taken. A long part that all share goes above the figure."""
    titles = [held_values(panel).split(", ") for panel in panels]
    shared = [part for part in titles[0] if all(part in title for title in titles)]
    if len(panels) > 1 and len(shared) > _MOST_IN_A_TITLE:
        axes[0].figure.suptitle(folded(", ".join(shared), 90), size="medium")
        titles = [[part for part in title if part not in shared] for title in titles]
    width = 56 if len(panels) == 1 else 34
    for ax, title in zip(axes, titles, strict=True):
        ax.set_title(folded(", ".join(title), width), size="medium")
