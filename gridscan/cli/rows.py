"""Columns of results as JSON, CSV or TSV, on standard output or in a file."""

import sys
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from gridscan.arrays.checks import Arrays
from gridscan.cli.output import CONTROL, print_json
from gridscan.question.variables import Variable
from gridscan.storage.paths import new_file
from gridscan.storage.tables import write_delimited, write_json

ENDINGS = (".csv", ".tsv", ".json")
ROWS_IN_A_TABLE = 1000


def with_whole_counts(rows: Arrays, variables: Mapping[str, Variable]) -> Arrays:
    """Counts as integers, which are null where there is none."""
    whole = {}
    for name, values in rows.items():
        if name in variables and variables[name].counts:
            exists = np.isfinite(values)
            whole[name] = np.ma.array(np.where(exists, values, 0), np.int64, mask=~exists)
    return rows | whole


def with_record(rows: Arrays, record: Mapping[str, Any]) -> Arrays:
    """With what made them. A user's own column keeps its name, which programs may rely on."""
    rows, count = dict(rows), len(next(iter(rows.values())))
    for name, value in record.items():
        while name in rows:
            name = f"gridscan_{name}"
        if not isinstance(value, np.ndarray):
            value = np.full(count, value, object if isinstance(value, str) else None)
        rows[name] = value
    return rows


def with_columns_last(rows: Arrays, names: Collection[str]) -> Arrays:
    """Programs may read a CSV file by position, so a new column belongs at the end."""
    return {name: rows[name] for name in sorted(rows, key=lambda name: name in names)}


def records(rows: Arrays) -> list[dict[str, Any]]:
    lines = zip(*(values.tolist() for values in rows.values()), strict=True)
    return [dict(zip(rows, line, strict=True)) for line in lines]


def brief(value: Any) -> Any:
    return f"{value:.6g}" if isinstance(value, float) and value == value else value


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
