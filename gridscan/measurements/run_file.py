"""Reading the counts of a real run from a JSON file."""

import collections
from pathlib import Path

from gridscan._errors import InputError
from gridscan.measurements.json_tree import MAX_CHARACTERS, Members, parse_json
from gridscan.measurements.records import listed
from gridscan.measurements.text import decode, read_bytes
from gridscan.solve.real_run import RealRun
from gridscan.storage.paths import local_path

_NEEDED = ("x_tests", "x_errors", "z_counts", "key_rounds", "survivors", "leak", "steps")
_OPTIONAL = ("epsilon", "candidates")
_IGNORED = ("description", "comment")


def read_run(path: Path, notes: list[str]) -> RealRun:
    location = local_path(path)
    try:
        members = parse_json(decode(read_bytes(location, MAX_CHARACTERS), None, notes))
        if not isinstance(members, Members):
            raise InputError(f"it must be one JSON object with {', '.join(_NEEDED)}")
        names = collections.Counter(name for name, _ in members)
        if missing := [name for name in _NEEDED if name not in names]:
            raise InputError(
                f"it has no {', '.join(missing)}; for counts of outcomes, use gridscan rate --input"
            )
        # A misspelt `candidates` that was passed over would make the key too long.
        if unknown := [name for name in names if name not in _NEEDED + _OPTIONAL + _IGNORED]:
            others = ", ".join(_OPTIONAL + _IGNORED)
            raise InputError(f"{listed(unknown)} is not known; it may also have {others}")
        if repeated := [name for name, times in names.items() if times > 1]:
            raise InputError(f"it has {repeated[0]} more than once")
        return RealRun.checked(**{name: value for name, value in members if name not in _IGNORED})
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
