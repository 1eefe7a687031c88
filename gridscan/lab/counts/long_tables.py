"""Counts with one outcome in each row, and either its count or a row for each shot."""

import collections
import itertools
import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gridscan._errors import InputError
from gridscan.lab.counts.records import (
    LETTERS,
    PLUS_MINUS,
    NumberedRow,
    Origin,
    Record,
    cleaned,
    column_for,
    count_in,
    is_a_count,
    is_lettered,
    records_of_each_table,
    setting_in,
    setting_of,
)
from gridscan.lab.formats.cells import MAX_COLUMNS, MAX_TITLE_ROWS, number_in, too_wide
from gridscan.lab.measured import Doubt, listed
from gridscan.lab.observations import says_processed
from gridscan.lab.options import FileOptions, Role, Way, column_option
from gridscan.lab.titles import (
    is_a_time,
    is_an_uncertainty,
    party_named,
    setting_named,
    squeezed,
    words_in,
)

_OUTCOME_TITLE = re.compile("outcomes?|bits|bitstrings?|results?")
_BITS = re.compile("[01]+|0X[0-9A-F]+")

_COUNT_TITLE = re.compile(r"(raw)?(coinc(idence)?s?)?(counts?)?|cc|n|events|prob(ability)?|p")
# Any other word in the counts' title may say that they were processed.
_PLAIN_WORD = re.compile(
    r"(raw)?(coinc(idence)?s?)?(counts?)?|cc?|n|p|prob\w*|freq\w*|\w*folds?|[0-9]+|num(ber)?|of|in"
    r"|(event|pair|triple|shot|click|detection|occurrence|photon|value|total|sec(ond)?)s?|s"
    r"|two|three|four|measured|observed"
)
_INDEX_TITLE = re.compile("(shot|trial|round|index|id)(no|number|id|index)?")
_TIME = re.compile(r"[0-9.]+\s*(s|sec|[mµμun]s|min|h)")


class OutcomeColumns(NamedTuple):
    positions: tuple[int, ...]  # the column with the whole outcome, or one for each party
    first: int  # the index of the first row of counts
    in_letters: bool


def find_outcomes(top: list[NumberedRow], options: FileOptions) -> OutcomeColumns | None:
    for index, (header, below) in enumerate(itertools.pairwise(top)):
        if places := _named_outcome_columns(header.cells, options):
            in_letters = is_lettered("".join(cleaned(below.cell(at)[:60]) for at in places))
            return OutcomeColumns(places, index + 1, in_letters)

    with_a_count = [row for row in top if any(map(is_a_count, row.cells[:MAX_COLUMNS]))] or top
    seen = dict.fromkeys(
        (places, tuple(map(row.cell, places)))
        for row in with_a_count
        for places in _lettered_outcomes_in(row)
    )
    found = collections.Counter(places for places, _ in seen)  # how many different outcomes
    for places, count in found.most_common(1):
        if count > 1:
            first = next(at for at, row in enumerate(top) if _has_letters(row, places))
            return OutcomeColumns(places, first, in_letters=True)

    for index, (header, below) in enumerate(itertools.pairwise(top)):
        if places := _columns_of_bits(header.cells, below, options):
            return OutcomeColumns(places, index + 1, in_letters=False)
        if all(_is_setting_bits_and_count(row) for row in (header, below)):
            return OutcomeColumns((1,), index, in_letters=False)
    return None


def _named_outcome_columns(titles: list[str], options: FileOptions) -> tuple[int, ...]:
    roles = options.roles_in(titles)
    places = tuple(at for at, role in roles.items() if role == "outcome" or isinstance(role, int))
    return places if len(roles) == len(options.columns) else ()


def _lettered_outcomes_in(row: NumberedRow) -> list[tuple[int, ...]]:
    """Each cell with a whole outcome, and the neighbouring ones with a letter for each party."""
    cells = [cleaned(cell[:60]) for cell in row.cells[:MAX_COLUMNS]]
    stretches = itertools.groupby(range(len(cells)), lambda column: cells[column] in LETTERS)
    spelled = max((tuple(each) for letters, each in stretches if letters), key=len, default=())
    whole = [(column,) for column, cell in enumerate(cells) if is_lettered(cell)]
    return [*whole, spelled] if len(spelled) > 1 else [*whole]


