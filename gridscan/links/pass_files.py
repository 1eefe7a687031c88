"""The link of a pass that is given as a file, a DataFrame or a mapping of columns."""

import functools
import os
from collections.abc import Iterator
from typing import Any

from gridscan._errors import InputError
from gridscan.arrays.checks import warn_caller
from gridscan.lab.formats.cells import Row
from gridscan.lab.formats.json_tree import data_frame, objects_as_rows, objects_in
from gridscan.lab.measured import Doubt, listed
from gridscan.lab.options import Options
from gridscan.lab.reading import Read, Reader, reading_of, with_trials
from gridscan.links.pass_columns import (
    LENGTHS,
    PassOptions,
    best_likeness,
    likeness,
    looks_like_a_loss,
    party_of,
    roles_in,
)
from gridscan.links.pass_tables import PassTable, pass_in_rows
from gridscan.links.sources import SOURCES
from gridscan.links.space import link_job
from gridscan.question.settings import PARTY_LETTERS
from gridscan.scans.job import Job
from gridscan.storage.paths import local_path

_MAX_BYTES = 20_000_000
_OF_THE_TABLE = ("column", "sheet", "encoding")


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


def _read(source: Any, options: Options, notes: list[str]) -> PassTable:
    read: Read
    if isinstance(source, str | os.PathLike):
        reader = Reader("a pass", _MAX_BYTES, best_likeness, pass_in_rows, _pass_in_tree)
        read = reading_of(local_path(source), reader, options, notes)
    elif options.sheet or options.encoding:
        raise InputError("sheet and encoding are for a file, and this is none")
    else:
        read = functools.partial(_pass_in_columns, source)

    def remarks_with(others: Options) -> list[str]:
        remarks: list[str] = []
        read(others, remarks)
        return remarks

    table = read(with_trials(options, remarks_with), notes)
    if doubts := [note for note in notes if isinstance(note, Doubt)]:
        raise InputError(doubts[0])  # a link has no place to mark its key as in doubt
    return table


def _pass_in_columns(table: Any, options: Options, notes: list[str]) -> PassTable:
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


def _pass_in_tree(tree: Any, options: Options, notes: list[str]) -> PassTable:
    rows = data_frame(tree)
    if not best_likeness(rows[:1], options).columns:
        rows = objects_as_rows(tree, lambda keys: likeness(keys, options).columns > 0)
    for members in objects_in(tree):
        _check_members(dict(members), rows[0], options)
    return pass_in_rows(iter(rows), options, notes)


def _check_members(members: dict[str, Any], titles: Row, options: Options) -> None:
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
