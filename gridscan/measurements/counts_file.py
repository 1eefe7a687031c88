"""Finding and checking the tables of counts in a JSON file."""

import json
import re
from typing import Any

import numpy as np

from gridscan._errors import InputError
from gridscan.protocol.many_parties import MAX_PARTIES

MAX_CHARACTERS = 20_000_000
MAX_DEPTH = 32
MAX_RUNS = 1000
MAX_COUNT = 10**12
BIT_ORDERS = ("qiskit", "left-to-right")

# For each setting, its letters with the first party first; and the counts, indexed so that bit i
# is the outcome of party i+1.
Counts = dict[str, np.ndarray]


class _Members(list):
    """A JSON object's pairs, in which a repeated key can still be seen."""


def parse_counts(text: str, bit_order: str, notes: list[str]) -> dict[str | None, Counts]:
    """Each set of counts in the file, by the key that it is nested under, if any."""
    top = _load(text)
    groups = [(None, top), *((key, value) for key, value in top if isinstance(value, _Members))]
    found = [(key, group) for key, group in groups if any(map(_is_main_setting, group))]
    if not found:
        raise InputError(
            'there are no counts like {"ZZZ": {"000": 14866, ...}, "XXX": {...}} '
            "at the top level or nested once"
        )
    if len(found) > MAX_RUNS:
        raise InputError(f"it has {len(found):,} sets of counts; the limit is {MAX_RUNS:,}")
    _refuse_repeats([key for key, _ in found], "the key")
    return {key: _settings(group, bit_order, notes) for key, group in found}


def _load(text: str) -> _Members:
    if len(text) > MAX_CHARACTERS:
        raise InputError(
            f"the file is too large; the limit for counts is {MAX_CHARACTERS // 10**6} MB"
        )
    structure = np.frombuffer(re.sub(r'"(?:[^"\\]|\\.)*+"?', "", text).encode(), np.uint8)
    depth = np.cumsum(
        np.isin(structure, list(b"[{")).astype(np.int32) - np.isin(structure, list(b"]}"))
    )
    if depth.max(initial=0) > MAX_DEPTH:
        raise InputError(f"the JSON is nested too deeply; the limit is {MAX_DEPTH} levels")
    try:
        top = json.loads(text, object_pairs_hook=_Members)
    except ValueError as error:
        raise InputError(f"it is not valid JSON: {error}") from None
    if not isinstance(top, _Members):
        raise InputError('counts must be a JSON object such as {"ZZZ": {...}, "XXX": {...}}')
    return top


def _is_main_setting(member: tuple[str, Any]) -> bool:
    return bool(re.fullmatch("Z+|X+", member[0].strip().upper())) and isinstance(
        member[1], _Members
    )


def _refuse_repeats(keys: list[Any], what: str) -> None:
    seen = set()
    for key in keys:
        if key in seen:
            raise InputError(f"{what} {key!r} appears twice")
        seen.add(key)


def _settings(group: _Members, bit_order: str, notes: list[str]) -> Counts:
    tables = [(key.strip().upper(), value) for key, value in group if isinstance(value, _Members)]
    names = [name for name, _ in tables]
    _refuse_repeats(names, "the setting")
    lengths = {len(key.strip()) for key, value in group if _is_main_setting((key, value))}
    parties = max(lengths)
    if len(lengths) > 1:
        raise InputError(
            f"the Z and X settings disagree on the number of parties: {sorted(lengths)}"
        )
    if not 2 <= parties <= MAX_PARTIES:
        raise InputError(f"counts must be for 2 to {MAX_PARTIES} parties, not {parties}")
    wanted = ["Z" * parties, "X" * parties]
    for name in wanted:
        if name not in names:
            raise InputError(f"there are no counts for the setting {name}")
    y_settings = [name for name in ("YYX", "YXY", "XYY") if name in names and parties == 3]
    wanted += y_settings if len(y_settings) == 3 else []
    if unused := [n for n in names if n not in wanted and re.fullmatch("[IXYZ+]+", n)]:
        notes.append(
            f"the settings {', '.join(unused[:8])} were not used; "
            "three bases need three parties and all of YYX, YXY and XYY"
        )
    reverse = bit_order == "qiskit"
    return {
        name[::-1] if reverse else name: _outcomes(name, table, reverse)
        for name, table in tables
        if name in wanted
    }


def _outcomes(setting: str, table: _Members, first_is_rightmost: bool) -> np.ndarray:
    counts = np.zeros(2 ** len(setting), np.int64)
    outcomes = ["".join(key.split()) for key, _ in table]  # Qiskit puts spaces between registers
    _refuse_repeats(outcomes, f"in {setting}, the outcome")
    for outcome, (_, count) in zip(outcomes, table, strict=True):
        if len(outcome) != len(setting) or outcome.strip("01"):
            raise InputError(
                f"in {setting}, the outcome {outcome[:40]!r} is not {len(setting)} bits"
            )
        if isinstance(count, str) and re.fullmatch(r"\s*[0-9]{1,15}\s*", count):
            count = int(count)
        if type(count) not in (int, float) or not 0 <= count <= MAX_COUNT or count % 1:
            raise InputError(
                f"in {setting}, the count of {outcome} is {str(count)[:40]!r}; "
                f"a count is a whole number of shots from 0 to {MAX_COUNT:.0e}"
            )
        counts[int(outcome if first_is_rightmost else outcome[::-1], 2)] = count
    if not counts.any():
        raise InputError(f"the setting {setting} has no shots")
    return counts
