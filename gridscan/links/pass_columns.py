"""What each column of a pass's table holds, and its cells as lengths and losses."""

import datetime
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from gridscan._errors import InputError
from gridscan.lab.formats.cells import MAX_COLUMNS, Row, as_shown, number_in
from gridscan.lab.options import FileOptions, Role, column_option
from gridscan.lab.titles import party_named, sign_in, squeezed, without_unit
from gridscan.links.sources import LINK_AXES
from gridscan.question.settings import PARTY_LETTERS

LENGTHS = ("pulses", "seconds", "time")  # of a slice; the first that a table has is used
TRANSMITTANCE = "transmittance_"  # before a party's letter, which alone stands for its loss in dB
SECONDS_IN = {"": 1, "s": 1, "sec": 1, "seconds": 1, "ms": 1e-3, "min": 60, "h": 3600}

_UNIT_OF_TIME = f"(?:in)?(?P<unit>{'|'.join(SECONDS_IN)})"
_TITLES_OF_LENGTHS = {
    "pulses": re.compile("(n|num|numberof)?pulses"),
    "seconds": re.compile(f"secondss?|duration{_UNIT_OF_TIME}"),
    "time": re.compile(f"(elapsed)?time{_UNIT_OF_TIME}|t(s|sec)?|timestamp|(date)?(time)?utc"),
}
_AROUND_A_LOSS = re.compile("^(extra)?(loss)?(arm)?|(arm)?(extra)?(loss)?(in)?(db)?$")
_TRANSMITTANCE = "transmi(ttance|ssion|ssivity)"
_LIKE_A_LOSS = re.compile("loss|db|atten|transm|effic|^(eta|η)")
_NO_LOSS = re.compile(
    "elev|azim|zenith|angle|latit|longit|altit|height|range|distance|time|date|^(km|deg|rad|el|az)$"
    "|^(index|key|row|slice|n|no|unnamed[0-9]+)$"
)

_UNEVENNESS = 0.1  # of the steps between times, which may have been rounded
_CLOCK = re.compile(r"[0-9]{2}:[0-9]{2}:[0-9]{2}(\.[0-9]+)?")


@dataclass(frozen=True, kw_only=True)
class PassOptions(FileOptions):
    example_column: ClassVar[str] = "B=loss"

    def role_named(self, name: str) -> Role:
        if squeezed(name) in (*LENGTHS, "run", "ignore"):
            return squeezed(name)
        if role := role_of(name):
            return role
        raise InputError(
            f"--column cannot set {name!r}; name a party such as B for its loss in dB, "
            f"{TRANSMITTANCE}B or the like, or one of {', '.join(LENGTHS)}, run and ignore"
        )


def role_of(title: str) -> str:
    """Empty unless the title leaves no doubt."""
    name = squeezed(title)
    for role, titles in _TITLES_OF_LENGTHS.items():
        if titles.fullmatch(name):
            return role
    whose, is_a_share = re.subn(f"^{_TRANSMITTANCE}|{_TRANSMITTANCE}$", "", without_unit(title))
    party = party_named(whose if is_a_share else _AROUND_A_LOSS.sub("", name))
    if party is None or re.search("[0-9]", name):
        return ""
    letter = PARTY_LETTERS[party]
    return TRANSMITTANCE + letter if is_a_share else letter


def party_of(role: str) -> str:
    """The letter of the party whose loss it is, if it is one."""
    return letter if (letter := role.removeprefix(TRANSMITTANCE)) in tuple(PARTY_LETTERS) else ""


def looks_like_a_loss(title: str) -> bool:
    words = re.split(r"[\W_]+", title[:200])
    names_a_party = any(party_named(word) is not None for word in words if word[:1].isupper())
    return bool(_LIKE_A_LOSS.search(squeezed(title))) or (names_a_party and not is_no_loss(title))


