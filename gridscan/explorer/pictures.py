"""A slice as a map, a curve or a surface to turn, in the colours of the printed figures."""

import importlib
from typing import Any, NamedTuple

import contourpy
import holoviews as hv
import matplotlib
import numpy as np
import xarray as xr
from bokeh.models import CustomJSHover, FixedTicker, HoverTool
from hvplot import hvPlot
from matplotlib.colors import LogNorm, to_hex
from matplotlib.ticker import LogLocator, MaxNLocator

from gridscan.figures.heatmaps import categories, colour_scale, scale_ticks, within_scale
from gridscan.figures.style import COLOURS, NEUTRAL, label_of, positive, scale_of

# Importing hvplot.xarray would do this too, but would make a notebook fetch scripts from the web.
importlib.import_module("holoviews.plotting.bokeh")
hv.Store.set_current_backend("bokeh")

MISSING = "#F6D5E5"
_SIZE = {"frame_width": 520, "frame_height": 480}
_NOTES = ["", "not yet computed", "unphysical"]
_BELOW, _ABOVE = -1.0, 2.0  # off the scale of shades, for no key and for what is missing


class Shades(NamedTuple):
    """For each cell a number from 0 to 1, and what those look like and mean."""

    values: np.ndarray
    colours: list[str]
    ticks: dict[float, str]


def places_along(axis: xr.DataArray) -> np.ndarray:
    """Where a map has each value. The cells of an uneven axis are all drawn equally wide."""
    even = np.allclose(np.diff(axis, 2), 0, atol=1e-6 * np.ptp(axis.values) / axis.size)
    return axis.values.astype(float) if even else np.arange(axis.size, dtype=float)


def draw_map(data: xr.DataArray, key: xr.DataArray | None, missing: xr.DataArray) -> Any:
    """The dimensions of `data` are y and x. The line runs where `key` stops being positive."""
    y, x = (data[dim] for dim in data.dims)
    gaps = missing.broadcast_like(data).transpose(*data.dims).values
    names, notes = _notes(data, gaps)
    shades = _of_classes(data, gaps) if data.declared.drawn == "classes" else _of_values(data, gaps)
    x_values, y_values = np.meshgrid(x, y)
    columns = {"shade": shades.values, "value": data.values, "note": notes}
    columns |= {"x_value": x_values, "y_value": y_values}
    cells = xr.Dataset(
        {name: (("y", "x"), values.astype(float)) for name, values in columns.items()},
        {"x": places_along(x), "y": places_along(y)},
    )
    bar = {
        "ticker": FixedTicker(ticks=list(shades.ticks)),
        "major_label_overrides": shades.ticks,
        "title_standoff": 8,
    }
    image = hvPlot(cells.shade).image(x="x", y="y", hover=False, **_SIZE)
    image = image.clone(cells, vdims=list(columns)).opts(  # hvPlot keeps only one variable
        clim=(0, 1),
        cmap=shades.colours,
        clipping_colors={"min": NEUTRAL, "max": MISSING, "NaN": "white"},
        colorbar_opts=bar,
        clabel=label_of(data),
        tools=[_hover(data, {str(x.name): "x_value", str(y.name): "y_value"}, names), "tap"],
        **_axis_options("x", x),
        **_axis_options("y", y),
    )
    if key is None:
        return image
    key = key.transpose(*data.dims)
    unknown = gaps | (notes == _NOTES.index("unphysical")) | key.isnull().values
    keyed = np.ma.array((key.values > 0).astype(float), mask=unknown)
    lines = contourpy.contour_generator(cells.x, cells.y, keyed).lines(0.5)
    # A white edge keeps it visible on dark colours.
    edge = hv.Path(lines).opts(color="white", line_width=4, apply_ranges=False)
    return image * edge * hv.Path(lines).opts(color="black", line_width=2, apply_ranges=False)


def draw_curve(data: xr.DataArray, missing: xr.DataArray) -> Any:
    x, gaps = data[data.dims[0]], missing.broadcast_like(data).values
    names, notes = _notes(data, gaps)
    values = np.where(gaps | (notes == _NOTES.index("unphysical")), np.nan, data)
    decades = data.declared.drawn == "decades" and np.isfinite(positive(values)).any()
    columns = {"shown": positive(values) if decades else values, "value": values, "note": notes}
    points = xr.Dataset({name: ("x", each) for name, each in columns.items()}, {"x": x.values})
    curve = (
        hvPlot(points)
        .line(
            x="x", y="shown", hover_cols=["value", "note"], hover=False, color=COLOURS[0], **_SIZE
        )
        .opts(
            logx=scale_of(x) == "log",
            logy=bool(decades),
            xlabel=_axis_label(x),
            ylabel=label_of(data),
            tools=[_hover(data, {str(x.name): "x"}, names, mode="vline"), "tap"],
        )
    )
    middles = np.r_[x[0], (x.values[:-1] + x.values[1:]) / 2, x[-1]]
    starts, stops = np.flatnonzero(np.diff(np.r_[False, gaps, False])).reshape(-1, 2).T
    return curve * hv.VSpans((middles[starts], middles[stops])).opts(color=MISSING, line_width=0)


