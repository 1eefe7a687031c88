"""From a table's rows of text to rates, with a status for every row."""

import itertools
import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from gridscan._errors import InputError
from gridscan.arrays.checks import Arrays
from gridscan.evaluation.batch import Points, States
from gridscan.lab.formats.cells import (
    COMMENT,
    MAX_TABLES,
    MAX_TITLE_ROWS,
    Row,
    Special,
    check_size,
    columns_of,
    has_numbers,
    is_a_number,
    numbers_in,
)
from gridscan.lab.measured import (
    NEAR_HALF,
    OK,
    Doubt,
    Guess,
    Measurements,
    one_after_another,
    pair_name,
    unique_name,
    why_unphysical,
)
from gridscan.lab.observations import doubt_processed, mentions_a_spread, row_of_spreads, runs_among
from gridscan.lab.options import ROLES_IN_COUNTS, FileOptions, column_option
from gridscan.lab.rates.headers import Header, account_for_other_columns, has_a_unit
from gridscan.lab.titles import Rate
from gridscan.question.settings import MAX_PARTIES, NO_STATE, Y_NAMES, onto_bounds, upper_bound

Fail = Callable[[np.integer, str], None]  # gives a row its status, unless it has one


def read_tables(
    header: Header, rows: Iterator[Row], options: FileOptions, notes: list[str], *, is_a_sheet: bool
) -> Measurements:
    """Of the rows below a `header`. Each further header starts a table of its own."""
    if options.state or options.qubits:
        unusable = "--state" if options.state else "--qubits"
        raise InputError(f"{unusable} is for counts, and this is a table of error rates")
    if any(isinstance(role, int) or role in ROLES_IN_COUNTS for role in header.roles.values()):
        raise InputError("--column names a column of counts, and this is a table of error rates")
    tables, to_read = [], [header]
    while to_read:
        header = to_read.pop()
        own_rows = _rows_below(header, rows, to_read, options, notes)
        shown = header.columns.values() if is_a_sheet else ()
        width = len(header.titles)
        texts = columns_of(own_rows, width + 2, shown)  # and the next cell, and any further notes
        filled = np.flatnonzero(np.any([column != "" for column in texts[:width]], axis=0))
        if not len(filled):
            continue
        # A stray comma pushes a row's last cell out of the table. Other text there is a note.
        shifted = texts[width][filled] != ""
        if is_a_sheet or width - 1 in header.columns.values():
            shifted[shifted] = list(map(is_a_number, texts[width][filled][shifted]))
        numbers = filled + header.row + 1
        labelled = [] if _names_runs(header) else [*header.others, width, width + 1]
        labels = {at: texts[at][filled] for at in labelled}
        is_run = runs_among(numbers, labels, [*header.titles, "", ""], options, notes)
        texts = [column[filled[is_run]] for column in texts[:width]]
        tables.append(_read_table(header, texts, numbers[is_run], shifted[is_run], options, notes))
        check_size(sum(len(table.status) for table in tables), 1)
        if len(tables) > MAX_TABLES:
            raise InputError(f"it has too many tables; the limit is {MAX_TABLES:,}")
    if not tables:
        raise InputError(f"there are no rows of data below the header in row {header.row}")
    return one_after_another(tables)


def _names_runs(header: Header) -> bool:
    """Whether the user has vouched that every row is a run."""
    return "run" in header.roles.values()


def _rows_below(
    header: Header,
    rows: Iterator[Row],
    to_read: list[Header],
    options: FileOptions,
    notes: list[str],
) -> Iterator[Row]:
    """Up to the next header, which is added to those `to_read`. A comment becomes an empty row."""
    first, last = min(header.columns.values()), max(header.columns.values())
    held: list[Row] = []  # rows with one text at most, which may be the next table's titles
    doubts: list[str] = []  # of headings, which matter only if some data follow them
    for number, row in enumerate(rows, header.row + 1):
        is_plain = len(row) > last and row[first][:1].isdigit() and row[last][:1].isdigit()
        if is_plain or all(map(is_a_number, header.rate_cells(row))):
            notes += doubts
            doubts.clear()
        elif following := header.next_in([*held[-1:], row], number, options):
            notes += doubts
            doubts.clear()
            # A log may repeat its header before every run, and is still one table.
            if held or row != header.titles or following.read_as != header.read_as:
                to_read.append(following)
                return
            row = []
        else:
            doubt_processed(row, notes, of_counts=False)
            if _heads_other_data(header, row):
                doubts.append(Doubt(f"what stands below row {number} may not be runs"))
            texts = {cell.strip() for cell in row} - {""}
            if row and COMMENT.match(row[0]):
                row = []
            elif len(texts) < 2 and not any(map(is_a_number, texts)) and len(held) < MAX_TITLE_ROWS:
                held.append(row)
                continue
        if held:
            yield from held
            held.clear()
        yield row
    yield from itertools.takewhile(any, held)  # what follows an empty row at the end is a footnote


