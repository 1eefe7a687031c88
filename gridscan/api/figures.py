"""Figures of results, and the interactive page."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Literal

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from numpy.typing import NDArray

from gridscan._errors import InputError
from gridscan.explorer.replies import Explorer
from gridscan.explorer.serving import check_installed
from gridscan.figures.plotting import draw, pyplot_figure
from gridscan.question.docstrings import public
from gridscan.question.options import Parameter
from gridscan.storage.selecting import At

_SHOWN = {
    "dataset": Parameter(
        "xarray.Dataset", "A result of gridscan, lazy or not. Only the slice that is shown is read."
    ),
    "ax": Parameter("matplotlib.axes.Axes", "Where to draw.", usual="on a new figure"),
    "at": Parameter(
        "dict",
        'Axes to hold at their nearest values, such as ``{"s4": 0.1, "steps": "B2"}``. Axes that '
        "are still left over are held too, and the title says where. `steps` may be a list.",
    ),
}

if TYPE_CHECKING:
    from panel.viewable import Viewer


@public(**_SHOWN)
def plot(
    dataset: xr.Dataset | xr.DataArray | pd.Series | pd.DataFrame,
    ax: Axes | None = None,
    *,
    variable: str | None = None,
    at: At = None,
    axes: str | Sequence[str] | None = None,
    scale: Literal["linear", "log"] | None = None,
) -> Axes | NDArray[np.object_]:
    """Draw a scan, surface, link, summary or census, or any other labelled result.

    Two free axes give a map with a panel for each sequence, and one gives curves. A line on a map,
    and a triangle under a curve, mark where the key ends.

    Parameters
    ----------
    dataset : xarray.Dataset, xarray.DataArray, pandas.Series or pandas.DataFrame
        A result of gridscan, lazy or not. Only the slice that is shown is read.
    variable : str, optional
        What to draw. By default it is the dataset's main result, such as the key rate.
    axes : str or list of str, optional
        The axis of the curves, or the two that go across and up a map, such as ``"s2,s1"``. By
        default they are the first that are not held.
    scale : {"linear", "log"}, optional
        Of the variable's values. By default only those that span many decades are logarithmic. A
        logarithmic colour scale may leave out the lowest values, and then ends in a point.

    {Returns axes}

    Examples
    --------
    >>> import gridscan as gs
    >>> ax = gs.plot(gs.link("0:150:31", steps="none,B"))
    >>> ax.figure.savefig("link.png")
    """
    return draw(dataset, ax, variable, at, pyplot_figure, axes=axes, scale=scale)


@public(**_SHOWN)
def plot_rate(
    dataset: xr.Dataset, ax: Axes | None = None, *, at: At = None
) -> Axes | NDArray[np.object_]:
    """Draw a scan's key rate, with the line at which it is zero.

    {Returns axes}

    Examples
    --------
    >>> import gridscan as gs
    >>> ax = gs.plot_rate(gs.scan(gs.Grid(s1="0:0.5:51", sz="0:0.5:51")))
    >>> ax.figure.savefig("rate.png")
    """
    return draw(dataset, ax, "rate", at, pyplot_figure)


@public(**_SHOWN)
def plot_cases(
    dataset: xr.Dataset, ax: Axes | None = None, *, at: At = None
) -> Axes | NDArray[np.object_]:
    """Draw a scan's cases, with a legend that names them.

    {Returns axes}

    Examples
    --------
    >>> import gridscan as gs
    >>> ax = gs.plot_cases(gs.scan(gs.Grid.cube(31)), at={"s1": 0.3, "s4": 0.2})
    >>> ax.figure.savefig("cases.png")
    """
    return draw(dataset, ax, "case", at, pyplot_figure)


@public(**_SHOWN)
def plot_thresholds(
    dataset: xr.Dataset, ax: Axes | None = None, *, at: At = None
) -> Axes | NDArray[np.object_]:
    """Draw a surface's thresholds, as curves or as slices.

    {Returns axes}

    Examples
    --------
    >>> import gridscan as gs
    >>> ax = gs.plot_thresholds(gs.surface(gs.Grid(sz="0:0.5:51"), steps="B0..B5"))
    >>> ax.figure.savefig("thresholds.png")
    """
    return draw(dataset, ax, "s1_max", at, pyplot_figure)


def explore(dataset: xr.Dataset | None = None) -> Viewer:
    """Explore a scan, surface or link in a notebook, as `gridscan explore` does in a browser.

    It needs the extra `explore`.

    Parameters
    ----------
    dataset : xarray.Dataset, optional
        A result of gridscan, lazy or not. Only the slice that is shown is read. Without one, each
        view is computed as it is asked for.

    Returns
    -------
    panel.viewable.Viewer
        The page, which a notebook shows if it is the last thing in a cell.

    Raises
    ------
    InputError
        If the dataset is no scan, surface or link, or if the extra is not installed.

    Examples
    --------
    >>> from gridscan import Grid, scan
    >>> page = explore(scan(Grid.cube(101), steps="B0..B3"))
    """
    check_installed("panel")
    if not isinstance(dataset, xr.Dataset | None):
        raise InputError(f"expected a Dataset, not {type(dataset).__name__}; see open_dataset")
    from gridscan.explorer.notebook import Page

    return Page(Explorer(dataset))
