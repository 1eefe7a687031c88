"""Picking and laying out the right picture for a dataset."""

import math
import textwrap
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.figure import Figure

from gridscan._errors import InputError
from gridscan.arrays.labelled import as_data_array, is_pandas
from gridscan.figures import charts, heatmaps, scatter
from gridscan.figures.marks import loaded, scale_for
from gridscan.figures.slicing import (
    across_and_up,
    asymptotes,
    design_columns,
    free_axes,
    held_values,
    is_a_summary,
    job_of,
    main_variable,
    select,
    with_declarations,
    with_only,
)
from gridscan.figures.style import folded, label_of
from gridscan.figures.summaries import draw_summary, is_drawn_here
from gridscan.models.design import ROW
from gridscan.storage.selecting import At

_CHART_SIZE = (6.4, 4.6)
_MOST_CURVES = 12
_MOST_STRIPES = 4
_SLICES = (0.2, 0.5, 0.8)  # of the way along a surface's last axis

MAX_PANELS = 24
_MOST_IN_A_TITLE = 4  # parts that every panel repeats
_MOST_IN_A_LARGE_LEGEND = 12

NewFigure = Callable[..., Figure]


def pyplot_figure(**options: Any) -> Figure:
    import matplotlib.pyplot as plt

    return plt.figure(**options)


def figure_of(
    dataset: xr.Dataset, variable: str | None = None, at: At = None, **more: Any
) -> Figure:
    """`gs.plot` on a figure that needs no display."""
    return np.ravel(draw(dataset, None, variable, at, Figure, **more))[0].figure


def draw(
    result: Any,
    ax: Axes | None,
    variable: str | None,
    at: At,
    new_figure: NewFigure,
    *,
    axes: str | Sequence[str] | None = None,
    scale: str | None = None,
) -> Any:
    dataset = with_declarations(_as_dataset(result))
    name = _variable(dataset, variable)
    scale_for(dataset[name].declared, name, scale)
    view = select(dataset, at)
    if view[name].declared.drawn in ("bars", "markers"):
        if axes is not None:
            raise InputError("a census and a table of thresholds have no axes to choose")
        return _draw_chart(view, name, scale, ax, new_figure)

    if is_a_summary(view) and axes is None and is_drawn_here(view[name]):
        ax = ax or new_figure(figsize=_CHART_SIZE, layout="constrained").subplots()
        draw_summary(ax, view.compute(), name, scale)
        return ax

    # A merged dataset may have variables on other axes.
    view = view.drop_dims([dim for dim in free_axes(view) if dim not in view[name].dims])
    if not (free := free_axes(view)):
        raise InputError("nothing is left to draw: every axis is held at one value")
    columns = design_columns(view)
    if columns and (chosen := _chosen_columns(axes, columns, free)):
        return _draw_design(with_only(view, [ROW]), name, chosen, scale, ax, new_figure)
    if axes is not None:
        shown = _chosen_axes(axes, free)
        view, free = with_only(view, shown), shown
    else:
        shown = across_and_up(view)
    if len(free) < 2 or (axes is None and _is_a_family_of_curves(view, name)):
        return _draw_chart(view, name, scale, ax, new_figure)

    last, planes = free[-1], [with_only(view, shown)]
    few = view.sizes[last] <= len(_SLICES)
    if len(free) == 3 and ax is None and (few or view[name].declared.drawn == "threshold"):
        spread = [round(share * (view.sizes[last] - 1)) for share in _SLICES]
        planes = [view.isel({last: at}) for at in (range(view.sizes[last]) if few else spread)]
    slices = [loaded(plane, name, scale).transpose(..., *shown[::-1]) for plane in planes]
    return draw_maps(slices, ax, new_figure)


def _as_dataset(result: Any) -> xr.Dataset:
    if is_pandas(result):
        result = result.to_xarray() if result.ndim == 1 else as_data_array(result, [])
    if isinstance(result, xr.DataArray):
        is_named = result.name is not None and result.name not in result.coords
        result = result.to_dataset(name=str(result.name) if is_named else "value")
    if not isinstance(result, xr.Dataset):
        raise InputError(
            f"expected a Dataset or another labelled result, not {type(result).__name__}; "
            "see open_dataset"
        )
    if result.attrs.get("title") == "gridscan measurements":
        raise InputError(
            "measured runs have no picture, since it would leave out any doubts about how they "
            "were read; see gridscan rate"
        )
    names = [*result.variables, *result.dims]
    return result.rename({name: str(name) for name in names if not isinstance(name, str)})


def _chosen_axes(axes: str | Sequence[str], free: list[str]) -> list[str]:
    names = [each.strip() for each in axes.split(",")] if isinstance(axes, str) else list(axes)
    if not 1 <= len(set(names)) == len(names) <= 2 or not set(names) <= set(free):
        raise InputError(
            f"axes takes one or two of the axes that are not held, {', '.join(free)}; "
            f"not {', '.join(map(str, names))}"
        )
    return names


def _chosen_columns(
    axes: str | Sequence[str] | None, columns: list[str], free: list[str]
) -> list[str]:
    """None of them if the further axes of a design are to be drawn."""
    names = columns[:2] if axes is None else _chosen_axes(axes, [*columns, *free])
    if set(names) <= set(columns):
        return names
    if set(names) & set(columns):
        raise InputError(f"axes takes either columns of the design or axes, not {', '.join(names)}")
    return []


