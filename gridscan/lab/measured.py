"""Measurements as every reader returns them."""

import itertools
from collections.abc import Container, Iterator, Sequence
from dataclasses import dataclass, field
from string import ascii_uppercase

import numpy as np

from gridscan._errors import InputError
from gridscan.arrays.checks import Arrays
from gridscan.evaluation.batch import Points, States
from gridscan.question.axes import parse_rate
from gridscan.question.settings import NO_STATE, Y_NAMES

OK = "ok"
# Shot noise takes a rate of 1/2 up to about here. A higher one is some other state, or a mistake.
NEAR_HALF = 0.6
OVER_HALF = (
    "a run with an error rate a little over 1/2 has no key, and is computed as if s1 were 1/2"
)
Y_ERRORS = (*Y_NAMES, "sY")  # the last is of YY, for two parties
_THREE_PARTY_NAMES = {(0, 1): "s2", (0, 2): "s3", (1, 2): "s4"}


class Guess(str):
    """A note of something that may be wrong. Python users get it as a warning too."""


class Doubt(Guess):
    """A note that the reading is not plain. The terminal puts it in the headline."""


@dataclass
class Measurements:
    """Columns with an entry for each run."""

    labels: Arrays  # text that is only carried through
    rates: Arrays  # s1, pairwise rates and maybe Y_ERRORS; NaN where a run has no usable value
    status: np.ndarray  # OK, or what is wrong with the run
    details: Arrays  # `parties`, and what else the reader worked out; a count is 0 if unknown
    patterns: np.ndarray | None = None  # a row for each run, padded with zeros
    notes: list[str] = field(default_factory=list)  # what the user should know about the file
    read_as: Sequence[str] = ()  # which columns or tables were used: once, or once for each run

    @property
    def doubts(self) -> list[str]:
        return list(dict.fromkeys(note for note in self.notes if isinstance(note, Doubt)))

    @property
    def failed(self) -> np.ndarray:
        return self.status != OK

    @property
    def lacks_s4(self) -> np.ndarray:
        of_three = (self.details["parties"] == 3) & ~self.failed
        return of_three & np.isnan(self.rates.get("s4", np.nan))

    @property
    def over_half(self) -> np.ndarray:
        limited = (values for name, values in self.rates.items() if name not in Y_ERRORS)
        return np.any([values > 0.5 for values in limited], axis=0) & ~self.failed


def one_after_another(parts: Sequence[Measurements]) -> Measurements:
    """What a part lacks is NaN, 0 or empty. Added patterns are of parties who never err."""
    if len(parts) == 1:
        return parts[0]
    lengths = [len(part.status) for part in parts]

    def joined(tables: list[Arrays]) -> Arrays:
        columns = {}
        for name, model in {n: values for table in tables for n, values in table.items()}.items():
            blank = {"f": np.nan, "i": 0}.get(model.dtype.kind, "")
            pairs = zip(tables, lengths, strict=True)
            columns[name] = np.concatenate([own.get(name, [blank] * n) for own, n in pairs])
        return columns

    known = [part.patterns for part in parts if part.patterns is not None]
    width = max((each.shape[1] for each in known), default=0)
    padded = [np.pad(each, [(0, 0), (0, width - each.shape[1])]) for each in known]
    return Measurements(
        labels=joined([part.labels for part in parts]),
        rates=joined([part.rates for part in parts]),
        status=np.concatenate([part.status for part in parts]),
        details=joined([part.details for part in parts]),
        patterns=np.concatenate(padded) if len(known) == len(parts) else None,
        notes=parts[0].notes,
        read_as=[part.read_as[0] for part in parts for _ in part.status],
    )


def with_three_bases(rates: Arrays) -> Iterator[tuple[Arrays, np.ndarray]]:
    """s1..s7 for each kind of run that has Y error rates, and where they fit a state."""
    names, kinds = [f"s{number}" for number in range(1, 8)], []
    if "s5" in rates:
        kinds.append([rates[name] for name in names])
    if "sY" in rates:  # as three parties, of whom C always agrees with A
        x, z, y = rates["s1"], rates["Q_AB"], rates["sY"]
        kinds.append([x, z, np.zeros_like(z), z, y, x, y])
    for seven in kinds:
        yield dict(zip(names, seven, strict=True)), States.from_rates(seven).physical


def pair_name(first: int, second: int, parties: int) -> str:
    """The name of the bit error rate between two parties, counted from 0."""
    if parties == 3:
        return _THREE_PARTY_NAMES[first, second]
    return f"Q_{ascii_uppercase[first]}{ascii_uppercase[second]}"


def listed(names: list[str]) -> str:
    """For a message."""
    shown = ", ".join(repr(name[:40]) for name in names[:12])
    return f"{shown}, ..." if len(names) > 12 else shown


def unique_name(name: str, taken: Container[str]) -> str:
    """`name`, with a number added if it is taken."""
    candidates = itertools.chain([name], (f"{name}_{number}" for number in itertools.count(2)))
    return next(candidate for candidate in candidates if candidate not in taken)


def why_unphysical(three: dict[str, float]) -> str:
    """Of the three bit error rates among three parties, by name."""
    *others, most = sorted(three, key=three.__getitem__)
    rest = f"{' + '.join(sorted(others))} = {sum(three[name] for name in others):g}"
    return f"unphysical, since {most} = {three[most]:g} exceeds {rest}"


def one_run(texts: list[str], y_errors: tuple[str, str, str] | None) -> Measurements:
    """From the rates as they are typed."""
    if len(texts) != 4:
        raise InputError(
            f"give the four rates S1 S2 S3 S4, or --input FILE; got {len(texts)} rates"
        )
    values = [parse_rate(text, f"s{n}") for n, text in enumerate([*texts, *(y_errors or ())], 1)]
    rates = {f"s{number}": np.array([value]) for number, value in enumerate(values, 1)}
    columns = list(rates.values())
    point = Points(columns[0], columns[1], columns[2], columns[3])
    bit_errors = dict(zip(("s2", "s3", "s4"), values[1:], strict=False))
    status = OK if point.physical[0] else why_unphysical(bit_errors)
    if y_errors and not States.from_rates(columns).physical[0]:
        raise InputError(NO_STATE if status == OK else f"no state has these rates: {status}")
    return Measurements({}, rates, np.array([status], object), {"parties": np.array([3])})
