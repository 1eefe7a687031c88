"""What the keys and fields on the way down a JSON tree say of the counts below."""

import contextlib
import numbers
from dataclasses import dataclass, replace
from typing import Any

from gridscan._errors import InputError
from gridscan.measurements.counts.names import (
    CHANCES_WORDS,
    GENERAL_WORDS,
    could_mean_something_else,
    run_in,
    setting_named,
    words_beside_the_setting,
    words_in,
)
from gridscan.measurements.counts.records import Origin
from gridscan.measurements.formats.json_rows import as_text
from gridscan.measurements.formats.json_tree import Members
from gridscan.measurements.observations import says_processed

SHOT_FIELDS = ("shots", "n_shots", "num_shots", "nshots")
_SETTING_FIELDS = ("basis", "setting", "measurement_basis", "observable", "pauli", "name", "label")
_PARTY_FIELDS = ("parties", "memory_slots", "n_qubits", "num_qubits")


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
    if isinstance(metadata := fields.get("metadata"), Members):
        fields = dict(metadata) | fields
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
