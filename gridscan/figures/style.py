"""What all figures share: labels, scales and saving."""

import math
import re
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from gridscan.question.keywords import PathLike
from gridscan.question.settings import Axis
from gridscan.storage.paths import new_file

_MOST_LABELS = 12  # along an axis of names


def as_text(text: str) -> str:
    """Matplotlib would take whatever stands between two dollar signs for mathematics."""
    return text.replace("$", r"\$")


def name_of(data: xr.DataArray) -> str:
    """Of an axis or of a variable's values, as plain text."""
    declared = data.declared
    if isinstance(declared, Axis):
        # A model's parameter has its name as its long name too.
        name, units = ", ".join(dict.fromkeys([str(data.name), declared.long_name])), declared.units
    else:
        name, units = data.attrs.get("long_name", declared.long_name), data.attrs.get("units", "1")
    return str(name) if str(units) == "1" else f"{name} ({units})"


def label_of(data: xr.DataArray) -> str:
    """The same for Matplotlib, with an axis's symbol in place of its name."""
    label = as_text(name_of(data))
    if isinstance(data.declared, Axis):
        return data.declared.symbol + label.removeprefix(as_text(str(data.name)))
    return label


def label_axis(ax: Axes, direction: str, axis: xr.DataArray) -> None:
    """`direction` is x or y."""
    ax.set(**{f"{direction}label": label_of(axis), f"{direction}scale": scale_of(axis)})
    if labels := axis.attrs.get("labels"):
        marked = axis.values[:: math.ceil(axis.size / _MOST_LABELS)]
        texts = [as_text(labels[position]) for position in marked]
        slant = {"rotation": 30, "ha": "right"} if direction == "x" else {}
        getattr(ax, f"set_{direction}ticks")(marked, texts, **slant)
    else:
        tick_whole_numbers(ax, direction, axis)


def is_whole(axis: xr.DataArray) -> bool:
    """Whether nothing lies between its values, as with a number of parties."""
    return axis.dtype.kind in "iu" or axis.declared.whole


def tick_whole_numbers(ax: Axes, direction: str, axis: xr.DataArray) -> None:
    drawn = getattr(ax, f"{direction}axis")
    if is_whole(axis) and drawn.get_scale() == "linear":
        drawn.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))


def cell_edges(axis: xr.DataArray) -> np.ndarray:
    """Half-way between its values, as they are drawn."""
    values = axis.values.astype(float)
    lower, upper = values[:-1], values[1:]
    middles = np.sqrt(lower * upper) if scale_of(axis) == "log" else (lower + upper) / 2
    return np.r_[values[0], middles, values[-1]]


def scale_of(axis: xr.DataArray) -> str:
    """`log` for an axis whose values rise in about equal ratios, and not in equal steps."""
    values = axis.values.astype(float)
    if (
        "labels" in axis.attrs
        or len(values) < 3
        or values.min() <= 0
        or values.max() < 4 * values.min()
    ):
        return "linear"
    ratios = np.diff(np.log(values))  # thinning out can make some twice the others
    return "log" if ratios.max() < 2.01 * ratios.min() and np.ptp(np.diff(values)) > 0 else "linear"


def positive(values: np.ndarray) -> np.ndarray:
    """NaN for what a logarithmic scale cannot show, which is where there is no key."""
    return np.where((values > 0) & (values < np.inf), values, np.nan)


def folded(title: str, width: int) -> str:
    """Broken between its comma-separated parts, into lines of about `width` visible characters."""
    lines, room = [""], width
    for part in title.split(", "):
        length = len(re.sub(r"\\[a-z]+", "x", re.sub(r"[${}^_]", "", part))) + 2
        if lines[-1] and length > room + 2:
            lines, room = [*lines, ""], width
        lines[-1], room = f"{lines[-1]}, {part}" if lines[-1] else part, room - length
    return ",\n".join(lines)


def write_figure(figure: Figure, target: Any, ending: str) -> None:
    # Journals ask for TrueType fonts rather than Matplotlib's default Type 3.
    with matplotlib.rc_context({"pdf.fonttype": 42}):
        figure.savefig(target, format=ending, dpi=200)


def save_figure(figure: Figure, path: PathLike, overwrite: bool) -> None:
    with new_file(path, overwrite) as temporary:
        write_figure(figure, temporary, Path(path).suffix[1:].lower())
