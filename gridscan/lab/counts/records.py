"""The one form that every layout of counts takes."""

import functools
import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

# The basis and the bit of each polarisation.
LETTERS = {"H": "Z0", "V": "Z1", "D": "X0", "A": "X1", "+": "X0", "-": "X1", "R": "Y0", "L": "Y1"}
LETTERS |= {"P": "X0", "M": "X1"}
PLUS_MINUS = r"(?:\+/?-|±)"  # between a count and its uncertainty
_DECORATION = re.compile(r"[\s_,'|<>()\[\]\u27e8\u27e9\u3008\u3009]")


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
class Table:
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


def tables_from(records: Iterable[Record]) -> list[Table]:
    tables: dict[tuple[str, str, Origin], Table] = {}
    for run, setting, outcome, count, origin in records:
        key = (run, setting or setting_of(outcome or ""), origin)
        if key not in tables:
            tables[key] = Table(*key)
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
