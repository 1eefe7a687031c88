"""Reading measurements of any kind: telling counts from error rates, and finding their layout."""

import functools
import itertools
import os
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from gridscan._errors import InputError
from gridscan.lab.counts import from_json, long_tables, wide_tables
from gridscan.lab.counts.records import (
    NumberedRow,
    Record,
    cleaned,
    is_a_count,
    is_written_out,
    numbered_rows,
)
from gridscan.lab.counts.runs import measurements_from, runs_in
from gridscan.lab.formats.cells import MAX_BYTES, MAX_TITLE_ROWS, Row
from gridscan.lab.formats.json_tree import (
    data_frame,
    keys_in,
    like_json,
    lists_of_objects,
    objects_as_rows,
)
from gridscan.lab.measured import OVER_HALF, Measurements, listed
from gridscan.lab.observations import doubt_processed, doubt_titles
from gridscan.lab.options import ROLES_IN_COUNTS, FileOptions
from gridscan.lab.rates.headers import find_header, likeness
from gridscan.lab.rates.tables import read_tables
from gridscan.lab.reading import Read, Reader, reading_of, with_trials
from gridscan.storage.paths import local_path

ReadCounts = Callable[[list[NumberedRow], FileOptions, list[str]], Iterator[Record]]

_LAYOUTS_OF_COUNTS = {  # the reader of each, by the test of a table's first rows
    long_tables.has_outcomes_down: long_tables.long_records,
    wide_tables.has_a_matrix: wide_tables.matrix_records,
    wide_tables.has_outcomes_across: wide_tables.wide_records,
}


def read_source(source: Any, options: FileOptions) -> Measurements:
    """From a path, or from Python objects that are shaped like JSON."""
    notes: list[str] = []
    if not isinstance(source, str | os.PathLike):
        return _read(functools.partial(_read_tree, like_json(source)), options, notes)
    location = local_path(source)
    reader = Reader("measurements", MAX_BYTES, _layout_of, _read_rows, _read_tree)
    try:
        return _read(reading_of(location, reader, options, notes), options, notes)
    except InputError as error:
        raise InputError(f"{source}: {error}") from None


def _read(read: Read, options: FileOptions, notes: list[str]) -> Measurements:
    def remarks_with(others: FileOptions) -> list[str] | None:
        found = read(others, [])
        return None if found.failed.all() else [*found.notes, *set(found.status)]

    measurements = read(with_trials(options, remarks_with), notes)
    if measurements.over_half.any():
        notes.append(OVER_HALF)
    return measurements


class Layout(NamedTuple):
    """What a table's first rows show. The greater of two is the likelier table."""

    rates: int  # how many a header names, if that is enough for a result
    counts: bool
    some_rate: bool

    @property
    def is_complete(self) -> bool:
        return bool(self.rates or self.counts)


def _layout_of(top: Sequence[Row], options: FileOptions) -> Layout:
    named = max((likeness(row, options) for row in top), default=0)
    if named > 1 and not any(role in ROLES_IN_COUNTS for role, _ in options.columns):
        return Layout(rates=named, counts=False, some_rate=True)
    return Layout(rates=0, counts=_reader_of_counts(top, options) is not None, some_rate=named > 0)


def _reader_of_counts(top: Sequence[Row], options: FileOptions) -> ReadCounts | None:
    rows = [] if options.names_a_rate else numbered_rows(top)
    return next((read for fits, read in _LAYOUTS_OF_COUNTS.items() if fits(rows, options)), None)


def _records_in(
    rows: list[NumberedRow], options: FileOptions, notes: list[str]
) -> Iterator[Record]:
    # These rows leave out the blank ones, so their top may reach further than the one first seen.
    read = _reader_of_counts([row.cells for row in rows[:MAX_TITLE_ROWS]], options)
    if read is None:
        raise InputError("its first rows hold counts, but later ones do not")
    # Any title, label or note may say so, but for the header of some other column of numbers.
    pairs = itertools.pairwise([*rows, NumberedRow(0, [])])
    remarks = {
        cell
        for row, below in pairs
        for at, cell in enumerate(row.cells)
        if not is_a_count(cell) and not (is_a_count(below.cell(at)) and len(set(row.cells)) > 1)
    }
    doubt_processed(sorted(remarks), notes)
    return read(rows, options, notes)


def _read_rows(
    rows: Iterator[Row], options: FileOptions, notes: list[str], *, sheet: str | None = None
) -> Measurements:
    if options.z is not None:
        raise InputError("--z and --x are for JSON, and this is a table; see --column")
    top = list(itertools.islice(rows, MAX_TITLE_ROWS))
    are_counts = _layout_of(top, options).counts
    doubt_processed([sheet or ""], notes, of_counts=are_counts)
    if are_counts:
        records = _records_in(numbered_rows(itertools.chain(top, rows)), options, notes)
        return measurements_from(runs_in(records, options, notes), options, notes)
    header = find_header(top, options)
    for titles in top[: max(header.row - 1, 0)]:
        doubt_titles(titles, notes)
    below = itertools.chain(top[header.row :], rows)
    return read_tables(header, below, options, notes, is_a_sheet=sheet is not None)


def _read_tree(tree: Any, options: FileOptions, notes: list[str]) -> Measurements:
    """Tables of outcomes come first, then lists of projections, and then error rates."""
    rows = data_frame(tree)
    are_outcomes = is_written_out([cleaned(row[0]) for row in rows[1:]])
    is_a_table = (
        _layout_of(rows[:1], options).rates or _layout_of(rows[:MAX_TITLE_ROWS], options).counts
    )
    if is_a_table and not are_outcomes and options.z is None:
        return _read_rows(iter(rows), options, notes)
    if not options.columns and (runs := from_json.runs_in_tree(tree, options, notes)):
        return measurements_from(runs, options, notes)

    records: list[Record] = []
    for path, rows in lists_of_objects(tree):
        if _layout_of(rows[:MAX_TITLE_ROWS], options).counts:
            doubt_processed(path, notes)
            found = _records_in(numbered_rows(rows, first=0), options, notes)
            records += from_json.placed_under(path, found)
    if records:
        return measurements_from(runs_in(records, options, notes), options, notes)

    titles, *rows = objects_as_rows(tree, lambda keys: likeness(keys, options) > 0)
    if rows:
        header = replace(find_header([titles], options), row=0)
        return read_tables(header, iter(rows), options, notes, is_a_sheet=False)
    if options.columns:
        raise InputError("no object in it has the keys that --column names; for counts, see --z")
    raise InputError(
        'there are no counts for Z and for X, as in the JSON object {"ZZZ": {"000": 14, ...}, '
        f'"XXX": {{...}}}}, and no error rates; its keys are {listed(keys_in(tree)) or "none"}. '
        "If two of them hold the counts, see --z and --x"
    )
