"""One declaration for each variable and axis, which storage, tables and figures all read."""

import functools
import math
import sys
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from gridscan._errors import InputError
from gridscan.protocol.steps import Sequences, Steps

CAVEAT = "Rates are asymptotic and assume identical, independent rounds."
FORECAST = (
    "Key lengths are forecasts, in which every count takes its expected value. The bound behind "
    "them is for general attacks, and is not peer reviewed. No real error correction reaches "
    "f = 1, so that value flatters a forecast."
)
_WITHOUT_DECIBELS = {"dB": "1", "dB/km": "km-1"}
DEFAULT_VARIABLES = ("case", "rate")
CASE_NAMES = (
    "unphysical", "corner", "edge_C", "edge_B", "edge_A", "face_AB", "face_AC", "face_BC", "inside",
)  # fmt: skip


@dataclass(frozen=True)
class Variable:
    long_name: str
    dtype: type = np.float64
    units: str = "1"
    per_sequence: bool = True
    unphysical: Any = np.nan
    missing: float | None = None  # if -inf, or -1 for whole numbers, could be a result
    comment: str = ""
    flags: Callable[[], dict[int, str]] = dict
    drawn: Literal["shades", "signed", "classes", "threshold", "bars", "markers", "decades"] = (
        "shades"
    )
    prominence: int = 0  # a figure shows the highest unless told otherwise
    class_name: Callable[[int], str] = str
    no_key: int | None = None  # the class that is drawn in grey
    coloured_by: str = ""  # classes, if the dataset has them, that a curve is split into
    counts: bool = False  # whether its doubles are whole numbers, which float32 would spoil
    leeway: float = 1e-6  # how far another release or CPU may move it, relative to its value

    @property
    def unwritten(self) -> float:
        """What a store's block that is not yet computed reads as: a value that no result has."""
        return self.missing or (-np.inf if np.dtype(self.dtype).kind == "f" else -1)

    def attributes(self) -> dict[str, Any]:
        """As CF has them."""
        result = describe(self.long_name, self.units)
        if flags := self.flags():
            result["flag_values"] = np.array(list(flags), self.dtype)
            result["flag_meanings"] = " ".join(flags.values())
        return result | ({"comment": self.comment} if self.comment else {})


@dataclass(frozen=True)
class Axis:
    long_name: str
    symbol: str
    units: str = "1"
    upright: bool = False  # whether it goes up the page
    across: bool = False  # whether it comes first in a figure, wherever it is in the dataset
    typical: float | None = None  # where a figure holds it if nobody says; by default, half-way
    limits: tuple[float, float] = (-math.inf, math.inf)
    whole: bool = False

    def attributes(self) -> dict[str, Any]:
        """CF takes its units from UDUNITS, which has no decibel, so that goes in the name."""
        if "dB" in self.units:
            return describe(f"{self.long_name}, in {self.units}", _WITHOUT_DECIBELS[self.units])
        return describe(self.long_name, self.units)


def describe(long_name: str, units: str = "1") -> dict[str, Any]:
    return {"long_name": long_name, "units": units}


def check_limits(values: np.ndarray, name: str, meaning: Axis) -> None:
    lowest, highest = meaning.limits
    fits = (values >= lowest) & (values <= highest)
    if (bad := values[~(fits & (values == values.round()) if meaning.whole else fits)]).size:
        kind = "a whole number" if meaning.whole else "a number"
        units = f" {meaning.units}" * (meaning.units != "1")
        in_percent = bool(highest < bad[0] <= 100 * highest <= 100) and name != "epsilon"
        raise InputError(
            f"{name}, the {meaning.long_name}, must be {kind} from {lowest:,.10g} to "
            f"{highest:,.10g}{units}, not {bad[0]:.15g}"
            + f"; write {bad[0]:g}% if that is meant"
            * in_percent
        )


def _case_flags() -> dict[int, str]:
    return dict(enumerate(CASE_NAMES))


def _case_name(case: int) -> str:
    return f"Case {case}: {CASE_NAMES[case].replace('_', ' ')}"


def _sequence_flags(max_steps: int) -> dict[int, str]:
    names = {code: str(Steps.from_code(code)) for code in range(1, 2 << max_steps)}
    return {-1: "unphysical", 0: "no_key"} | names


