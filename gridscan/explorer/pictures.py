"""A slice as a map, curves or a surface to turn, in the colours of the printed figures.

Each is a figure for Plotly. One layer of cells answers both the hover and the click, so the two
always mean the same point.
"""

import base64
import html
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.colors import LogNorm, to_hex
from matplotlib.ticker import LogLocator, MaxNLocator

from gridscan.figures import charts, heatmaps, marks, scatter
from gridscan.figures.colours import DAMAGED, line_style
from gridscan.figures.marks import Cell
from gridscan.figures.style import cell_edges, is_whole, name_of, scale_of

Trace = dict[str, Any]

_DAMAGED = len(
    Cell
)  # one more kind of cell, which only a store's ledger can tell from a missing one
_KIND_COLOURS = ["rgba(0,0,0,0)", *heatmaps.CELL_COLOURS.values(), DAMAGED]  # by kind of cell
_SHADES = 250  # so that a byte holds a shade or a kind of cell
_DASHES = {"-": "solid", "--": "dash", "-.": "dashdot", ":": "dot"}
_GREY = "#595959"


def draw(
    data: xr.DataArray, damaged: xr.DataArray, columns: list[str], *, turned: bool
) -> dict[str, Any]:
    """`data` is `loaded`, on the dimensions y and x of a map, or on x and perhaps steps.

    With `columns`, it is on the rows of a design.
    """
    each = [_Part(part, damaged) for part in charts.each_sequence(data)]
    if columns:
        traces, layout, legend = _scatter(data, each, columns)
    elif each[0].data.ndim == 1:
        traces, layout, legend = _curves(data, each)
    else:
        traces, layout, legend = _surface(each[0]) if turned else _map(each[0])
    legend += [
        _entry("patch", _KIND_COLOURS[kind], text)
        for kind, text in each[0].names_of_kinds.items()
        if kind in each[0].painted and not turned and not columns
    ]
    readouts = [*(_readout_of(data[name]) for name in columns), *(part.readout for part in each)]
    return {"traces": traces, "layout": layout, "legend": legend, "readouts": readouts}


def point_marker(place: list[float]) -> list[Trace]:
    """`place` is along x for a curve, x and y for a map, and x, y and z for a surface."""
    if len(place) == 3:
        on_the_surface = {"type": "scatter3d", "z": _packed(place[2:], "f8")}
        return [_dots(place[:1], place[1:2], color="#D55E00", size=5) | on_the_surface]
    if len(place) == 1:
        return [_line([place[0]] * 2, [0, 1], "black", width=1, dash="dot") | {"yaxis": "y2"}]
    rings = (("white", 4.5), ("black", 2))
    spot = _dots(place[:1], place[1:])
    return [
        spot
        | {
            "marker": {
                "symbol": "circle-open",
                "size": 13,
                "color": colour,
                "line": {"width": width},
            }
        }
        for colour, width in rings
    ]


class _Part:
    """One map, or one curve."""

    def __init__(self, data: xr.DataArray, damaged: xr.DataArray) -> None:
        self.data, self.kinds = data, marks.cells_of(data)
        self.kinds[damaged.variable.set_dims(dict(data.sizes)).values] = _DAMAGED
        self.names_of_kinds = {
            Cell.OFF_THE_SCALE: marks.name_of_cell(data, Cell.OFF_THE_SCALE),
            Cell.BLANK: marks.name_of_cell(data, Cell.BLANK),
            Cell.MISSING: "not yet computed",
            _DAMAGED: "damaged",
        }
        self.painted = set(np.unique(self.kinds).tolist())
        if data.ndim == 1:  # a curve just breaks off where it has no value
            self.painted &= {Cell.MISSING, _DAMAGED}

    def why_empty(self, heights: charts.Heights) -> str:
        if np.isfinite(heights(self.data.values)).any():
            return ""
        kinds = np.unique(self.kinds).tolist()
        return " or ".join(self.names_of_kinds.get(kind, "infinite") for kind in kinds)

    @property
    def readout(self) -> dict[str, Any]:
        """What hovering says of each cell."""
        data, names = self.data, None
        if data.declared.drawn == "classes":
            codes = np.unique(data.values[~np.isnan(data.values)]).astype(int).tolist()
            names = {code: marks.names_of_codes(data.declared)(code) for code in codes}
        return {
            "name": f"{data.name}, {data.steps.item()}" if "steps" in data.coords else data.name,
            "values": _packed(data.values, "f8"),
            "names": names,
            "kinds": _packed(self.kinds, "u1"),
            "namesOfKinds": {int(kind): name for kind, name in self.names_of_kinds.items()},
        }


