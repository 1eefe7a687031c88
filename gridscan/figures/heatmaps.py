"""Two-dimensional pictures of one slice, on one Axes. Unphysical points stay white."""

from typing import Any, NamedTuple

import matplotlib
import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import Colormap, ListedColormap, LogNorm, Normalize, TwoSlopeNorm
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.patheffects import withStroke
from matplotlib.ticker import MaxNLocator

from gridscan.figures.colours import (
    COLOURS,
    DIVERGING,
    MISSING,
    NEUTRAL,
    SEQUENTIAL,
    colour_of_steps,
    palette,
)
from gridscan.figures.marks import (
    Cell,
    cells_of,
    lines_where_the_key_ends,
    name_of_cell,
    names_of_codes,
)
from gridscan.figures.style import as_text, cell_edges, label_axis
from gridscan.question.steps import Steps
from gridscan.question.variables import MIN_B_STEPS

Classes = list[tuple[list[int], str, str]]  # the codes, colour and name of each

CELL_COLOURS = {Cell.OFF_THE_SCALE: NEUTRAL, Cell.BLANK: "white", Cell.MISSING: MISSING}
_MOST_CLASSES = 22
_FEWEST_DECADES, _MOST_DECADES = 6, 20


class ColourScale(NamedTuple):
    colours: Colormap
    norm: Normalize
    is_cut: bool = False  # whether some values lie below it, and have its lowest colour


def _mesh(ax: Axes, data: xr.DataArray, values: np.ndarray, **style: Any) -> Any:
    """The dimensions of `data` are y and x, here and in all that follows."""
    y, x = (data[dim] for dim in data.dims)
    label_axis(ax, "x", x)
    label_axis(ax, "y", y)
    mesh = ax.pcolormesh(cell_edges(x), cell_edges(y), values, rasterized=True, **style)
    ax.set(xlim=(x[0], x[-1]), ylim=(y[0], y[-1]))
    return mesh


def _draw_marks(ax: Axes, data: xr.DataArray, cells: np.ndarray) -> list[Any]:
    """The line at which the key ends. Returns legend entries for that and for the `cells`."""
    entries: list[Any] = []
    y, x = (data[dim].values for dim in data.dims)
    if lines := lines_where_the_key_ends(x, y, data.key_sign.values):
        # A white edge keeps it visible on dark colours.
        edge = (
            [] if data.declared.drawn == "signed" else [withStroke(linewidth=2.2, foreground="w")]
        )
        line: dict[str, Any] = {"color": "black", "linewidth": 1.1}
        ax.add_collection(LineCollection(lines, path_effects=edge, **line), autolim=False)
        entries.append(Line2D([], [], label=as_text(data.end_of_the_key), **line))
    for kind, colour in CELL_COLOURS.items():
        if (cells == kind).any():
            edge_colour = "0.4" if kind == Cell.BLANK else "none"
            label = name_of_cell(data, kind)
            entries.append(Patch(facecolor=colour, edgecolor=edge_colour, label=label))
    return entries


def colour_scale(panels: list[xr.DataArray]) -> ColourScale:
    """One for all of them."""
    shown = np.concatenate([panel.values[cells_of(panel) == Cell.VALUE] for panel in panels])
    shown, declared = shown[np.isfinite(shown)], panels[0].declared
    sequential = matplotlib.colormaps[SEQUENTIAL]
    if panels[0].attrs["scale"] == "log":
        shown = shown[shown > 0]
        least, bulk, high = np.quantile(shown if shown.size else [1.0], [0, 0.05, 1])
        # Near its end a key falls through dozens of decades, which would use up all the colours.
        floor = np.clip(bulk, high / 10.0**_MOST_DECADES, high / 10.0**_FEWEST_DECADES)
        low = least if declared.counts else max(least, floor, 1e-300)
        return ColourScale(sequential, LogNorm(low, max(high, 2 * low)), is_cut=least < low)
    low, high = (shown.min(), shown.max()) if shown.size else (0.0, 1.0)
    if declared.drawn != "signed":
        low = 0.0 if declared.shows_key else low
        return ColourScale(sequential, Normalize(low, high if high > low else low + abs(low) + 1))
    reach = max(-low, high, 1e-280)
    ends = (low if low < 0 else -reach, high if high > 0 else reach)
    return ColourScale(DIVERGING, TwoSlopeNorm(0, *ends))


