"""The interactive page."""

from __future__ import annotations

from typing import TYPE_CHECKING

import xarray as xr

from gridscan._errors import InputError
from gridscan.explorer.replies import Explorer
from gridscan.explorer.serving import check_installed

if TYPE_CHECKING:
    from panel.viewable import Viewer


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
