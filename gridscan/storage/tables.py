"""Writing columns as CSV, TSV or JSON, in which text stays text."""

import functools
import itertools
import re
from collections.abc import Callable, Iterator
from typing import IO

import numpy as np
import orjson

from gridscan.arrays.checks import Arrays

_ROWS_AT_ONCE = 1 << 13
_SEPARATORS = ",;\t\r\n"  # all at which a spreadsheet may be set to split a line
_NEEDS_QUOTES = re.compile(f'^$|["{_SEPARATORS}]')
_FORMULA = re.compile(r"\s*[=+\-@]|[\t\r]")
_PLAIN_NUMBER = re.compile(r"[+-]?[0-9]*[.,]?[0-9]+([eE][+-]?[0-9]+)?")

WriteText = Callable[[str], bytes]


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
