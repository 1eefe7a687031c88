"""The rows of a CSV or TSV file."""

import contextlib
import csv
import io
import itertools
import re
from collections.abc import Callable, Iterator
from typing import Any

from gridscan._errors import InputError
from gridscan.measurements.formats.cells import Row
from gridscan.measurements.formats.limits import MAX_TITLE_ROWS, WIDEST_SHEET, check_size, too_wide

_DELIMITERS = "\t;,|"
_END = "\0"  # no text holds this, so a last row made of it shows whether a quote was left open
_LINE_END = re.compile("\r\n?|\n")
_PIECE = 1 << 20  # characters that are split into lines at a time
_LONGEST_ROW = 10 * _PIECE


def delimited_rows(text: str, fit: Callable[[list[Row]], Any]) -> Iterator[Row]:
    """With the delimiter under which the first rows have the highest `fit`."""
    tops = {delimiter: _top(text[:_PIECE], delimiter) for delimiter in _DELIMITERS}
    delimiter = max(tops, key=lambda each: fit(tops[each]))
    lines = max(text.count("\n"), text.count("\r")) - MAX_TITLE_ROWS
    filled_cells = [sum(map(bool, row)) for row in tops[delimiter] if any(row)]
    check_size(lines, min(filled_cells[-10:], default=1))
    return _rows(text, delimiter)


def _top(text: str, delimiter: str) -> list[Row]:
    top: list[Row] = []
    with contextlib.suppress(InputError):  # perhaps only with this one; the chosen is read again
        top.extend(itertools.islice(_rows(text, delimiter), MAX_TITLE_ROWS))
    return top


def _rows(text: str, delimiter: str) -> Iterator[Row]:
    number = 0

    def pieces() -> Iterator[io.StringIO]:
        start = row_began = rows_before = 0
        while start < len(text):
            if number > rows_before:
                row_began, rows_before = start, number
            line_end = _LINE_END.search(text, start + _PIECE)
            stop = line_end.end() if line_end else len(text)
            if stop - row_began > _LONGEST_ROW:
                raise InputError(f"a row is too long; the limit is {_LONGEST_ROW:,} characters")
            yield io.StringIO(text[start:stop], newline="")
            start = stop

    lines = itertools.chain(itertools.chain.from_iterable(pieces()), [_END])
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    try:
        for number, row in enumerate(reader, 1):
            if len(row) > WIDEST_SHEET:
                raise too_wide(number)
            if row and row[-1].endswith(_END):
                if row == [_END]:
                    return
                raise InputError(f"row {number}: a quotation mark is opened and never closed")
            yield row
    except csv.Error as error:
        raise InputError(f"row {number + 1}: {error}; is a quotation mark left open?") from None
