"""Finding the tables of outcomes in JSON, or in Python's mappings, at any depth."""

import collections
import numbers
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

from gridscan._errors import InputError
from gridscan.measurements.json_tree import Members
from gridscan.measurements.outcomes import LETTERS, Table, by_setting, cleaned, is_lettered, runs_in
from gridscan.measurements.records import listed

_WORDS = re.compile(
    r"(?:counts|basis)(?=[xyz]+$)|[xyz]+(?=basis|counts)|[A-Z]+(?![a-z])|[A-Z]?[a-z]+|\d+|[^\W_]+"
)
_BASES = {"computational": "z", "rectilinear": "z", "hadamard": "x", "diagonal": "x"}
_SETTING = re.compile("[ixyz]*[xyz][ixyz]*")
# Words that say what a table holds. Where a setting has several, raw counts come first.
_COUNTS = {"counts", "count", "histogram", "coincidences"}
_SHOTS = {"memory", "shots", "samples", "bitstrings", "outcomes"}
_CHANCES = {"probabilities", "probability", "probs", "prob", "distribution"}
_FILLERS = {"basis", "setting", "meas", "measurement", "measurements", "result", "results", "data"}
_GENERAL = _COUNTS | _SHOTS | _CHANCES | _FILLERS | {"raw"}
_SETTING_FIELDS = ("basis", "setting", "measurement_basis", "observable", "pauli", "name", "label")
_SHOT_FIELDS = ("shots", "n_shots", "num_shots", "nshots")
_PARTY_FIELDS = ("parties", "memory_slots", "n_qubits", "num_qubits")
_OUTCOME = re.compile("0X[0-9A-F]+|0B[01]+|[0-9]+")


@dataclass(frozen=True)
class _Place:
    path: tuple[str, ...] = ()
    setting: str = ""
    home: tuple[str, ...] = ()  # the path to the setting
    run: tuple[str, ...] = ()  # the same, and the words beside or below the setting
    words: tuple[str, ...] = ()  # those from the setting on that say what the table holds
    shots: int | None = None
    own_shots: bool = False
    parties: int | None = None

    def named(self, name: str, above: tuple[str, ...]) -> "_Place | None":
        """This place with the setting that a name gives, if it gives just one."""
        words = [_BASES.get(word.lower(), word.lower()) for word in _WORDS.findall(name[:200])]
        if len(settings := set(filter(_SETTING.fullmatch, words))) != 1:
            return None
        setting = settings.pop().upper()
        fresh = replace(self, setting=setting, home=above, run=above, words=(), own_shots=False)
        return fresh._with([word for word in words if not _SETTING.fullmatch(word)])

    def _with(self, words: list[str]) -> "_Place":
        own = "_".join(word for word in words if word not in _GENERAL)
        return replace(self, run=self.run + (own,) * bool(own), words=(*self.words, *words))

    def under(self, key: str) -> "_Place":
        key = key.encode(errors="backslashreplace").decode()  # JSON allows half a character
        inner = replace(self, path=(*self.path, key))
        return inner.named(key, self.path) or inner._with(_WORDS.findall(key[:200].lower()))

    def within(self, members: Members) -> "_Place":
        """With what an object says of itself: a record's setting, its shots and its parties."""
        fields = dict(members)
        if isinstance(header := fields.get("header"), Members):  # as in Qiskit's results
            fields = dict(header) | fields
        here = self._of_record(fields) or self
        if shots := _whole(fields, _SHOT_FIELDS):
            here = replace(here, shots=shots, own_shots=bool(here.setting))
        return replace(here, parties=_whole(fields, _PARTY_FIELDS) or here.parties)

    def _of_record(self, fields: dict[str, Any]) -> "_Place | None":
        """Records side by side, like {"basis": "Z", "counts": ...}, make one run."""
        run = [f"{n} {fields[n]}" for n in ("run", "state") if type(fields.get(n)) in (int, str)]
        names = (fields[each] for each in _SETTING_FIELDS if isinstance(fields.get(each), str))
        record = next(filter(None, (self.named(n, (*self.path[:-1], *run)) for n in names)), None)
        if not record or record.setting[0] == self.setting[:1]:
            return None
        if self.setting and "counts" in fields:
            place = "/".join(self.path)
            raise InputError(f"{place} could be of the setting {self.setting} or {record.setting}")
        return record

    def table(self, pairs: list[tuple[str, Any]], per_shot: bool = False) -> Table:
        chances = not _CHANCES.isdisjoint(self.words)
        rank = (not self.setting[1:], chances, per_shot, bool(self.setting[1:] and self.words))
        run, path, home = ("/".join(each) for each in (self.run, self.path, self.home))
        stated: dict[str, Any] = {"shots": self.shots, "own_shots": self.own_shots}
        stated |= {"parties": self.parties, "probabilities": chances}
        return Table(run, self.setting, pairs, path, rank, home=home, **stated)


