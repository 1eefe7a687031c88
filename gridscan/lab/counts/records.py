"""The one form that every layout of counts takes, and what the readers of rows share."""

import functools
import itertools
import re
import unicodedata
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from gridscan._errors import InputError
from gridscan.lab.formats.cells import (
    COMMENT,
    MAX_TITLE_ROWS,
    Row,
    as_shown,
    check_size,
    is_repeated,
    number_in,
)
from gridscan.lab.options import FileOptions
from gridscan.lab.titles import is_a_time, setting_named, squeezed

# The basis and the bit of each polarisation.
LETTERS = {"H": "Z0", "V": "Z1", "D": "X0", "A": "X1", "+": "X0", "-": "X1", "R": "Y0", "L": "Y1"}
LETTERS |= {"P": "X0", "M": "X1"}
PLUS_MINUS = r"(?:\+/?-|±)"  # between a count and its uncertainty
_DECORATION = re.compile(r"[\s_,'|<>()\[\]\u27e8\u27e9\u3008\u3009]")

_NUMBER = r"[-+]?[0-9][0-9.,\s]*([eE][-+]?[0-9]+)?"
_ANY_COUNT = re.compile(rf"{_NUMBER}(\s*{PLUS_MINUS}\s*{_NUMBER})?")
_UNIT = re.compile(r"[(\[][^0-9,]*[)\]]|(1|counts)/s|[mµμun]?s|min|k?Hz|k?m|cps|deg|dB|[%#°-]")
_BASIS_TITLE = re.compile("(measurement|meas)?(bas[ie]s|setting)|pauli|observable|measurement")
TOTAL = re.compile("(grand |sub)?totals?:?|sum:?", re.I)
_RUN_TITLE = re.compile("run(id|no)?|label|name|state|dataset")


@dataclass(frozen=True, kw_only=True)
class Origin:
    """Where in the file some counts stand, and what it says of them."""

    place: str  # in words
    path: tuple[str, ...] | None = None  # in JSON
    rank: tuple[int, ...] = (0,)  # of two tables for one setting, the lower is taken
    home: str | None = None  # the run that it would be in, but for the words beside its setting
    run_as_spelled: str = ""  # where that differs from the name by which tables are paired
    processed: str = ""  # a name which says that these are not raw counts
    registers: tuple[int, ...] = ()  # their lengths, from the rightmost bit on
    shots: int | None = None
    own_shots: bool = False  # whether `shots` is of this table alone
    parties: int | None = None
    probabilities: bool = False  # by its name
    averaged: bool = False  # so that even whole numbers are no shots
    were_whole: bool = False  # before they were divided by their times
    projections: bool = False  # each outcome was measured by itself, and may have been left out
    lists_zeros: bool = False  # as a matrix does, so an outcome that it lacks was never measured
    in_party_order: bool = False  # the first party is leftmost, whatever the bit order
    is_matrix: bool = False  # which any 2 by 2 numbers could pass for
    guessed_setting: bool = False  # from a lone x or z in a longer name


class Record(NamedTuple):
    """As the file has it. Nothing is checked yet."""

    run: str
    setting: str  # one letter, a letter for each party, or none if the outcome's letters tell
    outcome: str | None  # None for a table that is empty
    count: Any
    origin: Origin


@dataclass(frozen=True)
class OutcomeTable:
    """The records of one run and setting that have one origin."""

    run: str
    setting: str
    origin: Origin
    pairs: list[tuple[str, Any]] = field(default_factory=list)

    @property
    def is_z_or_x(self) -> bool:
        return set(self.setting) in ({"Z"}, {"X"})

    @property
    def outcomes(self) -> list[str]:
        return [cleaned(outcome) for outcome, _ in self.pairs]


def tables_from(records: Iterable[Record]) -> list[OutcomeTable]:
    tables: dict[tuple[str, str, Origin], OutcomeTable] = {}
    for run, setting, outcome, count, origin in records:
        key = (run, setting or setting_of(outcome or ""), origin)
        if key not in tables:
            tables[key] = OutcomeTable(*key)
        if outcome is not None:
            tables[key].pairs.append((outcome, count))
    return list(tables.values())


@functools.lru_cache(maxsize=1 << 14)
def cleaned(outcome: str) -> str:
    plain = unicodedata.normalize("NFKC", outcome).replace("\u2212", "-").replace("\u2013", "-")
    return _DECORATION.sub("", plain).upper()


def is_lettered(outcome: str) -> bool:
    """Whether a cleaned outcome is the polarisations of several parties, like HHV."""
    is_a_word = "A" in outcome and ("P" in outcome or "M" in outcome)  # such as AMP
    return len(outcome) > 1 and set(outcome) <= LETTERS.keys() and not is_a_word


def is_written_out(outcomes: list[str]) -> bool:
    """Whether cleaned outcomes have a character for each qubit."""
    one_length = len(set(map(len, outcomes))) == 1 and len(outcomes[0]) > 1
    characters = set("".join(outcomes))
    return one_length and (characters <= {"0", "1"} or characters <= LETTERS.keys())


@functools.lru_cache(maxsize=1 << 14)
def setting_of(lettered: str) -> str:
    return "".join(LETTERS[letter][0] for letter in cleaned(lettered))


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


def column_for(role: str, titles: Sequence[str], options: FileOptions) -> int | None:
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
