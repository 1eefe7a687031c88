"""Tables on the terminal, and results in whichever file an output's name asks for."""

import sys
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from gridscan.arrays.checks import Arrays
from gridscan.cli.output import CONTROL, print_json, print_table
from gridscan.storage.as_tables import TABLE_ENDINGS, save_table
from gridscan.storage.tables import write_delimited, write_json

if TYPE_CHECKING:
    import xarray as xr

ROWS_IN_A_TABLE = 1000


def save_dataset(dataset: "xr.Dataset", path: Path, overwrite: bool) -> None:
    """As a table, as netCDF or as a figure, as the ending says."""
    if path.suffix.lower() in TABLE_ENDINGS:
        return save_table(dataset, path, overwrite)
    if path.suffix.lower() == ".nc":
        from gridscan.storage.netcdf_writing import save_netcdf

        return save_netcdf(dataset, path, overwrite)
    from gridscan.figures.plotting import figure_of
    from gridscan.figures.style import save_figure

    save_figure(figure_of(dataset), path, overwrite)


def with_record(rows: Arrays, record: Mapping[str, Any]) -> Arrays:
    """With what made them. A user's own column keeps its name."""
    rows, count = dict(rows), len(next(iter(rows.values())))
    for name, value in record.items():
        while name in rows:
            name = f"gridscan_{name}"
        if not isinstance(value, np.ndarray):
            value = np.full(count, value, object if isinstance(value, str) else None)
        rows[name] = value
    return rows


def records(rows: Arrays) -> list[dict[str, Any]]:
    lines = zip(*(values.tolist() for values in rows.values()), strict=True)
    return [dict(zip(rows, line, strict=True)) for line in lines]


def brief(value: Any) -> Any:
    return f"{value:.6g}" if isinstance(value, float) and value == value else value


def print_columns(rows: Arrays, titles: Mapping[str, str], remarks: str) -> None:
    """Some of them, for people to read."""
    lines = ([brief(row[name]) for name in titles] for row in records(rows))
    print_table(list(titles.values()), lines, remarks=remarks)


def print_rows(rows: Arrays, as_json: bool) -> None:
    """As JSON, or separated by tabs."""
    if as_json and len(next(iter(rows.values()))) <= ROWS_IN_A_TABLE:
        return print_json(records(rows))
    sys.stdout.flush()
    if as_json:
        return write_json(rows, sys.stdout.buffer)
    write_delimited(rows, sys.stdout.buffer, "\t", unprintable=CONTROL)
