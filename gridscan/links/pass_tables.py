"""A pass from a file, a DataFrame or a mapping. Every number is accounted for, or it is refused."""

import functools
import itertools
import os
import re
from collections.abc import Container, Iterator
from typing import Any, NamedTuple

import numpy as np

from gridscan._errors import InputError
from gridscan.arrays.checks import warn_caller
from gridscan.lab.formats.cells import (
    COMMENT,
    MAX_COLUMNS,
    MAX_TITLE_ROWS,
    Row,
    columns_of,
    is_a_number,
    numbers_in,
)
from gridscan.lab.formats.json_tree import data_frame, objects_as_rows, objects_in
from gridscan.lab.measured import Doubt, listed
from gridscan.lab.observations import row_of_spreads, runs_among
from gridscan.lab.options import FileOptions, as_typed, column_option
from gridscan.lab.reading import Read, Reader, reading_of, with_trials
from gridscan.lab.titles import squeezed
from gridscan.links.pass_columns import (
    LENGTHS,
    TRANSMITTANCE,
    Column,
    PassOptions,
    best_likeness,
    check_within,
    is_no_loss,
    lengths_in,
    likeness,
    looks_like_a_loss,
    losses_in,
    party_of,
    roles_in,
)
from gridscan.links.passes import MAX_SLICES, LossProfile
from gridscan.links.sources import SOURCES
from gridscan.links.space import link_job
from gridscan.question.settings import PARTY_LETTERS
from gridscan.scans.job import Job
from gridscan.storage.paths import local_path

_WHAT_IT_NEEDS = (
    "a pass is a table with the column pulses, seconds or time, and with each arm's further loss "
    "in dB under its party's letter, such as B"
)
_UNIT = re.compile("|m?s|min|h|db|%|deg|rad|°|k?m")
_OF_GROUPS = ("run", "day", "date", "night")
_ROOM_FOR_NOTES = 1000  # rows that are no slices

_MAX_BYTES = 20_000_000
_OF_THE_TABLE = ("column", "sheet", "encoding")


class Unread(NamedTuple):
    """A column of numbers that is neither a length nor known to be some arm's loss."""

    position: int
    titles: list[str]
    are_shares: bool

    @property
    def title(self) -> str:
        return self.titles[self.position][:40] or f"column {self.position + 1}"

    def advice(self, letter: str) -> str:
        role = TRANSMITTANCE + letter if self.are_shares else letter
        reading, leaving = (
            as_typed(column_option(each, self.titles, self.position)) for each in (role, "ignore")
        )
        return f"if it is that of {letter}, pass {reading}; if it is no loss, pass {leaving}"


class PassTable(NamedTuple):
    profile: LossProfile
    unread: list[Unread]  # which may be the loss of an arm that has no column


def pass_in_rows(
    rows: Iterator[Row], options: FileOptions, notes: list[str], *, sheet: str | None = None
) -> PassTable:
    numbered = enumerate(rows, 1)
    top = list(itertools.islice(numbered, MAX_TITLE_ROWS))
    number, titles = _header_in(top, options)
    for _, units in top[number : number + 1]:
        if any(units) and all(_UNIT.fullmatch(squeezed(cell)) for cell in units):
            number, titles = number + 1, _with_units(titles, units, options)
    roles = _checked_roles(titles, options)
    below = _slices_among(itertools.chain(top[number:], numbered), titles, options)
    numbers = np.array([each for each, _ in below])
    texts = columns_of((row for _, row in below), len(titles) + 1, range(len(titles)))

    others = [at for at in range(len(titles)) if at not in roles]
    if "run" not in roles.values():
        labels = {at: text for at, text in enumerate(texts) if roles.get(at, "ignore") == "ignore"}
        is_a_slice = runs_among(numbers, labels, [*titles, ""], options, notes, row_is="slice")
        texts, numbers = [cells[is_a_slice] for cells in texts], numbers[is_a_slice]
    for index in np.flatnonzero([_has_a_number(cell) for cell in texts[-1]])[:1]:
        raise InputError(f"row {numbers[index]} has more cells than the header")

    named = options.roles_in(titles)
    columns = {
        role: Column(role, at, titles, texts[at], numbers, at in named)
        for at, role in roles.items()
    }
    length = next(columns[role] for role in LENGTHS if role in columns)
    losses = {party_of(r): losses_in(each, options) for r, each in columns.items() if party_of(r)}
    unread = _account_for(others, titles, texts, options, letter=_likeliest_arm(losses))
    if not losses:
        raise InputError("; ".join([_WHAT_IT_NEEDS, *(_whose(each, "B") for each in unread[:1])]))
    lengths = lengths_in(length, options)
    if length.role == "seconds" and "time" in columns:
        check_within(columns["time"], lengths)
    if not length.is_named and "run" not in roles.values():
        _refuse_unlabelled_statistics(length, np.array([lengths, *losses.values()]).T, options)
    return PassTable(_profile(length.role, lengths, losses), unread)