def draw_surface(data: xr.DataArray, missing: xr.DataArray) -> dict[str, Any]:
    """A figure for Plotly, since Bokeh has no third dimension."""
    y, x = (data[dim] for dim in data.dims)
    heights = data.where(~missing).transpose(*data.dims).values
    titles = {"xaxis": x.name, "yaxis": y.name, "zaxis": data.name}
    axes: dict[str, Any] = {axis: {"title": {"text": title}} for axis, title in titles.items()}
    return {
        "data": [
            {"type": "surface", "x": x.values, "y": y.values, "z": heights, "colorscale": "Viridis"}
        ],
        "layout": {
            "scene": axes | {"camera": {"eye": {"x": 2.4, "y": 0.7, "z": 1.1}}},
            "width": 680,
            "height": 560,
            "margin": dict.fromkeys("lrtb", 0),
            "uirevision": "keep the view while a slider moves",
        },
    }


def _of_classes(data: xr.DataArray, gaps: np.ndarray) -> Shades:
    classes = categories(data.copy(data=np.where(gaps, data.declared.unphysical, data)))
    shades, ticks = np.full(data.shape, np.nan), {}
    for index, (members, _, name) in enumerate(classes):
        middle = (index + 0.5) / len(classes)
        shades[np.isin(data, members)], ticks[middle] = middle, name
    colours = [to_hex(colour) for _, colour, _ in classes] or ["white"]
    return Shades(np.where(gaps, _ABOVE, shades), colours, ticks)


def _of_values(data: xr.DataArray, gaps: np.ndarray) -> Shades:
    data = data.copy(data=np.where(gaps, np.nan, data))
    scale = colour_scale(data)
    norm, colours = scale["norm"], matplotlib.colormaps.get_cmap(scale["cmap"])
    shown, no_key = within_scale(data.values, norm)
    shades = np.where(np.isnan(shown), np.nan, np.ma.filled(norm(shown), np.nan).clip(0, 1))
    locator = LogLocator(numticks=8) if isinstance(norm, LogNorm) else MaxNLocator(6)
    ticks = scale_ticks(norm) or locator.tick_values(norm.vmin, norm.vmax)
    labels = {float(norm(tick)): f"{tick:.3g}" for tick in ticks if norm.vmin <= tick <= norm.vmax}
    palette = [to_hex(colour) for colour in colours(np.arange(colours.N))]
    return Shades(np.select([gaps, no_key], [_ABOVE, _BELOW], shades), palette, labels)


def _notes(data: xr.DataArray, gaps: np.ndarray) -> tuple[list[str], np.ndarray]:
    """What hovering says in place of a number, and for each cell the index of that."""
    declared, names, notes = data.declared, list(_NOTES), np.zeros(data.shape)
    if declared.dtype is np.bool_:
        names += ["no", "yes"]
        notes = len(_NOTES) + data.values.astype(float)
    elif declared.drawn == "classes":
        for code in set(np.unique(data).tolist()) - {declared.unphysical, declared.unwritten}:
            notes[data.values == code] = len(names)
            names.append("no key" if code == declared.no_key else declared.class_name(code))
        notes[data.values == declared.unphysical] = _NOTES.index("unphysical")
    notes[data.isnull().values] = _NOTES.index("unphysical")
    return names, np.where(gaps, _NOTES.index("not yet computed"), notes)


def _hover(data: xr.DataArray, axes: dict[str, str], names: list[str], **more: Any) -> HoverTool:
    number = CustomJSHover(code="return String(Number(value.toPrecision(9)))")
    note = CustomJSHover(args={"names": names}, code="return names[value]")
    value = CustomJSHover(code="return isNaN(value) ? '' : String(Number(value.toPrecision(9)))")
    shown = "@note{custom}" if data.declared.drawn == "classes" else "@value{custom}@note{custom}"
    tooltips = [(name, f"@{column}{{custom}}") for name, column in axes.items()]
    formatters = {f"@{column}": number for column in axes.values()}
    formatters |= {"@value": value, "@note": note}
    return HoverTool(tooltips=[*tooltips, (str(data.name), shown)], formatters=formatters, **more)


def _axis_label(axis: xr.DataArray) -> str:
    units = axis.declared.units
    name = ", ".join(dict.fromkeys([str(axis.name), axis.declared.long_name]))
    return name + ("" if units == "1" else f" ({units})")


def _axis_options(direction: str, axis: xr.DataArray) -> dict[str, Any]:
    options: dict[str, Any] = {f"{direction}label": _axis_label(axis)}
    if not np.array_equal(places := places_along(axis), axis):
        marked = np.unique(np.linspace(0, axis.size - 1, 6).round().astype(int))
        options[f"{direction}ticks"] = [(places[at], f"{axis.values[at]:.3g}") for at in marked]
    return options
