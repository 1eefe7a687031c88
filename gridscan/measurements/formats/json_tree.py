"""JSON text, or Python's objects, as one kind of tree, within limits on its size and depth."""

import json
import numbers
import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from gridscan._errors import InputError

MAX_CHARACTERS = 20_000_000
MAX_VALUES = 10_000_000  # as many as a file of that size can hold
MAX_DEPTH = 32


class Members(list):
    """An object's pairs, in which a repeated key can still be seen."""


def parse_json(text: str) -> Any:
    if len(text) > MAX_CHARACTERS:
        limit = MAX_CHARACTERS // 10**6
        raise InputError(f"the file is too large; the limit for counts is {limit} MB")
    structure = np.frombuffer(re.sub(r'"(?:[^"\\]|\\.)*+"?', "", text).encode(), np.uint8)
    steps = np.isin(structure, list(b"[{")).astype(np.int32) - np.isin(structure, list(b"]}"))
    _check_depth(np.cumsum(steps).max(initial=0))
    try:
        return json.loads(text, object_pairs_hook=Members)
    except ValueError as error:
        raise InputError(f"it is not valid JSON: {error}") from None


def _check_depth(depth: int) -> None:
    if depth > MAX_DEPTH:
        raise InputError(f"the data are nested too deeply; the limit is {MAX_DEPTH} levels")


def like_json(source: Any) -> Any:
    """Mappings, sequences, arrays and Qiskit's results, as `parse_json` would give them."""
    room = MAX_VALUES

    def convert(value: Any, depth: int) -> Any:
        nonlocal room
        if not isinstance(value, Mapping):
            method = getattr(value, "to_dict", None) or getattr(value, "get_counts", None)
            value = method() if method else value
        if not isinstance(value, Mapping | list | tuple | np.ndarray):
            return value
        _check_depth(depth)
        if (room := room - (value.size if isinstance(value, np.ndarray) else len(value))) < 0:
            raise InputError(f"the data are too large; the limit is {MAX_VALUES:,} values")
        if isinstance(value, np.ndarray):
            return value.tolist()
        if isinstance(value, Mapping):
            return Members(_member(key, convert(each, depth + 1)) for key, each in value.items())
        return [convert(each, depth + 1) for each in value]

    return convert(source, 1)


def _member(key: Any, value: Any) -> tuple[str, Any]:
    """A number that is an outcome becomes hexadecimal, which cannot pass for bits."""
    if isinstance(key, numbers.Integral) and not isinstance(value, list):
        return hex(int(key)), value
    return "".join(map(str, key)) if isinstance(key, tuple) else str(key), value