def _whole(fields: dict[str, Any], names: tuple[str, ...]) -> int | None:
    values = (int(fields[n]) for n in names if isinstance(fields.get(n), numbers.Integral))
    return next((value for value in values if 1 < value < 2**62), None)


def nested_tables(top: Any, notes: list[str]) -> list[Table]:
    tables = list(_walk(top, _Place(), notes))
    if not runs_in(tables, []):
        raise InputError(
            'there are no counts for Z and for X, as in the JSON object {"ZZZ": {"000": 14, ...}, '
            f'"XXX": {{...}}}}; its keys are {listed(list(dict.fromkeys(_keys(top)))) or "none"}'
        )
    return tables


def _keys(node: Any) -> Iterator[str]:
    """Level by level."""
    level = [node]
    while level := [each for each in level if isinstance(each, list)]:
        yield from (key for each in level if isinstance(each, Members) for key, _ in each)
        level = [v[1] if isinstance(each, Members) else v for each in level for v in each]


def _walk(node: Any, place: _Place, notes: list[str]) -> Iterator[Table]:
    if isinstance(node, Members):
        if not any(isinstance(value, list) for _, value in node):
            yield from _tables_in(node, place)
            return
        place = place.within(node)
        nested = collections.Counter(key for key, value in node if isinstance(value, Members))
        inner = [(key, v, place.under(key)) for key, v in node if isinstance(v, list)]
        if place.setting and any(each.run == place.run for _, _, each in inner):
            # Here are the results. Beside them, only another setting or other counts matter.
            inner = [(key, v, each) for key, v, each in inner if _names_results(key)]
        for key, value, each in inner:
            for table in _walk(value, each, notes):
                if nested[key] > 1:
                    raise InputError(f"the key {key[:40]!r} appears twice")
                yield table
    elif place.setting and (shots := _shots(node)):
        if isinstance(node[0], list):
            notes.append(
                "a shot's list of bits was read in the same order as a string; see bit_order"
            )
        yield place.table(list(shots.items()), per_shot=True)
    elif isinstance(node, list):
        for index, value in enumerate(node):
            if value and isinstance(value, list) and (place.setting or _may_hold_tables(value)):
                yield from _walk(value, place.under(str(index)), notes)


def _names_results(key: str) -> bool:
    words = set(_WORDS.findall(key[:200].lower()))
    return words <= _GENERAL or bool(words & (_COUNTS | _CHANCES) or _Place().named(key, ()))


def _may_hold_tables(node: list[Any]) -> bool:
    """A quick look, for the long lists of other data that lie beside counts."""
    if isinstance(node, Members):
        return node[0][0][:1] in LETTERS or any(isinstance(value, list) for _, value in node)
    return isinstance(node[0], list)


def _tables_in(members: Members, place: _Place) -> Iterator[Table]:
    """Of an object with nothing nested in it."""
    pairs = [(key, value) for key, value in members if key not in _SHOT_FIELDS]
    keys = [cleaned(key[:200]) for key, _ in pairs]
    lettered = [is_lettered(key) for key in keys]
    if place.setting and (any(lettered) or any(map(_OUTCOME.fullmatch, keys)) or not keys):
        yield place.within(members).table(pairs)
    elif keys and all(lettered):
        yield from by_setting("/".join(place.path), pairs, "/".join(place.path))


def _shots(node: Any) -> collections.Counter[str] | None:
    """The outcomes of a list with a string, or a list of bits, for each shot."""
    if not isinstance(node, list) or not node:
        return None
    if isinstance(first := node[0], str):
        outcome = cleaned(first[:200])
        if _OUTCOME.fullmatch(outcome) or (outcome and set(outcome) <= LETTERS.keys()):
            return collections.Counter(map(str, node))
    elif type(first) is list and len(first) > 1 and all(bit in (0, 1) for bit in first):
        return collections.Counter(map(_joined, node))
    return None


def _joined(bits: Any) -> str:
    if type(bits) is not list:
        return "?"
    return "".join("01"[int(bit)] if bit in (0, 1) else "?" for bit in bits)
