"""What all figures share: colours that colour-blind readers can tell apart, labels and saving."""

from pathlib import Path

import matplotlib
from matplotlib.figure import Figure

from gridscan.protocol.variables import RATE_NAMES
from gridscan.storage.staging import PathLike, new_file

# Okabe and Ito's palette, continued from Paul Tol's muted one.
COLOURS = (
    "#0072B2", "#E69F00", "#009E73", "#D55E00", "#CC79A7", "#56B4E9", "#F0E442", "#332288",
    "#882255", "#999933", "#44AA99",
)  # fmt: skip
NEUTRAL = "#BBBBBB"
# Neither map contains white, which is kept for unphysical points.
DIVERGING, SEQUENTIAL = "RdYlBu", "viridis"

SYMBOLS = {"s1": "$s_1$", "s2": "$s_2$", "s3": "$s_3$", "s4": "$s_4$", "sz": "$s_Z$"}


def axis_label(name: str) -> str:
    return f"{SYMBOLS[name]}, {RATE_NAMES[name]}"


def line_style(index: int, name: str) -> dict[str, object]:
    if name == "Binf":
        return {"color": "black", "linestyle": "--", "linewidth": 1.2, "label": "limit of many B"}
    dashes = ("-", "-.", ":")[index // len(COLOURS) % 3]
    return {"color": COLOURS[index % len(COLOURS)], "linestyle": dashes, "label": name}


def save_figure(figure: Figure, path: PathLike, overwrite: bool) -> None:
    # Journals ask for TrueType fonts rather than Matplotlib's default Type 3.
    with new_file(path, overwrite) as temporary, matplotlib.rc_context({"pdf.fonttype": 42}):
        figure.savefig(temporary, format=Path(path).suffix[1:].lower(), dpi=200)
