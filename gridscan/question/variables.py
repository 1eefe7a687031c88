"""One declaration for each variable, which the router, storage, tables and figures all read.

To add a variable, declare it in `POINT_VARIABLES` with its `formula`.
"""

import enum
import functools
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any, Literal

import numpy as np

from gridscan._errors import InputError
from gridscan.arrays.checks import Arrays
from gridscan.question.protocol import Protocol, Values
from gridscan.question.settings import Y_NAMES, Axis, describe
from gridscan.question.steps import (
    LONGEST_SEARCHED_BLOCK,
    MOST_B_STEPS,
    NO_KEY,
    Sequences,
    candidates,
    method_flags,
    method_name,
    sequence_flags,
    steps_with_code,
)

CAVEAT = "Rates are asymptotic and assume identical, independent rounds."
FORECAST = (
    "Key lengths are forecasts, in which every count takes its expected value. The bound behind "
    "them is for general attacks, and is not peer reviewed. No real error correction reaches "
    "f = 1, so that value flatters a forecast."
)
CASE_NAMES = (
    "unphysical", "corner", "edge_C", "edge_B", "edge_A", "face_AB", "face_AC", "face_BC", "inside",
)  # fmt: skip


@dataclass(frozen=True, kw_only=True)
class Primitives:
    """All are after the steps, and gain and cost are in bits for each surviving round.

    After many steps the gain and the cost underflow, but their logarithms never do. So a formula
    that divides or compares them should use those.
    """

    log2_gain: Values
    log2_cost: Values
    survival: Values = np.nan
    phase_error: Values = np.nan
    phase_bias: Values = np.nan
    bit_error: Values = np.nan

    @property
    def gain(self) -> Values:
        return np.exp2(self.log2_gain)

    @property
    def cost(self) -> Values:
        return np.exp2(self.log2_cost)


PRIMITIVES = tuple(field.name for field in fields(Primitives))


@dataclass(frozen=True)
class Variable:
    long_name: str
    dtype: type = np.float64
    # A kernel that computes the variable itself, for speed or to keep its digits, comes first.
    formula: Callable[[Primitives], Any] | None = None
    units: str = "1"
    per_sequence: bool = True
    unphysical: Any = np.nan
    missing: int = -1  # what whole numbers read as where they are not yet computed
    comment: str = ""
    flags: Callable[[], dict[int, str]] = dict
    drawn: Literal["shades", "signed", "classes", "threshold", "bars", "markers", "decades"] = (
        "shades"
    )
    prominence: int = 0  # a figure shows the highest unless told otherwise
    class_name: Callable[[int], str] = str
    no_key: int | None = None  # the class that is drawn in grey
    coloured_by: str = ""  # classes, if the dataset has them, that a curve is split into
    shows_key: bool = False  # whether it is positive where there is a key, and only there
    counts: bool = False  # whether its doubles are whole numbers, which float32 would spoil
    leeway: float = 1e-6  # how far another release or CPU may move it, relative to its value
    along: tuple[tuple[str, int], ...] = ()  # further dimensions, after that of the steps
    classes: Sequence[int] = ()  # its codes at physical points, if it has no flags

    def attributes(self) -> dict[str, Any]:
        """As CF has them."""
        result = describe(self.long_name, self.units)
        if flags := self.flags():
            result["flag_values"] = np.array(list(flags), self.dtype)
            result["flag_meanings"] = " ".join(flags.values())
            result["comment"] = "These are codes, whose names are in flag_meanings."
        return result | ({"comment": self.comment} if self.comment else {})


def _case_flags() -> dict[int, str]:
    return dict(enumerate(CASE_NAMES))


def _case_name(case: int) -> str:
    return f"Case {case}: {CASE_NAMES[case].replace('_', ' ')}"


def _sequence_name(code: int) -> str:
    return Protocol(steps_with_code(code)).label


def _candidate_flags(max_block: int | None = None) -> dict[int, str]:
    return dict(enumerate(["no_key", *map(str, candidates(max_block))])) | {-2: "unphysical"}


def _candidate_name(code: int) -> str:
    return str(candidates(LONGEST_SEARCHED_BLOCK)[code - 1]) if code > 0 else ""


def _rate(after: Primitives) -> Values:
    return after.gain - after.cost


def _net_rate(after: Primitives) -> Values:
    return after.survival * np.maximum(_rate(after), 0)


def _margin(after: Primitives) -> Values:
    return after.log2_gain - after.log2_cost


def _has_key(after: Primitives) -> np.ndarray:
    return np.greater(after.log2_gain, after.log2_cost)


_shared = functools.partial(Variable, per_sequence=False)
_codes = functools.partial(_shared, drawn="classes")
_truth = functools.partial(Variable, dtype=np.bool_, unphysical=False, drawn="classes")

