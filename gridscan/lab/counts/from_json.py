"""Finding the tables of outcomes in JSON, or in Python's mappings, at any depth."""

import collections
import contextlib
import numbers
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any

from gridscan._errors import InputError
from gridscan.lab.counts.records import LETTERS, Origin, Record, cleaned, is_lettered, tables_from
from gridscan.lab.counts.runs import TablesByRun, doubt_of_tables, runs_in
from gridscan.lab.formats.json_tree import Members, as_text, children_of
from gridscan.lab.measured import listed
from gridscan.lab.observations import says_processed
from gridscan.lab.options import FileOptions
from gridscan.lab.titles import (
    CHANCES_WORDS,
    COUNTS_WORDS,
    GENERAL_WORDS,
    could_mean_something_else,
    run_in,
    setting_named,
    words_beside_the_setting,
    words_in,
)
from gridscan.question.settings import MAX_PARTIES

SHOT_FIELDS = ("shots", "n_shots", "num_shots", "nshots")
_SETTING_FIELDS = ("basis", "setting", "measurement_basis", "observable", "pauli", "name", "label")
_PARTY_FIELDS = ("parties", "memory_slots", "n_qubits", "num_qubits")

_OUTCOME = re.compile("0X[0-9A-F]+|0B[01]+|[0-9]+")


@dataclass(frozen=True, kw_only=True)
class Place:
    path: tuple[str, ...] = ()
    setting: str = ""
    guessed_setting: bool = False
    given_setting: bool = False  # by the user, whatever the names say
    home: tuple[str, ...] = ()  # the path to the setting
    run: tuple[str, ...] = ()  # the same, and the words beside or below the setting
    spelled: tuple[str, ...] = ()  # the same again, as the file spells it
    words: tuple[str, ...] = ()  # those from the setting on that say what the table holds
    shots: int | None = None
    own_shots: bool = False
    parties: int | None = None
    registers: tuple[int, ...] = ()
    processed: str = ""

    def under(self, key: str) -> "Place":
        """The place of a member."""
        key = as_text(key)
        processed = says_processed([key]) or ("" if "raw" in words_in(key) else self.processed)
        inner = replace(self, path=(*self.path, key), processed=processed)
        return inner._named(key, above=self.path) or inner._with_words(words_in(key.lower()), key)

    def within(self, members: Members) -> "Place":
        """With what an object says of itself: a record's setting, its shots and its parties."""
        fields = dict(members)
        if isinstance(header := fields.get("header"), Members):  # as in Qiskit's results
            fields = dict(header) | fields
        here = self._of_record(fields) or self
        processed = _said_to_be_processed(fields) or self.processed
        here = replace(here, processed=processed, registers=_registers(fields) or self.registers)
        if shots := _whole_number_in(fields, SHOT_FIELDS):
            here = replace(here, shots=shots, own_shots=bool(here.setting))
        return replace(here, parties=_whole_number_in(fields, _PARTY_FIELDS) or here.parties)

    def origin(self, *, per_shot: bool = False, is_matrix: bool = False) -> Origin:
        """Where a setting has several tables, raw counts come first."""
        probabilities = not CHANCES_WORDS.isdisjoint(self.words)
        spelled_out = len(self.setting) > 1
        return Origin(
            place=place_of(self.path),
            path=self.path,
            rank=(
                not spelled_out,
                is_matrix,
                probabilities,
                per_shot,
                spelled_out and bool(self.words),
            ),
            home="/".join(self.home),
            run_as_spelled="/".join(self.spelled),
            processed=self.processed,
            registers=self.registers,
            shots=self.shots,
            own_shots=self.own_shots,
            parties=self.parties,
            probabilities=probabilities,
            in_party_order=is_matrix,
            is_matrix=is_matrix,
            guessed_setting=self.guessed_setting,
        )

    def _named(self, name: str, *, above: tuple[str, ...]) -> "Place | None":
        """This place with the setting that a name gives, if it gives just one."""
        if self.given_setting or (setting := setting_named(name)) is None:
            return None
        fresh = replace(
            self,
            setting=setting,
            guessed_setting=could_mean_something_else(name),
            home=above,
            run=above,
            spelled=above,
            words=(),
            own_shots=False,
        )
        return fresh._with_words(words_beside_the_setting(name), name)

    def _with_words(self, words: list[str], name: str) -> "Place":
        here = replace(self, words=(*self.words, *words))
        if own := "_".join(word for word in words if word not in GENERAL_WORDS):
            return replace(here, run=(*self.run, own), spelled=(*self.spelled, run_in(name) or own))
        return here

    def _of_record(self, fields: dict[str, Any]) -> "Place | None":
        """Records side by side, like {"basis": "Z", "counts": ...}, make one run."""
        run = [f"{n} {fields[n]}" for n in ("run", "state") if type(fields.get(n)) in (int, str)]
        names = (fields[each] for each in _SETTING_FIELDS if isinstance(fields.get(each), str))
        named = (self._named(name, above=(*self.path[:-1], *run)) for name in names)
        record = next(filter(None, named), None)
        if not record:
            return None
        if record.setting[0] == self.setting[:1]:  # it bears out what the key says
            return replace(self, guessed_setting=self.guessed_setting and record.guessed_setting)
        if self.setting and "counts" in fields:
            raise InputError(
                f"{'/'.join(self.path)} could be of the setting {self.setting} or "
                f"{record.setting}; say which tables are which with --z and --x"
            )
        return record