def _readout_of(column: xr.DataArray) -> dict[str, Any]:
    kinds = _packed(np.zeros(column.size), "u1")
    values = _packed(column.values, "f8")
    return {"name": column.name, "values": values, "kinds": kinds, "namesOfKinds": {0: "none"}}


def _scatter(
    data: xr.DataArray, parts: list[_Part], columns: list[str]
) -> tuple[list[Trace], dict[str, Any], list[Any]]:
    """A dot for each row, which answers the hover and the click itself."""
    x, *y = (data[name] for name in columns)
    frames = [
        _frame(name_of(each)) | {"type": scatter.scale_of_column(each)} | _whole_ticks(each)
        for each in (x, *y)
    ]
    size, answering = 1.3 * scatter.dot_size(x.size), {"hoverinfo": "none"}
    if not y:
        heights, traces, legend = charts.Heights.of(data), [], []
        for index, part in enumerate(parts):
            style = line_style(index, ", ".join(charts.name_of_curve(part.data)))
            dots = _dots(x.values, heights(part.data.values), color=style["color"], size=size)
            traces.append(dots | answering)
            legend += [_entry("patch", style["color"], style["label"])] if style["label"] else []
        whole_height = {"overlaying": "y", "range": [0, 1], "visible": False, "fixedrange": True}
        layout: dict[str, Any] = {"yaxis": _axis_of_heights(data, heights), "yaxis2": whole_height}
        layout |= _reason_for_nothing(parts, heights)
        return traces, layout | {"xaxis": frames[0], "hoverdistance": 10}, legend

    (part,), bar = parts, []
    scale: Any
    if data.declared.drawn == "classes":
        scale = heatmaps.categories([part.data])
    else:
        scale = heatmaps.colour_scale([part.data])
        bar = [_dots([np.nan], [np.nan], color=[0], **_colour_bar(part.data, scale))]
    found = scatter.dots_of(part.data, scale)
    rim = {"color": _GREY, "width": _packed(found.kinds == Cell.BLANK, "u1")}
    colours = list(map(to_hex, found.colours))
    dots = _dots(x.values, y[0].values, color=colours, size=size, line=rim, opacity=1)
    legend = [_entry("patch", to_hex(colour), name) for colour, name in found.legend]
    layout = {"xaxis": frames[0], "yaxis": frames[1], "hoverdistance": 10}
    return [dots | answering, *bar], layout, legend


def _map(part: _Part) -> tuple[list[Trace], dict[str, Any], list[Any]]:
    data, legend, bar = part.data, [], []
    y, x = (data[dim] for dim in data.dims)
    if data.declared.drawn == "classes":
        classes = heatmaps.categories([data])
        palette = [to_hex(colour) for _, colour, _ in classes]
        shades = heatmaps.numbers_of_classes(data.values, classes)
        legend = [_entry("patch", colour, name) for _, colour, name in classes]
    else:
        scale = heatmaps.colour_scale([data])
        palette = list(map(to_hex, scale.colours((np.arange(_SHADES) + 0.5) / _SHADES)))
        shades = np.minimum(_shares(data, scale) * _SHADES, _SHADES - 1)
        if Cell.VALUE in part.painted:
            bar = [_dots([np.nan], [np.nan], color=[0], **_colour_bar(data, scale))]
    codes = np.where(part.kinds == Cell.VALUE, np.nan_to_num(shades), len(palette) + part.kinds)
    traces = [
        _cells(cell_edges(x), cell_edges(y), codes, [*palette, *_KIND_COLOURS]),
        *bar,
    ]

    if lines := marks.lines_where_the_key_ends(x.values, y.values, data.key_sign.values):
        gap = np.full((1, 2), np.nan)
        xs, ys = np.concatenate([each for line in lines for each in (line, gap)]).T
        traces += [_line(xs, ys, "white", width=3.5), _line(xs, ys, "black", width=1.8)]
        legend.append(_entry("solid", "black", data.end_of_the_key))
    return traces, {"xaxis": _axis(x), "yaxis": _axis(y)}, legend


