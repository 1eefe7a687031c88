"""What all figures share: colours that colour-blind readers can tell apart, labels and saving."""

import re
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
import xarray as xr
from matplotlib.colors import ListedColormap, to_hex, to_rgb
from matplotlib.figure import Figure

from gridscan.question.settings import Axis
from gridscan.storage.paths import PathLike, new_file

# Okabe and Ito's palette, continued from Paul Tol's muted one.
COLOURS = (
    "#0072B2", "#E69F00", "#009E73", "#D55E00", "#CC79A7", "#56B4E9", "#F0E442", "#332288",
    "#882255", "#999933", "#44AA99",
)  # fmt: skip
# For maps with more classes than that: the same hues again, lighter.
CLASS_COLOURS = COLOURS + tuple(to_hex(0.45 * np.array(to_rgb(each)) + 0.55) for each in COLOURS)
NEUTRAL = "#999999"
# Neither map contains white, which is kept for unphysical points.
SEQUENTIAL = "viridis"
# This one jumps from orange to blue at zero, so even a rate of 1e-24 shows its sign.
DIVERGING = ListedColormap(
    np.vstack(
        [
            matplotlib.colormaps["Oranges"](np.linspace(0.95, 0.2, 128)),
            matplotlib.colormaps["Blues"](np.linspace(0.25, 1, 128)),
        ]
    )
)


def label_of(data: xr.DataArray) -> str:
    """Of an axis or of a variable's values."""
    declared = data.declared
    if isinstance(declared, Axis):
        # A model's parameter has its name as both its symbol and its long name.
        name = ", ".join(dict.fromkeys([declared.symbol, declared.long_name]))
        units = declared.units
    else:
        name, units = data.attrs.get("long_name", declared.long_name), data.attrs.get("units", "1")
    return name if units == "1" else f"{name} ({units})"


def scale_of(axis: xr.DataArray) -> str:
    """`log` for an axis whose values rise in about equal ratios, and not in equal steps."""
    values = axis.values.astype(float)
    if len(values) < 3 or values.min() <= 0 or values.max() < 4 * values.min():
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


def line_style(index: int, name: str) -> dict[str, Any]:
    if name == "Binf":
        return {"color": "black", "linestyle": "--", "linewidth": 1.2, "label": "limit of many B"}
    dashes = ("-", "-.", ":")[index // len(COLOURS) % 3]
    return {"color": COLOURS[index % len(COLOURS)], "linestyle": dashes, "label": name}


def save_figure(figure: Figure, path: PathLike, overwrite: bool) -> None:
    # Journals ask for TrueType fonts rather than Matplotlib's default Type 3.
    with new_file(path, overwrite) as temporary, matplotlib.rc_context({"pdf.fonttype": 42}):
        figure.savefig(temporary, format=Path(path).suffix[1:].lower(), dpi=200)