def _header_in(top: list[tuple[int, Row]], options: FileOptions) -> tuple[int, Row]:
    """The first of the likeliest rows, with its number."""
    number, row = max(top, key=lambda each: likeness(each[1], options), default=(0, []))
    titles = [cell.strip() for cell in row]
    while titles and not titles[-1]:
        titles.pop()
    if len(titles) > MAX_COLUMNS:
        raise InputError(f"the table has {len(titles):,} columns; the limit is {MAX_COLUMNS:,}")
    options.check_columns(titles)
    for above, cells in top[: number - 1]:
        has_numbers = any(map(is_a_number, cells)) and not COMMENT.match(cells[0])
        if has_numbers and any(map(looks_like_a_loss, cells)):
            raise InputError(f"row {above} may hold a loss, but stands above the header")
    return number, titles


def _with_units(titles: Row, units: Row, options: FileOptions) -> Row:
    """From a row of them below the header. A title that --column names must stay as it is."""
    titles, named = list(titles), options.roles_in(titles)
    for at, unit in enumerate(map(squeezed, units[: len(titles)])):
        if at in named and unit not in ("", "s", "db"):
            raise InputError(f"write the unit {unit} into the title {titles[at][:40]!r}")
        if unit and at not in named and not squeezed(titles[at]).endswith(unit):
            titles[at] += f" ({unit})"
    return titles


def _checked_roles(titles: Row, options: FileOptions) -> dict[int, str]:
    roles, seen = roles_in(titles, options), set()
    if len(options.roles_in(titles)) < len(options.columns):
        raise InputError("--column names one column for two things")
    for at, role in roles.items():
        thing = "length" if role in ("pulses", "seconds") else party_of(role) or role
        if thing in seen and role != "ignore":
            cause = f"it has two columns for the same thing, one of them {titles[at][:40]!r}"
            ways = {"to leave that out": column_option("ignore", titles, at)}
            raise InputError(options.with_advice(cause, ways))
        seen.add(thing)
    if seen.isdisjoint(("length", "time")):
        raise InputError(f"{_WHAT_IT_NEEDS}. Its columns are {listed(titles)}; see --column")
    return roles


def _slices_among(
    rows: Iterator[tuple[int, Row]], titles: Row, options: FileOptions
) -> list[tuple[int, Row]]:
    """Without empty rows, comments, and notes at the end."""
    read = [at for at, role in roles_in(titles, options).items() if role not in ("run", "ignore")]
    kept = []
    for number, row in rows:
        if not any(map(str.strip, row)) or COMMENT.match(row[0]):
            continue
        if not any(map(is_a_number, row)) and likeness(row, options).is_complete:
            raise InputError(f"row {number} starts a second table, but a file holds one pass")
        kept.append((number, row))
        if len(kept) > MAX_SLICES + _ROOM_FOR_NOTES:
            raise _too_many_slices()
    while kept and len(read) > 1 and _is_a_note(kept[-1][1]):
        kept.pop()
    if not kept:
        raise InputError("there are no slices below its header")
    return kept


