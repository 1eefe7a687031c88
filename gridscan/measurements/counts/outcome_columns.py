"""Finding the outcomes of a table that has one in each row."""

import collections
import itertools
import re
from typing import NamedTuple

from gridscan.measurements.counts.records import LETTERS, cleaned, is_lettered
from gridscan.measurements.counts.rows import NumberedRow, column_for, is_a_count
from gridscan.measurements.formats.limits import MAX_COLUMNS
from gridscan.measurements.options import Options
from gridscan.measurements.titles import party_named, squeezed

_OUTCOME_TITLE = re.compile("outcomes?|bits|bitstrings?|results?")
_BITS = re.compile("[01]+|0X[0-9A-F]+")


class OutcomeColumns(NamedTuple):
    positions: tuple[int, ...]  # the column with the whole outcome, or one for each party
    first: int  # the index of the first row of counts
    in_letters: bool


def find_outcomes(top: list[NumberedRow], options: Options) -> OutcomeColumns | None:
    for index, (header, below) in enumerate(itertools.pairwise(top)):
        if places := _named_outcome_columns(header.cells, options):
            in_letters = is_lettered("".join(cleaned(below.cell(at)[:60]) for at in places))
            return OutcomeColumns(places, index + 1, in_letters)

    with_a_count = [row for row in top if any(map(is_a_count, row.cells[:MAX_COLUMNS]))] or top
    found = collections.Counter(filter(None, map(_lettered_outcome_in, with_a_count)))
    for places, row_count in found.most_common(1):
        if row_count > 1:
            first = next(at for at, row in enumerate(top) if _has_letters(row, places))
            return OutcomeColumns(places, first, in_letters=True)

    for index, (header, below) in enumerate(itertools.pairwise(top)):
        if places := _columns_of_bits(header.cells, below, options):
            return OutcomeColumns(places, index + 1, in_letters=False)
        if all(_is_setting_bits_and_count(row) for row in (header, below)):
            return OutcomeColumns((1,), index, in_letters=False)
    return None


def _named_outcome_columns(titles: list[str], options: Options) -> tuple[int, ...]:
    roles = options.roles_in(titles)
    places = tuple(at for at, role in roles.items() if role == "outcome" or isinstance(role, int))
    return places if len(roles) == len(options.columns) else ()


def _lettered_outcome_in(row: NumberedRow) -> tuple[int, ...]:
    """The cell with a whole outcome, or else the neighbouring ones with a letter for each party."""
    cells = [cleaned(cell[:60]) for cell in row.cells[:MAX_COLUMNS]]
    stretches = itertools.groupby(range(len(cells)), lambda column: cells[column] in LETTERS)
    spelled = max((tuple(each) for letters, each in stretches if letters), key=len, default=())
    whole = ((column,) for column, cell in enumerate(cells) if is_lettered(cell))
    return next(whole, spelled if len(spelled) > 1 else ())


def _has_letters(row: NumberedRow, places: tuple[int, ...]) -> bool:
    return is_lettered("".join(cleaned(row.cell(position)) for position in places))


def _columns_of_bits(titles: list[str], below: NumberedRow, options: Options) -> tuple[int, ...]:
    """Bits do not show their setting, so they need a column for that."""
    titles = titles[:MAX_COLUMNS]
    if column_for("basis", titles, options) is None:
        return ()
    with_bits = [at for at in range(len(titles)) if _BITS.fullmatch(cleaned(below.cell(at)[:200]))]
    whole = [at for at in with_bits if _OUTCOME_TITLE.fullmatch(squeezed(titles[at]))]
    by_party = [at for at in with_bits if party_named(titles[at]) is not None]
    return tuple(whole[:1] or (by_party if len(by_party) > 1 else ()))


def _is_setting_bits_and_count(row: NumberedRow) -> bool:
    if len(row.cells) != 3 or not re.fullmatch("[XYZxyz]+", row.cells[0]):
        return False
    return bool(_BITS.fullmatch(cleaned(row.cells[1][:200]))) and is_a_count(row.cells[2])
