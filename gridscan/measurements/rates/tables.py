"""From a table's rows of text to rates, with a status for every row."""

import itertools
import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from gridscan._errors import InputError
from gridscan.arrays.checks import Arrays
from gridscan.measurements.formats.cells import TOTALS, columns_below, has_numbers, numbers_in
from gridscan.measurements.measured import (
    NEAR_HALF,
    OK,
    Measurements,
    pair_name,
    unique_name,
)
from gridscan.measurements.options import Options, is_a_rate
from gridscan.measurements.rates.headers import Header
from gridscan.measurements.rates.rivals import account_for_other_columns
from gridscan.measurements.titles import Rate
from gridscan.question.ranges import onto_bounds, upper_bound
from gridscan.question.settings import MAX_PARTIES, Y_NAMES
from gridscan.solve.points import Points
from gridscan.solve.states import NO_STATE, States, why_unphysical

Fail = Callable[[np.integer, str], None]  # gives a row its status, unless it has one


def read_table(
    header: Header, rows: Iterator[list[str]], options: Options, notes: list[str]
) -> Measurements:
    if options.state or options.qubits:
        unusable = "--state" if options.state else "--qubits"
        raise InputError(f"{unusable} is for counts, and this is a table of error rates")
    for role in header.roles.values():
        if not is_a_rate(role) and role not in ("parties", "ignore"):
            raise InputError(
                "--column names a column of counts, and this is a table of error rates"
            )
    first = next(rows, [])
    if with_units := header.with_units(first):
        header = with_units
    else:
        rows = itertools.chain([first], rows)
    texts, numbers, shifted = _without_totals(
        *columns_below(header.row, len(header.titles), rows), notes
    )
    if not len(numbers):
        raise InputError(f"there are no rows of data below the header in row {header.row}")
    status = np.full(len(numbers), OK, object)

    def fail(index: np.integer, cause: str) -> None:
        if status[index] == OK:
            status[index] = f"row {numbers[index]}{cause}"

    for index in np.flatnonzero(shifted):
        fail(index, ": more cells than the header has; is a comma in a value not in quotes?")
    y_cells = [texts[header.columns[name]] == "" for name in Y_NAMES if name in header.columns]
    no_y = np.all(y_cells, axis=0) if y_cells else np.False_
    columns = {}
    for rate in sorted(header.columns, key=lambda rate: (rate in Y_NAMES, rate != "s1", str(rate))):
        optional = no_y & (rate in Y_NAMES)
        columns[rate] = _rates_in(header, rate, texts[header.columns[rate]], optional, fail, notes)
        columns[rate][shifted] = np.nan

    counted = _parties_column(header, texts)
    parties = _parties_of_rows(header, counted, len(numbers), options, fail, notes)
    rates = _named(columns, parties)
    _check_states(rates, parties, no_y, fail)
    used = {*header.columns.values(), None if counted is None else header.parties_column}
    account_for_other_columns(header, texts, notes)
    details = {"row": numbers, "parties": parties}
    patterns = np.transpose([1 - rates["Q_AB"], rates["Q_AB"]]) if (parties == 2).all() else None
    labels = _labels(header, texts, used)
    return Measurements(labels, rates, status, details, patterns, notes, [header.read_as])


def _without_totals(
    texts: list[np.ndarray], numbers: np.ndarray, shifted: np.ndarray, notes: list[str]
) -> tuple[list[np.ndarray], np.ndarray, np.ndarray]:
    """A row that begins with a word like "Total" is no run."""
    first = next((column for column in texts if any(column)), texts[0])
    if TOTALS.isdisjoint(first.tolist()):
        return texts, numbers, shifted
    is_run = np.array([cell not in TOTALS for cell in first])
    if not is_run.any():  # then they are totals of nothing in this table
        return texts, numbers, shifted
    rows = ", ".join(map(str, numbers[~is_run][:12]))
    notes.append(f"a row of totals is no run, so these rows were left out: {rows}")
    return [column[is_run] for column in texts], numbers[is_run], shifted[is_run]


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
    options: Options,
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
        return f"{cell[:40]!r} is not a number"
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