def _curves(
    data: xr.DataArray, parts: list[_Part]
) -> tuple[list[Trace], dict[str, Any], list[Any]]:
    x, heights = data[parts[0].data.dims[0]], charts.Heights.of(data)
    traces, legend, any_end = [], [], False
    for index, part in enumerate(parts):
        curve, reason = part.data, part.why_empty(heights) if len(parts) > 1 else ""
        style = charts.with_reason(
            line_style(index, ", ".join(charts.name_of_curve(curve))), reason
        )
        colour, dash, y = style["color"], _DASHES[style["linestyle"]], heights(curve.values)
        shape = "hvh" if heights.classes else "linear"
        traces.append(_line(x.values, y, colour, width=2, dash=dash, shape=shape))
        if (alone := marks.standing_alone(y)).any():
            traces.append(_dots(x.values[alone], y[alone], color=colour, size=6))
        if len(ends := marks.places_where_the_key_ends(curve)):
            triangles = _dots(
                ends, [0.015] * len(ends), color=colour, size=11, symbol="triangle-up"
            )
            traces.append(triangles | {"yaxis": "y2"})
            any_end = True
        if style["label"]:
            legend.append(_entry(dash, colour, style["label"]))
    if any_end:
        legend.append(_entry("triangle", _GREY, data.end_of_the_key))
    if marks.has_a_diagonal(data, str(x.name)):
        diagonal = marks.diagonal_over(x.values)
        traces.append(_line(diagonal, diagonal, _GREY, width=1))
        legend.append(_entry("solid", _GREY, "s1 = sz"))

    # Each point has a strip of the whole height, which is clear unless the point is lacking.
    kinds = np.where(parts[0].kinds >= Cell.MISSING, parts[0].kinds, Cell.VALUE)
    strips = _cells(cell_edges(x), [0, 1], kinds[np.newaxis], _KIND_COLOURS)
    whole_height = {"overlaying": "y", "range": [0, 1], "visible": False, "fixedrange": True}
    layout = {"xaxis": _axis(x), "yaxis": _axis_of_heights(data, heights), "yaxis2": whole_height}
    layout |= _reason_for_nothing(parts, heights)
    return [strips | {"yaxis": "y2", "opacity": 0.7}, *traces], layout, legend


def _reason_for_nothing(parts: list[_Part], heights: charts.Heights) -> dict[str, Any]:
    """It stands in place of the curves, if none can be drawn."""
    if not all(reasons := [part.why_empty(heights) for part in parts]):
        return {}
    middle = {"x": 0.5, "y": 0.5, "xref": "paper", "yref": "paper", "showarrow": False}
    return {"annotations": [middle | {"text": _as_text("; ".join(dict.fromkeys(reasons)))}]}


def _axis_of_heights(data: xr.DataArray, heights: charts.Heights) -> dict[str, Any]:
    axis = _frame(name_of(data)) | {"showgrid": True, "zeroline": data.declared.drawn == "signed"}
    shown = heights(data.values)
    if heights.classes:
        return axis | _ticks(dict(enumerate(name for *_, name in heights.classes)))
    if heights.scale == "log" and np.isfinite(shown).any():
        low = max(np.nanmin(shown) / 2, charts.lowest_worth_showing(shown), 1e-320)
        return axis | {"type": "log", "range": np.log10([low, 2 * np.nanmax(shown)]).tolist()}
    if not np.isfinite(shown).any():
        return axis | {"showticklabels": False, "showgrid": False, "ticks": ""}
    return axis | ({"range": [0, 0.5]} if marks.is_a_threshold_in_s1(data) else {})


def _surface(part: _Part) -> tuple[list[Trace], dict[str, Any], list[Any]]:
    data, scale = part.data, heatmaps.colour_scale([part.data])
    y, x = (data[dim] for dim in data.dims)
    surface = {
        "type": "surface",
        "x": _packed(x.values, "f8"),
        "y": _packed(y.values, "f8"),
        "z": _packed(data.values, "f8"),
        "surfacecolor": _packed(np.nan_to_num(_shares(data, scale)), "f4"),
        "hoverinfo": "none",
    }
    scene: dict[str, Any] = {
        f"{direction}axis": {"title": {"text": _as_text(str(each.name))}, "type": kind}
        for direction, each, kind in (
            ("x", x, scale_of(x)),
            ("y", y, scale_of(y)),
            ("z", data, data.attrs["scale"]),
        )
    }
    scene["camera"] = {"eye": {"x": 2.1, "y": 1.2, "z": 1.0}, "center": {"z": -0.15}}
    scene["aspectmode"] = "cube"
    layout = {"scene": scene, "margin": dict.fromkeys("lrtb", 0)}
    return [surface | _colour_bar(data, scale)], layout, []


