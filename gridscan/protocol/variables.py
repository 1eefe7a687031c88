"""The variables that gridscan computes: their types, meanings and blank values."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from gridscan._errors import InputError
from gridscan.protocol.steps import Sequences, Steps

CAVEAT = "Rates are asymptotic and assume identical, independent rounds."
DEFAULT_VARIABLES = ("case", "rate")

CASE_NAMES = (
    "unphysical", "corner", "edge_C", "edge_B", "edge_A", "face_AB", "face_AC", "face_BC", "inside",
)  # fmt: skip
NO_NUMBER_OF_B_STEPS = -1


@dataclass(frozen=True)
class Variable:
    long_name: str
    dtype: type = np.float64
    units: str = "1"
    per_sequence: bool = True
    unphysical: Any = np.nan


VARIABLES = {
    "case": Variable("case of the worst attack", np.int8, per_sequence=False, unphysical=0),
    "rate": Variable("key rate per surviving round", units="bit"),
    "has_key": Variable("whether the key rate is positive", np.bool_, unphysical=False),
    "margin": Variable("log2(gain / cost)"),
    "survival": Variable("surviving rounds per original Z round"),
    "net_rate": Variable("key rate per original Z round", units="bit"),
    "phase_error": Variable("phase error rate after the steps"),
    "phase_bias": Variable("1 - 2 * phase error rate after the steps"),
    "bit_error": Variable("largest bit error rate against the first party after the steps"),
    "s5": Variable("YYX error rate", per_sequence=False),
    "s6": Variable("YXY error rate", per_sequence=False),
    "s7": Variable("XYY error rate", per_sequence=False),
    "best_steps": Variable(
        "sequence with the highest net rate", np.int16, per_sequence=False, unphysical=-1
    ),
    "best_net_rate": Variable(
        "highest key rate per original Z round", units="bit", per_sequence=False
    ),
    "best_exact": Variable(
        "whether the highest net rate is the worst case of the formula, not a lower bound on it",
        np.bool_,
        per_sequence=False,
        unphysical=False,
    ),
    "min_b_steps": Variable(
        "fewest B-steps that yield a key", np.int8, per_sequence=False, unphysical=-2
    ),
    "s1_max": Variable("threshold in the phase error rate s1"),
}
SCAN_VARIABLES = tuple(name for name in VARIABLES if name != "s1_max")
SEARCH_VARIABLES = ("best_steps", "best_net_rate", "best_exact")
POINT_VARIABLES = tuple(n for n in SCAN_VARIABLES if n not in (*SEARCH_VARIABLES, "min_b_steps"))

STEPS_NAMES = {
    "steps": "sequence of B- and P-steps",
    "exact": "whether results are the worst case of the rate formula, not a lower bound on it",
}
RATE_NAMES = {
    "s1": "phase error rate",
    "s2": "bit error rate A-B",
    "s3": "bit error rate A-C",
    "s4": "bit error rate B-C",
    "sz": "bit error rate of every pair",
}


def parse_variables(variables: str | Iterable[str]) -> tuple[str, ...]:
    """Check the names, which may be comma-separated, and drop repeats."""
    try:
        texts = [variables] if isinstance(variables, str) else list(variables)
        names = tuple(dict.fromkeys(name.strip() for text in texts for name in text.split(",")))
    except (TypeError, AttributeError):
        raise InputError(f"variables must be names, not {variables!r}") from None
    for name in names or ("",):
        if name not in SCAN_VARIABLES:
            raise InputError(f"unknown variable {name!r}; choose from {', '.join(SCAN_VARIABLES)}")
    return names


def describe(long_name: str, units: str = "1") -> dict[str, Any]:
    return {"long_name": long_name, "units": units}


def attributes(name: str, max_steps: int = 0) -> dict[str, Any]:
    """The CF attributes of a variable or axis. `max_steps` decides the flags of `best_steps`."""
    if name in RATE_NAMES:
        return describe(RATE_NAMES[name])
    variable = VARIABLES[name]
    result = describe(variable.long_name, variable.units)
    flags: dict[int, str] = {}
    if name == "case":
        flags = dict(enumerate(CASE_NAMES))
    elif name == "best_steps":
        flags = {variable.unphysical: "unphysical", 0: "no_key"}
        flags |= {code: str(Steps.from_code(code)) for code in range(1, 2 << max_steps)}
    elif name == "min_b_steps":
        result["comment"] = "-1: no number of B-steps yields a key; -2: unphysical"
    if flags:
        result["flag_values"] = np.array(list(flags), variable.dtype)
        result["flag_meanings"] = " ".join(flags.values())
    return result


def steps_coordinates(sequences: Sequences, *, known_state: bool = False) -> dict[str, Any]:
    """The coordinate `steps`, and `exact` to mark each sequence as worst case or lower bound."""
    dims, shape = (("steps",), (-1,)) if sequences.listed else ((), ())
    exact = [known_state or steps.exact for steps in sequences.each]
    return {
        "steps": (dims, np.reshape(sequences.names, shape), describe(STEPS_NAMES["steps"])),
        "exact": (dims, np.reshape(exact, shape), describe(STEPS_NAMES["exact"])),
    }
