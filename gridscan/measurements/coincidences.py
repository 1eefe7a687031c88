"""A table of coincidences: one outcome and its count to a row."""

import collections
import itertools
import re
from collections.abc import Iterator, Sequence

from gridscan._errors import InputError
from gridscan.measurements.cells import check_size
from gridscan.measurements.headers import MAX_COLUMNS, MAX_TITLE_ROWS
from gridscan.measurements.outcomes import LETTERS, Table, by_setting, cleaned, is_lettered
from gridscan.measurements.records import listed

Row = Sequence[str]

_COUNT_TITLE = re.compile(r"(raw)?(coinc(idence)?s?)?(counts?)?|cc|n|events|prob(ability)?|p")
_RUN_TITLE = re.compile("run(id|no)?|label|name|state|dataset")
_TIME_TITLE = re.compile("duration|integ|exposure|acq|^(t|time)(s|sec|ms)$")
_ANY_NUMBER = re.compile(r"[-+]?[0-9][0-9.,\s]*([eE][-+]?[0-9]+)?")


def _outcome_in(row: Row) -> tuple[int, ...]:
    """The cell with a whole outcome, or else the neighbouring ones with a letter for each party."""
    cells = [cleaned(cell[:60]) for cell in row[:MAX_COLUMNS]]
    stretches = itertools.groupby(range(len(cells)), lambda column: cells[column] in LETTERS)
    spelled = max((tuple(each) for letters, each in stretches if letters), key=len, default=())
    whole = ((column,) for column, cell in enumerate(cells) if is_lettered(cell))
    return next(whole, spelled if len(spelled) > 1 else ())


def outcome_columns(top: Sequence[Row]) -> tuple[int, ...]:
    """Where most of the rows with a number have their outcome, if at least two do."""
    counted = (row for row in top if any(_ANY_NUMBER.fullmatch(cell.strip()) for cell in row))
    places = collections.Counter(filter(None, map(_outcome_in, counted)))
    return next((place for place, rows in places.most_common(1) if rows > 1), ())


def coincidence_tables(rows: Iterator[list[str]], notes: list[str]) -> list[Table]:
    top = list(itertools.islice(rows, MAX_TITLE_ROWS))
    places = outcome_columns(top)
    lines = []
    for number, row in enumerate(itertools.chain(top, rows), 1):
        check_size(number, len(row))
        if any(cells := [cell.strip() for cell in row]):
            outcome = "".join(cleaned(cells[place]) for place in places if place < len(cells))
            lines.append((number, outcome, cells))
    first = next(index for index, (_, outcome, _) in enumerate(lines) if is_lettered(outcome))
    data = [line for line in lines[first:] if line[1] not in ("TOTAL", "SUM")]
    width = (
        max(max(column for column, cell in enumerate(cells) if cell) for _, _, cells in data) + 1
    )
    heading = [*(lines[first - 1][2] if first else []), *[""] * width][:width]
    titles = [re.sub("[^a-z]", "", title.lower()) for title in heading]
    columns = [[(cells + [""] * width)[column] for _, _, cells in data] for column in range(width)]

    counts = _count_column(columns, titles, heading, notes)
    if _ANY_NUMBER.fullmatch(heading[counts]):  # no header, but a row whose outcome is misspelled
        data.insert(0, lines[first - 1])
    for number, outcome, _ in data:
        if not is_lettered(outcome):
            raise InputError(
                f"row {number}: {outcome[:40]!r} is not an outcome like HHV, DDA or ++-"
            )
    for title, name, cells in zip(titles, heading, columns, strict=True):
        if _TIME_TITLE.search(title) and len(set(cells)) > 1:
            raise InputError(
                f"the column {name!r} varies, so the counts could be totals over unequal times or "
                "be scaled already; give counts for equal times, and remove that column"
            )
    named = (column for column, title in enumerate(titles) if _RUN_TITLE.fullmatch(title))
    names = next((columns[each] for each in named if each not in places), [""] * len(data))
    runs = collections.defaultdict(list)
    repeated = len({outcome for _, outcome, _ in data}) < len(data)
    for name, (number, outcome, _), cell in zip(names, data, columns[counts], strict=True):
        runs[name if repeated else ""].append((outcome, _count(cell, number)))
    return [table for name, pairs in runs.items() for table in by_setting(name, pairs)]


def _count_column(
    columns: list[list[str]], titles: list[str], heading: list[str], notes: list[str]
) -> int:
    numeric = [each for each, cells in enumerate(columns) if any(map(_ANY_NUMBER.fullmatch, cells))]
    called = [heading[each] or f"column {each + 1}" for each in numeric]
    titled = [each for each in numeric if titles[each] and _COUNT_TITLE.fullmatch(titles[each])]
    untitled = any(titles) and not all(heading[each] for each in numeric if each)
    if len(numeric) > 1 and (len(titled) != 1 or untitled):
        raise InputError(
            f"any of {listed(called)} could hold the counts; call just one of them 'counts', and "
            "write each count with no comma in it"
        )
    if len(numeric) > 1:
        notes.append(f"of the numbers in {listed(called)}, the counts are {heading[titled[0]]!r}")
    return (titled or numeric)[0]


def _count(cell: str, row: int) -> float | str:
    """A count or a probability. Other text is left for the check of all counts to refuse."""
    if re.fullmatch("[1-9][0-9]{0,2}[.,][0-9]{3}", cell):
        raise InputError(
            f"row {row}: {cell} could be {cell.replace(',', '.')} or {re.sub('[.,]', '', cell)}; "
            "write counts as plain whole numbers"
        )
    try:
        return float("".join(cell.replace(",", ".").split()))
    except ValueError:
        return cell