def _has_letters(row: NumberedRow, places: tuple[int, ...]) -> bool:
    return is_lettered("".join(cleaned(row.cell(position)) for position in places))


def _columns_of_bits(
    titles: list[str], below: NumberedRow, options: FileOptions
) -> tuple[int, ...]:
    """Bits do not show their setting, so they need a column for that."""
    titles = titles[:MAX_COLUMNS]
    if column_for("basis", titles, options) is None:
        return ()
    with_bits = [at for at in range(len(titles)) if _BITS.fullmatch(cleaned(below.cell(at)[:200]))]
    whole = [at for at in with_bits if _OUTCOME_TITLE.fullmatch(squeezed(titles[at]))]
    by_party = [at for at in with_bits if party_named(titles[at]) is not None]
    return tuple(whole[:1] or (by_party if len(by_party) > 1 else ()))


def _is_setting_bits_and_count(row: NumberedRow) -> bool:
    if len(row.cells) != 3 or not re.fullmatch("[XYZxyz]+", row.cells[0]):
        return False
    return bool(_BITS.fullmatch(cleaned(row.cells[1][:200]))) and is_a_count(row.cells[2])


@dataclass(frozen=True)
class _Columns:
    titles: list[str]
    rows: list[NumberedRow]
    roles: dict[int, Role]  # that the user gave

    def cells(self, position: int) -> list[str]:
        return [row.cell(position) for row in self.rows]

    def given(self, role: str) -> int | None:
        return next((position for position, each in self.roles.items() if each == role), None)

    def called(self, position: int) -> str:
        return self.titles[position] or f"column {position + 1}"

    def option(self, role: str, *positions: int) -> Way:
        return column_option(role, self.titles, *positions)

    def has_numbers(self, position: int) -> bool:
        return any(map(is_a_count, self.cells(position)))

    def is_plain(self, position: int) -> bool:
        return all(map(_PLAIN_WORD.fullmatch, words_in(self.titles[position])))

    def is_a_time(self, position: int) -> bool:
        """How long a measurement took. A date is no such time, whatever its title."""
        title, first = self.titles[position], self.rows[0].cell(position)
        is_a_date = re.search("[0-9]{4}[-/][0-9]+[-/]", first)
        are_counts = self.is_plain(position) and re.search("co(unt|inc)", title, re.I)
        return bool(_TIME.fullmatch(first)) or (is_a_time(title) and not (is_a_date or are_counts))

    def numbers_the_rows(self, position: int) -> bool:
        if _INDEX_TITLE.fullmatch(squeezed(self.titles[position])):
            return True
        start = number_in(self.rows[0].cell(position))
        numbers = (number_in(row.cell(position)) for row in self.rows)
        return start in (0, 1) and all(each == start + index for index, each in enumerate(numbers))


def has_outcomes_down(rows: list[NumberedRow], options: FileOptions) -> bool:
    return find_outcomes(rows, options) is not None


def long_records(
    rows: list[NumberedRow], options: FileOptions, notes: list[str]
) -> Iterator[Record]:
    found = find_outcomes(rows[:MAX_TITLE_ROWS], options)
    assert found is not None
    header, data = rows[found.first - 1] if found.first else NumberedRow(0, []), rows[found.first :]
    is_like_the_data = list(map(is_a_count, header.cells)) == list(map(is_a_count, data[0].cells))
    is_complete = any(map(is_a_count, header.cells)) and all(map(header.cell, found.positions))
    if is_like_the_data and is_complete and not options.roles_in(header.cells):
        header, data = NumberedRow(0, []), [header, *data]  # whose outcome is misspelled
    own_titles = {header.cell(at) for at in found.positions} - {"", *LETTERS}

    def read(table: list[NumberedRow]) -> Iterator[Record]:
        own = found if table[0] is header else find_outcomes(table[:MAX_TITLE_ROWS], options)
        return _records_below(table[0], table[1:], own or found, options, notes)

    def is_header(row: NumberedRow) -> bool:
        return bool(own_titles) and own_titles.issubset(row.cells)

    return records_of_each_table([header, *data], is_header, read)


