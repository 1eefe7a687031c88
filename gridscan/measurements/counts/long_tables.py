"""Counts with one outcome and its count in each row."""

import collections
import re
from collections.abc import Iterator
from dataclasses import dataclass

from gridscan._errors import InputError
from gridscan.measurements.counts.names import setting_named
from gridscan.measurements.counts.outcome_columns import OutcomeColumns, find_outcomes
from gridscan.measurements.counts.records import (
    PLUS_MINUS,
    Origin,
    Record,
    cleaned,
    is_lettered,
    setting_of,
)
from gridscan.measurements.counts.rows import (
    NumberedRow,
    column_for,
    count_in,
    is_a_count,
    setting_in,
)
from gridscan.measurements.formats.cells import number_in
from gridscan.measurements.formats.limits import MAX_COLUMNS, MAX_TITLE_ROWS, too_wide
from gridscan.measurements.measured import Doubt, listed
from gridscan.measurements.options import Options, Role, column_option
from gridscan.measurements.titles import is_a_time, is_an_uncertainty, party_named

_COUNT_TITLE = re.compile(r"(raw)?(coinc(idence)?s?)?(counts?)?|cc|n|events|prob(ability)?|p")
_TIME = re.compile(r"[0-9.]+\s*(s|sec|[mµμun]s|min|h)")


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

    def option(self, role: str, position: int) -> str:
        return column_option(role, self.titles, position)

    def is_a_time(self, position: int) -> bool:
        return is_a_time(self.titles[position]) or bool(
            _TIME.fullmatch(self.rows[0].cell(position))
        )

    def numbers_the_rows(self, position: int) -> bool:
        start = number_in(self.rows[0].cell(position))
        numbers = (number_in(row.cell(position)) for row in self.rows)
        return start in (0, 1) and all(each == start + index for index, each in enumerate(numbers))


def fits(rows: list[NumberedRow], options: Options) -> bool:
    return find_outcomes(rows, options) is not None


def records(rows: list[NumberedRow], options: Options, notes: list[str]) -> Iterator[Record]:
    found = find_outcomes(rows[:MAX_TITLE_ROWS], options)
    assert found is not None
    columns = _columns_of(rows, found, options)
    by_party = _in_order_of_parties(found.positions, columns)
    places = by_party or found.positions
    outcomes = ["".join(cleaned(row.cell(at)) for at in places) for row in columns.rows]
    if len(places) == 1 and not found.in_letters:  # its spaces may part registers
        outcomes = columns.cells(places[0])

    basis = _basis_column(columns, found, outcomes, options)
    settings = _settings(columns, outcomes, basis)
    run = columns.given("run")
    if run is None and len(set(zip(settings, outcomes, strict=True))) < len(outcomes):
        run = column_for("run", columns.titles, options)
    runs = [""] * len(outcomes) if run is None or run in places else columns.cells(run)

    others = [at for at in range(len(columns.titles)) if at not in (*places, basis, run)]
    counts, time = _count_column(columns, others), columns.given("time")
    unused = [position for position in others if position != counts]
    _account_for(unused, columns, list(zip(runs, settings, outcomes, strict=True)), counts, notes)

    place = repr(columns.titles[counts]) if columns.titles[counts] else columns.called(counts)
    origin = Origin(
        place=place if time is None else f"{place} over {columns.called(time)!r}",
        projections=found.in_letters,
        averaged=time is not None,
        in_party_order=bool(by_party),
    )
    for row, name, setting, outcome in zip(columns.rows, runs, settings, outcomes, strict=True):
        count = count_in(row.cell(counts), row.number)
        if time is not None:
            count = _per_time(count, row, time)
        yield Record(name, setting, outcome, count, origin)


