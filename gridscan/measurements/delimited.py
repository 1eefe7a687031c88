"""The rows of a CSV or TSV file."""

import csv
import io
import itertools
from collections.abc import Iterator

from gridscan._errors import InputError
from gridscan.measurements.headers import MAX_TITLE_ROWS, Header, find_header, likeness
from gridscan.measurements.tables import check_size

_DELIMITERS = "\t;,|"
_END = "\0"  # no text holds this, so a last row made of it shows whether a quote was left open


def delimited_rows(text: str) -> tuple[Header, Iterator[list[str]]]:
    """The header, found with whichever delimiter reveals it best, and the rows below it."""
    check_size(max(text.count("\n"), text.count("\r")) - MAX_TITLE_ROWS, 1)
    start = text[:1_000_000]
    delimiter = max(_DELIMITERS, key=lambda each: _best_likeness(start, each))
    header = find_header(itertools.islice(_rows(text, delimiter), MAX_TITLE_ROWS))
    return header, itertools.islice(_rows(text, delimiter), header.row, None)


def _best_likeness(text: str, delimiter: str) -> int:
    best = 0
    try:
        for row in itertools.islice(_rows(text, delimiter), MAX_TITLE_ROWS):
            best = max(best, likeness(row))
    except InputError:  # perhaps only with this delimiter; the chosen one is read again
        pass
    return best


def _rows(text: str, delimiter: str) -> Iterator[list[str]]:
    lines = itertools.chain(io.StringIO(text, newline=""), [_END])
    number = 0
    try:
        for number, row in enumerate(
            csv.reader(lines, delimiter=delimiter, skipinitialspace=True), 1
        ):
            if row and row[-1].endswith(_END):
                if row == [_END]:
                    return
                raise InputError(f"row {number}: a quotation mark is opened and never closed")
            yield row
    except csv.Error as error:
        raise InputError(f"row {number + 1}: {error}; is a quotation mark left open?") from None