def _records_below(
    header: NumberedRow,
    rows: list[NumberedRow],
    found: OutcomeColumns,
    options: FileOptions,
    notes: list[str],
) -> Iterator[Record]:
    width = max(len(row.cells) for row in rows)
    if width > MAX_COLUMNS:
        raise too_wide(max(rows, key=lambda row: len(row.cells)).number)
    titles = [header.cell(position) for position in range(width)]
    options.check_columns(titles)
    # A row with neither an outcome nor a count holds only a note.
    rows = [r for r in rows if any(map(r.cell, found.positions)) or any(map(is_a_count, r.cells))]
    columns = _Columns(titles, rows, options.roles_in(titles))
    by_party = _in_order_of_parties(found.positions, columns)
    places = by_party or found.positions
    for row, position in itertools.product(rows, places):
        if not row.cell(position):
            raise InputError(
                f"row {row.number}: the cell in {columns.called(position)} is blank; write out "
                "the whole outcome in every row"
            )
    outcomes = ["".join(cleaned(row.cell(at)) for at in places) for row in rows]
    if len(places) == 1 and not found.in_letters:  # its spaces may part registers
        outcomes = columns.cells(places[0])

    basis = _basis_column(columns, found, outcomes, options)
    settings = _settings(columns, outcomes, basis)
    run = columns.given("run")
    if run is None and len(set(zip(settings, outcomes, strict=True))) < len(outcomes):
        run = column_for("run", titles, options)
    runs = [""] * len(outcomes) if run is None or run in places else columns.cells(run)
    keys = list(zip(runs, settings, outcomes, strict=True))

    others = [at for at in range(width) if at not in (*places, basis, run, *columns.roles)]
    counts = _count_column(columns, others, options, may_be_shots=len(set(keys)) < len(keys))
    _account_for([at for at in others if at != counts], columns, keys, counts, options, notes)
    time = columns.given("time")
    if counts is None:
        if time is not None:
            raise InputError("--column time is for counts, and each row of this table is one shot")
        origin = Origin(place="one row for each shot", in_party_order=bool(by_party))
        yield from (Record(*key, n, origin) for key, n in collections.Counter(keys).items())
        return

    values = [count_in(row.cell(counts), row.number) for row in rows]
    place = repr(titles[counts]) if titles[counts] else columns.called(counts)
    origin = Origin(
        place=place if time is None else f"{place} over {columns.called(time)!r}",
        processed=says_processed([titles[counts]]),
        projections=found.in_letters,
        averaged=time is not None,
        were_whole=time is not None and not any(_value_of(each) % 1 for each in values),
        in_party_order=bool(by_party),
    )
    for row, key, count in zip(rows, keys, values, strict=True):
        yield Record(*key, count if time is None else _per_time(count, row, time), origin)


def _in_order_of_parties(places: tuple[int, ...], columns: _Columns) -> tuple[int, ...]:
    """If each of the columns is named for a party."""
    named = {}
    for position in places:
        party = columns.roles.get(position, party_named(columns.titles[position]))
        if isinstance(party, int):
            named[party] = position
    if len(places) < 2 or len(named) < len(places):
        return ()
    return tuple(named[party] for party in sorted(named))


def _basis_column(
    columns: _Columns, found: OutcomeColumns, outcomes: list[str], options: FileOptions
) -> int | None:
    """Letters name their own setting, unless a wave plate makes the same ones serve again."""
    basis = column_for("basis", columns.titles, options)
    if not found.in_letters:
        if basis is None and not any(columns.titles):
            return 0
        if basis is None:
            raise InputError("outcomes in bits need a column basis for the setting; see --column")
        return basis
    if basis is None or basis in found.positions or basis in columns.roles:
        return columns.given("basis")
    repeated = len(set(outcomes)) < len(outcomes)
    return basis if repeated and all(map(setting_named, set(columns.cells(basis)))) else None


def _settings(columns: _Columns, outcomes: list[str], basis: int | None) -> list[str]:
    if basis is not None:
        return [setting_in(row.cell(basis), row.number) for row in columns.rows]
    for row, outcome in zip(columns.rows, outcomes, strict=True):
        if not is_lettered(outcome):
            raise InputError(
                f"row {row.number}: {outcome[:40]!r} is not an outcome like HHV, DDA or ++-"
            )
    return list(map(setting_of, outcomes))