def _columns_of(rows: list[NumberedRow], found: OutcomeColumns, options: Options) -> _Columns:
    data, above = rows[found.first :], rows[found.first - 1] if found.first else None
    if above and len(above.cells) == len(data[0].cells) and not options.roles_in(above.cells):
        like_the_data = list(map(is_a_count, above.cells)) == list(map(is_a_count, data[0].cells))
        if like_the_data and any(map(is_a_count, above.cells)):  # its outcome is misspelled
            data, above = [above, *data], None
    width = max(len(row.cells) for row in data)
    if width > MAX_COLUMNS:
        raise too_wide(max(data, key=lambda row: len(row.cells)).number)
    titles = [above.cell(position) if above else "" for position in range(width)]
    options.check_columns(titles)
    return _Columns(titles, data, options.roles_in(titles))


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
    columns: _Columns, found: OutcomeColumns, outcomes: list[str], options: Options
) -> int | None:
    """Letters name their own setting, unless a wave plate makes the same ones serve again."""
    basis = column_for("basis", columns.titles, options)
    if not found.in_letters:
        if basis is None and not any(columns.titles):
            return 0
        if basis is None:
            raise InputError(
                "outcomes in bits need a column for the setting: --column basis=HEADER"
            )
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


def _count_column(columns: _Columns, others: list[int]) -> int:
    if (given := columns.given("counts")) is not None:
        return given
    others = [position for position in others if position not in columns.roles]
    numeric = [at for at in others if any(map(is_a_count, columns.cells(at)))]
    names = {at: re.sub("[^a-z]", "", columns.titles[at].lower()) for at in others}
    titled = [at for at in others if names[at] and _COUNT_TITLE.fullmatch(names[at])]
    titled = [position for position in titled if position in numeric] or titled
    possible = [at for at in numeric if not (columns.is_a_time(at) or columns.numbers_the_rows(at))]
    # A number with a comma in it runs on into a column that has no title.
    runs_on = any(columns.titles) and not all(columns.titles[at] for at in possible if at)
    if len(titled) == 1 and not (runs_on and len(numeric) > 1):
        return titled[0]
    if len(possible) == 1:
        return possible[0]
    if not possible:
        raise InputError("no column holds counts; name one with --column counts=HEADER")
    likeliest = (titled or possible)[0]
    raise InputError(
        f"any of {listed(list(map(columns.called, possible)))} could hold the counts; write each "
        "count with no comma in it, and choose one, as with " + columns.option("counts", likeliest)
    )


def _account_for(
    unused: list[int],
    columns: _Columns,
    keys: list[tuple[str, str, str]],
    counts: int,
    notes: list[str],
) -> None:
    """A column that varies within one run and setting might change the error rates.

    `keys` has the run, the setting and the outcome of each row.
    """
    doubted, groups = [], [key[:2] for key in keys]
    for position in unused:
        title = columns.titles[position]
        varies = len(set(zip(groups, columns.cells(position), strict=True))) > len(set(groups))
        if position in columns.roles or not varies or columns.numbers_the_rows(position):
            continue
        if _tells_runs_apart(columns.cells(position), keys):
            raise InputError(
                f"an outcome appears twice; if {columns.called(position)!r} tells the runs apart, "
                f"pass {columns.option('run', position)}"
            )
        if columns.is_a_time(position):
            raise InputError(
                f"the column {columns.called(position)!r} varies, so the counts could be totals "
                f"over unequal times, for which pass {columns.option('time', position)} or be "
                f"scaled already, for which pass {columns.option('ignore', position)}"
            )
        if not any(is_an_uncertainty(title, of=each) for each in ("", columns.titles[counts])):
            doubted.append(position)
    if doubted and columns.given("counts") is None:
        notes.append(
            Doubt(
                f"the counts were taken from {columns.called(counts)!r}, but "
                f"{listed(list(map(columns.called, doubted)))} also varies and was not used; if "
                f"that is right, pass {columns.option('counts', counts)}"
            )
        )


def _tells_runs_apart(cells: list[str], keys: list[tuple[str, str, str]]) -> bool:
    """Whether outcomes repeat, but never with one value of this column, and each has several."""
    explains_repeats = len(set(keys)) < len(keys) == len(set(zip(keys, cells, strict=True)))
    return explains_repeats and min(collections.Counter(cells).values()) > 1


def _per_time(count: float | str, row: NumberedRow, time: int) -> float:
    duration = number_in(row.cell(time))
    if isinstance(count, str):
        count = number_in(re.split(PLUS_MINUS, count)[0].strip())
    if not duration > 0:
        raise InputError(f"row {row.number}: the time {row.cell(time)[:40]!r} is not above 0")
    return count / duration
