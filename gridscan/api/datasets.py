"""Saved results. Opening one needs neither Numba nor the job that made it."""

from __future__ import annotations

from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from gridscan._errors import InputError
from gridscan.question.docstrings import public
from gridscan.question.keywords import PathLike, Progress
from gridscan.storage.as_tables import whole_table_of
from gridscan.storage.opening import open_lazily
from gridscan.storage.selecting import At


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
    at: At = None,
    compress: bool = False,
    overwrite: bool = False,
    threads: int | None = None,
    progress: Progress | None = None,
) -> Path:
    """Copy a complete scan, surface or link between netCDF and Zarr, or any result to a table.

    The store of a summary or a census is merged into a netCDF file.

    Parameters
    ----------
    source : str or path-like
        The saved dataset.
    target : str or path-like
        The copy. One that ends in ".nc" is a netCDF file, and one in ".zarr" a Zarr store. One in
        ".csv", ".tsv" or ".json" is a table, as `to_table` makes it.
    at : dict, optional
        For a table, axes to hold at their nearest values, such as ``{"s4": 0.1, "steps": "B2"}``.

    Returns
    -------
    pathlib.Path
        The output.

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
        source,
        target,
        at=at,
        compress=compress,
        overwrite=overwrite,
        threads=threads,
        progress=progress,
    )


def to_table(result: xr.Dataset | xr.DataArray) -> pd.DataFrame:
    """Make a table of a result, with a row for each point and sequence.

    Unlike xarray's own `to_dataframe`, it has names in place of codes, and units in its titles.

    Parameters
    ----------
    result : xarray.Dataset or xarray.DataArray
        A result of gridscan or a selection from one, which makes at most 5,000,000 rows.

    Returns
    -------
    pandas.DataFrame
        The axes, the results and then the settings.

    Raises
    ------
    InputError
        If there would be too many rows.

    Examples
    --------
    >>> import gridscan as gs
    >>> table = to_table(gs.scan(gs.Grid(s1=[0.01, 0.15], sz=0.1), "best"))
    >>> table["best_steps"].tolist()
    ['none', 'B']
    """
    if isinstance(result, xr.DataArray):
        result = result.to_dataset(name=result.name or "value")
    if not isinstance(result, xr.Dataset):
        raise InputError(f"expected a Dataset or a DataArray, not {type(result).__name__}")
    columns = whole_table_of(result)
    return pd.DataFrame(
        {n: pd.array(c.tolist(), "Int64") if np.ma.isMA(c) else c for n, c in columns.items()}
    )