def _sequence_name(code: int) -> str:
    return Steps.from_code(code).label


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
    "rate": Variable("key rate per surviving round", units="bit", drawn="signed", prominence=5),
    "has_key": _truth("whether the key rate is positive"),
    "margin": Variable(
        "log2(gain / cost)", missing=-sys.float_info.max, drawn="signed", prominence=2
    ),
    "survival": Variable("surviving rounds per original Z round"),
    "net_rate": Variable("key rate per original Z round", units="bit", prominence=3),
    "phase_error": Variable("phase error rate after the steps"),
    "phase_bias": Variable("1 - 2 * phase error rate after the steps"),
    "bit_error": Variable("largest bit error rate against the first party after the steps"),
    "s5": _shared("YYX error rate"),
    "s6": _shared("YXY error rate"),
    "s7": _shared("XYY error rate"),
}
SEARCH_VARIABLES = {
    "best_steps": _codes(
        "sequence with the highest net rate",
        np.int16,
        unphysical=-1,
        missing=-9,
        prominence=4,
        class_name=_sequence_name,
        no_key=0,
    ),
    "best_net_rate": _shared("highest key rate per original Z round", units="bit"),
    "best_exact": _truth(
        "whether the highest net rate is the worst case of the formula, not a lower bound on it",
        per_sequence=False,
    ),
}
MIN_B_STEPS = _codes(
    "fewest B-steps that yield a key",
    np.int8,
    unphysical=-2,
    missing=-9,
    comment="-1: no number of B-steps yields a key; -2: unphysical",
    no_key=-1,
)
# A search for the longest key finds it to 0.1%, but the top is flat, so its choices vary far more.
PLANNED, CHOSEN = 2e-3, 0.25
_count = functools.partial(Variable, drawn="decades", counts=True)
FINITE_VARIABLES = {
    "key_length": _count("forecast length of the key", units="bit", prominence=7, leeway=PLANNED),
    "key_per_round": Variable(
        "forecast key per sifted round", units="bit", drawn="decades", prominence=8, leeway=PLANNED
    ),
    "x_tests": _count("rounds measured in X", leeway=CHOSEN),
    "z_tests": _count("Z rounds disclosed", leeway=CHOSEN),
    "survivors": Variable("expected rounds left after the steps", drawn="decades", leeway=CHOSEN),
    "phase_error_bound": Variable("limit on the survivors' phase error rate", leeway=CHOSEN),
    "min_rounds": _count("forecast of the fewest sifted rounds that give a key", leeway=PLANNED),
}
SCAN_VARIABLES = POINT_VARIABLES | SEARCH_VARIABLES | {"min_b_steps": MIN_B_STEPS}
CHOICES = SCAN_VARIABLES | FINITE_VARIABLES  # the last only with a number of rounds

COUNTS = {
    "points": _shared("physical points", np.int64, drawn="bars"),
    "interior": _shared("points on no boundary with another case", np.int64, drawn="bars"),
    "positive": Variable("points with a positive key rate", np.int64, drawn="bars"),
}
THRESHOLDS = {
    "s1_max": Variable("threshold in the phase error rate s1", drawn="threshold", prominence=6),
    "threshold": Variable("threshold error rate", drawn="markers"),
}
WORST_S4 = Variable("the s4, which was not measured, that leaves the lowest rate")
VARIABLES = CHOICES | COUNTS | THRESHOLDS | {"worst_s4": WORST_S4}

_bit_errors = functools.partial(Axis, typical=0.15)  # there is both key and no key nearby
RATE_AXES = {
    "s1": Axis("phase error rate", "$s_1$", upright=True),
    "s2": _bit_errors("bit error rate A-B", "$s_2$"),
    "s3": _bit_errors("bit error rate A-C", "$s_3$"),
    "s4": _bit_errors("bit error rate B-C", "$s_4$"),
    "sz": _bit_errors("bit error rate of every pair", "$s_Z$"),
}
MAX_PARTIES = 12
# Given several values, each of these becomes an axis before those of the error rates.
SETTING_AXES = {
    "parties": Axis("number of parties", "$M$", limits=(2, MAX_PARTIES), whole=True),
    "f": Axis("error-correction efficiency", "$f$", typical=1.0, limits=(1, 1e6)),
    "rounds": Axis("number of sifted rounds", "$R$", typical=1e18, limits=(1, 1e18)),
    "epsilon": Axis("security parameter", r"$\varepsilon$", typical=1e-10, limits=(1e-30, 0.99)),
}
Y_NAMES = ("s5", "s6", "s7")
STEPS_NAMES = {
    "steps": "sequence of steps",
    "exact": "whether results are the worst case of the rate formula, not a lower bound on it",
}


def parse_variables(variables: str | Iterable[str], max_steps: int) -> dict[str, Variable]:
    """The declarations of some names, which may be comma-separated and may repeat."""
    try:
        texts = [variables] if isinstance(variables, str) else list(variables)
        names = [name.strip() for text in texts for name in text.split(",")]
    except (TypeError, AttributeError):
        raise InputError(f"variables must be names, not {variables!r}") from None
    for name in names or [""]:
        if name not in CHOICES:
            raise InputError(f"unknown variable {name!r}; choose from {', '.join(CHOICES)}")
    chosen = {name: CHOICES[name] for name in names}
    if best := chosen.get("best_steps"):
        chosen["best_steps"] = replace(best, flags=functools.partial(_sequence_flags, max_steps))
    return chosen


def steps_coordinates(sequences: Sequences, *, known_state: bool = False) -> dict[str, Any]:
    """The coordinate `steps`, and `exact` to mark each sequence as worst case or lower bound."""
    dims, shape = (("steps",), (-1,)) if sequences.listed else ((), ())
    exact = [known_state or steps.exact for steps in sequences.each]
    return {
        "steps": (dims, np.reshape(sequences.names, shape), describe(STEPS_NAMES["steps"])),
        "exact": (dims, np.reshape(exact, shape), describe(STEPS_NAMES["exact"])),
    }
