"""Reading the counts of a real run from a JSON file."""

import math
from fractions import Fraction
from pathlib import Path
from typing import Any

from gridscan._errors import InputError
from gridscan.lab.formats.json_tree import MAX_CHARACTERS, Members, parse_json
from gridscan.lab.formats.text import decode, read_bytes, without_markdown
from gridscan.lab.measured import listed
from gridscan.lab.rates.headers import name_of
from gridscan.lab.real_run import RealRun
from gridscan.lab.titles import rate_named
from gridscan.question.axes import exact_value
from gridscan.question.settings import MAX_ROUNDS
from gridscan.storage.paths import local_path

_NEEDED = ("x_tests", "x_errors", "key_rounds", "leak", "steps")
_OPTIONAL = (
    "z_counts",
    "pair_errors",
    "z_tests",
    "survivors",
    "epsilon",
    "candidates",
    "correction",
)
_IGNORED = ("description", "comment")


def read_run(path: Path, notes: list[str]) -> RealRun:
    location = local_path(path)
    try:
        text = without_markdown(decode(read_bytes(location, MAX_CHARACTERS), None, notes))
        return RealRun.checked(**_fields_of(parse_json(text)))
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _fields_of(members: Any) -> dict[str, Any]:
    if not isinstance(members, Members):
        raise InputError(f"it must be one JSON object with z_counts, {', '.join(_NEEDED)}")
    fields: dict[Any, Any] = {}
    for name, value in members:
        key = rate_named(name) or name
        if key in fields:
            raise InputError(f"it has {name[:40]} more than once")
        fields[key] = value
    _take_error_rates(fields)

    if missing := [name for name in _NEEDED if name not in fields]:
        raise InputError(
            f"it has no {', '.join(missing)}; for counts of outcomes, use gridscan rate --input"
        )
    # A misspelt `candidates` that was passed over would make the key too long.
    if unknown := [name for name in fields if name not in _NEEDED + _OPTIONAL + _IGNORED]:
        others = ", ".join(_OPTIONAL + _IGNORED)
        raise InputError(f"{listed(unknown)} is not known; it may also have {others} and Q_AB")
    return {name: value for name, value in fields.items() if name not in _IGNORED}


def _take_error_rates(fields: dict[Any, Any]) -> None:
    """Turn rates under the names that a table would give them into the fields of a run."""
    pairs = {key: fields.pop(key) for key in list(fields) if isinstance(key, tuple)}
    if pairs:
        if "pair_errors" in fields:
            raise InputError("it has both pair_errors and rates like Q_AB")
        against_first = [(0, other) for other in range(1, max(last for _, last in pairs) + 1)]
        if missing := [name_of(pair) for pair in against_first if pair not in pairs]:
            raise InputError(f"it has no {missing[0]}; each party needs its rate against the first")
        fields["pair_errors"] = [float(_rate(pairs[pair], name_of(pair))) for pair in against_first]
    if "s1" in fields:
        if "x_errors" in fields:
            raise InputError("it has both x_errors and their rate QX")
        rate, tests = _rate(fields.pop("s1"), "QX"), fields.get("x_tests")
        # Rounded up, toward a shorter key. A bad number of tests is refused with the other counts.
        fields["x_errors"] = 0
        if isinstance(tests, int | float) and 0 <= tests <= MAX_ROUNDS:
            fields["x_errors"] = math.ceil(rate * Fraction(tests))


def _rate(value: Any, name: str) -> Fraction:
    rate = exact_value(str(value), name)
    if not 0 <= rate <= 0.5:
        raise InputError(f"{name} must be from 0 to 0.5, not {float(rate):g}; 5% is 0.05")
    return rate
