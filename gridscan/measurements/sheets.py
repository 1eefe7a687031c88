"""Choosing a workbook's sheet, and reading its rates as they are shown."""

import itertools
from collections.abc import Container, Iterator

from gridscan._errors import InputError
from gridscan.measurements.formats.cells import Row, number_in
from gridscan.measurements.formats.limits import MAX_TITLE_ROWS
from gridscan.measurements.formats.workbook import Special, Workbook
from gridscan.measurements.layouts import layout_of
from gridscan.measurements.measured import Doubt, listed
from gridscan.measurements.options import Options, option
from gridscan.measurements.rates.headers import find_header


def workbook_rows(content: bytes, options: Options, notes: list[str]) -> Iterator[Row]:
    """From the named sheet, or the only one with measurements."""
    book = Workbook(content)
    rows = book.rows(_choose_sheet(book, options, notes))
    top = list(itertools.islice(rows, MAX_TITLE_ROWS))
    if layout_of(top, options).counts:
        return map(_with_errors_shown, itertools.chain(top, rows))
    header = find_header(top, options)
    rate_columns = set(header.columns.values())
    below = itertools.chain(top[header.row :], rows)
    return itertools.chain(top[: header.row], (_as_shown(row, rate_columns) for row in below))


def _choose_sheet(book: Workbook, options: Options, notes: list[str]) -> str:
    names = list(book.sheets)
    if options.sheet is not None and options.sheet not in names:
        raise InputError(f"there is no sheet {options.sheet!r}; choose from {listed(names)}")
    if options.sheet is not None or len(names) == 1:
        return options.sheet or names[0]

    layouts, errors = {}, {}
    for name in names:
        try:
            top = list(itertools.islice(book.rows(name), MAX_TITLE_ROWS))
            layouts[name] = layout_of(top, options)
        except InputError as error:
            errors[name] = error
    holding = [name for name, layout in layouts.items() if layout.rates or layout.counts]
    if errors and not holding:
        raise next(iter(errors.values()))
    best = [name for name in layouts if layouts[name] == max(layouts.values())]
    if holding and len(best) > 1:
        raise InputError(
            f"the sheets {listed(best)} all hold measurements; choose one, as with "
            f"{option('sheet', best[0])}"
        )
    if others := [name for name in [*holding, *errors] if name != best[0]]:
        notes.append(
            Doubt(
                f"the sheet {best[0]!r} was read, and not {listed(others)}; if that is right, pass "
                f"{option('sheet', best[0])}"
            )
        )
    return best[0]


def _as_shown(row: Row, columns: Container[int]) -> Row:
    """Other columns are labels, which keep their plain values."""
    return [
        cell.shown if type(cell) is Special and column in columns else cell
        for column, cell in enumerate(row)
    ]


def _with_errors_shown(row: Row) -> Row:
    """A probability that is shown as 47% is 0.47 all the same."""
    return [cell.shown if type(cell) is Special and not _is_scaled(cell) else cell for cell in row]


def _is_scaled(cell: Special) -> bool:
    return bool(cell) and number_in(cell.shown) == number_in(cell)
