"""Two parties' counts as a matrix: a row for each letter of A, and a column for each of B."""

import itertools
from collections.abc import Iterator

from gridscan._errors import InputError
from gridscan.measurements.counts.records import LETTERS, Origin, Record, cleaned
from gridscan.measurements.counts.rows import NumberedRow, count_in, is_a_count
from gridscan.measurements.formats.cells import TOTALS
from gridscan.measurements.formats.limits import MAX_COLUMNS
from gridscan.measurements.options import Options


def fits(rows: list[NumberedRow], options: Options) -> bool:
    pairs = itertools.pairwise(rows)
    return any(
        _letters_across(above) and _letter_at_the_side(below, above) for above, below in pairs
    )


def records(rows: list[NumberedRow], options: Options, notes: list[str]) -> Iterator[Record]:
    """Several matrices may stand below each other, each with its own row of letters."""
    if options.columns:
        raise InputError("--column is not for a matrix of counts")
    origin, header = Origin(place="the matrix", projections=True), None
    for row in rows:
        if _letters_across(row):
            header = row
        elif header and (letter := _letter_at_the_side(row, header)):
            letters = _letters_across(header)
            for position in range(min(letters), len(row.cells)):
                if position in letters and row.cell(position):
                    count = count_in(row.cell(position), row.number)
                    yield Record("", "", letter + letters[position], count, origin)
                elif row.cell(position) and header.cell(position) not in TOTALS:
                    raise InputError(f"row {row.number}: column {position + 1} has no letter above")
        elif header and any(map(is_a_count, row.cells)):
            raise InputError(f"row {row.number} has numbers, but no letter like H or D before them")


def _letters_across(row: NumberedRow) -> dict[int, str]:
    cells = {at: cleaned(cell[:20]) for at, cell in enumerate(row.cells[:MAX_COLUMNS]) if at}
    letters = {position: cell for position, cell in cells.items() if cell in LETTERS}
    return letters if len(letters) > 1 and not any(map(is_a_count, row.cells[1:])) else {}


def _letter_at_the_side(row: NumberedRow, header: NumberedRow) -> str:
    first = min(_letters_across(header))
    letter = cleaned(row.cell(first - 1)[:20])
    return letter if letter in LETTERS and any(map(is_a_count, row.cells[first:])) else ""