def is_no_loss(title: str) -> bool:
    """By a word for a place, a time or a row's number."""
    return bool(_NO_LOSS.search(squeezed(title)))


def seconds_in_unit_of(title: str) -> float:
    """Of a column of durations or times."""
    unit = re.search(
        r"(?:[(\[/]\s*|[ _])([mμµunp]?s|secs?|mins?|minutes?|h|hours?|d|days?)\W*$", title
    )
    name = unit[1] if unit else ""
    for spelling in _TITLES_OF_LENGTHS.values():
        if own := spelling.fullmatch(squeezed(title)):
            name = own.groupdict().get("unit") or ""
    if name not in SECONDS_IN:
        raise InputError(f"the unit of {title[:40]!r} must be s, ms, min or h")
    return SECONDS_IN[name]


def roles_in(titles: Sequence[str], options: FileOptions) -> dict[int, str]:
    """By position. What the user has named comes first, and displaces a column with that title."""
    given = {at: str(role) for at, role in options.roles_in(titles).items()}
    taken = {party_of(role) or role for role in given.values()}
    titled = {
        at: role_of(title) for at, title in enumerate(titles[:MAX_COLUMNS]) if at not in given
    }
    return {at: r for at, r in titled.items() if r and (party_of(r) or r) not in taken} | given


class Likeness(NamedTuple):
    """How much a row looks like the header of a pass."""

    is_complete: bool
    columns: int


def likeness(row: Row, options: FileOptions) -> Likeness:
    roles = set(roles_in(row, options).values())
    return Likeness(not roles.isdisjoint(LENGTHS) and any(map(party_of, roles)), len(roles))


def best_likeness(top: Sequence[Row], options: FileOptions) -> Likeness:
    return max((likeness(row, options) for row in top), default=Likeness(False, 0))


class Column(NamedTuple):
    role: str
    position: int
    titles: list[str]  # of the whole table
    cells: np.ndarray
    rows: np.ndarray  # the number of each cell's row
    is_named: bool  # by the user, who has so vouched for what it holds

    @property
    def title(self) -> str:
        return self.titles[self.position]

    def refusal(self, index: int, cause: str) -> InputError:
        return InputError(f"row {self.rows[index]}, column {self.title[:40]}: {cause}")

    def doubt(self, cause: str, options: FileOptions, roles: dict[str, str]) -> InputError:
        """With the --column that gives it each of some `roles`, under their conditions."""
        ways = {c: column_option(role, self.titles, self.position) for c, role in roles.items()}
        return InputError(options.with_advice(cause, ways))


def losses_in(column: Column, options: FileOptions) -> np.ndarray:
    """In dB."""
    if not column.role.startswith(TRANSMITTANCE):
        losses = _numbers_in(column)
        if 0 < losses.max() <= 1 and not column.is_named and "db" not in squeezed(column.title):
            cause = f"the values of {column.title[:40]!r} are at most 1, as transmittances are"
            roles = {"if they are": TRANSMITTANCE + column.role, "if they are in dB": column.role}
            raise column.doubt(cause, options, roles)
        return losses
    shares = _numbers_in(column, is_a_share=True)
    if "db" in squeezed(column.title) or shares.max() > 1:
        cause = f"a transmittance is from 0 to 1, unlike {column.title[:40]!r}"
        raise column.doubt(cause, options, {"for a loss in dB": party_of(column.role)})
    with np.errstate(divide="ignore"):
        return np.minimum(-10 * np.log10(shares), LINK_AXES["extra_loss"].limits[1]) + 0.0


def lengths_in(column: Column, options: FileOptions) -> np.ndarray:
    """Of each slice, in pulses or in seconds."""
    if column.role == "time":
        return _durations_between(column, options)
    lengths = _numbers_in(column)
    is_vouched_for = column.is_named or "duration" in squeezed(column.title)
    if not is_vouched_for and _look_like_times(lengths, only_if_even=column.role == "pulses"):
        roles = {"if each is the length of its slice": column.role}
        if column.role == "seconds":
            roles = {"if they are times": "time"} | roles
        cause = f"the values of {column.title[:40]!r} look like times or a running count"
        raise column.doubt(cause, options, roles)
    return lengths if column.role == "pulses" else lengths * seconds_in_unit_of(column.title)


