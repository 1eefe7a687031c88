"""Opening saved results, which needs neither Numba nor the job that made them."""

from __future__ import annotations

import xarray as xr

from gridscan.storage.opening import open_lazily
from gridscan.storage.paths import PathLike


def open_dataset(path: PathLike, *, partial: bool = False) -> xr.Dataset:
    """Open a saved file or store lazily, after checking its format and that it is complete.

    A later read gives this job's own values or raises an error, whatever has happened to the files.

    Parameters
    ----------
    path : str or path-like
        A netCDF file or Zarr store that any release of gridscan saved.
    partial : bool, default False
        Whether to open an incomplete store. Its variable `missing` then marks the points not yet
        computed, where real values are NaN, `case` is -1 and `has_key` is false.

    Returns
    -------
    xarray.Dataset
        The saved variables, backed by Dask.

    Raises
    ------
    IncompleteError
        If blocks are missing, unless `partial`.
    InputError
        If the dataset is damaged, or is not gridscan's.

    Warns
    -----
    UserWarning
        If it was edited so that it has points or settings that are not its job's, or if a later
        release corrected its values.

    Examples
    --------
    >>> open_dataset(write_scan("plane.nc", Grid(s1="0:0.5:11", sz="0:0.5:6"))).rate.shape
    (11, 6)
    """
    return open_lazily(path, partial=partial)