def _heads_other_data(header: Header, row: Row) -> bool:
    """As a title about standard deviations does, or a header that names no rates."""
    cells = header.rate_cells(row)
    if any(map(is_a_number, cells)):
        return False
    titles = {cell for cell in cells if cell and type(cell) is not Special}
    is_like_a_header = len(titles) == len(cells) and not any(map(is_a_number, row))
    return (is_like_a_header and not COMMENT.match(row[0])) or any(map(mentions_a_spread, row))


def _read_table(
    header: Header,
    texts: list[np.ndarray],
    numbers: np.ndarray,
    shifted: np.ndarray,
    options: FileOptions,
    notes: list[str],
) -> Measurements:
    status = np.full(len(numbers), OK, object)

    def fail(index: np.integer, cause: str) -> None:
        if status[index] == OK:
            status[index] = f"row {numbers[index]}{cause}"

    for index in np.flatnonzero(shifted):
        fail(index, ": more cells than the header has; is a comma in a value not in quotes?")
    y_cells = [_is_blank(texts[header.columns[name]]) for name in Y_NAMES if name in header.columns]
    no_y = np.all(y_cells, axis=0) if y_cells else np.False_
    columns = {}
    for rate in sorted(header.columns, key=lambda rate: (rate in Y_NAMES, rate != "s1", str(rate))):
        cells = texts[header.columns[rate]]
        is_without_a = isinstance(rate, tuple) and rate[0] > 0
        optional = _is_blank(cells) if is_without_a else no_y & (rate in Y_NAMES)
        columns[rate] = _rates_in(header, rate, cells, optional, fail, notes)
        columns[rate][shifted] = np.nan

    counted = _parties_column(header, texts)
    parties = _parties_of_rows(header, counted, len(numbers), options, fail, notes)
    rates = _named(columns, parties)
    _check_states(rates, parties, no_y, fail)
    used = {*header.columns.values(), None if counted is None else header.parties_column}
    account_for_other_columns(header, texts, options, notes)
    _doubt_the_values(header, list(columns.values())[:2], numbers, options, notes)
    details = {"row": numbers, "parties": parties}
    patterns = np.transpose([1 - rates["Q_AB"], rates["Q_AB"]]) if (parties == 2).all() else None
    labels = _labels(header, texts, used)
    return Measurements(labels, rates, status, details, patterns, notes, [header.read_as])


def _is_blank(cells: np.ndarray) -> np.ndarray:
    return (cells == "") | (cells == "nan") | (cells == "NaN")


def _doubt_the_values(
    header: Header,
    rates: list[np.ndarray],
    numbers: np.ndarray,
    options: FileOptions,
    notes: list[str],
) -> None:
    if not _names_runs(header) and (index := row_of_spreads(np.transpose(rates))) is not None:
        cause = f"row {numbers[index]} is the spread of the rows above, and so may be no run"
        way = column_option("run", header.titles, *header.others[:1])
        notes.append(Doubt(options.with_advice(cause, {"if every row is a run": way})))
    if any(map(has_a_unit, header.above)) and not any(map(header.sign_of, header.columns.values())):
        notes.append(Guess("a unit above the header was not used; put it in each column's title"))