def _is_a_note(row: Row) -> bool:
    texts = [cell for cell in row if cell.strip()]
    return len(texts) == 1 and not is_a_number(texts[0]) and not looks_like_a_loss(texts[0])


def _has_a_number(text: str) -> bool:
    return any(map(is_a_number, text.split()))


def _too_many_slices() -> InputError:
    return InputError(f"it has too many slices; the limit is {MAX_SLICES:,}")


def _likeliest_arm(losses: Container[str]) -> str:
    return next((letter for letter in "BAC" if letter not in losses), "D")


def _whose(column: Unread, letter: str) -> str:
    return f"cannot tell whose loss the column {column.title!r} is; {column.advice(letter)}"


def _account_for(
    others: list[int], titles: Row, texts: list[np.ndarray], options: FileOptions, *, letter: str
) -> list[Unread]:
    """A loss that went unread would flatter the key, and so would two passes in one pool."""
    unread = []
    for at in others:
        cells = texts[at][texts[at] != ""]
        if len(names := _passes_named(titles[at], cells)) > 1:
            cause = f"it holds several passes, {listed(sorted(names)[:4])}, but a file holds one"
            ways = {"to pool them all the same": column_option("ignore", titles, at)}
            raise InputError(options.with_advice(cause, ways))
        if not any(map(_has_a_number, cells)):
            continue
        values = numbers_in(cells)
        column = Unread(at, titles, bool(((values >= 0) & (values <= 1)).all()))
        if looks_like_a_loss(titles[at]):
            raise InputError(_whose(column, letter))
        is_first = not any(titles[: at + 1])  # with no title, as pandas writes its index
        counts_the_rows = is_first and _are_row_numbers(values)
        if not counts_the_rows and not is_no_loss(titles[at]):
            unread.append(column)
    return unread


def _are_row_numbers(values: np.ndarray) -> bool:
    """Whole, and rising as after a selection of rows; or all the numbers from 0 in any order."""
    are_whole, from_zero = (values == values.round()).all(), np.arange(len(values))
    is_rising = (np.diff(values) > 0).all()
    return bool(are_whole and (is_rising or np.array_equal(np.sort(values), from_zero)))


def _passes_named(title: str, cells: np.ndarray) -> set[str]:
    """By a column of labels, or by where in a JSON file each slice stands."""
    if title == "key" and not all(map(is_a_number, cells)):
        return {cell.rpartition("/")[0] or cell for cell in cells}
    names, word = set(cells), re.sub("(id|no|number)$", "", squeezed(title))
    label_each_slice = len(names) == len(cells)
    is_of_passes = word in ("pass", "orbit") or (word in _OF_GROUPS and not label_each_slice)
    return names if is_of_passes else set()


def _refuse_unlabelled_statistics(length: Column, table: np.ndarray, options: FileOptions) -> None:
    """Of a table with a row for each slice, and its length first."""
    index = row_of_spreads(table) if length.role != "time" else None
    if len(table) > 3 and np.ptp(table[:-1, 1:], axis=0).any():
        is_a_total = np.isclose(table[-1, 0], table[:-1, 0].sum(), rtol=1e-6)
        is_a_mean = np.allclose(table[-1], table[:-1].mean(axis=0), rtol=2e-3)
        index = len(table) - 1 if index is None and (is_a_total or is_a_mean) else index
    if index is not None:
        cause = f"row {length.rows[index]} is a total or a statistic of the rows above"
        raise length.doubt(cause, options, {"if it is a slice all the same": length.role})


def _profile(role: str, lengths: np.ndarray, losses: dict[str, np.ndarray]) -> LossProfile:
    """Slices with no pulses are left out."""
    unit, used = "pulses" if role == "pulses" else "seconds", lengths > 0
    if not used.any():
        raise InputError(f"it has no slice with any {unit}")
    if used.sum() > MAX_SLICES:
        raise _too_many_slices()
    return {name: values[used].tolist() for name, values in ({unit: lengths} | losses).items()}


