"""Results as tables: from a Dataset, and to the terminal, JSON, CSV or TSV."""

import sys
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from gridscan.arrays.checks import Arrays
from gridscan.cli.output import CONTROL, print_json, print_table
from gridscan.question.question import map_codes
from gridscan.question.variables import Variable
from gridscan.storage.paths import new_file
from gridscan.storage.tables import write_delimited, write_json

if TYPE_CHECKING:
    import xarray as xr

TABLE_ENDINGS = (".csv", ".tsv", ".json")
ROWS_IN_A_TABLE = 1000


def table_of(dataset: "xr.Dataset", variables: Mapping[str, Variable]) -> Arrays:
    """A row for each point and sequence, a point's sequences together.

    Its columns are what varies, then the results with names for their codes, and then the settings.
    """
    dims = sorted(dataset.dims, key=lambda dim: dim == "steps")
    sizes = {dim: dataset.sizes[dim] for dim in dims}
    leading = [name for name in (*dims, "steps", "exact") if name in dataset.coords]
    table = {}
    for name in map(str, dict.fromkeys([*leading, *dataset.data_vars, *dataset.coords])):
        table[name] = dataset[name].variable.set_dims(sizes).values.ravel()
        if name in variables and name != "case" and (names := variables[name].flags()):
            table[name] = map_codes(names.__getitem__, table[name], dtype=object)
    return with_whole_counts(table, variables)


def save_dataset(dataset: "xr.Dataset", path: Path, overwrite: bool) -> None:
    """As netCDF or as a figure, as the ending says."""
    if path.suffix.lower() == ".nc":
        from gridscan.storage.netcdf_writing import save_netcdf

        return save_netcdf(dataset, path, overwrite)
    from gridscan.figures.plotting import figure_of
    from gridscan.figures.style import save_figure

    save_figure(figure_of(dataset), path, overwrite)


def with_whole_counts(rows: Arrays, variables: Mapping[str, Variable]) -> Arrays:
    """Counts as integers, which are null where there is none."""
    whole = {}
    for name, values in rows.items():
        if name in variables and variables[name].counts:
            exists = np.isfinite(values)
            whole[name] = np.ma.array(np.where(exists, values, 0), np.int64, mask=~exists)
    return rows | whole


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


def save_rows(rows: Arrays, path: Path, overwrite: bool) -> None:
    with new_file(path, overwrite) as temporary, open(temporary, "wb") as file:
        if (ending := path.suffix.lower()) == ".json":
            write_json(rows, file)
        else:
            write_delimited(rows, file, "," if ending == ".csv" else "\t")
