"""The colours of all figures. The commonest are ones that colour-blind readers can tell apart."""

import functools
import itertools
import re
import zlib
from typing import Any

import matplotlib
import numpy as np
from matplotlib.colors import ListedColormap, to_hex, to_rgba_array

from gridscan.question.steps import Steps

# Okabe and Ito's palette, continued from Paul Tol's muted one.
COLOURS = (
    "#0072B2", "#E69F00", "#009E73", "#D55E00", "#CC79A7", "#56B4E9", "#F0E442", "#332288",
    "#882255", "#999933", "#44AA99",
)  # fmt: skip
NEUTRAL = "#999999"
MISSING = "#F6D5E5"
DAMAGED = "#4A0010"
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
DASHES = ("-", "-.", ":")

_RESERVED = (NEUTRAL, MISSING, DAMAGED, "white", "black")
_SENSITIVITY = np.sqrt([2, 4, 3])  # of the eye to red, green and blue, roughly
_NAME_OF_A_METHOD = re.compile(
    r"(none|relay|reuse|AD\d+|(?:[BP]\d*)+)(?: \([^,]*\))?(?:: [\d.]+%)?"
)


@functools.cache
def _methods() -> list[str]:
    """Those that are seen most often come first, and get the clearest colours."""
    names = ["none", "B", "B2", "B3", "B4", "B5", "B6", "relay", "AD3", "reuse"]
    names += [f"AD{length}" for length in (5, 4, *range(6, 13))]
    searched = [Steps.from_code(code) for code in range(1, 128)]
    searched.sort(key=lambda steps: len(steps.letters.partition("P")[0]), reverse=True)
    names += [*map(str, searched), *(f"B{count}" for count in range(7, 41))]
    return list(dict.fromkeys(names))


@functools.cache
def palette() -> list[str]:
    """`COLOURS`, and then always the colour that is least like any before it or any mark."""
    lattice = np.array(list(itertools.product(np.linspace(0.05, 0.95, 13), repeat=3)))

    def distances_from(colour: str) -> np.ndarray:
        return np.linalg.norm((lattice - to_rgba_array(colour)[0, :3]) * _SENSITIVITY, axis=1)

    colours, room = list(COLOURS), np.min([*map(distances_from, COLOURS)], axis=0)
    room[np.min([*map(distances_from, _RESERVED)], axis=0) < 0.5] = 0
    room[np.ptp(lattice, axis=1) < 0.28] = 0  # any grey could pass for no key
    while len(colours) < len(_methods()):
        colours.append(to_hex(lattice[room.argmax()]))
        room = np.minimum(room, distances_from(colours[-1]))
    return colours


def colour_of_steps(label: str) -> str | None:
    """A sequence has the same one in every figure. None if the label names something else."""
    if not (found := _NAME_OF_A_METHOD.fullmatch(label)):
        return None
    if found[1] in _methods():
        return palette()[_methods().index(found[1])]
    others = palette()[len(COLOURS) :]
    return others[zlib.crc32(found[1].encode()) % len(others)]


def line_style(index: int, name: str) -> dict[str, Any]:
    if name.partition(":")[0] == "Binf":
        label = name.replace("Binf", "limit of many B")
        return {"color": "black", "linestyle": "--", "linewidth": 1.2, "label": label}
    if colour := colour_of_steps(name):
        return {"color": colour, "linestyle": "-", "label": name}
    dashes = DASHES[index // len(COLOURS) % len(DASHES)]
    return {"color": COLOURS[index % len(COLOURS)], "linestyle": dashes, "label": name}