def link_with_its_pass(*arguments: Any, loss_profile: Any = None, **given: Any) -> Job:
    """As `link_job`, but with the pass as the user gives it, and the options for reading it."""
    reading = {name: value for name in _OF_THE_TABLE if (value := given.pop(name, None))}
    if loss_profile is None:
        if reading:
            raise InputError(f"{min(reading)} is for the table of a pass, so it needs loss_profile")
        return link_job(*arguments, **given)

    name = loss_profile if isinstance(loss_profile, str | os.PathLike) else "loss_profile"
    notes: list[str] = []
    try:
        table = _read(loss_profile, PassOptions.checked(**reading), notes)
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
    job = link_job(*arguments, loss_profile=table.profile, **given)

    first = SOURCES[job.spec["source"]].first_party_with_an_arm
    arms = PARTY_LETTERS[first : job.spec["parties"]]
    lacking = [letter for letter in arms if letter not in table.profile]
    if table.unread and lacking:
        raise InputError(
            f"{name}: party {lacking[0]} has no column, and {table.unread[0].title!r} could be "
            f"its loss; {table.unread[0].advice(lacking[0])}"
        )
    if table.unread:
        notes.append(f"these columns were not used: {listed([c.title for c in table.unread])}")
    for note in dict.fromkeys(notes):
        warn_caller(f"{name}: {note}")
    return job


def _read(source: Any, options: FileOptions, notes: list[str]) -> PassTable:
    read: Read
    if isinstance(source, str | os.PathLike):
        reader = Reader("a pass", _MAX_BYTES, best_likeness, pass_in_rows, _pass_in_tree)
        read = reading_of(local_path(source), reader, options, notes)
    elif options.sheet or options.encoding:
        raise InputError("sheet and encoding are for a file, and this is none")
    else:
        read = functools.partial(_pass_in_columns, source)

    def remarks_with(others: FileOptions) -> list[str]:
        remarks: list[str] = []
        read(others, remarks)
        return remarks

    table = read(with_trials(options, remarks_with), notes)
    if doubts := [note for note in notes if isinstance(note, Doubt)]:
        raise InputError(doubts[0])  # a link has no place to mark its key as in doubt
    return table


def _pass_in_columns(table: Any, options: FileOptions, notes: list[str]) -> PassTable:
    try:
        columns = [[str(title), *map(str, column)] for title, column in table.items()]
    except (AttributeError, TypeError):
        raise InputError("it must be a file, a DataFrame, or a mapping of columns") from None
    if len(set(map(len, columns))) > 1:
        raise InputError("its columns have different lengths")
    if hasattr(table, "index"):  # whose labels may say that a row is a statistic
        columns.insert(0, [str(table.index.name or "index"), *map(str, table.index)])
    rows: Iterator[Row] = map(list, zip(*columns, strict=True))
    return pass_in_rows(rows, options, notes)


def _pass_in_tree(tree: Any, options: FileOptions, notes: list[str]) -> PassTable:
    rows = data_frame(tree)
    if not best_likeness(rows[:1], options).columns:
        rows = objects_as_rows(tree, lambda keys: likeness(keys, options).columns > 0)
    for members in objects_in(tree):
        _check_members(dict(members), rows[0], options)
    return pass_in_rows(iter(rows), options, notes)


def _check_members(members: dict[str, Any], titles: Row, options: FileOptions) -> None:
    """Of what an object holds that its table does not show."""
    roles = roles_in(keys := list(members), options)
    are_lists = {role: type(members[keys[at]]) is list for at, role in roles.items()}
    has_losses_of_slices = any(is_a_list for role, is_a_list in are_lists.items() if party_of(role))
    if has_losses_of_slices and not all(are_lists.get(role, True) for role in LENGTHS):
        raise InputError("one length may be that of each slice or of them all; list each slice's")
    for key in members.keys() - titles:
        value = members[key]
        is_a_list = type(value) is list and bool(value)
        holds_numbers = isinstance(value[0] if is_a_list else value, int | float)
        if holds_numbers and (looks_like_a_loss(key) or (is_a_list and has_losses_of_slices)):
            raise InputError(f"{key[:40]!r} may be a loss, but is not given for each slice")
