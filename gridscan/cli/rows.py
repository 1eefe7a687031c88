"""Columns of results as JSON, CSV or TSV, on standard output or in a file."""

import functools
import itertools
import re
import sys
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import IO, Any

import numpy as np
import orjson

from gridscan._version import format_since
from gridscan.arrays.checks import Arrays
from gridscan.cli.output import CONTROL, print_json
from gridscan.question.variables import Variable
from gridscan.storage.paths import new_file

ENDINGS = (".csv", ".tsv", ".json")
ROWS_IN_A_TABLE = 1000
_LAST_RELEASE_WITH_COLUMNS_IN_PLACE = "1.2.0"

_ROWS_AT_ONCE = 1 << 13
_SEPARATORS = ",;\t\r\n"  # all at which a spreadsheet may be set to split a line
_NEEDS_QUOTES = re.compile(f'^$|["{_SEPARATORS}]')
_FORMULA = re.compile(r"\s*[=+\-@]|[\t\r]")
_PLAIN_NUMBER = re.compile(r"[+-]?[0-9]*[.,]?[0-9]+([eE][+-]?[0-9]+)?")

WriteText = Callable[[str], bytes]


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


def with_newer_variables_last(rows: Arrays, variables: Mapping[str, Variable]) -> Arrays:
    """Programs may read a CSV file by position, so a release adds columns only at the end."""
    in_place = format_since(_LAST_RELEASE_WITH_COLUMNS_IN_PLACE)

    def group(name: str) -> int:
        return max(format_since(variables[name].since), in_place) if name in variables else in_place

    return {name: rows[name] for name in sorted(rows, key=group)}


def records(rows: Arrays) -> list[dict[str, Any]]:
    lines = zip(*(values.tolist() for values in rows.values()), strict=True)
    return [dict(zip(rows, line, strict=True)) for line in lines]


def brief(value: Any) -> Any:
    return f"{value:.6g}" if isinstance(value, float) and value == value else value


def print_rows(rows: Arrays, as_json: bool) -> None:
    """As JSON, or separated by tabs."""
    if as_json and len(next(iter(rows.values()))) <= ROWS_IN_A_TABLE:
        return print_json(records(rows))
    from gridscan.cli.rows import write_delimited, write_json

    sys.stdout.flush()
    if as_json:
        return write_json(rows, sys.stdout.buffer)
    write_delimited(rows, sys.stdout.buffer, "\t", unprintable=CONTROL)


def save_rows(rows: Arrays, path: Path, overwrite: bool) -> None:
    from gridscan.cli.rows import write_delimited, write_json

    with new_file(path, overwrite) as temporary, open(temporary, "wb") as file:
        if (ending := path.suffix.lower()) == ".json":
            write_json(rows, file)
        else:
            write_delimited(rows, file, "," if ending == ".csv" else "\t")


def write_delimited(
    columns: Arrays, file: IO[bytes], separator: str, unprintable: str = ""
) -> None:
    """`unprintable` matches characters to replace, for output that may reach a terminal."""
    others = _SEPARATORS.replace(separator, "")
    inner_formula = re.compile(rf'(?<=[{others}])(?=[ "]*[=+\-@])(?![+-][0-9.]+([{others}]|$))')

    def field(text: str, *, starts_line: bool) -> bytes:
        text = re.sub(unprintable, "?", text) if unprintable else text
        # An apostrophe stops a spreadsheet from running what looks like a formula.
        if _FORMULA.match(text) and not _PLAIN_NUMBER.fullmatch(text):
            text = "'" + text
        # One that splits at another separator heeds quotes only at the start of a line.
        if not starts_line:
            text = inner_formula.sub("'", text)
        if _NEEDS_QUOTES.search(text):
            text = '"' + text.replace('"', '""') + '"'
        return text.encode(errors="backslashreplace")

    writers = [functools.partial(field, starts_line=index == 0) for index in range(len(columns))]
    join = separator.encode().join
    file.write(join(write(name) for write, name in zip(writers, columns, strict=True)) + b"\n")
    for batch in _batches(columns):
        cells = []
        for are_plain, group in itertools.groupby(zip(batch, writers, strict=True), _is_plain):
            if are_plain:
                cells.append(_side_by_side([values for values, _ in group], separator))
            else:
                cells += itertools.starmap(_delimited_cells, group)
        file.write(b"\n".join(map(join, zip(*cells, strict=True))) + b"\n")


def write_json(columns: Arrays, file: IO[bytes]) -> None:
    """Strict JSON: NaN and the infinities become null."""
    members = (orjson.dumps(name).replace(b"%", b"%%") + b":%b" for name in columns)
    row_template = b"{" + b",".join(members) + b"}"
    file.write(b"[")
    for number, batch in enumerate(_batches(columns)):
        cells = [_cells(values, orjson.dumps, absent=b"null") for values in batch]
        rows = map(row_template.__mod__, zip(*cells, strict=True))
        file.write((b"," if number else b"") + b",".join(rows))
    file.write(b"]\n")


def _batches(columns: Arrays) -> Iterator[list[np.ndarray]]:
    for start in range(0, len(next(iter(columns.values()))), _ROWS_AT_ONCE):
        yield [values[start : start + _ROWS_AT_ONCE] for values in columns.values()]


def _cells(values: np.ndarray, write_text: WriteText, *, absent: bytes) -> list[bytes]:
    """A column as text, with `absent` for what is masked or not finite."""
    data = np.ascontiguousarray(np.ma.getdata(values))
    if data.dtype.kind in "OU":
        texts = data.tolist()
        written = {text: write_text(text) for text in set(texts)}
        cells = list(map(written.__getitem__, texts))
    else:  # orjson writes the shortest digits, many times faster than Python does
        numbers = orjson.dumps(data, option=orjson.OPT_SERIALIZE_NUMPY)
        cells = numbers[1:-1].replace(b"null", absent).split(b",")
    for row in np.flatnonzero(np.ma.getmask(values)).tolist():
        cells[row] = absent
    return cells


def _delimited_cells(values: np.ndarray, write_text: WriteText) -> list[bytes]:
    cells = _cells(values, write_text, absent=b"")
    if values.dtype.kind == "f":
        for row in np.flatnonzero(np.ma.filled(np.isinf(values), False)).tolist():
            cells[row] = b"inf" if values[row] > 0 else b"-inf"
    return cells


def _is_plain(column: tuple[np.ndarray, WriteText]) -> bool:
    values, _ = column
    return values.dtype == np.float64 and not np.ma.isMA(values) and not np.isinf(values).any()


def _side_by_side(columns: list[np.ndarray], separator: str) -> list[bytes]:
    """Neighbouring columns of doubles as one, which spares making a string for each cell."""
    rows = orjson.dumps(np.column_stack(columns), option=orjson.OPT_SERIALIZE_NUMPY)
    between = separator.encode()
    return rows[2:-2].replace(b"null", b"").replace(b",", between).split(b"]" + between + b"[")