def place_of(path: tuple[str, ...]) -> str:
    return repr("/".join(path)[:200]) if path else "the top level"


def _said_to_be_processed(fields: dict[str, Any]) -> str:
    """By a name, by a remark, or by a flag such as {"mitigated": true}."""
    for name in ("metadata", "options", "settings", "config"):
        if isinstance(fields.get(name), Members):
            fields = dict(fields[name]) | fields
    texts = {key: value for key, value in fields.items() if isinstance(value, str)}
    flags = [key for key, value in fields.items() if value is True]
    flags += [key for key, text in texts.items() if text.lower() not in ("", "no", "none", "off")]
    names = [texts[key] for key in _SETTING_FIELDS if key in texts]
    return says_processed(names) or says_processed([*flags, *texts.values()], of_counts=False)


def _registers(fields: dict[str, Any]) -> tuple[int, ...]:
    with contextlib.suppress(TypeError, ValueError, OverflowError):
        return tuple(int(length) for _, length in fields.get("creg_sizes", ()))
    return ()


def _whole_number_in(fields: dict[str, Any], names: tuple[str, ...]) -> int | None:
    values = (int(fields[n]) for n in names if isinstance(fields.get(n), numbers.Integral))
    return next((value for value in values if 1 < value < 2**62), None)


def runs_in_tree(tree: Any, options: FileOptions, notes: list[str]) -> TablesByRun:
    if options.z is not None and options.x is not None:
        records = [
            *_records_at(options.z, "Z", tree, notes),
            *_records_at(options.x, "X", tree, notes),
        ]
        return {"": tables_from(records)}
    records = list(_walk(tree, Place(), notes))
    own_notes: list[str] = []
    runs = runs_in(records, options, own_notes)
    if not runs:
        return runs
    used = {table.origin.path for tables in runs.values() for table in tables}
    skipped = [place_of(path) for path in _skipped_siblings(tree, [path for path in used if path])]
    skipped = [place for place in skipped if not any(place[:-1] in note for note in own_notes)]
    if skipped:
        places = ", ".join(skipped[:6]) + (" and more" if skipped[6:] else "")
        cause = f"{places} looks like the counts beside it, but was not used"
        own_notes.append(doubt_of_tables(cause, next(iter(runs.values())), options))
    notes += own_notes
    return runs


def placed_under(path: tuple[str, ...], records: Iterable[Record]) -> Iterator[Record]:
    """The records of a list of projections, as a run that is named after that list."""
    for record in records:
        origin = replace(record.origin, place=f"{record.origin.place} in {place_of(path)}")
        yield record._replace(run="/".join(filter(None, (*path, record.run))), origin=origin)


def _records_at(path: str, setting: str, tree: Any, notes: list[str]) -> list[Record]:
    node, place, rest = tree, Place(), path.strip("/")
    while rest:
        members = dict(children_of(node)) if isinstance(node, list) else {}
        keys = [key for key in members if f"{rest}/".startswith(f"{key}/")]
        if not keys:
            raise InputError(
                f"there is no {rest[:80]!r} in {place_of(place.path)}, which has "
                f"{listed(list(members)) or 'no keys'}"
            )
        key = max(keys, key=len)  # a key may hold a slash itself
        place = replace(place, given_setting=True)
        place = (place.within(node) if isinstance(node, Members) else place).under(key)
        node, rest = members[key], rest[len(key) + 1 :]

    words = tuple(words_in(place.path[-1].lower())) if place.path else ()
    place = replace(place, setting=setting, given_setting=True, run=(), words=words)
    records = [record._replace(run="") for record in _walk(node, place, notes)]
    if not records:
        raise InputError(f"{place_of(place.path)} holds no table of outcomes, like {{'00': 14}}")
    return records


def _walk(node: Any, place: Place, notes: list[str]) -> Iterator[Record]:
    if isinstance(node, Members):
        has_nested = any(isinstance(value, list) for _, value in node)
        yield from _walk_object(node, place, notes) if has_nested else _table_in(node, place)
    elif not isinstance(node, list):
        return
    elif place.setting and (entries := _matrix_entries(node)):
        yield from _records(entries, place, place.origin(is_matrix=True))
    elif place.setting and (shots := _shots(node)):
        if isinstance(node[0], list):
            notes.append(
                "a shot's list of bits was read in the same order as a string; see bit_order"
            )
        yield from _records(list(shots.items()), place, place.origin(per_shot=True))
    else:
        for index, value in enumerate(node):
            if value and isinstance(value, list) and (place.setting or _may_hold_tables(value)):
                yield from _walk(value, place.under(str(index)), notes)