def _shares(data: xr.DataArray, scale: heatmaps.ColourScale) -> np.ndarray:
    """How far along the scale each value lies, from 0 to 1."""
    return np.ma.filled(scale.norm(heatmaps.within_scale(data, scale.norm)), np.nan).clip(0, 1)


def _colour_bar(data: xr.DataArray, scale: heatmaps.ColourScale) -> dict[str, Any]:
    norm, low, high = scale.norm, scale.norm.vmin or 0.0, scale.norm.vmax or 0.0
    locator = LogLocator(numticks=8) if isinstance(norm, LogNorm) else MaxNLocator(6)
    ticks = heatmaps.scale_ticks(norm) or locator.tick_values(low, high)
    texts = {float(norm(tick)): f"{tick:.3g}" for tick in ticks if low <= tick <= high}
    if scale.is_cut:
        texts = {0.0: f"≤ {low:.1g}"} | {
            place: text for place, text in texts.items() if place > 0.05
        }
    elif len(texts) < 2:
        texts = {0.0: f"{low:.3g}", 1.0: f"{high:.3g}"}
    title = {"text": _as_text(name_of(data)), "side": "right"}
    shares = np.linspace(0, 1, _SHADES)
    return {
        "colorscale": [[share, to_hex(scale.colours(share))] for share in shares.tolist()],
        "cmin": 0,
        "cmax": 1,
        "showscale": True,
        "colorbar": {"title": title, "thickness": 16, "ypad": 0, **_ticks(texts)},
    }


def _cells(x_edges: Any, y_edges: Any, codes: np.ndarray, palette: list[str]) -> Trace:
    """Each code is a place in the `palette`."""
    last = len(palette) - 1
    return {
        "type": "heatmap",
        "x": _packed(x_edges, "f8"),
        "y": _packed(y_edges, "f8"),
        "z": _packed(codes, "u1"),
        "zmin": 0,
        "zmax": last,
        "colorscale": [[code / last, colour] for code, colour in enumerate(palette)],
        "showscale": False,
        "hoverinfo": "none",
    }


def _line(x: Any, y: Any, colour: str, **style: Any) -> Trace:
    return _dots(x, y) | {"mode": "lines", "line": {"color": colour, **style}}


def _dots(x: Any, y: Any, **style: Any) -> Trace:
    places = {"x": _packed(x, "f8"), "y": _packed(y, "f8")}
    return places | {"mode": "markers", "marker": style, "hoverinfo": "skip"}


def _axis(axis: xr.DataArray) -> dict[str, Any]:
    ends, kind = axis.values[[0, -1]].astype(float), scale_of(axis)
    found = _frame(name_of(axis)) | {"type": kind}
    found["range"] = (np.log10(ends) if kind == "log" else ends).tolist()
    if labels := axis.attrs.get("labels"):
        return found | _ticks({position: labels[position] for position in axis.values.tolist()})
    return found | (_whole_ticks(axis) if kind == "linear" else {})


def _whole_ticks(axis: xr.DataArray) -> dict[str, Any]:
    """Over a wider range, Plotly's own are whole."""
    is_short = is_whole(axis) and np.ptp(axis.values) <= 12
    return {"dtick": 1} if is_short else {}


def _frame(title: str) -> dict[str, Any]:
    lines = {
        "showline": True,
        "mirror": True,
        "ticks": "outside",
        "showgrid": False,
        "zeroline": False,
    }
    return lines | {
        "title": {"text": _as_text(title), "standoff": 10},
        "minorloglabels": "none",
        "automargin": True,
        "exponentformat": "power",
    }


def _ticks(texts: dict[Any, str]) -> dict[str, Any]:
    return {"tickvals": list(texts), "ticktext": [_as_text(text) for text in texts.values()]}


def _as_text(text: str) -> str:
    """Plotly takes some HTML for markup."""
    return html.escape(text, quote=False)


def _entry(kind: str, colour: str, text: str) -> dict[str, str]:
    return {"kind": kind, "colour": colour, "text": text}


def _packed(values: Any, dtype: str) -> dict[str, str]:
    """An array as Plotly takes it. JSON would be far longer, and has no NaN."""
    array = np.ascontiguousarray(values).astype(f"<{dtype}")
    shape = ",".join(map(str, array.shape))
    return {"dtype": dtype, "shape": shape, "bdata": base64.b64encode(array.tobytes()).decode()}
