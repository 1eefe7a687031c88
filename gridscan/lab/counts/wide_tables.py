"""Counts side by side: a column for each outcome, or two parties' letters as a matrix."""

import collections
import itertools
import re
from collections.abc import Iterator

import numpy as np

from gridscan._errors import InputError
from gridscan.lab.counts.records import (
    LETTERS,
    TOTAL,
    NumberedRow,
    Origin,
    Record,
    cleaned,
    column_for,
    count_in,
    is_a_count,
    is_lettered,
    records_of_each_table,
    setting_in,
    setting_of,
)
from gridscan.lab.formats.cells import MAX_COLUMNS, MAX_TITLE_ROWS
from gridscan.lab.observations import runs_among
from gridscan.lab.options import FileOptions, column_option

_COUNT_WORD = re.compile("^(n|c|cc|counts?|coinc(idences?)?)[ _(]+", re.I)
_FEWEST_OUTCOMES = 3  # fewer titles like HV or AD may well mean something else


def has_outcomes_across(rows: list[NumberedRow], options: FileOptions) -> bool:
    return _header_among(rows, options) is not None


def wide_records(
    rows: list[NumberedRow], options: FileOptions, notes: list[str]
) -> Iterator[Record]:
    yield from records_of_each_table(
        rows[_header_among(rows, options) :],
        is_header=lambda row: len(_outcomes_across(row.cells, options)) >= _FEWEST_OUTCOMES,
        read=lambda table: _records_below(table[0].cells, table[1:], options, notes),
    )


def _records_below(
    titles: list[str], data: list[NumberedRow], options: FileOptions, notes: list[str]
) -> Iterator[Record]:
    options.check_columns(titles)
    outcomes, basis = _outcomes_across(titles, options), column_for("basis", titles, options)
    if all(setting for setting, _ in outcomes.values()):
        basis = None
    data = [row for row in data if any(row.cells[: len(titles)])]  # the others are notes
    others = [at for at in range(len(titles)) if at not in (*outcomes, *options.roles_in(titles))]
    labels = {at: np.array([row.cell(at) for row in data], object) for at in others}
    is_run = runs_among(np.array([row.number for row in data]), labels, titles, options, notes)
    data = list(itertools.compress(data, is_run))
    names = _run_names(data, titles, [at for at in others if at != basis], basis, options)
    for name, row in zip(names, data, strict=True):
        if is_a_count(row.cell(len(titles))):
            raise InputError(f"row {row.number}: more cells than the header has")
        setting_of_row = "" if basis is None else setting_in(row.cell(basis), row.number)
        origin = Origin(place=f"row {row.number}", projections=True, lists_zeros=True)
        for position, (setting, outcome) in outcomes.items():
            count = count_in(row.cell(position), row.number)
            yield Record(name, setting or setting_of_row, outcome, count, origin)


def _header_among(rows: list[NumberedRow], options: FileOptions) -> int | None:
    for index, (row, below) in enumerate(itertools.pairwise(rows[:MAX_TITLE_ROWS])):
        outcomes = _outcomes_across(row.cells, options)
        if len(outcomes) >= _FEWEST_OUTCOMES and any(is_a_count(below.cell(at)) for at in outcomes):
            return index
    return None


def _outcomes_across(titles: list[str], options: FileOptions) -> dict[int, tuple[str, str]]:
    """The setting, if the title gives one, and the outcome, of titles like HH, ZZ_01 or 01."""
    titles = titles[:MAX_COLUMNS]
    has_basis, taken = column_for("basis", titles, options) is not None, options.roles_in(titles)
    outcomes = {}
    for position, title in enumerate(titles):
        name = cleaned(_COUNT_WORD.sub("", title[:60]))
        bits = re.fullmatch("([XYZ]*):?([01]{2,})", name)
        if position in taken:
            continue
        if is_lettered(name):
            outcomes[position] = ("" if has_basis else setting_of(name), name)
        elif bits and (bits[1] or has_basis):
            outcomes[position] = (bits[1], bits[2])
    lengths = collections.Counter(len(outcome) for _, outcome in outcomes.values())
    usual = max(lengths, key=lengths.__getitem__, default=0)
    return {position: each for position, each in outcomes.items() if len(each[1]) == usual}


def _run_names(
    data: list[NumberedRow],
    titles: list[str],
    others: list[int],
    basis: int | None,
    options: FileOptions,
) -> list[str]:
    """By the column for runs, or else by all the other columns, such as an angle or a length."""
    if basis is not None and len({row.cell(basis) for row in data}) == len(data):
        return [""] * len(data)
    if (run := column_for("run", titles, options)) is not None:
        names = [row.cell(run) for row in data]
    else:
        names = [", ".join(f"{titles[at]} {row.cell(at)}".strip() for at in others) for row in data]
    if basis is None and len(set(names)) < len(names):
        return [f"{name} (row {row.number})".strip() for name, row in zip(names, data, strict=True)]
    return names


def has_a_matrix(rows: list[NumberedRow], options: FileOptions) -> bool:
    pairs = itertools.pairwise(rows)
    return any(
        _letters_across(above) and _letter_at_the_side(below, above) for above, below in pairs
    )


def matrix_records(
    rows: list[NumberedRow], options: FileOptions, notes: list[str]
) -> Iterator[Record]:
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


def _records_in(row: NumberedRow, header: NumberedRow, options: FileOptions) -> Iterator[Record]:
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