def _walk_object(node: Members, place: Place, notes: list[str]) -> Iterator[Record]:
    place = place.within(node)
    occurrences = collections.Counter(key for key, value in node if isinstance(value, Members))
    inner = [(key, value, place.under(key)) for key, value in node if isinstance(value, list)]
    if place.setting and any(below.run == place.run for _, _, below in inner):
        # Here are the results. Beside them, only another setting or other counts matter.
        inner = [entry for entry in inner if _names_results(entry[0])]
    for key, value, below in inner:
        for record in _walk(value, below, notes):
            if occurrences[key] > 1:
                raise InputError(f"the key {key[:40]!r} appears twice")
            yield record


def _records(pairs: list[tuple[str, Any]], place: Place, origin: Origin) -> Iterator[Record]:
    run = "/".join(place.run)
    if not pairs:
        yield Record(run, place.setting, None, 0, origin)
    for outcome, count in pairs:
        yield Record(run, place.setting, outcome, count, origin)


def _names_results(key: str) -> bool:
    words = set(words_in(key.lower()))
    names_a_table = not words.isdisjoint(COUNTS_WORDS | CHANCES_WORDS)
    return words <= GENERAL_WORDS or names_a_table or setting_named(key) is not None


def _may_hold_tables(node: list[Any]) -> bool:
    """A quick look, for the long lists of other data that lie beside counts."""
    if isinstance(node, Members):
        return node[0][0][:1] in LETTERS or any(isinstance(value, list) for _, value in node)
    return isinstance(node[0], list)


def _table_in(members: Members, place: Place) -> Iterator[Record]:
    """Of an object with nothing nested in it."""
    pairs = [(key, value) for key, value in members if key not in SHOT_FIELDS]
    keys = [cleaned(key[:200]) for key, _ in pairs]
    lettered = [is_lettered(key) for key in keys]
    if place.setting and (any(lettered) or any(map(_OUTCOME.fullmatch, keys)) or not keys):
        place = place.within(members)
        yield from _records(pairs, place, place.origin())
    elif keys[1:] and all(lettered):
        where, processed = place_of(place.path), place.processed
        origin = Origin(place=where, path=place.path, processed=processed, projections=True)
        yield from _records(pairs, Place(run=place.path), origin)


def _matrix_entries(node: list[Any]) -> list[tuple[str, Any]]:
    """The outcomes of lists of two, nested once for each party. The outermost is the first's."""
    entries: list[tuple[str, Any]] = [("", node)]
    for _ in range(MAX_PARTIES):
        if not all(type(value) is list and len(value) == 2 for _, value in entries):
            break
        entries = [(bits + bit, value[int(bit)]) for bits, value in entries for bit in "01"]
    are_counts = all(isinstance(value, numbers.Real) and not value < 0 for _, value in entries)
    return entries if are_counts and len(entries) > 2 else []


def _shots(node: list[Any]) -> collections.Counter[str] | None:
    """The outcomes of a list with a string, or a list of bits, for each shot."""
    if not node:
        return None
    if isinstance(first := node[0], str):
        outcome = cleaned(first[:200])
        if _OUTCOME.fullmatch(outcome) or (outcome and set(outcome) <= LETTERS.keys()):
            return collections.Counter(map(str, node))
    elif type(first) is list and len(first) > 1 and all(bit in (0, 1) for bit in first):
        return collections.Counter(map(_bits_as_text, node))
    return None


def _bits_as_text(bits: Any) -> str:
    if type(bits) is not list:
        return "?"
    return "".join("01"[int(bit)] if bit in (0, 1) else "?" for bit in bits)


def _skipped_siblings(
    node: Any, used: list[tuple[str, ...]], path: tuple[str, ...] = ()
) -> Iterator[tuple[str, ...]]:
    """What stands beside the `used` paths, and has the shape of what they lead through."""
    onward = collections.defaultdict(list)
    for first, *rest in used:
        onward[first].append(tuple(rest))
    members = {as_text(key): value for key, value in children_of(node)}
    next_keys = {rest[0] for rests in onward.values() for rest in rests if rest}
    tables = [members[key] for key, rests in onward.items() if () in rests]
    outcomes = {key for table in tables if isinstance(table, Members) for key, _ in table}

    for key, value in members.items():
        if key in onward:
            deeper = [rest for rest in onward[key] if rest]
            if deeper:
                yield from _skipped_siblings(value, deeper, (*path, key))
        elif isinstance(value, Members):
            # A number under the name of a setting is an expectation value, and no table.
            own = {name for name, entry in value if not isinstance(entry, numbers.Real)}
            shared_outcomes = outcomes.intersection(name for name, _ in value) - {*SHOT_FIELDS}
            if own & next_keys or any(len(outcome) > 1 for outcome in shared_outcomes):
                yield (*path, key)
