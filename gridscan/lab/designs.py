"""A design in a file: a header that names the model's parameters, and a row for each point."""

import functools
import itertools
import re
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from gridscan._errors import InputError
from gridscan.arrays.checks import warn_caller
from gridscan.lab.formats.cells import (
    COMMENT,
    MAX_BYTES,
    MAX_TITLE_ROWS,
    Row,
    columns_of,
    is_a_number,
    numbers_in,
)
from gridscan.lab.formats.json_tree import data_frame, objects_as_rows
from gridscan.lab.measured import Doubt
from gridscan.lab.options import FileOptions
from gridscan.lab.reading import Reader, reading_of
from gridscan.lab.titles import squeezed
from gridscan.scans.design_tables import Table, name_and_units
from gridscan.storage.paths import local_path

_WHOLE = re.compile(r"(?:[-+]?[0-9]{1,19}\n)+")
_IN_THOUSANDS = re.compile(r"[-+]?[1-9][0-9]{0,2},[0-9]{3}")
_OF_A_TOTAL = re.compile(r"(?i)\W*((grand|sub)?\W*totals?|sum)\W*")  # a mean can be a setting
_OF_AN_INDEX = re.compile(r"|Unnamed: 0|index|key|row")  # as pandas and gridscan title one


class Likeness(NamedTuple):
    parameters: int

    @property
    def is_complete(self) -> bool:
        return self.parameters > 0


def table_in_file(path: Any, parameters: Sequence[str], **reading: Any) -> Table:
    wanted = {squeezed(name) for name in parameters}
    layout_of, from_rows = (
        functools.partial(_best_likeness, wanted),
        functools.partial(_in_rows, wanted),
    )
    reader = Reader(
        "a design", MAX_BYTES, layout_of, from_rows, functools.partial(_in_tree, wanted)
    )
    notes: list[str] = []
    try:
        options = FileOptions.checked(**reading)
        table = reading_of(local_path(path), reader, options, notes)(options, notes)
        if doubts := [note for note in notes if isinstance(note, Doubt)]:
            raise InputError(f"{doubts[0]}; see --sheet and --encoding")
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    for note in notes:
        warn_caller(f"{path}: {note}")
    return table


def _likeness(wanted: set[str], row: Row) -> Likeness:
    """A model that takes any keyword has no names to look for."""
    titles = [squeezed(name_and_units(cell)[0]) for cell in row]
    if wanted:
        return Likeness(len(wanted.intersection(titles)))
    return Likeness(0 if any(map(is_a_number, row)) else sum(map(bool, titles)))


def _best_likeness(wanted: set[str], top: Sequence[Row], options: FileOptions) -> Likeness:
    return max((_likeness(wanted, row) for row in top), default=Likeness(0))


def _in_tree(wanted: set[str], tree: Any, options: FileOptions, notes: list[str]) -> Table:
    rows = data_frame(tree)
    if not _best_likeness(wanted, rows[:1], options).is_complete:
        rows = objects_as_rows(tree, lambda keys: _likeness(wanted, keys).is_complete)
    return _in_rows(wanted, iter(rows), options, notes)


def _in_rows(
    wanted: set[str], rows: Iterator[Row], options: FileOptions, notes: list[str], sheet: Any = None
) -> Table:
    numbered = enumerate(rows, 1)
    top = list(itertools.islice(numbered, MAX_TITLE_ROWS))
    number, header = max(top, key=lambda each: _likeness(wanted, each[1]), default=(0, []))
    if not _likeness(wanted, header).is_complete:
        raise InputError("no header names a parameter of the model")
    titles = [header[0].lstrip("# "), *(cell.strip() for cell in header[1:])]
    numbers: list[int] = []

    def settings() -> Iterator[Row]:
        for at, row in itertools.chain(top[number:], numbered):
            if row and _OF_A_TOTAL.fullmatch(row[0]):
                notes.append(f"row {at} is a total and no setting, so it was left out")
            elif "".join(row).strip() and not COMMENT.match(row[0]):
                numbers.append(at)
                yield row

    *texts, beyond = columns_of(settings(), len(titles) + 1, range(len(titles)))
    if not numbers:
        raise InputError(f"there are no rows below the header in row {number}")
    if (has_more := np.flatnonzero([bool(cell.strip()) for cell in beyond])).size:
        raise InputError(f"row {numbers[has_more[0]]} has more cells than the header")
    table = Table([], [])
    for at, (title, cells) in enumerate(zip(titles, texts, strict=True)):
        is_a_parameter = squeezed(name_and_units(title)[0]) in wanted
        if not title and not any(cells):
            continue
        values = _values_in(title, cells, numbers, is_a_parameter)
        if not any(table) and not is_a_parameter and _OF_AN_INDEX.fullmatch(title):
            table.levels.append(("", values))
        else:
            table.columns.append((title or f"column {at + 1}", values))
    return table


def _values_in(title: str, cells: np.ndarray, rows: list[int], is_a_parameter: bool) -> np.ndarray:
    """Whole numbers stay whole. A column of labels is text unless most of it is numbers."""
    if _WHOLE.fullmatch("\n".join([*cells, ""])):
        whole = list(map(int, cells))
        if min(whole) >= -(2**63) and max(whole) < 2**63:
            return np.array(whole, np.int64)
    if all(cell.casefold() in ("true", "false") for cell in cells):
        return np.array([cell.casefold() == "true" for cell in cells])
    values = numbers_in(cells)
    unread = np.flatnonzero(np.isnan(values))
    if not is_a_parameter:
        return cells if 2 * len(unread) >= len(cells) else values
    if unread.size:
        at = unread[0]
        raise InputError(
            f"row {rows[at]}, column {title[:40]}: cannot read {cells[at][:40]!r} as a number"
        )
    with_commas = [cell for cell in cells if "," in cell]
    if with_commas and all(map(_IN_THOUSANDS.fullmatch, with_commas)):
        raise InputError(
            f"column {title[:40]}: the comma in {with_commas[0]!r} may be a decimal mark or stand "
            "between thousands; write the numbers without one"
        )
    if "%" in title and any("%" in cell for cell in cells):
        raise InputError(f"column {title[:40]}: write % either in its title or in its cells")
    return values
