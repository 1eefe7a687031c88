"""A table's cells as columns of text, and those as numbers."""

import contextlib
import functools
import itertools
import math
import unicodedata
from collections.abc import Iterator
from fractions import Fraction

import numpy as np

from gridscan._errors import InputError
from gridscan.measurements.formats.limits import check_size
from gridscan.question.axes import exact_value

Row = list[str]

TOTALS = frozenset(
    spelled(word) + ending
    for word in ("total", "totals", "sum", "subtotal", "grand total")
    for spelled in (str.lower, str.upper, str.capitalize, str.title)
    for ending in ("", ":")
)
_EXPONENTS = {"": "", "%": "e-2", "‰": "e-3"}
_BATCH_ROWS = 500  # few enough that the garbage collector never has many rows to go over


def columns_below(
    header_row: int, width: int, rows: Iterator[Row]
) -> tuple[list[np.ndarray], np.ndarray, np.ndarray]:
    """Of the rows that are not empty: each column, their numbers, and which run past the header."""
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
    return [column[kept] for column in texts], kept + header_row + 1, shifted[kept]


def numbers_in(cells: np.ndarray, sign: str = "") -> np.ndarray:
    """Each cell as the nearest double, or NaN. A bare number has the column's % or ‰ `sign`."""
    text = "\n".join([*cells, ""]).replace(",", ".")
    if sign != "‰":
        text = text.replace("%\n", "\n" if sign else "e-2\n")
    if "_" not in text and text.count("\n") == len(cells):
        with contextlib.suppress(ValueError):  # a whole column at once, if every cell is plain
            values = np.array(text.replace("\n", f"{_EXPONENTS[sign]}\n").split("\n")[:-1], float)
            return np.where(np.isfinite(values), values + 0.0, np.nan)
    return np.array([number_in(cell, sign) for cell in cells]) + 0.0


def number_in(cell: str, sign: str = "") -> float:
    """A comma is always a decimal mark, since no rate is large enough to have thousands."""
    text = cell.removeprefix("'").replace(",", ".", 1)
    if text.endswith(("%", "‰")):
        text, sign = text[:-1].rstrip(), text[-1]
    try:
        # Moving the decimal point in the text is exact, and dividing by 100 is not.
        value = float(text + _EXPONENTS[sign])
    except ValueError:
        return _rare_number(text, sign) if len(text) < 1000 else math.nan
    return value if math.isfinite(value) and "_" not in text else math.nan


@functools.lru_cache(maxsize=4096)
def _rare_number(text: str, sign: str) -> float:
    plain = unicodedata.normalize("NFKC", text).replace("\u2212", "-")  # such as full-width digits
    try:
        value = exact_value(plain, "")
    except InputError:
        return math.nan
    return float(value if "%" in plain else value * Fraction(f"1{_EXPONENTS[sign]}"))


def has_numbers(cells: np.ndarray) -> bool:
    return any(not math.isnan(number_in(cell)) for cell in cells[cells != ""][:100])
