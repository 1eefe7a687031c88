"""Reading measurements of any kind."""

import itertools
import os
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from gridscan._errors import InputError
from gridscan.measurements.coincidences import coincidence_tables
from gridscan.measurements.counts import measurements_from
from gridscan.measurements.delimited import delimited_rows
from gridscan.measurements.headers import MAX_TITLE_ROWS, find_header
from gridscan.measurements.json_tree import like_json, parse_json
from gridscan.measurements.layouts import layout_of
from gridscan.measurements.nested_counts import nested_tables
from gridscan.measurements.records import OVER_HALF, Measurements, Options
from gridscan.measurements.tables import read_table
from gridscan.measurements.text import decode, read_bytes
from gridscan.storage.paths import local_path

MAX_BYTES = 250_000_000


def read_source(source: Any, options: Options) -> Measurements:
    notes: list[str] = []
    if isinstance(source, str | os.PathLike):
        location = local_path(source)
        try:
            measurements = _read_file(location, options, notes)
        except InputError as error:
            raise InputError(f"{source}: {error}") from None
    else:
        measurements = measurements_from(nested_tables(like_json(source), notes), options, notes)
    if measurements.over_half.any():
        notes.append(OVER_HALF)
    return measurements


def _read_file(path: Path, options: Options, notes: list[str]) -> Measurements:
    content = read_bytes(path, MAX_BYTES)
    if content.startswith(b"PK\x03\x04"):
        from gridscan.measurements.workbook import workbook_rows

        return _read_rows(workbook_rows(content, options, notes), options, notes)
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(
            "it is an old .xls or a password-protected workbook; save it as plain xlsx"
        )
    if options.sheet is not None:
        raise InputError("--sheet is for xlsx workbooks, and this is not one")
    text = decode(content, options.encoding, notes)
    if path.suffix.lower() == ".json" or re.match(r"\s*(\[\s*)?\{", text):
        return measurements_from(nested_tables(parse_json(text), notes), options, notes)
    return _read_rows(delimited_rows(text), options, notes)


def _read_rows(rows: Iterator[list[str]], options: Options, notes: list[str]) -> Measurements:
    top = list(itertools.islice(rows, MAX_TITLE_ROWS))
    if layout_of(top).coincidences:
        return measurements_from(
            coincidence_tables(itertools.chain(top, rows), notes), options, notes
        )
    header = find_header(top, options.parties)
    return read_table(header, itertools.chain(top[header.row :], rows), options, notes)
