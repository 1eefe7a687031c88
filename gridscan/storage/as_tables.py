"""From a Dataset to a table, with a row for each point, and to a file of that."""

from __future__ import annotations

import json
import math
import re
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from gridscan._errors import InputError
from gridscan.arrays.checks import Arrays
from gridscan.question.question import map_codes
from gridscan.question.settings import OWN_PREFIX
from gridscan.question.variables import MIN_B_STEPS, VARIABLES, Variable
from gridscan.storage.paths import new_file
from gridscan.storage.tables import write_delimited, write_json

if TYPE_CHECKING:
    import xarray as xr

MAX_ROWS = 5_000_000
_OF_STEPS = ("steps", "exact")
TABLE_ENDINGS = (".csv", ".tsv", ".json")


def table_of(dataset: xr.Dataset, variables: Mapping[str, Variable]) -> Arrays:
    """A row for each point and sequence, a point's sequences together.

    Its columns are what varies, then the results with names for their codes, and then the settings.
    """
    widest = max((each.dims for each in dataset.data_vars.variables.values()), key=len, default=())
    dims = sorted(dict.fromkeys([*widest, *dataset.dims]), key=lambda dim: dim == "steps")
    sizes = {dim: dataset.sizes[dim] for dim in dims}
    varying = [name for name, each in dataset.coords.items() if each.dims and name not in _OF_STEPS]
    leading = [name for name in (*dims, *varying, *_OF_STEPS) if name in dataset.coords]
    leading.sort(key=lambda name: name in _OF_STEPS)
    table = {}
    for name in map(str, dict.fromkeys([*leading, *dataset.data_vars, *dataset.coords])):
        table[name] = dataset[name].variable.set_dims(sizes).values.ravel()
        if name in variables and (names := _names_of_codes(name, dataset[name].variable)):
            table[name] = _named(table[name], names)
    return with_whole_counts(table, variables)


def _named(codes: np.ndarray, names: Mapping[int, str]) -> np.ndarray:
    return map_codes(lambda code: names.get(code, str(code)), codes, dtype=object)


def _names_of_codes(name: str, variable: xr.Variable) -> dict[int, str]:
    """A case is known by its number."""
    plain = name.removeprefix(OWN_PREFIX)
    if variable.dtype.kind != "i" or plain == "case":
        return {}
    if plain == "min_b_steps":
        return {MIN_B_STEPS.unphysical: "unphysical", MIN_B_STEPS.no_key or 0: "no_key"}
    codes, names = variable.attrs.get("flag_values", ()), variable.attrs.get("flag_meanings", "")
    return dict(zip(np.ravel(codes).tolist(), names.split(), strict=True))


def check_rows(dataset: xr.Dataset) -> None:
    """Before any value is computed or read."""
    if {"bin", "rank"} <= {str(dim).removeprefix(OWN_PREFIX) for dim in dataset.dims} and any(
        str(name).endswith("bin_lower") for name in dataset.coords
    ):
        raise InputError("a table holds either a histogram or ranks; ask for one at a time")
    if (count := math.prod(dataset.sizes.values())) > MAX_ROWS:
        raise InputError(
            f"that table would have {count:,} rows, and the limit is {MAX_ROWS:,}; save a .zarr or "
            ".nc dataset, and convert a part of it with --at"
        )


def whole_table_of(dataset: xr.Dataset) -> Arrays:
    """Of any result, with no fingerprints, and with units in the titles."""
    dataset = dataset.drop_vars([name for name in dataset.coords if str(name).endswith("_sha256")])
    if (f := dataset.coords.get("f")) is not None and f.dims == ("f",) and f.size == 1:
        dataset = dataset.squeeze("f")
    check_rows(dataset)
    parameters = json.loads(dataset.attrs.get("gridscan_job", "{}")).get("parameters", ())
    declared = {
        str(name): VARIABLES.get(str(name).removeprefix(OWN_PREFIX), Variable(str(name)))
        for name in dataset.variables
        if name not in parameters
    }
    # A store lists its arrays in an order of its own.
    layout = json.loads(dataset.attrs.get("gridscan_layout", "{}")).get("variables", ())
    ordered = [*parameters, *layout, *sorted(map(str, dataset.coords)), *map(str, dataset)]
    dataset = dataset[[name for name in dict.fromkeys(ordered) if name in dataset.variables]]
    table = table_of(dataset.compute(), declared)
    return {title_of(name, dataset[name].attrs): values for name, values in table.items()}


def title_of(name: str, attributes: Mapping[Any, Any]) -> str:
    units = str(attributes.get("units", "1"))
    if in_the_name := re.search(r", in (dB\S*)$", str(attributes.get("long_name", ""))):
        units = in_the_name[1]
    return name if units in ("1", "") else f"{name} ({units})"


def save_table(dataset: xr.Dataset, path: Path, overwrite: bool) -> None:
    save_rows(whole_table_of(dataset), path, overwrite)


def with_whole_counts(rows: Arrays, variables: Mapping[str, Variable]) -> Arrays:
    """Counts as integers, which are null where there is none."""
    whole = {}
    for name, values in rows.items():
        if name in variables and variables[name].counts:
            exists = np.isfinite(values)
            whole[name] = np.ma.array(np.where(exists, values, 0), np.int64, mask=~exists)
    return rows | whole


def save_rows(rows: Arrays, path: Path, overwrite: bool) -> None:
    with new_file(path, overwrite) as temporary, open(temporary, "wb") as file:
        if (ending := path.suffix.lower()) == ".json":
            write_json(rows, file)
        else:
            write_delimited(rows, file, "," if ending == ".csv" else "\t")
