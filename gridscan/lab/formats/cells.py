"""A table's cells as columns of text and as numbers, and how many there may be."""

import contextlib
import functools
import itertools
import math
import re
import unicodedata
from collections.abc import Container, Iterator
from fractions import Fraction

import numpy as np

from gridscan._errors import InputError
from gridscan.question.axes import exact_value

MAX_BYTES = 250_000_000
MAX_ROWS = 2_000_000
MAX_COLUMNS = 1000
MAX_CELLS = 40_000_000
MAX_TITLE_ROWS = 100
MAX_TABLES = 1000
WIDEST_SHEET = 16_384  # a spreadsheet may pad its rows with empty cells up to here

Row = list[str]

COMMENT = re.compile(r"\s*#(?![0-9]|[A-Z]{1,5}[/!?])")  # but not #2, #N/A or #REF!
_EXPONENTS = {"": "", "%": "e-2", "‰": "e-3"}
_BATCH_ROWS = 500  # few enough that the garbage collector never has many rows to go over


def check_size(rows: int, columns: int, where: str = "") -> None:
    if rows > MAX_ROWS or rows * columns > MAX_CELLS:
        raise InputError(
            f"the table is too large{where}; the limit is {MAX_ROWS:,} rows and {MAX_CELLS:,} cells"
        )


def too_wide(row: int) -> InputError:
    return InputError(f"row {row} is too long; the limit is {MAX_COLUMNS:,} columns")


class Special(str):
    """A workbook's cell that is more than its text: shown with a sign, an error, or merged."""

    shown: str
    is_repeated: bool  # from the first cell of a merged range

    def __new__(cls, text: str, shown: str = "", *, is_repeated: bool = False) -> "Special":
        cell = super().__new__(cls, text.strip())
        cell.shown, cell.is_repeated = shown or str(cell), is_repeated
        return cell

    def strip(self, characters: str | None = None) -> str:
        return self


def as_shown(cell: str) -> str:
    return cell.shown if type(cell) is Special else cell


def is_repeated(cell: str) -> bool:
    return type(cell) is Special and cell.is_repeated


def columns_of(rows: Iterator[Row], width: int, shown: Container[int]) -> list[np.ndarray]:
    """The last has all the rest of each row. Those not among the `shown` keep plain values."""
    columns: list[list[str]] = [[] for _ in range(width)]
    while batch := list(itertools.islice(rows, _BATCH_ROWS)):
        check_size(len(columns[0]) + len(batch), width - 2)
        even = [
            row + [""] * (width - len(row))
            if len(row) <= width
            else [*row[: width - 1], " ".join(row[width - 1 :])]
            for row in batch
        ]
        for position, cells in enumerate(zip(*even, strict=True)):
            columns[position] += map(
                str.strip, map(as_shown, cells) if position in shown else cells
            )
    return [np.array(column, object) for column in columns]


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


def is_a_number(cell: str) -> bool:
    return not math.isnan(number_in(cell))


def has_numbers(cells: np.ndarray) -> bool:
    return any(map(is_a_number, cells[cells != ""][:100]))
