"""From a user's table to a `Design`. No column that could be a parameter is passed over."""

import os
import pkgutil
import re
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from gridscan._errors import InputError
from gridscan.arrays.checks import Arrays, has_units, in_units
from gridscan.models.built_in import BuiltIn
from gridscan.models.design import ROW, Design
from gridscan.models.model import parameters_of
from gridscan.models.pointwise import ModelFunction
from gridscan.question.axes import MAX_AXIS_LENGTH
from gridscan.question.settings import OWN_PREFIX
from gridscan.scans.provenance import RESERVED

Meanings = dict[str, list[str]]  # a long name and units, for each parameter that has either

_MOST_LABELS = 24
_LONGEST_LABEL = 200
_WITH_UNITS = re.compile(r"(?s)(.*?)\s*[(\[]([^()\[\]]+)[)\]]")


class Table(NamedTuple):
    columns: list[tuple[str, Any]]
    levels: list[tuple[str, Any]]  # of its index, with an empty title for one that has no name


def meaning_of(name: str, values: Any, units: str = "") -> Meanings:
    """From the attributes of a DataArray or a Series."""
    attributes = getattr(values, "attrs", {})
    meaning = [str(attributes.get("long_name", name)), units or str(attributes.get("units", "1"))]
    return {} if meaning == [name, "1"] else {name: meaning}


def design_of(
    model: ModelFunction, table: Any, axes: Mapping[str, Any], **reading: Any
) -> tuple[Design, Meanings]:
    declared = parameters_of(model)
    takes_any = any(each.kind is each.VAR_KEYWORD for each in declared.values())
    known = [name for name, each in declared.items() if each.kind is not each.VAR_KEYWORD]
    given = _as_table(table, known, reading)
    length = _length_of(given)
    parameters: Arrays = {}
    labels: Arrays = {}
    meanings: Meanings = {}
    for title, values in given.columns:
        name, units = name_and_units(title)
        name = next((each for each in known if _alike(each, name, known)), name)
        is_numeric = np.asarray(values).dtype.kind in "biuf"
        if name in (*parameters, *labels, *axes):
            raise InputError(f"{name} is given twice, as a column of the table and again")
        if name in known or (takes_any and is_numeric):
            parameters[name] = _numbers(model, name, values, units)
        else:
            name = _name_of_a_label(name, [*labels, *known, *axes])
            labels[name] = _label(name, values)
        meanings |= meaning_of(name, values, units)
    if not parameters:
        titles = ", ".join(title for title, _ in given.columns)[:300]
        raise InputError(
            f"none of the columns {titles} is a parameter; the model takes {', '.join(known)}"
        )
    unread = [name for name, values in labels.items() if values.dtype.kind != "U"]
    left = [name for name in known if name not in (*parameters, *axes, "parties")]
    if unread and left:
        raise InputError(
            f"the column {unread[0]} is no parameter of the model, but could be meant for "
            f"{' or '.join(left[:6])}; rename it, remove it, or make it the table's index"
        )

    rows = np.arange(length)
    for title, values in given.levels:
        is_the_row = (
            len(given.levels) == 1 and values.dtype.kind == "i" and pd.Index(values).is_unique
        )
        rows = np.array(values, np.int64) if is_the_row else rows
        if title in left:
            raise InputError(f"the parameter {title} is the table's index; make it a column")
        if title not in ("", ROW) or not is_the_row:
            name = _name_of_a_label(title or "index", [*labels, *known, *axes])
            labels[name] = _label(name, values)
    if len(labels) > _MOST_LABELS:
        raise InputError(
            f"the table has {len(labels)} columns of labels; the limit is {_MOST_LABELS}"
        )
    for values in (rows, *parameters.values(), *labels.values()):
        values.flags.writeable = False
    return Design(rows, parameters, labels), meanings


def name_and_units(title: str) -> tuple[str, str]:
    parts = _WITH_UNITS.fullmatch(title.strip())
    return (parts[1], parts[2].strip()) if parts and parts[1] else (title.strip(), "")


def _alike(parameter: str, title: str, known: list[str]) -> bool:
    """A title may have capitals, or spaces for underscores, if that leaves no doubt."""

    def plain(text: str) -> str:
        return re.sub(r"[\s_-]+", "_", text.casefold())

    if title in known:
        return parameter == title
    return [each for each in known if plain(each) == plain(title)] == [parameter]