def scale_ticks(norm: Normalize) -> list[float] | None:
    """Each side of a signed scale has its own range, and so needs its own ticks."""
    if not isinstance(norm, TwoSlopeNorm) or norm.vmin is None or norm.vmax is None:
        return None
    sides = (MaxNLocator(4).tick_values(*ends) for ends in ((norm.vmin, 0), (0, norm.vmax)))
    return sorted({tick for side in sides for tick in side if norm.vmin <= tick <= norm.vmax})


def within_scale(data: xr.DataArray, norm: Normalize) -> np.ndarray:
    """The values to take colours from."""
    low, high = norm.vmin or 0.0, norm.vmax or 0.0
    values = np.clip(data.values, low, high)  # or infinities would be blank
    if not isinstance(norm, TwoSlopeNorm):
        return values
    # A tiny value must not round to the other sign's colour.
    is_positive = (values > 0) | ((values == 0) & (data.key_sign.values > 0))
    return np.where(is_positive, np.maximum(values, 1e-9 * high), np.minimum(values, 1e-9 * low))


def draw_values(ax: Axes, data: xr.DataArray, scale: ColourScale) -> list[Any]:
    """A colour map. Returns its legend entries."""
    cells, low, high = cells_of(data), scale.norm.vmin or 0.0, scale.norm.vmax or 0.0
    below = low / 2 if data.attrs["scale"] == "log" else low - (high - low)
    off_the_ends = ([cells == Cell.OFF_THE_SCALE, cells == Cell.MISSING], [below, 2 * high - low])
    values = np.select(*off_the_ends, within_scale(data, scale.norm))
    colours = scale.colours.with_extremes(under=NEUTRAL, over=MISSING)
    _mesh(ax, data, values, cmap=colours, norm=scale.norm)
    return _draw_marks(ax, data, cells)


def categories(panels: list[xr.DataArray]) -> Classes:
    """The classes that occur."""
    values, declared = np.concatenate([each.values.ravel() for each in panels]), panels[0].declared
    codes, counts = np.unique(values[~np.isnan(values)].astype(int), return_counts=True)
    if declared.dtype is np.bool_:
        no = "no" if panels[0].tells_unphysical else "no, or unphysical"
        return [each for each in (([1], COLOURS[0], "yes"), ([0], NEUTRAL, no)) if each[0] in codes]
    commonest = [
        c for c in codes[np.argsort(-counts, kind="stable")].tolist() if c != declared.no_key
    ]
    shown, rare = sorted(commonest[:_MOST_CLASSES]), commonest[_MOST_CLASSES:]
    # Where there is a colour for every code, each has its own in every figure.
    every = [c for c in declared.flags() if c not in (declared.unphysical, declared.no_key)]
    order = every if len(every) <= len(COLOURS) and set(shown) <= set(every) else shown
    name = names_of_codes(declared)
    counts_b_steps = declared.long_name == MIN_B_STEPS.long_name
    of_steps = [colour_of_steps(str(Steps("B" * c)) if counts_b_steps else name(c)) for c in shown]
    classes = [
        ([code], own if own and all(of_steps) else palette()[order.index(code)], name(code))
        for code, own in zip(shown, of_steps, strict=True)
    ]
    if rare:
        classes.append((rare, "black", "other"))
    if declared.no_key in codes.tolist():
        classes.append(([declared.no_key], NEUTRAL, "no key"))
    return classes


def numbers_of_classes(codes: np.ndarray, classes: Classes) -> np.ndarray:
    """Each code's place in the list, or NaN."""
    numbers = np.full(codes.shape, np.nan)
    for number, (members, _, _) in enumerate(classes):
        numbers[np.isin(codes, members)] = number
    return numbers


def draw_classes(ax: Axes, data: xr.DataArray, classes: Classes) -> list[Any]:
    """A map of named classes. Returns its legend entries."""
    cells = cells_of(data)
    numbers = np.where(cells == Cell.MISSING, -1, numbers_of_classes(data.values, classes))
    colours = ListedColormap([colour for _, colour, _ in classes] or ["white"])
    style = {"cmap": colours.with_extremes(under=MISSING), "vmin": -0.5, "vmax": colours.N - 0.5}
    _mesh(ax, data, numbers, **style)
    entries = [Patch(facecolor=colour, label=as_text(name)) for _, colour, name in classes]
    return [*entries, *_draw_marks(ax, data, cells)]
