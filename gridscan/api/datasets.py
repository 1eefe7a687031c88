"""Saved results. Opening one needs neither Numba nor the job that made it."""

from __future__ import annotations

from pathlib import Path

import xarray as xr

from gridscan.question.docstrings import public
from gridscan.question.keywords import PathLike, Progress
from gridscan.storage.opening import open_lazily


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
        The saved variables, backed by Dask. A summary or a census is in memory.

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


@public()
def convert(
    source: PathLike,
    target: PathLike,
    *,
    compress: bool = False,
    overwrite: bool = False,
    threads: int | None = None,
    progress: Progress | None = None,
) -> Path:
    """Copy a complete scan, surface or link between netCDF and Zarr.

    The store of a summary or a census is merged into a netCDF file.

    Parameters
    ----------
    source : str or path-like
        The saved dataset.
    target : str or path-like
        The copy. One that ends in ".nc" is a netCDF file, and one in ".zarr" a Zarr store.

    Returns
    -------
    pathlib.Path
        The output, which `open_dataset` opens.

    Raises
    ------
    InputError
        If the source is incomplete, damaged or edited, or if the target exists.

    Examples
    --------
    >>> convert(write_scan("small.zarr", Grid.cube(5)), "small.nc").name
    'small.nc'
    """
    from gridscan.saved.converting import copy_dataset

    return copy_dataset(
        source, target, compress=compress, overwrite=overwrite, threads=threads, progress=progress
    )
