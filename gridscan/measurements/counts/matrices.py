"""Two parties' counts as a matrix: a row for each letter of A, and a column for each of B."""

import itertools
from collections.abc import Iterator

from gridscan._errors import InputError
from gridscan.measurements.counts.records import LETTERS, Origin, Record, cleaned
from gridscan.measurements.counts.rows import TOTAL, NumberedRow, count_in, is_a_count
from gridscan.measurements.formats.limits import MAX_COLUMNS
from gridscan.measurements.options import Options, column_option


def fits(rows: list[NumberedRow], options: Options) -> bool:
    pairs = itertools.pairwise(rows)
    return any(
        _letters_across(above) and _letter_at_the_side(below, above) for above, below in pairs
    )


def records(rows: list[NumberedRow], options: Options, notes: list[str]) -> Iterator[Record]:
    """Several matrices may stand below each other, each with its own row of letters."""
    if any(role != "ignore" for role, _ in options.columns):
        raise InputError("for a matrix of counts, --column can only ignore a column")
    header = None
    for row in rows:
        if _letters_across(row):
            header = row
        elif header and _letter_at_the_side(row, header):
            yield from _records_in(row, header, options)
        elif header and any(map(is_a_count, row.cells)):
            raise InputError(f"row {row.number} has numbers, but no letter like H or D before them")


def _records_in(row: NumberedRow, header: NumberedRow, options: Options) -> Iterator[Record]:
    options.check_columns(header.cells)
    own_letter, letters = _letter_at_the_side(row, header), _letters_across(header)
    ignored = options.roles_in(header.cells)
    origin = Origin(place="the matrix", projections=True, lists_zeros=True)
    for position in range(min(letters), len(row.cells)):
        cell, title = row.cell(position), header.cell(position)
        if not cell or position in ignored or TOTAL.fullmatch(title):
            continue
        if position in letters:
            yield Record("", "", own_letter + letters[position], count_in(cell, row.number), origin)
        elif is_a_count(cell):
            fault = f"row {row.number}: column {position + 1} has numbers but no letter above them"
            way = column_option("ignore", [*header.cells, *[""] * len(row.cells)], position)
            raise InputError(options.with_advice(fault, {"to leave it out": way}))


def _letters_across(row: NumberedRow) -> dict[int, str]:
    cells = {at: cleaned(cell[:20]) for at, cell in enumerate(row.cells[:MAX_COLUMNS]) if at}
    letters = {position: cell for position, cell in cells.items() if cell in LETTERS}
    return letters if len(letters) > 1 and not any(map(is_a_count, row.cells[1:])) else {}


def _letter_at_the_side(row: NumberedRow, header: NumberedRow) -> str:
    first = min(_letters_across(header))
    letter = cleaned(row.cell(first - 1)[:20])
    return letter if letter in LETTERS and any(map(is_a_count, row.cells[first:])) else ""
