"""From a table's rows of text to rates, with a status for every row.

Nothing here may use Polars: once it has run, it hangs in a forked process.
"""

import contextlib
import functools
import itertools
import math
import unicodedata
from collections.abc import Iterator

import numpy as np

from gridscan._errors import InputError
from gridscan.engine.axes import exact_value
from gridscan.measurements.headers import Header
from gridscan.measurements.records import OK, Measurements, unique_name
from gridscan.protocol.ranges import onto_bounds, upper_bound
from gridscan.protocol.states import NO_STATE, States, why_unphysical
from gridscan.protocol.variables import Y_NAMES

MAX_ROWS = 2_000_000
MAX_CELLS = 40_000_000
_BATCH_ROWS = 500  # few enough that the garbage collector never has many rows to go over


def check_size(rows: int, columns: int) -> None:
    if rows > MAX_ROWS or rows * columns > MAX_CELLS:
        raise InputError(
            f"the table is too large; the limit is {MAX_ROWS:,} rows and {MAX_CELLS:,} cells"
        )


def read_table(header: Header, rows: Iterator[list[str]], notes: list[str]) -> Measurements:
    first = next(rows, [])
    if with_units := header.with_units(first):
        header = with_units
    texts, numbers, shifted = _cells(header, rows if with_units else itertools.chain([first], rows))
    if not len(numbers):
        raise InputError(f"there are no rows of data below the header in row {header.row}")
    status = np.full(len(numbers), OK, object)

    def fail(index: np.integer, cause: str) -> None:
        if status[index] == OK:
            status[index] = f"row {numbers[index]}{cause}"

    for index in np.flatnonzero(shifted):
        fail(index, ": more cells than the header has; is a comma in a value not in quotes?")
    y_cells = [texts[header.columns[name]] == "" for name in Y_NAMES if name in header.columns]
    no_y = np.all(y_cells, axis=0) if y_cells else np.False_

    rates, doubtful = {}, set()
    for name, column in header.columns.items():
        cells, in_percent = texts[column], header.in_percent(column)
        values = onto_bounds(name, _numbers(cells, in_percent))
        bad = ~((values >= 0) & (values <= upper_bound(name)))
        rates[name] = np.where(bad | shifted, np.nan, values)
        blamed = np.flatnonzero(bad & ~(no_y & (name in Y_NAMES)))
        for index in blamed:
            cause = _why_unusable(cells[index], values[index], upper_bound(name), in_percent)
            fail(index, f", column {header.titles[column]!r}: {cause}")
            if "ambiguous" in cause:
                doubtful.add(header.titles[column])
    notes += [
        f"column {title!r} may be in percent, yet its bare values in range were read as fractions"
        for title in sorted(doubtful)
    ]

    states = States.from_rates(list(rates.values()))
    for index in np.flatnonzero(np.isnan(states.q[0]) & (status == OK)):
        fail(index, f": {why_unphysical(*(rates[name][index] for name in ('s2', 's3', 's4')))}")
    for index in np.flatnonzero(~states.physical & ~no_y & (status == OK)):
        fail(index, f": {NO_STATE}")
    return Measurements(_labels(header, texts), rates, status, {"row": numbers}, notes=notes)


def _cells(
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


def _numbers(cells: np.ndarray, in_percent: bool) -> np.ndarray:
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


def _why_unusable(cell: str, value: float, highest: float, in_percent: bool) -> str:
    if not cell:
        return "the cell is empty"
    if math.isnan(value):
        return f"{cell[:40]!r} is not a number"
    if not in_percent and "%" not in cell and highest < value <= 100 * highest:
        return (
            f"a bare {cell[:40]} is ambiguous, being above {highest:g}; for a percentage write "
            f"{cell[:40]}% or add (%) to the header"
        )
    return f"{cell[:40]} is outside the range 0 to {highest:.0%}"


def _labels(header: Header, texts: list[np.ndarray]) -> dict[str, np.ndarray]:
    labels: dict[str, np.ndarray] = {}
    for position, (title, cells) in enumerate(zip(header.titles, texts, strict=True)):
        if position not in header.columns.values() and (title or any(cells)):
            labels[unique_name(title or f"column_{position + 1}", labels)] = cells
    return labels
