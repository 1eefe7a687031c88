"""JSON text, or Python's objects, as one kind of tree, and its objects as the rows of a table."""

import itertools
import json
import numbers
import re
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np

from gridscan._errors import InputError
from gridscan.arrays.checks import in_units
from gridscan.lab.formats.cells import Row, check_size

MAX_CHARACTERS = 20_000_000
MAX_VALUES = 10_000_000  # as many as a file of that size can hold
MAX_DEPTH = 32

KeyPath = tuple[str, ...]
_MOST_IN_A_CELL = 20  # entries of a list, such as a letter or a count for each party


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
        if not isinstance(value, list | tuple):  # whose entries come here one by one
            value = in_units(value, None, "a measured value")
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


def children_of(node: list[Any]) -> Iterator[tuple[str, Any]]:
    """An object's members, or a list's entries under their positions."""
    return (
        iter(node)
        if isinstance(node, Members)
        else zip(map(str, itertools.count()), node, strict=False)
    )


def _containers(node: Any, path: KeyPath = ()) -> Iterator[tuple[KeyPath, list[Any]]]:
    if isinstance(node, list):
        yield path, node
        for key, child in children_of(node):
            if isinstance(child, list):
                yield from _containers(child, (*path, key))


def objects_in(tree: Any) -> Iterator[Members]:
    return (node for _, node in _containers(tree) if isinstance(node, Members))


def keys_in(tree: Any) -> list[str]:
    """The shallowest first."""
    objects = [(len(path), node) for path, node in _containers(tree) if isinstance(node, Members)]
    by_depth = sorted(objects, key=lambda entry: entry[0])
    return list(dict.fromkeys(key for _, node in by_depth for key, _ in node))


def lists_of_objects(tree: Any) -> Iterator[tuple[KeyPath, list[Row]]]:
    """Each as a header of their keys, and a row for each object."""
    for path, node in _containers(tree):
        if _is_a_list_of_objects(node):
            yield path, _table([_cells_of_a_projection(_fields(each)) for each in node])


def data_frame(tree: Any) -> list[Row]:
    """A table that pandas saved column by column, with its index as the first column."""
    are_series = isinstance(tree, Members) and all(
        isinstance(series, Members) and not any(isinstance(value, list) for _, value in series)
        for _, series in tree
    )
    if not are_series or len({tuple(key for key, _ in series) for _, series in tree}) > 1:
        return []
    columns = [{"key": name} | _fields(series) for name, series in tree]
    return [list(map(as_text, row)) for row in zip(*_table(columns), strict=True)]


def objects_as_rows(tree: Any, is_wanted: Callable[[list[str]], bool]) -> list[Row]:
    """The objects whose keys are wanted, and the others in a list with them, as one table.

    The column `key` has the path of each. An object whose values are lists is a row for each entry.
    """
    wanted: dict[KeyPath, Members] = {}
    for path, node in _containers(tree):
        group = dict(children_of(node)) if _is_a_list_of_objects(node) else {}
        if any(is_wanted(_plain_keys(each)) for each in group.values()):
            wanted |= {(*path, key): each for key, each in group.items()}
        elif isinstance(node, Members) and is_wanted(_plain_keys(node)):
            wanted[path] = node

    rows = []
    for path, node in wanted.items():
        key = {"key": as_text("/".join(path))} if path else {}
        rows += [key | row for row in _entries(_fields(node), is_wanted)]
        check_size(len(rows), len(node))
    return _table(rows)


def as_text(value: Any) -> str:
    if isinstance(value, str):
        return value.encode(errors="backslashreplace").decode()  # JSON allows half a character
    return "" if value is None else json.dumps(value) if isinstance(value, list) else str(value)


def _is_a_list_of_objects(node: list[Any]) -> bool:
    return type(node) is list and bool(node) and all(isinstance(each, Members) for each in node)


def _is_flat(value: Any) -> bool:
    return type(value) is list and not any(isinstance(entry, list) for entry in value)


def _plain_keys(node: Members) -> list[str]:
    return [key for key, value in node if not isinstance(value, list) or _is_flat(value)]


def _fields(node: Members) -> dict[str, Any]:
    fields = {as_text(key): value for key, value in node}
    if len(fields) < len(node):
        keys = [key for key, _ in node]
        raise InputError(f"the key {max(keys[:1000], key=keys.count)[:40]!r} appears twice")
    return {
        key: value
        for key, value in fields.items()
        if not isinstance(value, list) or _is_flat(value)
    }


def _entries(
    fields: dict[str, Any], is_wanted: Callable[[list[str]], bool]
) -> list[dict[str, str]]:
    single = {key: as_text(value) for key, value in fields.items() if not _is_flat(value)}
    lists = {key: value for key, value in fields.items() if _is_flat(value)}
    lengths = {len(values) for key, values in lists.items() if is_wanted([key])}
    if len(lengths) > 1:
        raise InputError(f"its lists differ in length: {sorted(lengths)}")
    if not lengths:
        return [single]
    (length,) = lengths
    check_size(length, len(fields))
    columns = {key: values for key, values in lists.items() if len(values) == length}
    return [
        single | {key: as_text(values[index]) for key, values in columns.items()}
        for index in range(length)
    ]


def _cells_of_a_projection(fields: dict[str, Any]) -> dict[str, str]:
    """A list of letters is one outcome. Counts of each party's singles come before its count."""
    lists = {key: value for key, value in fields.items() if _is_flat(value) and value}
    letters = {
        key: "".join(value)
        for key, value in lists.items()
        if all(
            isinstance(entry, str) and len(entry) == 1 and not entry.isdigit() for entry in value
        )
    }
    cells = {
        key: as_text(value[:_MOST_IN_A_CELL] if key in lists else value)
        for key, value in fields.items()
    }
    for key, value in lists.items():
        if any(len(value) in (1, len(each) + 1) for each in letters.values()):
            cells[key] = as_text(value[-1])
    return cells | {key: as_text(outcome) for key, outcome in letters.items()}


def _table(objects: list[dict[str, str]]) -> list[Row]:
    titles = list(dict.fromkeys(itertools.chain.from_iterable(objects)))
    check_size(len(objects), len(titles))
    return [titles, *([each.get(title, "") for title in titles] for each in objects)]