def _count_column(
    columns: _Columns, others: list[int], options: FileOptions, *, may_be_shots: bool
) -> int | None:
    """None if each row is one shot."""
    if (given := columns.given("counts")) is not None:
        return given
    numeric = list(filter(columns.has_numbers, others))
    names = {at: re.sub("[^a-z]", "", columns.titles[at].lower()) for at in others}
    titled = [at for at in others if names[at] and _COUNT_TITLE.fullmatch(names[at])]
    titled = [position for position in titled if position in numeric] or titled
    possible = [at for at in numeric if not (columns.is_a_time(at) or columns.numbers_the_rows(at))]
    # A number with a comma in it runs on into a column that has no title.
    runs_on = any(columns.titles) and not all(columns.titles[at] for at in possible if at)
    if len(titled) == 1 and not (runs_on and len(numeric) > 1):
        return titled[0]
    if may_be_shots and all(len(set(columns.cells(at))) == 1 for at in possible):
        return None
    if len(possible) == 1:
        return possible[0]
    if not possible:
        raise InputError("no column holds counts; see --column")

    def likelihood(position: int) -> tuple[bool, bool, float]:
        """Correlated outcomes have very unequal counts, while singles and settings hardly vary."""
        values = np.nan_to_num([_value_of(cell) for cell in columns.cells(position)])
        is_raw = not says_processed([columns.titles[position]])
        return position in titled, is_raw, np.ptp(values) / (np.abs(values).max() or 1)

    likeliest = max(possible, key=likelihood)
    cause = (
        f"any of {listed(list(map(columns.called, possible)))} could hold the counts; write each "
        "count with no comma in it, and choose with --column"
    )
    way = columns.option("counts", likeliest)
    raise InputError(options.with_advice(cause, {f"for {columns.called(likeliest)!r}": way}))


def _account_for(
    unused: list[int],
    columns: _Columns,
    keys: list[tuple[str, str, str]],
    counts: int | None,
    options: FileOptions,
    notes: list[str],
) -> None:
    """A column that varies within one run and setting might change the error rates.

    `keys` has the run, the setting and the outcome of each row.
    """
    doubted, times, groups = [], [], [key[:2] for key in keys]
    title = "" if counts is None else columns.titles[counts]
    for position in unused:
        cells = columns.cells(position)
        varies = len(set(zip(groups, cells, strict=True))) > len(set(groups))
        if varies and counts is not None and _tells_runs_apart(cells, keys):
            condition = f"if {columns.called(position)!r} tells the runs apart"
            ways = {condition: columns.option("run", position)}
            raise InputError(options.with_advice("an outcome appears twice", ways))
        is_a_note = "" in cells and not columns.has_numbers(position)
        if not varies or is_a_note or columns.numbers_the_rows(position):
            continue
        if columns.is_a_time(position):
            times.append(position)
        elif not any(is_an_uncertainty(columns.titles[position], of=own) for own in ("", title)):
            doubted.append(position)
    if times and counts is not None:
        cause = (
            f"the time in {listed(list(map(columns.called, times)))} varies, so the counts could "
            "be totals over unequal times"
        )
        ways = {"if they are": columns.option("time", times[0])}
        ways["if they are scaled already, or took equally long"] = columns.option("ignore", *times)
        raise InputError(options.with_advice(cause, ways))

    causes = []
    if doubted:
        causes.append(f"{listed(list(map(columns.called, doubted)))} also varies and was not used")
    if counts is not None and not columns.is_plain(counts) and not says_processed([title]):
        causes.append(f"the title {title[:80]!r} does not say that these are raw counts")
    if causes and columns.given("counts") is None:
        way = (
            columns.option("ignore", *doubted)
            if counts is None
            else columns.option("counts", counts)
        )
        notes.append(
            Doubt(options.with_advice(", and ".join(causes), {"if the reading is right": way}))
        )


def _tells_runs_apart(cells: list[str], keys: list[tuple[str, str, str]]) -> bool:
    """Whether outcomes repeat, but never with one value of this column, and each has several."""
    explains_repeats = len(set(keys)) < len(keys) == len(set(zip(keys, cells, strict=True)))
    return explains_repeats and min(collections.Counter(cells).values()) > 1


def _value_of(count: float | str) -> float:
    return number_in(re.split(PLUS_MINUS, count)[0].strip()) if isinstance(count, str) else count


def _per_time(count: float | str, row: NumberedRow, time: int) -> float:
    if not (duration := number_in(row.cell(time))) > 0:
        raise InputError(f"row {row.number}: the time {row.cell(time)[:40]!r} is not above 0")
    return _value_of(count) / duration
