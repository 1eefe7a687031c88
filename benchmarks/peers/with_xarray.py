"""Summaries of gridscan's own lazy scan, by xarray with flox and by Dask."""

from collections.abc import Callable
from typing import Any

import dask
import dask.array as da
import flox
import flox.xarray
import numpy as np

import gridscan as gs

VERSION = flox.__version__


def summary(grid: gs.Grid, name: str, edges: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mean in each case and one histogram of all, in one pass over the scan."""
    scan = gs.scan(grid, variables=["case", name])
    cases = np.arange(1, 9, dtype=np.int8)
    means = flox.xarray.xarray_reduce(scan[name], scan.case, func="mean", expected_groups=cases)
    counts, _ = da.histogram(scan[name].data, bins=len(edges) - 1, range=(edges[0], edges[-1]))
    return dask.compute(means.data, counts)


def top(grid: gs.Grid, function: Callable[[Any], Any], count: int) -> np.ndarray:
    """The flat positions of the highest values. `argtopk` would take NaN for the highest."""
    values = function(gs.scan(grid, "B,B2", variables="net_rate")).fillna(-np.inf)
    return da.argtopk(values.data.ravel(), count).compute()
