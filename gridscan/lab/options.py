"""What a user may say of how a file is laid out."""

import contextlib
import itertools
import numbers
import re
import shlex
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar

from gridscan._errors import InputError
from gridscan.arrays.checks import whole_number
from gridscan.lab.formats.cells import MAX_COLUMNS
from gridscan.lab.measured import listed
from gridscan.lab.titles import Rate, party_named, rate_named, squeezed
from gridscan.question.settings import MAX_PARTIES

BIT_ORDERS = QISKIT, LEFT_TO_RIGHT = ("qiskit", "left-to-right")
ROLES_IN_COUNTS = ("counts", "outcome", "basis", "time")
_ROLES = (*ROLES_IN_COUNTS, "run", "parties", "ignore")
MOST_QUBITS = 10_000

Role = Rate | int  # a rate, one of _ROLES, or the party whose outcome a column holds
Way = Mapping[str, Any]  # some options, as the command line gives them


def column_option(role: str, titles: Sequence[str], *positions: int) -> Way:
    def called(position: int) -> str:
        title = titles[position]
        is_usable = title and titles.count(title) == 1 and title.isprintable() and len(title) < 80
        return title if is_usable else f"column {position + 1}"

    return {"column": [f"{role}={called(position)}" for position in positions]}


@dataclass(frozen=True, kw_only=True)
class FileOptions:
    example_column: ClassVar[str] = "QX=E_X"

    bit_order: str = QISKIT
    encoding: str | None = None
    sheet: str | None = None
    parties: int | None = None
    state: str | None = None
    qubits: tuple[int, ...] | None = None
    columns: tuple[tuple[Role, str], ...] = ()  # what the column with each header holds
    z: str | None = None
    x: str | None = None
    # Reads the file again, and gives all that is then said of it, or None if no run can be used.
    trial: Callable[["FileOptions"], Sequence[str] | None] | None = None

    @classmethod
    def checked(cls, **given: Any) -> "FileOptions":
        """`qubits` and `column` may be as Python or as the command line has them."""
        return cls()._with(**given)

    def with_advice(self, cause: str, ways: Mapping[str, Way]) -> str:
        """`cause`, and each condition whose options, tried on the file, do away with it."""
        advice = [cause]
        for condition, way in ways.items():
            with contextlib.suppress(InputError):
                remarks = self.trial(self._with(**way)) if self.trial else None
                if remarks is not None and not any(cause in remark for remark in remarks):
                    advice.append(f"{condition}, pass {as_typed(way)}")
        return "; ".join(advice)

    def _with(self, *, qubits: Any = None, column: Any = None, **others: Any) -> "FileOptions":
        qubits, columns = _qubits(qubits) or self.qubits, _columns(column, self)
        options = replace(self, trial=None, qubits=qubits, columns=columns, **others)
        options._check()
        return options

    def _check(self) -> None:
        if self.bit_order not in BIT_ORDERS:
            choices = ", ".join(BIT_ORDERS)
            raise InputError(f"unknown bit order {self.bit_order!r}; choose from {choices}")
        if self.parties is not None:
            whole_number(self.parties, "parties", 2, MAX_PARTIES)
            if self.qubits and len(self.qubits) != self.parties:
                raise InputError(f"--qubits names {len(self.qubits)} parties, not {self.parties}")
        state = self.state
        if state is not None and not (isinstance(state, str) and re.fullmatch("[01]+[+-]?", state)):
            raise InputError(
                f"cannot read the state {state!r}; write 010- for |010> - |101>, or 01+ for "
                "|01> + |10>"
            )
        paths = (self.z, self.x)
        if paths != (None, None) and not all(isinstance(path, str) for path in paths):
            raise InputError("--z and --x go together, and each is a path like results/0/counts")
        if self.z is not None and self.z == self.x:
            raise InputError("--z and --x name the same table")

    def role_named(self, name: str) -> Role:
        """What a name in --column stands for."""
        if squeezed(name) in _ROLES:
            return squeezed(name)
        for role in (rate_named(name), party_named(name)):
            if role is not None:
                return role
        raise InputError(
            f"--column cannot set {name!r}; name a rate such as QX or Q_AB, a party such as A, or "
            f"one of {', '.join(_ROLES)}"
        )

    @property
    def names_a_rate(self) -> bool:
        return any(is_a_rate(role) for role, _ in self.columns)

    def named_in(self, titles: Sequence[str]) -> list[tuple[int, Role]]:
        """With their positions, those of the named headers that this row has."""
        found = ((_position_of(header, titles), role) for role, header in self.columns)
        return [(position, role) for position, role in found if position is not None]

    def roles_in(self, titles: Sequence[str]) -> dict[int, Role]:
        return dict(self.named_in(titles))

    def check_columns(self, titles: Sequence[str]) -> None:
        """That this row has every header that was named. Only a plain QBER may serve twice."""
        for _, header in self.columns:
            if _position_of(header, titles) is None:
                known = listed([title for title in titles if title])
                raise InputError(f"there is no single column {header!r}; its columns are {known}")
        for (at, role), (other_at, other) in itertools.combinations(self.named_in(titles), 2):
            may_share = is_a_rate(role) and is_a_rate(other) and not rate_named(titles[at])
            if at == other_at and not may_share:
                raise InputError("--column names one column for two things")


