"""A threshold surface as a surface, in three dimensions."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from gridscan.figures.style import SEQUENTIAL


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
