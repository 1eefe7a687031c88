"""From a table's rows of text to rates, with a status for every row."""

import functools
import itertools
import math
import unicodedata
from collections.abc import Iterator

import numpy as np
import polars as pl

from gridscan._errors import InputError
from gridscan.engine.axes import exact_value
from gridscan.measurements.headers import Header
from gridscan.measurements.records import OK, Measurements, unique_name
from gridscan.protocol.filling import Y_NAMES
from gridscan.protocol.ranges import onto_bounds, upper_bound
from gridscan.protocol.states import NO_STATE, States, why_unphysical

MAX_ROWS = 2_000_000
MAX_CELLS = 40_000_000
_BATCH_ROWS = 500  # few enough that the garbage collector never has many rows to go over
_SURPLUS = "surplus"


def check_size(rows: int, columns: int) -> None:
    if rows > MAX_ROWS or rows * columns > MAX_CELLS:
        raise InputError(
            f"the table is too large; the limit is {MAX_ROWS:,} rows and {MAX_CELLS:,} cells"
        )


def read_table(header: Header, rows: Iterator[list[str]], notes: list[str]) -> Measurements:
    first = next(rows, [])
    if with_units := header.with_units(first):
        header = with_units
    frame = _frame(header, rows if with_units else itertools.chain([first], rows))
    if frame.is_empty():
        raise InputError(f"there are no rows of data below the header in row {header.row}")
    numbers = frame["row"].to_numpy().astype(np.int64)
    status = np.full(len(frame), OK, object)

    def fail(index: np.integer, cause: str) -> None:
        if status[index] == OK:
            status[index] = f"row {numbers[index]}{cause}"

    shifted = frame[_SURPLUS].to_numpy()
    for index in np.flatnonzero(shifted):
        fail(index, ": more cells than the header has; is a comma in a value not in quotes?")
    y_cells = [_is_blank(header.columns[name]) for name in Y_NAMES if name in header.columns]
    no_y = frame.select(pl.all_horizontal(y_cells)).to_series().to_numpy() if y_cells else np.False_

    rates, doubtful = {}, set()
    for name, column in header.columns.items():
        cells, in_percent = frame[str(column)], header.in_percent(column)
        values = onto_bounds(name, _numbers(cells, in_percent))
        bad = ~((values >= 0) & (values <= upper_bound(name)))
        rates[name] = np.where(bad | shifted, np.nan, values)
        blamed = np.flatnonzero(bad & ~(no_y & (name in Y_NAMES)))
        for index, cell in zip(blamed, cells.gather(blamed), strict=True):
            cause = _why_unusable(cell.strip(), values[index], upper_bound(name), in_percent)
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
    return Measurements(_labels(header, frame), rates, status, {"row": numbers}, notes=notes)


def _is_blank(column: int) -> pl.Expr:
    return pl.col(str(column)).str.strip_chars() == ""


def _frame(header: Header, rows: Iterator[list[str]]) -> pl.DataFrame:
    """The cells by position, each row's number, and whether it runs past the header."""
    width = len(header.titles)
    columns: list[list[str]] = [[] for _ in range(width)]
    surplus: list[bool] = []
    while batch := list(itertools.islice(rows, _BATCH_ROWS)):
        check_size(len(surplus) + len(batch), width)
        surplus += [len(row) > width and bool("".join(row[width:]).strip()) for row in batch]
        even = [row if len(row) == width else (row + [""] * width)[:width] for row in batch]
        for column, cells in zip(columns, zip(*even, strict=True), strict=True):
            column += cells
    series = [pl.Series(str(position), cells, pl.String) for position, cells in enumerate(columns)]
    frame = pl.DataFrame([*series, pl.Series(_SURPLUS, surplus, pl.Boolean)])
    empty = pl.all_horizontal(map(_is_blank, range(width))) & ~pl.col(_SURPLUS)
    return frame.with_row_index("row", header.row + 1).filter(~empty)


def _numbers(cells: pl.Series, in_percent: bool) -> np.ndarray:
    """Each cell as the nearest double, or NaN.

    A comma is always a decimal mark, since no rate is large enough to have thousands.
    """
    text = cells.str.strip_chars().str.strip_prefix("'").str.replace(",", ".", literal=True)
    marked = text.str.ends_with("%")
    text = text.str.strip_suffix("%").str.strip_chars()
    scale = marked | in_percent
    # Moving the decimal point in the text is exact, and dividing by 100 is not.
    values = (
        (text + "e-2").zip_with(scale, text).cast(pl.Float64, strict=False).to_numpy(writable=True)
    )
    rest = np.flatnonzero(~np.isfinite(values) & (text != "").to_numpy())
    values[rest] = list(map(_rare_number, text.gather(rest), scale.gather(rest)))
    return values + 0.0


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


def _labels(header: Header, frame: pl.DataFrame) -> dict[str, np.ndarray]:
    labels: dict[str, np.ndarray] = {}
    for position, title in enumerate(header.titles):
        unused = not title and frame.select(_is_blank(position).all()).item()
        if position not in header.columns.values() and not unused:
            name = title or f"column_{position + 1}"
            labels[unique_name(name, labels)] = frame[str(position)].str.strip_chars().to_numpy()
    return labels
