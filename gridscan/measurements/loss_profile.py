"""Reading the table of a pass: each slice's pulses or seconds, and each arm's further loss."""

import itertools
import math
import os
import re
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, NamedTuple

from gridscan._errors import InputError
from gridscan.arrays.checks import warn_caller
from gridscan.measurements.formats.cells import COMMENT, MAX_TITLE_ROWS, Row, as_shown, number_in
from gridscan.measurements.formats.json_tree import data_frame, objects_as_rows, parse_json
from gridscan.measurements.formats.text import decode, delimited_rows, read_bytes, without_markdown
from gridscan.measurements.formats.workbook import Workbook
from gridscan.measurements.titles import party_named, squeezed
from gridscan.noise.passes import MAX_SLICES, LossProfile
from gridscan.question.settings import PARTY_LETTERS
from gridscan.runs.measured import listed
from gridscan.storage.paths import local_path

_MAX_BYTES = 20_000_000
_LENGTHS = {"pulses": "pulses", "seconds": "seconds", "secondss": "seconds"}  # as in seconds (s)
_OF_A_LOSS = re.compile("loss|db|atten|transm")
_STEPS_THAT_LOOK_LIKE_TIMES = 4


class _Fit(NamedTuple):
    is_complete: bool


def read_loss_profile(source: Any) -> LossProfile | None:
    """From a file, a DataFrame or a mapping of columns. Slices with no pulses are left out."""
    if source is None:
        return None
    is_a_file = isinstance(source, str | os.PathLike)
    try:
        return _profile(_rows_of_a_file(source) if is_a_file else _rows_of_columns(source))
    except InputError as error:
        raise InputError(f"{source if is_a_file else 'loss_profile'}: {error}") from None


def _rows_of_columns(table: Any) -> Iterator[Row]:
    try:
        columns = [[str(title), *map(str, column)] for title, column in table.items()]
    except (AttributeError, TypeError):
        raise InputError("it must be a file, a DataFrame, or a mapping of columns") from None
    if len(set(map(len, columns))) > 1:
        raise InputError("its columns have different lengths")
    return map(list, zip(*columns, strict=True))


def _rows_of_a_file(source: Any) -> Iterator[Row]:
    content = read_bytes(local_path(source), _MAX_BYTES)
    if content.startswith(b"PK\x03\x04"):
        book = Workbook(content)
        visible = [name for name in book.sheets if name not in book.hidden]
        holding = [name for name in visible if _fit(book.rows(name)).is_complete]
        if holding[1:]:
            raise InputError(f"the sheets {listed(holding)} each hold a pass; keep just one")
        return book.rows(holding[0]) if holding else iter(())
    text = without_markdown(decode(content, None, []))
    if not re.match(r"\s*+(\[\s*+)?\{", text):
        return delimited_rows(text, _fit)
    tree = parse_json(text)
    if _fit(rows := data_frame(tree)).is_complete:
        return iter(rows)
    return iter(objects_as_rows(tree, lambda keys: any(map(_role_of, keys))))


def _role_of(title: str) -> str:
    name = squeezed(title)
    if name in _LENGTHS:
        return _LENGTHS[name]
    party = party_named(re.sub("^(extra)?loss|(extra)?(loss)?(in)?(db)?$", "", name))
    return "" if party is None or re.search("[0-9]", name) else PARTY_LETTERS[party]


def _is_the_header(row: Row) -> bool:
    roles = set(map(_role_of, row))
    return bool(roles & {"pulses", "seconds"} and roles & set(PARTY_LETTERS))


def _fit(rows: Iterable[Row]) -> _Fit:
    return _Fit(any(map(_is_the_header, itertools.islice(rows, MAX_TITLE_ROWS))))


def _profile(rows: Iterator[Row]) -> LossProfile:
    numbered = enumerate(rows, 1)
    top = itertools.islice(numbered, MAX_TITLE_ROWS)
    header = next((row for _, row in top if _is_the_header(row)), None)
    if header is None:
        raise InputError(
            "a pass is a table with the column pulses or seconds, and with each arm's further loss "
            "in dB under its party's letter, such as B"
        )
    positions = _positions(header)
    profile: dict[str, list[float]] = {role: [] for role in positions}
    length = "pulses" if "pulses" in profile else "seconds"
    for number, row in numbered:
        if not any(map(str.strip, row)) or COMMENT.match(row[0]):
            continue
        if any(map(str.strip, row[len(header) :])):
            raise InputError(f"row {number} has more cells than the header")
        values = {role: _value(row, at, role, number) for role, at in positions.items()}
        for role in profile if values[length] else ():
            profile[role].append(values[role])
        if len(profile[length]) > MAX_SLICES:
            raise InputError(f"it has too many slices; the limit is {MAX_SLICES:,}")
    if not profile[length]:
        raise InputError(f"it has no slice with any {length}")
    steps = [later - earlier for earlier, later in itertools.pairwise(profile.get("seconds", ()))]
    if len(steps) >= _STEPS_THAT_LOOK_LIKE_TIMES and min(steps) > 0:
        warn_caller("the seconds of the pass only rise, but each is read as a slice's duration")
    return profile


def _positions(header: Row) -> Mapping[str, int]:
    """A loss that went unread would flatter the key, so no column that may be one is ignored."""
    positions: dict[str, int] = {}
    for position, title in enumerate(header):
        role = _role_of(title)
        of_a_party = party_named(re.split(r"[ (\[]", title.strip())[0]) is not None
        if not role and (_OF_A_LOSS.search(squeezed(title)) or of_a_party):
            raise InputError(
                f"cannot tell whose loss the column {title[:40]!r} is; name it by a party's "
                "letter, in dB, or remove it"
            )
        if role in positions or {role, *positions} >= {"pulses", "seconds"}:
            raise InputError(f"it has two columns for the same thing, one of them {title[:40]!r}")
        if role:
            positions[role] = position
    return positions


def _value(row: Row, position: int, role: str, number: int) -> float:
    cell = row[position].strip() if position < len(row) else ""
    value, shown = number_in(cell), as_shown(cell)
    where = f"row {number}, column {role}"
    if math.isnan(value) or shown.endswith(("%", "‰")):
        raise InputError(f"{where}: cannot read {shown[:40]!r} as a plain number")
    if value < 0:
        raise InputError(f"{where}: {shown[:40]} is negative, but lengths and losses count up")
    if role == "pulses" and re.fullmatch("[1-9][0-9]{0,2}[,.][0-9]{3}", cell):
        raise InputError(f"{where}: write {cell} without a separator of thousands")
    return value + 0.0
