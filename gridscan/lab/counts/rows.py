"""What the readers of counts in rows share."""

import itertools
import re
import unicodedata
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple

from gridscan._errors import InputError
from gridscan.lab.counts.records import PLUS_MINUS, Record, cleaned, is_lettered, is_written_out
from gridscan.lab.formats.cells import (
    COMMENT,
    MAX_TITLE_ROWS,
    Row,
    as_shown,
    check_size,
    is_repeated,
    number_in,
)
from gridscan.lab.options import Options
from gridscan.lab.titles import is_a_time, setting_named, squeezed

_NUMBER = r"[-+]?[0-9][0-9.,\s]*([eE][-+]?[0-9]+)?"
_ANY_COUNT = re.compile(rf"{_NUMBER}(\s*{PLUS_MINUS}\s*{_NUMBER})?")
_UNIT = re.compile(r"[(\[][^0-9,]*[)\]]|(1|counts)/s|[mµμun]?s|min|k?Hz|k?m|cps|deg|dB|[%#°-]")
_BASIS_TITLE = re.compile("(measurement|meas)?(bas[ie]s|setting)|pauli|observable|measurement")
TOTAL = re.compile("(grand |sub)?totals?:?|sum:?", re.I)
_RUN_TITLE = re.compile("run(id|no)?|label|name|state|dataset")


class NumberedRow(NamedTuple):
    number: int  # as a spreadsheet counts
    cells: list[str]

    def cell(self, position: int) -> str:
        return self.cells[position] if position < len(self.cells) else ""


def numbered_rows(rows: Iterable[Row], *, first: int = 1) -> list[NumberedRow]:
    """Without empty rows, totals and a row of units, and without empty cells at a row's end."""
    kept: list[NumberedRow] = []
    for number, row in enumerate(rows, first):
        cells = [cell.strip() for cell in row]
        while cells and not cells[-1]:
            cells.pop()
        if kept and number <= MAX_TITLE_ROWS and _are_units(cells, titles=kept[-1].cells):
            kept[-1] = NumberedRow(kept[-1].number, _with_units_of_time(kept[-1].cells, cells))
        elif cells and not (any(map(TOTAL.fullmatch, cells[:2])) and any(map(is_a_count, cells))):
            kept.append(NumberedRow(number, cells))
        check_size(number, len(cells))
    return _with_a_row_for_each_setting(kept) if kept else kept


def _with_a_row_for_each_setting(rows: list[NumberedRow]) -> list[NumberedRow]:
    """Of a table with the outcomes down its side and the settings across its top."""
    header, *data = rows
    settings = {at: name for at, name in enumerate(header.cells) if re.fullmatch("[XYZ]+", name)}
    outcomes = [row.cell(min(settings, default=0) - 1) for row in data]
    if len(settings) < 2 or 0 in settings or not is_written_out(outcomes):
        return rows
    return [NumberedRow(header.number, ["basis", "outcome", "counts"])] + [
        NumberedRow(row.number, [name, outcome, row.cell(at)])
        for at, name in settings.items()
        for row, outcome in zip(data, outcomes, strict=True)
    ]


def records_of_each_table(
    rows: list[NumberedRow],
    is_header: Callable[[NumberedRow], bool],
    read: Callable[[list[NumberedRow]], Iterable[Record]],
) -> Iterator[Record]:
    """Each header starts a table. Those that repeat each other's outcomes are different runs."""
    parts = [rows[:1]]
    for row in rows[1:]:
        if is_header(row):
            while parts[-1][1:] and len(set(parts[-1][-1].cells)) == 1:  # the next table's title
                parts[-1].pop()
            parts.append([row])
        elif not COMMENT.match(row.cells[0]) or len(row.cells) == len(parts[-1][-1].cells):
            parts[-1].append(row)
    tables = [list(read(part)) for part in parts if part[1:]]
    keys = [{record[:3] for record in table} for table in tables]
    are_runs = len(set().union(*keys)) < sum(map(len, keys))
    for number, table in enumerate(tables, 1):
        for each in table:
            yield each._replace(run=f"table {number} {each.run}".strip()) if are_runs else each


def _are_units(cells: list[str], *, titles: list[str]) -> bool:
    """Such as `(s)` or `counts/s`, or a dash for no unit."""
    filled = [cell for cell in cells if cell]
    return bool(filled) and len(cells) <= len(titles) and all(map(_is_a_unit, filled))


def _is_a_unit(cell: str) -> bool:
    return bool(_UNIT.fullmatch(cell)) and not is_lettered(cleaned(cell))


def _with_units_of_time(titles: list[str], units: list[str]) -> list[str]:
    """Of all units only these matter, since they make a column a time."""
    marked = [f"({unit.strip('()[]')})" for unit in units]
    pairs = itertools.zip_longest(titles, marked, fillvalue="")
    return [f"{title} {unit}" if is_a_time(unit) else title for title, unit in pairs]


def is_a_count(cell: str) -> bool:
    return bool(_ANY_COUNT.fullmatch(cell[:100]))


def count_in(cell: str, row: int) -> float | str:
    """A number. Other text is left for the check of all counts to read or refuse."""
    if is_repeated(cell) and is_a_count(cell):
        raise InputError(f"row {row}: the count {cell} is merged across several outcomes")
    if as_shown(cell) != cell and number_in(as_shown(cell)) != number_in(cell):
        return as_shown(cell)  # 47 that is shown as 47% is no count, but 0.47 is a probability
    if re.fullmatch("[1-9][0-9]{0,2}[.,][0-9]{3}", cell):
        raise InputError(
            f"row {row}: {cell} could be {cell.replace(',', '.')} or {re.sub('[.,]', '', cell)}; "
            "write counts as plain whole numbers, or with another number of decimals"
        )
    try:
        return float("".join(unicodedata.normalize("NFKC", cell).replace(",", ".").split()))
    except ValueError:
        return cell


def column_for(role: str, titles: Sequence[str], options: Options) -> int | None:
    """The position of the column `basis` or `run`, as the user or its title says."""
    roles = options.roles_in(titles)
    spelling = {"basis": _BASIS_TITLE, "run": _RUN_TITLE}[role]
    given = [position for position, each in roles.items() if each == role]
    titled = [
        position
        for position, title in enumerate(titles)
        if position not in roles and spelling.fullmatch(squeezed(title))
    ]
    return next(iter(given + titled), None)


def setting_in(cell: str, row: int) -> str:
    if (setting := setting_named(unicodedata.normalize("NFKC", cell))) is None:
        found = repr(cell[:40]) if cell else "a blank cell"
        raise InputError(f"row {row}: {found} is not a setting like Z, X or XYY")
    return setting