def _as_table(table: Any, parameters: list[str], reading: Mapping[str, Any]) -> Table:
    if isinstance(table, str | os.PathLike):
        # By name, so that no other scan needs the readers of a lab's files.
        read = pkgutil.resolve_name("gridscan.lab.designs:table_in_file")
        return Table(*read(table, parameters, **reading))
    if any(reading.values()):
        raise InputError("sheet and encoding are for a file, and this table is none")
    if isinstance(table, pd.DataFrame):
        levels = (table.index.get_level_values(at) for at in range(table.index.nlevels))
        index = [("" if each.name is None else str(each.name), each.to_numpy()) for each in levels]
        return Table([(str(title), column) for title, column in table.items()], index)
    if not isinstance(table, Mapping):
        raise InputError(
            f"a design is a DataFrame, a mapping of arrays or a file, not {type(table).__name__}"
        )
    indexes = [each.index for each in table.values() if isinstance(each, pd.Series)]
    if not all(each.equals(indexes[0]) for each in indexes):
        raise InputError("the columns have different indexes; join them into one DataFrame")
    return Table([(str(title), column) for title, column in table.items()], [])


def _length_of(table: Table) -> int:
    shapes = {np.shape(values) for _, values in table.columns}
    if len(shapes) != 1 or len(shape := shapes.pop()) != 1:
        raise InputError(
            "a table has columns of one dimension and one length; give a fixed value as an axis"
        )
    if not 1 <= shape[0] <= MAX_AXIS_LENGTH:
        raise InputError(
            f"a table needs at least 1 row and the limit is {MAX_AXIS_LENGTH:,}, not {shape[0]:,}"
        )
    return shape[0]


def _numbers(model: ModelFunction, name: str, values: Any, units: str) -> np.ndarray:
    if name in ("parties", ROW):
        raise InputError(f"{name} cannot be a column of a design; give parties as a further axis")
    if isinstance(model, BuiltIn):
        if units and units != model.units_of(name):
            raise InputError(
                f"the column {name} is in {units}, and must be in {model.units_of(name)}"
            )
        values = in_units(values, model.units_of(name), name)
    elif has_units(values):
        raise InputError(f"the column {name} has units, but a model gets plain numbers")
    if np.ma.is_masked(values):
        raise InputError(f"the column {name} has masked values")
    numbers = np.asarray(values)
    if numbers.dtype.kind == "O":
        numbers = pd.Series(numbers).infer_objects().to_numpy()
    if numbers.dtype.kind not in "biuf":
        raise InputError(
            f"the column {name} must hold numbers, and has values of the type {numbers.dtype}"
        )
    numbers = _widened(numbers, to_floats=isinstance(model, BuiltIn))
    if not (is_finite := np.isfinite(numbers)).all():
        at = int(is_finite.argmin())
        raise InputError(f"the column {name} has {numbers[at]} at position {at}, counted from 0")
    return numbers


def _widened(numbers: np.ndarray, *, to_floats: bool = False) -> np.ndarray:
    """A copy, in a type that every format keeps."""
    kind = "f" if to_floats else numbers.dtype.kind
    is_too_large = kind == "u" and numbers.max() > np.iinfo(np.int64).max
    return numbers.astype(
        {"f": np.float64, "b": np.bool_}.get(kind, np.uint64 if is_too_large else np.int64)
    )


def _name_of_a_label(title: str, taken: list[str]) -> str:
    name = re.sub(r"\W+", "_", title).strip("_")[:50]
    if not name[:1].isalpha() or name.startswith(OWN_PREFIX):
        name = f"label_{name}".rstrip("_")
    while name.casefold() in map(str.casefold, (*taken, *RESERVED, ROW, "parties")):
        name += "_label"
    return name


def _label(name: str, values: Any) -> np.ndarray:
    if (array := np.asarray(values)).dtype.kind in "biuf":
        return _widened(array)
    texts = ["" if pd.isna(each) is True else str(each) for each in pd.Series(array).tolist()]
    if max(map(len, texts)) > _LONGEST_LABEL:
        raise InputError(f"a label in the column {name} is longer than {_LONGEST_LABEL} characters")
    # The netCDF library would end a text at a NUL.
    return np.array([each.replace("\0", "\N{SYMBOL FOR NULL}") for each in texts], str)