POINT_VARIABLES = {
    "case": _codes(
        "case of the worst attack",
        np.int8,
        unphysical=0,
        flags=_case_flags,
        prominence=1,
        class_name=_case_name,
    ),
    "rate": Variable(
        "key rate per surviving round",
        formula=_rate,
        units="bit",
        drawn="signed",
        prominence=5,
        shows_key=True,
    ),
    "has_key": _truth("whether the key rate is positive", formula=_has_key, shows_key=True),
    "margin": Variable(
        "log2(gain / cost)",
        formula=_margin,
        drawn="signed",
        prominence=2,
        shows_key=True,
    ),
    "survival": Variable("surviving rounds per original Z round"),
    "net_rate": Variable(
        "key rate per original Z round",
        formula=_net_rate,
        units="bit",
        prominence=3,
        shows_key=True,
    ),
    "phase_error": Variable("phase error rate after the steps"),
    "phase_bias": Variable("1 - 2 * phase error rate after the steps"),
    "bit_error": Variable("largest bit error rate against the first party after the steps"),
    "s5": _shared("YYX error rate"),
    "s6": _shared("YXY error rate"),
    "s7": _shared("XYY error rate"),
}
OF_THREE_PARTIES = ("case", *Y_NAMES)
SEARCH_VARIABLES = {
    "best_steps": _codes(
        "sequence with the highest net rate",
        np.int16,
        unphysical=-1,
        missing=-9,
        prominence=4,
        class_name=_sequence_name,
        no_key=0,
        shows_key=True,
    ),
    "best_net_rate": _shared("highest key rate per original Z round", units="bit", shows_key=True),
    "best_exact": _truth(
        "whether the highest net rate is the worst case of the formula, not a lower bound on it",
        per_sequence=False,
    ),
}
BEST_CANDIDATE = Variable(  # `best_steps` of a finite key or a link
    "sequence that gives the most key among those tried",
    np.int8,
    unphysical=-2,
    flags=_candidate_flags,
    drawn="classes",
    class_name=_candidate_name,
    no_key=0,
    shows_key=True,
)
# `has_key`, with rounds
HAS_FINITE_KEY = _truth("whether the forecast is of at least one bit", shows_key=True)
USED_STEPS = _shared("sequence that the other variables are for", np.int16, unphysical=1)
EXACT_HERE = _truth("whether this point's rate is the worst case of the formula")
MIN_B_STEPS = _codes(
    "fewest B-steps that yield a key",
    np.int8,
    unphysical=-2,
    missing=-9,
    comment="-1: no number of B-steps yields a key; -2: unphysical",
    no_key=-1,
    classes=range(-1, MOST_B_STEPS + 1),
)
# A search for the longest key finds it to 0.1%, but the top is flat, so its choices vary far more.
PLANNED, CHOSEN = 2e-3, 0.25
_count = functools.partial(Variable, drawn="decades", counts=True)
FINITE_VARIABLES = {
    "key_length": _count(
        "forecast length of the key",
        units="bit",
        prominence=7,
        leeway=PLANNED,
        shows_key=True,
    ),
    "key_per_round": Variable(
        "forecast key per sifted round",
        units="bit",
        drawn="decades",
        prominence=8,
        leeway=PLANNED,
        shows_key=True,
    ),
    "x_tests": _count("rounds measured in X", leeway=CHOSEN),
    "z_tests": _count("Z rounds disclosed", leeway=CHOSEN),
    "survivors": Variable("expected rounds left after the steps", drawn="decades", leeway=CHOSEN),
    "phase_error_bound": Variable("limit on the survivors' phase error rate", leeway=CHOSEN),
    "min_rounds": _count("forecast of the fewest sifted rounds that give a key", leeway=PLANNED),
}
_compared = functools.partial(_shared, units="bit", drawn="decades", shows_key=True)
BEST_KNOWN = {  # each is the highest that any steps, bound and correction give
    "best_known_rate": _compared("best known key rate per original Z round", prominence=4),
    "best_known_method": _codes(
        "method with the best known key rate",
        np.int16,
        unphysical=-1,
        missing=-9,
        class_name=method_name,
        no_key=NO_KEY,
        shows_key=True,
    ),
    "relay_rate": _compared("key rate of a relay of pairwise keys, per original Z round"),
}
COMPARISONS = BEST_KNOWN | {
    "upper_bound": _compared("most key that any protocol can certify, per sifted round"),
}
SCAN_VARIABLES = POINT_VARIABLES | SEARCH_VARIABLES | {"min_b_steps": MIN_B_STEPS}
REUSE_RATE = _compared("key rate with discarded pairs reused, per original Z round")
CHOICES = SCAN_VARIABLES | {"exact_here": EXACT_HERE, "reuse_rate": REUSE_RATE}
CHOICES |= COMPARISONS | FINITE_VARIABLES