def as_typed(way: Way) -> str:
    words = []
    for name, values in way.items():
        for value in values if isinstance(values, list) else [values]:
            words += [f"--{name}", str(value)]
    return shlex.join(words)


def is_a_rate(role: Role) -> bool:
    return not isinstance(role, int) and role not in _ROLES


def _position_of(header: str, titles: Sequence[str]) -> int | None:
    titles = titles[:MAX_COLUMNS]
    for form in (str.strip, squeezed):
        matches = [position for position, title in enumerate(titles) if form(title) == form(header)]
        if len(matches) == 1:
            return matches[0]
    numbered = re.fullmatch("column ?([1-9][0-9]{0,3})", header.strip())
    return int(numbered[1]) - 1 if numbered and int(numbered[1]) <= len(titles) else None


def _qubits(given: Any) -> tuple[int, ...] | None:
    if given is None:
        return None
    if isinstance(given, str) and re.fullmatch(r"\s*[0-9]{1,5}\s*(,\s*[0-9]{1,5}\s*)*", given):
        given = list(map(int, given.split(",")))
    qubits = list(given) if isinstance(given, Iterable) else [given]
    are_numbers = all(isinstance(each, numbers.Integral) for each in qubits)
    if not are_numbers or not 2 <= len(set(qubits)) == len(qubits) <= MAX_PARTIES:
        raise InputError(
            f"--qubits takes from 2 to {MAX_PARTIES} different numbers, like 0,2, "
            f"not {str(given)[:60]!r}"
        )
    return tuple(whole_number(each, "a qubit", 0, MOST_QUBITS) for each in qubits)


def _columns(given: Any, options: FileOptions) -> tuple[tuple[Role, str], ...]:
    pairs: list[Any] = []
    if isinstance(given, Mapping):
        for name, headers in given.items():
            several = headers if isinstance(headers, list | tuple) else [headers]
            pairs += [(name, header) for header in several]
    elif given is not None:
        texts = given if isinstance(given, list | tuple) else [given]
        pairs = [str(text).partition("=")[::2] for text in texts]

    columns = list(options.columns)
    for name, header in pairs:
        if not isinstance(name, str) or not isinstance(header, str) or not header.strip():
            raise InputError(
                f"--column takes NAME=HEADER, like {options.example_column}, not {name!r} alone"
            )
        role = options.role_named(name)
        if role != "ignore" and role in [other for other, _ in columns]:
            raise InputError(f"--column gives {name} more than once")
        columns.append((role, header))
    return tuple(columns)
