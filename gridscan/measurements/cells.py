"""A table's cells as columns of text, and those as numbers."""

import contextlib
import functools
import itertools
import math
import unicodedata
from collections.abc import Iterator

import numpy as np

from gridscan._errors import InputError
from gridscan.measurements.headers import Header
from gridscan.question.axes import exact_value

MAX_ROWS = 2_000_000
MAX_CELLS = 40_000_000
_BATCH_ROWS = 500  # few enough that the garbage collector never has many rows to go over


def check_size(rows: int, columns: int) -> None:
    if rows > MAX_ROWS or rows * columns > MAX_CELLS:
        raise InputError(
            f"the table is too large; the limit is {MAX_ROWS:,} rows and {MAX_CELLS:,} cells"
        )


def columns_below(
    header: Header, rows: Iterator[list[str]]
) -> tuple[list[np.ndarray], np.ndarray, np.ndarray]:
    """Of the rows that are not empty: each column, their numbers, and which run past the header."""
    width = len(header.titles)
    columns: list[list[str]] = [[] for _ in range(width)]
    surplus: list[bool] = []
    while batch := list(itertools.islice(rows, _BATCH_ROWS)):
        check_size(len(surplus) + len(batch), width)
        surplus += [len(row) > width and bool("".join(row[width:]).strip()) for row in batch]
        even = [row if len(row) == width else (row + [""] * width)[:width] for row in batch]
        for column, cells in zip(columns, zip(*even, strict=True), strict=True):
            column += map(str.strip, cells)
    texts, shifted = [np.array(column, object) for column in columns], np.array(surplus, bool)
    kept = np.flatnonzero(np.any([shifted, *(column != "" for column in texts)], axis=0))
    return [column[kept] for column in texts], kept + header.row + 1, shifted[kept]


def numbers_in(cells: np.ndarray, in_percent: bool) -> np.ndarray:
    """Each cell as the nearest double, or NaN."""
    text = "\n".join([*cells, ""]).replace(",", ".").replace("%\n", "\n" if in_percent else "e-2\n")
    if "_" not in text and text.count("\n") == len(cells):
        with contextlib.suppress(ValueError):  # a whole column at once, if every cell is plain
            values = np.array(
                text.replace("\n", "e-2\n" if in_percent else "\n").split("\n")[:-1], float
            )
            return np.where(np.isfinite(values), values + 0.0, np.nan)
    return np.array([_number(cell, in_percent) for cell in cells]) + 0.0


def _number(cell: str, in_percent: bool) -> float:
    """A comma is always a decimal mark, since no rate is large enough to have thousands."""
    text = cell.removeprefix("'").replace(",", ".", 1)
    if text.endswith("%"):
        text, in_percent = text[:-1].rstrip(), True
    try:
        # Moving the decimal point in the text is exact, and dividing by 100 is not.
        value = float(text + "e-2" if in_percent else text)
    except ValueError:
        return _rare_number(text, in_percent)
    return value if math.isfinite(value) and "_" not in text else math.nan


@functools.lru_cache(maxsize=4096)
def _rare_number(text: str, in_percent: bool) -> float:
    plain = unicodedata.normalize("NFKC", text).replace("\u2212", "-")  # such as full-width digits
    try:
        return float(exact_value(plain + "%" * (in_percent and "%" not in plain), ""))
    except InputError:
        return math.nan


def has_numbers(cells: np.ndarray) -> bool:
    return any(not math.isnan(_number(cell, False)) for cell in cells[cells != ""][:100])
