"""What each column of a run's results means, for datasets and for the terminal."""

from typing import Any

from gridscan.question.settings import RATE_AXES, describe
from gridscan.question.variables import STEPS_NAMES, VARIABLES

_MEANINGS = STEPS_NAMES | {
    "row": "row of the table",
    "status": "ok, or what is wrong with the run",
    "parties": "number of parties",
    "bit_order": "qiskit if the first party is rightmost in an outcome, or left-to-right",
    "z_shots": "shots with every party in Z",
    "x_shots": "shots with every party in X",
    "best_reference": "party whose worst bit error rate against another is lowest",
    "forecast": "whether the key length is a forecast",
    "rate_low": "rate at the worse end of the counts' 95% intervals, in bits",
    "rate_high": "rate at the better end of the counts' 95% intervals, in bits",
    "too_few_shots": "whether the counts allow both a key and no key",
    "sY": "YY error rate",
    "patterns": "chance of each Z-error pattern",
    "best_steps": "sequence that gives the most key; empty where there is no key",
}


def attributes_of(name: str) -> dict[str, Any]:
    if name in _MEANINGS:
        return describe(_MEANINGS[name])
    if name in VARIABLES:
        return VARIABLES[name].attributes()
    if name in RATE_AXES:
        return describe(RATE_AXES[name].long_name)
    if name.endswith("_stderr"):
        return describe(f"standard error of {name.removesuffix('_stderr')}")
    if name.endswith("_measured"):
        return describe(f"measured {VARIABLES[name[:2]].long_name}")
    if name.startswith("Q_"):
        return describe(f"bit error rate {name[2]}-{name[3]}")
    plain = VARIABLES[name.removeprefix("three_basis_")]
    return describe(f"{plain.long_name}, with three bases", plain.units)


def meaning_of(name: str) -> str:
    """In words, with the units."""
    attributes = attributes_of(name)
    return attributes["long_name"] + (", in bits" if attributes["units"] == "bit" else "")