def _rates_in(
    header: Header, rate: Rate, cells: np.ndarray, optional: Any, fail: Fail, notes: list[str]
) -> np.ndarray:
    """One column's values, with NaN and a status for each that cannot be used."""
    title, sign = header.titles[header.columns[rate]], header.sign_of(header.columns[rate])
    values = onto_bounds(str(rate), numbers_in(cells, sign))
    highest = upper_bound(str(rate))
    bad = ~((values >= 0) & ((values <= highest) | (values < NEAR_HALF)))
    doubtful = False
    for index in np.flatnonzero(bad & ~optional):
        cause = _why_unusable(cells[index], values[index], highest, has_sign=bool(sign))
        fail(index, f", column {title!r}: {cause}")
        doubtful |= "ambiguous" in cause
    if doubtful:
        notes.append(
            f"column {title!r} may be in percent, yet its bare values in range were read as "
            "fractions"
        )
    return np.where(bad, np.nan, values)


def _parties_column(header: Header, texts: list[np.ndarray]) -> np.ndarray | None:
    """Its values, if the table has such a column and it holds numbers and not names."""
    column = header.parties_column
    return numbers_in(texts[column]) if column is not None and has_numbers(texts[column]) else None


def _parties_of_rows(
    header: Header,
    counted: np.ndarray | None,
    rows: int,
    options: FileOptions,
    fail: Fail,
    notes: list[str],
) -> np.ndarray:
    fixed = header.parties or options.parties
    if counted is None:
        if not fixed:
            notes.append("one bit error rate was read as that of three parties; see --parties")
        return np.full(rows, fixed or 3)
    allowed = [fixed] if fixed else range(2, MAX_PARTIES + 1)
    wrong = ~np.isin(counted, allowed)
    for index in np.flatnonzero(wrong):
        wanted = f"{fixed}, as for the rest of the table" if fixed else f"from 2 to {MAX_PARTIES}"
        fail(index, f": the number of parties must be {wanted}, not {counted[index]:g}")
    return np.where(wrong, fixed or 0, counted).astype(np.int64)


def _named(columns: dict[Rate, np.ndarray], parties: np.ndarray) -> Arrays:
    """Pairs by the names that they have for each number of parties, and sz as those pairs."""
    rates = {"s1": columns["s1"]}
    for count in np.unique(parties[parties > 0]).tolist():
        pairs = {rate: values for rate, values in columns.items() if isinstance(rate, tuple)}
        if "sz" in columns:
            every = itertools.combinations(range(count), 2)
            pairs = {pair: columns["sz"] for pair in every if not pair[0] or count == 3}
        for pair in sorted(pairs):
            name = pair_name(*pair, count)
            rates[name] = np.where(parties == count, pairs[pair], rates.get(name, np.nan))
    return rates | {name: columns[name] for name in Y_NAMES if name in columns}


def _check_states(rates: Arrays, parties: np.ndarray, no_y: Any, fail: Fail) -> None:
    """Among any three parties, no rate can exceed the sum of the other two."""
    for count in np.unique(parties).tolist():
        for trio in itertools.combinations(range(count), 3):
            names = [pair_name(*pair, count) for pair in itertools.combinations(trio, 2)]
            if all(name in rates for name in names):
                three = np.minimum([rates[name] for name in names], 0.5)
                physical = Points(three[0], *three).physical
                for index in np.flatnonzero(~physical & ~np.isnan(three).any(axis=0)):
                    fail(index, f": {why_unphysical({n: rates[n][index] for n in names})}")
    if "s5" in rates:
        states = States.from_rates(list(rates.values()))
        for index in np.flatnonzero(~states.physical & ~np.isnan(states.q[0]) & ~no_y):
            fail(index, f": {NO_STATE}")


def _why_unusable(cell: str, value: float, highest: float, *, has_sign: bool) -> str:
    if not cell:
        return "the cell is empty"
    if math.isnan(value):
        return f"{cell[:80]!r} is not a number"
    if not has_sign and "%" not in cell and 1 < value <= 100 * highest:
        return (
            f"a bare {cell[:40]} is ambiguous, being above 1; for a percentage write "
            f"{cell[:40]}% or add (%) to the header"
        )
    return f"{cell[:40]} is outside the range 0 to {highest:.0%}"


def _labels(header: Header, texts: list[np.ndarray], used: set[int | None]) -> Arrays:
    labels: dict[str, np.ndarray] = {}
    for position, (title, cells) in enumerate(zip(header.titles, texts, strict=True)):
        if position not in used and (title or any(cells)):
            labels[unique_name(title or f"column_{position + 1}", labels)] = cells
    return labels