COUNTS = {
    "points": _shared("physical points", np.int64, drawn="bars"),
    "interior": _shared("points on no boundary with another case", np.int64, drawn="bars"),
    "positive": Variable("points with a positive key rate", np.int64, drawn="bars"),
}
THRESHOLDS = {
    "s1_max": Variable(
        "threshold in the phase error rate s1",
        drawn="threshold",
        prominence=6,
        shows_key=True,
    ),
    "threshold": Variable("threshold error rate", drawn="markers"),
}
NOISE_VARIABLES = {  # of `Noise` and of a sweep
    "s1": _shared("phase error rate before the steps"),
    "pair_error": _shared("worst pairwise bit error rate before the steps"),
    "inverted_x": _truth("whether one party inverts their X outcomes", per_sequence=False),
    "inverted_z": _codes(
        "pattern of the parties who invert their Z bits",
        np.int16,
        unphysical=-2,
        comment="Bit i is set when party i+2 inverts.",
    ),
    "untagged_share": _shared("share of the rounds that are untagged"),
    "coincidences": _shared("sifted rounds per pulse", drawn="decades"),
    "key_per_pulse": Variable(
        "key per pulse",
        units="bit",
        drawn="decades",
        coloured_by="best_steps",
        prominence=9,
        leeway=PLANNED,
        shows_key=True,
    ),
}
WORST_S4 = Variable("the s4, which was not measured, that leaves the lowest rate")
IS_INTERIOR = _truth("whether the point is on no boundary between cases", per_sequence=False)
VARIABLES = CHOICES | NOISE_VARIABLES | COUNTS | THRESHOLDS
VARIABLES |= {"worst_s4": WORST_S4, "used_steps": USED_STEPS, "is_interior": IS_INTERIOR}

STEPS_NAMES = {
    "steps": "sequence of steps",
    "exact": "whether results are the worst case of the rate formula, not a lower bound on it",
}


class Ending(enum.IntEnum):
    """What becomes of a key along the axis of a model's parameter."""

    UNPHYSICAL = 0
    NEVER_STARTS = 1
    STARTS_LATER = 2
    ENDS = 3
    COMES_BACK = 4
    NEVER_ENDS = 5


def _ending_flags() -> dict[int, str]:
    return {each.value: each.name.lower() for each in Ending}


def _ending_name(code: int) -> str:
    return Ending(code).name.lower().replace("_", " ")


def along_variables(parameter: str, meaning: Axis) -> dict[str, Variable]:
    """Of the surface of a sweep."""
    return {
        f"{parameter}_max": Variable(
            f"threshold in {meaning.long_name}",
            units=meaning.units,
            comment="The key lasts from the axis's first value to this one. If it is either end of "
            f"the axis, see {parameter}_status.",
            drawn="threshold",
            prominence=6,
        ),
        f"{parameter}_status": Variable(
            f"what becomes of the key along {parameter}",
            np.int8,
            unphysical=Ending.UNPHYSICAL.value,
            flags=_ending_flags,
            drawn="classes",
            class_name=_ending_name,
            no_key=Ending.NEVER_STARTS.value,
        ),
    }


def parse_variables(variables: str | Iterable[str], *, of_noise: bool = False) -> list[str]:
    """Names, which may be comma-separated and may repeat."""
    choices = CHOICES | NOISE_VARIABLES if of_noise else CHOICES
    try:
        texts = [variables] if isinstance(variables, str) else list(variables)
        names = [name.strip() for text in texts for name in text.split(",")]
    except (TypeError, AttributeError):
        raise InputError(f"variables must be names, not {variables!r}") from None
    for name in names or [""]:
        if name not in choices:
            raise InputError(f"unknown variable {name!r}; choose from {', '.join(choices)}")
    return list(dict.fromkeys(names))


def best_steps_among(max_steps: int, max_block: int | None, *, of_candidates: bool) -> Variable:
    """`best_steps`, with a flag for each sequence that the search may find."""
    if of_candidates:
        return replace(BEST_CANDIDATE, flags=functools.partial(_candidate_flags, max_block))
    flags = functools.partial(sequence_flags, max_steps, max_block)
    return replace(SEARCH_VARIABLES["best_steps"], flags=flags)


def best_known_method_up_to(max_steps: int) -> Variable:
    flags = functools.partial(method_flags, max_steps)
    return replace(BEST_KNOWN["best_known_method"], flags=flags)


class ResultLayout:
    """With several sequences, each variable that depends on the steps gains a first axis."""

    variables: Mapping[str, Variable]
    sequences: Sequences

    def lead(self, name: str) -> dict[str, int]:
        """A variable's dimensions before those of the points, with their lengths."""
        variable = self.variables[name]
        has_steps = self.sequences.listed and variable.per_sequence
        return ({"steps": len(self.sequences.each)} if has_steps else {}) | dict(variable.along)

    def allocate(self, points: tuple[int, ...], names: Iterable[str] | None = None) -> Arrays:
        return {
            name: np.empty((*self.lead(name).values(), *points), self.variables[name].dtype)
            for name in (self.variables if names is None else names)
        }

    @property
    def bytes_per_point(self) -> int:
        return sum(array.nbytes for array in self.allocate(()).values())
