"""What the readers of counts in rows share."""

import itertools
import re
import unicodedata
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from gridscan._errors import InputError
from gridscan.measurements.counts.names import setting_named
from gridscan.measurements.counts.records import PLUS_MINUS, cleaned, is_lettered
from gridscan.measurements.formats.cells import TOTALS, Row
from gridscan.measurements.formats.limits import MAX_TITLE_ROWS, check_size
from gridscan.measurements.options import Options
from gridscan.measurements.titles import is_a_time, squeezed

_NUMBER = r"[-+]?[0-9][0-9.,\s]*([eE][-+]?[0-9]+)?"
_ANY_COUNT = re.compile(rf"{_NUMBER}(\s*{PLUS_MINUS}\s*{_NUMBER})?")
_UNIT = re.compile(r"[(\[][^0-9,]*[)\]]|(1|counts)/s|[mµμun]?s|min|k?Hz|k?m|cps|deg|dB|[%#°-]")
_BASIS_TITLE = re.compile("(measurement|meas)?(bas[ie]s|setting)|pauli|observable|measurement")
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
        elif cells and TOTALS.isdisjoint(cells[:2]):
            kept.append(NumberedRow(number, cells))
        check_size(number, len(cells))
    return kept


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
        raise InputError(f"row {row}: {cell[:40]!r} is not a setting like Z, X or XYY")
    return setting