def _draw_design(
    view: xr.Dataset,
    name: str,
    columns: list[str],
    scale: str | None,
    ax: Axes | None,
    new_figure: NewFigure,
) -> Any:
    if (count := view.sizes[ROW]) > scatter.MOST_DOTS:
        view = view.isel({ROW: slice(scatter.MOST_DOTS)})  # a stride could bias a Sobol sample
        earlier = [str(view.remarks.item())] if "remarks" in view.coords else []
        shown = f"the first {scatter.MOST_DOTS} of {count} rows"
        view = view.assign_coords(remarks=", ".join([*earlier, shown]))
    data = loaded(view, name, scale).assign_attrs(columns=columns)
    if columns[1:]:
        return draw_maps([data], ax, new_figure)
    ax = ax or new_figure(figsize=_CHART_SIZE, layout="constrained").subplots()
    curves = [(", ".join(charts.name_of_curve(each)), each) for each in charts.each_sequence(data)]
    scatter.draw_against_column(ax, data, curves)
    ax.set_title(folded(held_values(data, with_steps=False), 72), size="medium")
    return ax


def _is_a_family_of_curves(view: xr.Dataset, name: str) -> bool:
    """Whether a setting or a parameter varies, along axes so short that a map would be stripes."""
    job, (*short, _) = job_of(view), sorted(view.sizes[axis] for axis in free_axes(view))
    curves = math.prod(short) * view.sizes.get("steps", 1)
    varied = job is not None and any(axis in view.dims for axis in job.varied)
    varied |= job is not None and "model" in job.spec and math.prod(short) <= _MOST_STRIPES
    return varied and curves <= _MOST_CURVES and view[name].dtype.kind == "f"


def _asymptote(view: xr.Dataset, name: str) -> xr.DataArray | None:
    job, data = job_of(view), view[name]
    if (limit := asymptotes(job).get(name) if job else None) is None:
        return None
    try:
        limit = limit.sel({dim: data[dim].values for dim in limit.dims}).reset_coords(drop=True)
    except KeyError:  # the axes have been edited, and are no longer the job's
        return None
    return data.copy(data=limit.broadcast_like(data).transpose(*data.dims).values)


def _variable(dataset: xr.Dataset, variable: str | None) -> str:
    names = [str(name) for name in dataset.data_vars if name != "missing"]
    if not names:
        raise InputError("there is nothing to draw: the dataset has no variables")
    if variable is None:
        return main_variable(dataset, names)
    if variable not in names:
        raise InputError(
            f"the dataset has no variable {variable!r}; choose from {', '.join(names)}"
        )
    return variable


def _draw_chart(
    view: xr.Dataset, name: str, scale: str | None, ax: Axes | None, new_figure: NewFigure
) -> Axes:
    drawn = view[name].declared.drawn
    ax = ax or new_figure(figsize=_CHART_SIZE, layout="constrained").subplots()
    if drawn == "bars":
        charts.draw_census(ax, view.compute())
    elif drawn == "markers":
        charts.draw_noise_thresholds(ax, view[name].compute())
    else:
        by = view[name].declared.coloured_by
        classes = loaded(view, by) if by in view and view[name].ndim == 1 else None
        charts.draw_curves(ax, loaded(view, name, scale), _asymptote(view, name), classes)
    return ax


def draw_maps(slices: list[xr.DataArray], ax: Axes | None, new_figure: NewFigure) -> Any:
    """Returns the Axes, or an array of them if there are several panels."""
    panels = [panel for each in slices for panel in charts.each_sequence(each)]
    if ax is None:
        axes = _panel_axes(len(slices), len(panels) // len(slices), new_figure)
    elif len(panels) == 1:
        axes = np.array([ax])
    else:
        raise InputError("one Axes holds one sequence; choose it with at={'steps': ...}")

    if panels[0].declared.drawn == "classes":
        _draw_classes(axes, panels, heatmaps.categories(panels))
    else:
        _draw_values(axes, panels, heatmaps.colour_scale(panels))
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


def _draw_values(axes: np.ndarray, panels: list[xr.DataArray], scale: heatmaps.ColourScale) -> None:
    figure, entries = axes[0].figure, []
    for ax, panel in zip(axes, panels, strict=True):
        draw = scatter.draw_dots if "columns" in panel.attrs else heatmaps.draw_values
        entries += draw(ax, panel, scale)
    figure.colorbar(
        ScalarMappable(scale.norm, scale.colours),
        ax=list(axes),
        label=label_of(panels[0]),
        ticks=heatmaps.scale_ticks(scale.norm),
        extend="min" if scale.is_cut else "neither",
        aspect=25,
    )

    handles = _each_once(entries)
    if handles and len(panels) == 1:
        axes[0].legend(handles=handles, loc="upper right", framealpha=0.9)
    elif handles:
        figure.legend(handles=handles, loc="outside lower center", ncols=4, frameon=False)


def _draw_classes(axes: np.ndarray, panels: list[xr.DataArray], classes: heatmaps.Classes) -> None:
    entries = []
    for ax, panel in zip(axes, panels, strict=True):
        draw = scatter.draw_dots if "columns" in panel.attrs else heatmaps.draw_classes
        entries += draw(ax, panel, classes)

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
    return sorted(by_label.values(), key=lambda entry: entry.get_label().startswith("unphysical"))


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
