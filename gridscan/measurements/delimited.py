"""The rows of a CSV or TSV file."""

import contextlib
import csv
import io
import itertools
from collections.abc import Iterator

from gridscan._errors import InputError
from gridscan.measurements.cells import check_size
from gridscan.measurements.headers import MAX_TITLE_ROWS
from gridscan.measurements.layouts import Layout, layout_of

_DELIMITERS = "\t;,|"
_END = "\0"  # no text holds this, so a last row made of it shows whether a quote was left open


def delimited_rows(text: str) -> Iterator[list[str]]:
    """With whichever delimiter reveals the table best."""
    check_size(max(text.count("\n"), text.count("\r")) - MAX_TITLE_ROWS, 1)
    return _rows(text, max(_DELIMITERS, key=lambda each: _fit(text[:1_000_000], each)))


def _fit(text: str, delimiter: str) -> tuple[Layout, int]:
    top: list[list[str]] = []
    with contextlib.suppress(InputError):  # perhaps only with this one; the chosen is read again
        top.extend(itertools.islice(_rows(text, delimiter), MAX_TITLE_ROWS))
    layout = layout_of(top)
    return layout, 0 if any(layout) else max(map(len, top), default=0)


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