def _look_like_times(values: np.ndarray, *, only_if_even: bool) -> bool:
    """They only rise or only fall; or in some order they are evenly spaced."""
    steps, gaps = np.diff(values), np.diff(np.unique(values))
    if len(gaps) > 2 and np.allclose(gaps, gaps.mean(), rtol=_UNEVENNESS, atol=0):
        return True
    run_one_way = bool((steps >= 0).all() or (steps <= 0).all())
    from_zero = len(values) == 2 and np.count_nonzero(values) == 1
    return not only_if_even and run_one_way and bool(len(gaps) > 1 or from_zero)


def _times_in(column: Column) -> np.ndarray:
    """In seconds. A cell may also hold a time of day, with or without its date."""
    try:
        clock = ["2000-01-01T" + c if _CLOCK.fullmatch(c) else c for c in column.cells]
        if all(":" in cell for cell in clock):
            moments = list(map(datetime.datetime.fromisoformat, clock))
            return np.array([(each - moments[0]).total_seconds() for each in moments])
    except (ValueError, TypeError) as error:
        raise InputError(f"cannot read the times in {column.title[:40]!r}: {error}") from None
    return _numbers_in(column, may_be_negative=True) * seconds_in_unit_of(column.title)


def check_within(times: Column, durations: np.ndarray) -> None:
    """Slices cannot last longer than the time that there is between them."""
    moments = _times_in(times)
    gaps = np.diff(moments[order := np.argsort(moments)])
    shorter = np.minimum(durations[order][1:], durations[order][:-1])
    for index in np.flatnonzero(shorter > gaps * (1 + _UNEVENNESS))[:1]:
        raise times.refusal(
            order[index + 1],
            f"a slice of {shorter[index]:g} s overlaps another, whose time is {gaps[index]:g} s "
            "earlier; each row must be another slice of one pass",
        )


def _durations_between(column: Column, options: FileOptions) -> np.ndarray:
    """Each row stands for one step. A gap would be counted as if the link had gone on."""
    steps = np.diff(_times_in(column))
    if not steps.any():
        cause = f"the times in {column.title[:40]!r} do not change, so they give no durations"
        raise column.doubt(cause, options, {"if they are durations": "seconds"})
    usual = np.median(steps)
    for index in np.flatnonzero(np.abs(steps - usual) > _UNEVENNESS * abs(usual))[:1]:
        raise column.refusal(
            index + 1,
            f"the time moves by {steps[index]:g} s, and not by {usual:g}; times must be those of "
            "one pass in even steps, or else give each slice's duration in seconds",
        )
    return np.full(len(column.cells), abs(steps.mean()))


def _numbers_in(
    column: Column, *, is_a_share: bool = False, may_be_negative: bool = False
) -> np.ndarray:
    sign, values = sign_in(column.title), []
    if sign and not is_a_share:
        raise InputError(f"the column {column.title[:40]!r} cannot be in {sign}")
    for index, cell in enumerate(map(as_shown, column.cells)):
        values.append(value := number_in(cell, sign))
        if math.isnan(value) or (cell.endswith(("%", "‰")) and not is_a_share):
            raise column.refusal(index, f"cannot read {cell[:40]!r} as a plain number")
        if value < 0 and not may_be_negative:
            raise column.refusal(index, f"{cell[:40]} is negative, but lengths and losses count up")
        if column.role == "pulses" and re.fullmatch("[1-9][0-9]{0,2}[,.][0-9]{3}", cell):
            raise column.refusal(index, f"write {cell} without a separator of thousands")
    return np.array(values) + 0.0
