"""Finding a table's header, and which of its columns hold which rates."""

import itertools
import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

from gridscan._errors import InputError
from gridscan.measurements.formats.cells import number_in
from gridscan.measurements.formats.limits import MAX_COLUMNS, MAX_TITLE_ROWS
from gridscan.measurements.measured import listed, pair_name
from gridscan.measurements.options import Options, Role, column_option, is_a_rate
from gridscan.measurements.titles import NUMBERED_PAIRS, Rate, rate_named, sign_in, without_unit
from gridscan.question.settings import MAX_PARTIES, Y_NAMES

_PARTIES = re.compile("(n|num|no|numberof)?parties")
_NAMING = "use s1, s2, s3, s4; or QX, Q_AB, Q_AC and so on; or sX, sZ; or pass --column QX=HEADER"


@dataclass(frozen=True)
class Header:
    row: int  # counted from 1, as a spreadsheet does
    titles: list[str]
    columns: dict[Rate, int]  # the position of each
    parties: int | None  # None if sz stands for every pair
    roles: dict[int, Role]  # that the user gave
    units: Sequence[str] = ()  # a row of them below the titles, if there is one

    def sign_of(self, column: int) -> str:
        """The % or ‰ that the column's bare numbers have, if any."""
        return sign_in(self.titles[column]) or sign_in("".join(self.units[column : column + 1]))

    def with_units(self, row: Sequence[str]) -> "Header | None":
        """This header extended by the next row, if that gives the rates' units and no values."""
        cells = [row[column].strip() for column in self.columns.values() if column < len(row)]
        if any(cells) and not any(without_unit(cell) for cell in cells):
            return replace(self, row=self.row + 1, units=row)
        return None

    @property
    def others(self) -> list[int]:
        """The columns of which nothing has been said."""
        taken = {*self.columns.values(), *self.roles}
        return [column for column in range(len(self.titles)) if column not in taken]

    @property
    def parties_column(self) -> int | None:
        given = [column for column, role in self.roles.items() if role == "parties"]
        titled = [at for at in self.others if _PARTIES.fullmatch(without_unit(self.titles[at]))]
        return next(iter(given + titled), None)

    @property
    def read_as(self) -> str:
        return ", ".join(
            f"{name_of(rate)} from {self.titles[column][:80]!r}"
            + (f" in {self.sign_of(column)}" if self.sign_of(column) else "")
            for rate, column in self.columns.items()
        )


def name_of(rate: Rate) -> str:
    """As --column takes it."""
    return rate if isinstance(rate, str) else pair_name(*rate, MAX_PARTIES)


def likeness(row: Sequence[str], options: Options) -> int:
    """How many of s1..s4 a row names."""
    named = set(_rates_by_position(row[:MAX_COLUMNS], options, any_row=True).values())
    pairs = 3 if "sz" in named else len(named.intersection(NUMBERED_PAIRS.values()))
    return ("s1" in named) + pairs


def find_header(rows: Iterable[Sequence[str]], options: Options) -> Header:
    """The first of these rows that names the most rates."""
    scored = [(likeness(row, options), -number, row) for number, row in enumerate(rows, 1)]
    filled = [[cell.strip() for cell in row if cell.strip()] for _, _, row in scored]
    if not any(filled):
        raise InputError("the table is empty")
    score, position, row = max(scored, key=lambda entry: entry[:2])
    if not score:
        options.check_columns(max(filled, key=len))
        raise InputError(
            f"no header in the first {MAX_TITLE_ROWS} rows names the rates, and no rows hold "
            f"outcomes like HHV with counts. Its columns are {listed(max(filled, key=len))}; "
            f"{_NAMING}"
        )
    titles = [title.strip() for title in row]
    while not titles[-1]:
        titles.pop()
    if len(titles) > MAX_COLUMNS:
        raise InputError(f"the table has {len(titles):,} columns; the limit is {MAX_COLUMNS:,}")
    try:
        options.check_columns(titles)
        columns = _rate_columns(titles, options)
        parties = _parties_in(titles, columns, options.parties)
        return Header(-position, titles, columns, parties, options.roles_in(titles))
    except InputError as error:
        raise InputError(f"row {-position}: {error}") from None


def _rates_by_position(
    titles: Sequence[str], options: Options, *, any_row: bool = False
) -> dict[int, Rate]:
    """What the user has named comes first, and displaces a column with the same rate's title."""
    roles = options.roles_in(titles)
    given = {
        at: role for at, role in roles.items() if is_a_rate(role) and not isinstance(role, int)
    }
    if any_row:  # in which "column 3" would always be found
        given = {at: rate for at, rate in given.items() if math.isnan(number_in(titles[at]))}
    rates = dict(given)
    for position, title in enumerate(titles):
        rate = rate_named(title) if title and position not in roles else None
        if rate and not any(_overlap(rate, other) for other in given.values()):
            rates[position] = rate
    return dict(sorted(rates.items()))


def _overlap(rate: Rate, other: Rate) -> bool:
    """Whether both give one rate, as sz and any pair do."""
    return rate == other or ("sz" in (rate, other) and tuple in (type(rate), type(other)))


def _rate_columns(titles: list[str], options: Options) -> dict[Rate, int]:
    columns: dict[Rate, int] = {}
    for position, rate in _rates_by_position(titles, options).items():
        for other, place in columns.items():
            if _overlap(rate, other):
                shared = other if rate == "sz" else rate
                raise InputError(
                    f"columns {place + 1} ({titles[place]!r}) and {position + 1} "
                    f"({titles[position]!r}) both give {_called(shared)}; choose one, as with "
                    + column_option(name_of(other), titles, place)
                )
        columns[rate] = position
    return columns


def _called(rate: Rate) -> str:
    if isinstance(rate, str):
        return "s1 (or QX)" if rate == "s1" else rate
    lettered = pair_name(*rate, MAX_PARTIES)
    return f"{pair_name(*rate, 3)} (or {lettered})" if rate[1] < 3 else lettered


def _parties_in(titles: list[str], columns: dict[Rate, int], given: int | None) -> int | None:
    """The number of parties that the columns are for, once all that it needs are there."""
    named = max((rate[1] + 1 for rate in columns if isinstance(rate, tuple)), default=2)
    if named > MAX_PARTIES:
        raise InputError(f"the columns are for {named} parties; the limit is {MAX_PARTIES}")
    if given and named > given:
        raise InputError(f"the columns are for {named} parties, not the {given} of --parties")
    with_y = any(name in columns for name in Y_NAMES)
    numbered = any(without_unit(titles[at]) in NUMBERED_PAIRS for at in columns.values())
    parties = given or max(named, 3 if numbered or with_y or "sz" in columns else 2)
    if with_y and parties != 3:
        raise InputError(f"s5..s7 are for three parties, and this table is for {parties}")
    pairs = itertools.combinations(range(parties), 2)
    needed: list[Rate] = [] if "sz" in columns else [p for p in pairs if not p[0] or with_y]
    needed += Y_NAMES if with_y else ()
    if missing := [rate for rate in ["s1", *needed] if rate not in columns]:
        raise InputError(
            f"the header has no column for {', '.join(map(_called, missing))}. Its columns are "
            f"{listed([title for title in titles if title])}; {_NAMING}"
        )
    return None if "sz" in columns and not with_y else parties
