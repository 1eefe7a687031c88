"""Reading measurements of any kind."""

import itertools
import os
import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

from gridscan._errors import InputError
from gridscan.measurements.counts import from_json
from gridscan.measurements.counts.estimates import measurements_from
from gridscan.measurements.counts.records import Record
from gridscan.measurements.counts.rows import numbered_rows
from gridscan.measurements.counts.runs import runs_in
from gridscan.measurements.formats.cells import Row
from gridscan.measurements.formats.delimited import delimited_rows
from gridscan.measurements.formats.json_rows import keys_in, lists_of_objects, objects_as_rows
from gridscan.measurements.formats.json_tree import like_json, parse_json
from gridscan.measurements.formats.limits import MAX_BYTES, MAX_TITLE_ROWS
from gridscan.measurements.formats.text import decode, read_bytes, without_markdown
from gridscan.measurements.layouts import fit_of, reader_of_counts
from gridscan.measurements.measured import OVER_HALF, Measurements, listed
from gridscan.measurements.options import Options
from gridscan.measurements.rates.headers import find_header, likeness
from gridscan.measurements.rates.tables import read_table
from gridscan.measurements.sheets import workbook_rows
from gridscan.storage.paths import local_path


def read_source(source: Any, options: Options) -> Measurements:
    """From a path, or from Python objects that are shaped like JSON."""
    notes: list[str] = []
    if isinstance(source, str | os.PathLike):
        location = local_path(source)
        try:
            measurements = _read_file(location, options, notes)
        except InputError as error:
            raise InputError(f"{source}: {error}") from None
    else:
        measurements = _read_tree(like_json(source), options, notes)
    if measurements.over_half.any():
        notes.append(OVER_HALF)
    return measurements


def _read_file(path: Path, options: Options, notes: list[str]) -> Measurements:
    content = read_bytes(path, MAX_BYTES)
    if content.startswith(b"PK\x03\x04"):
        return _read_rows(workbook_rows(content, options, notes), options, notes)
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(
            "it is an old .xls or a password-protected workbook; save it as plain xlsx"
        )
    if options.sheet is not None:
        raise InputError("--sheet is for xlsx workbooks, and this is not one")
    text = without_markdown(decode(content, options.encoding, notes))
    del content
    if path.suffix.lower() == ".json" or re.match(r"\s*+(\[\s*+)?\{", text):
        return _read_tree(parse_json(text), options, notes)
    return _read_rows(delimited_rows(text, lambda top: fit_of(top, options)), options, notes)


def _read_rows(rows: Iterator[Row], options: Options, notes: list[str]) -> Measurements:
    if options.z is not None:
        raise InputError("--z and --x are for JSON, and this is a table; see --column")
    top = list(itertools.islice(rows, MAX_TITLE_ROWS))
    if read_counts := reader_of_counts(top, options):
        records = read_counts(numbered_rows(itertools.chain(top, rows)), options, notes)
        return measurements_from(runs_in(records, notes), options, notes)
    header = find_header(top, options)
    return read_table(header, itertools.chain(top[header.row :], rows), options, notes)


def _read_tree(tree: Any, options: Options, notes: list[str]) -> Measurements:
    """Tables of outcomes come first, then lists of projections, and then error rates."""
    if not options.columns and (runs := from_json.runs_in_tree(tree, options, notes)):
        return measurements_from(runs, options, notes)

    records: list[Record] = []
    for path, rows in lists_of_objects(tree):
        if read_counts := reader_of_counts(rows[:MAX_TITLE_ROWS], options):
            found = read_counts(numbered_rows(rows, first=0), options, notes)
            records += from_json.placed_under(path, found)
    if records:
        return measurements_from(runs_in(records, notes), options, notes)

    titles, *rows = objects_as_rows(tree, lambda keys: likeness(keys, options) > 0)
    if rows:
        header = replace(find_header([titles], options), row=0)
        return read_table(header, iter(rows), options, notes)
    if options.columns:
        raise InputError("no object in it has the keys that --column names; for counts, see --z")
    raise InputError(
        'there are no counts for Z and for X, as in the JSON object {"ZZZ": {"000": 14, ...}, '
        f'"XXX": {{...}}}}, and no error rates; its keys are {listed(keys_in(tree)) or "none"}. '
        "If two of them hold the counts, pass --z PATH --x PATH"
    )
