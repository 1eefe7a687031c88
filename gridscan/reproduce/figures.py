"""The figures that only the reproduction draws: rates compared, and a surface in relief."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from gridscan.figures.colours import COLOURS, NEUTRAL, SEQUENTIAL
from gridscan.figures.heatmaps import draw_classes
from gridscan.figures.marks import loaded
from gridscan.figures.slicing import with_declarations
from gridscan.figures.style import positive
from gridscan.question.steps import REUSE

_CURVES: dict[str, dict[str, Any]] = {
    "upper_bound": {"label": "the ceiling on any protocol", "color": "black", "linestyle": "--"},
    "best_known_rate": {"label": "the best known", "color": COLOURS[0]},
    "reuse_rate": {
        "label": "discarded pairs reused",
        "color": COLOURS[3],
        "linestyle": ":",
        "linewidth": 2.5,
    },
    "best_net_rate": {"label": "the paper's protocol, with its best steps", "color": COLOURS[1]},
    "relay_rate": {"label": "a relay of pairwise keys", "color": COLOURS[2], "linestyle": "-."},
}
VARIABLES = ("upper_bound", "best_known_rate", "best_net_rate", "relay_rate", "best_known_method")
_LOWEST_RATE = 1e-8
_KNOWN, _REUSED, _OPEN, _IMPOSSIBLE = range(4)


def rates_figure(plane: xr.Dataset, reuse_rate: xr.DataArray) -> Figure:
    """Along the diagonal, on a linear scale for low noise and a logarithmic one for high noise."""
    error = xr.DataArray(plane.sz.values, dims="error")
    diagonal = plane.assign(reuse_rate=reuse_rate.variable).sel(s1=error, sz=error)
    figure = Figure(figsize=(9.6, 4.2), layout="constrained")
    linear, logarithmic = figure.subplots(1, 2, sharex=True)
    for name, style in _CURVES.items():
        linear.plot(error, diagonal[name], **style)
        logarithmic.plot(error, positive(diagonal[name].values), **style)
    linear.set(xlim=(0, 0.26), ylim=(0, 1), ylabel="net rate (bits per sifted round)")
    logarithmic.set(yscale="log", ylim=(_LOWEST_RATE, 1))
    for ax in (linear, logarithmic):
        ax.set_xlabel("error rate, $s_1 = s_2 = s_3 = s_4$")
    linear.legend(frameon=False)
    return figure


def regions_figure(plane: xr.Dataset) -> Figure:
    method = plane.best_known_method
    regions = np.select(
        [method == REUSE, method > 0, plane.upper_bound > 0], [_REUSED, _KNOWN, _OPEN], _IMPOSSIBLE
    )
    figure = Figure(figsize=(5.6, 5.2), layout="constrained")
    ax = figure.subplots()
    classes = [
        ([_KNOWN], COLOURS[0], "a key is known"),
        ([_REUSED], COLOURS[5], "a key is known, and reuse gives most"),
        ([_OPEN], COLOURS[1], "open"),
        ([_IMPOSSIBLE], NEUTRAL, "no key is possible"),
    ]
    plane = with_declarations(plane.assign(regions=(method.dims, regions))[["regions"]])
    entries = draw_classes(ax, loaded(plane, "regions").transpose("s1", "sz"), classes)
    ax.legend(handles=entries, loc="upper right", framealpha=1)
    ax.set(aspect="equal", ylabel="$s_X$, phase error rate")
    return figure


def relief_figure(thresholds: xr.DataArray) -> Figure:
    """`s1_max` over s2 and s3, with a panel for each sequence. There is a key under the surface."""
    figure = Figure(figsize=(4.0 * thresholds.sizes["steps"], 4.0), layout="constrained")
    panels: Any = figure.subplots(1, thresholds.sizes["steps"], subplot_kw={"projection": "3d"})
    s2, s3 = np.meshgrid(thresholds.s2, thresholds.s3, indexing="ij")
    highest = float(thresholds.max())
    for ax, surface in zip(panels, thresholds.transpose("steps", "s2", "s3"), strict=True):
        physical = surface.notnull().values
        ax.plot_trisurf(
            s2[physical],
            s3[physical],
            surface.values[physical],
            cmap=SEQUENTIAL,
            vmin=0,
            vmax=highest,
            antialiased=False,
            linewidth=0,
        )
        ax.set(xlabel="$s_2$", ylabel="$s_3$", zlabel="threshold in $s_1$", zlim=(0, highest))
        ax.set_title(f"steps: {surface.steps.item()}, $s_4$ = {surface.s4.item():g}")
        ax.view_init(elev=25, azim=25)
        ax.set_box_aspect(None, zoom=0.85)
    return figure
