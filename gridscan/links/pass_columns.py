"""What each column of a pass's table holds, by its title or by --column."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

from gridscan._errors import InputError
from gridscan.lab.formats.cells import MAX_COLUMNS, Row
from gridscan.lab.options import Options, Role
from gridscan.lab.titles import party_named, squeezed, without_unit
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


@dataclass(frozen=True, kw_only=True)
class PassOptions(Options):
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


def roles_in(titles: Sequence[str], options: Options) -> dict[int, str]:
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


def likeness(row: Row, options: Options) -> Likeness:
    roles = set(roles_in(row, options).values())
    return Likeness(not roles.isdisjoint(LENGTHS) and any(map(party_of, roles)), len(roles))


def best_likeness(top: Sequence[Row], options: Options) -> Likeness:
    return max((likeness(row, options) for row in top), default=Likeness(False, 0))
