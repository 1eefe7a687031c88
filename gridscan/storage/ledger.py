"""The record, inside a Zarr store, of which blocks are complete.

A block has one file for each variable. A file has one or more parts, each ending in its checksum.
The block's entry is a small file written after those, with the end and checksum of every part.
Every file arrives by rename, and a block counts only while its files are those of its entry. So
writers need no locks, and may die or overlap at any point, even on CPUs that round differently.
"""

import contextlib
import hashlib
import itertools
import json
import os
import re
import secrets
import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any, NamedTuple

import google_crc32c
import numpy as np

from gridscan._errors import InputError
from gridscan.storage.paths import flush_to_disk, remove_abandoned, staged

MAX_SHARDS = 10**7


SlurmArray = range  # the ids of its tasks
Parts = Mapping[str, bytes]  # the next part of each of a block's files, by key

FOLDER = "ledger"
_ANY_HOME = f"{FOLDER}/{'[0-9a-f]' * 16}"
_PARTS = ("blocks", "shards", "staging")
_ROOT_COPY = "root.json"
CHECKSUM_BYTES = 4  # Zarr's crc32c codec ends each chunk with them
_MOST_ATTEMPTS = 10  # at one block, which is left missing if other writers keep spoiling it
_PAUSE_SECONDS = 0.02
_UNREADABLE = (OSError, ValueError, TypeError, LookupError, AttributeError)


class Shard(NamedTuple):
    number: int
    total: int
    array: SlurmArray | None = None  # if the shards are the tasks of one

    def share(self, block_count: int) -> np.ndarray:
        """Every total-th block, so that cheap and costly parts of the grid are dealt out evenly."""
        return np.arange(self.number, block_count, self.total)


def parse_shard(shard: str | tuple[int, int] | None, earlier: SlurmArray | None = None) -> Shard:
    """`I/N` counted from 0, a pair (I, N), or for a task of a Slurm array `auto` or `auto/N`.

    `earlier` is the array that last worked on the store, some of whose tasks may be run again.
    """
    if shard is None:
        return Shard(0, 1)
    if shard == "auto":
        return _from_slurm(earlier)
    text = "/".join(map(str, shard)) if isinstance(shard, tuple | list) else str(shard)
    if text.startswith("auto/"):
        text = text.replace("auto", str(_slurm_task("ID")["ID"]), 1)
    parts = re.fullmatch(r"\s*([0-9]{1,12})\s*/\s*([0-9]{1,12})\s*", text)
    if not parts or not int(parts[1]) < int(parts[2]) <= MAX_SHARDS:
        raise InputError(
            f"cannot use the shard {text!r}; write auto, or I/N with I from 0 to N-1 "
            f"and N at most {MAX_SHARDS:,}"
        )
    return Shard(int(parts[1]), int(parts[2]))


def _slurm_task(*one_of: str) -> dict[str, int]:
    names = ("ID", "MIN", "MAX", "STEP", "COUNT")
    found = {name: os.environ.get(f"SLURM_ARRAY_TASK_{name}", "") for name in names}
    task = {name: int(text) for name, text in found.items() if text.isdecimal()}
    if "ID" not in task or not task.keys() & one_of:
        raise InputError(
            "--shard auto needs a Slurm job array, but SLURM_ARRAY_TASK_ID and "
            "SLURM_ARRAY_TASK_COUNT are not both set"
        )
    return task


def _from_slurm(earlier: SlurmArray | None) -> Shard:
    task = _slurm_task("MAX", "COUNT")
    first, step = task.get("MIN", 0), task.get("STEP", 1) or 1
    last = task.get("MAX", first + step * (task.get("COUNT", 1) - 1))
    array = range(first, last + 1, step)
    even = task["ID"] in array and len(array) == task.get("COUNT", len(array))
    chosen = not even or 1 < first == last  # nobody numbers a new array like these
    if chosen and earlier and all(each in earlier for each in (first, task["ID"], last)):
        array = earlier
    elif not even:
        raise InputError(
            "--shard auto needs an evenly spaced Slurm array such as --array=0-7, or tasks of the "
            "last one that ran; with --shard auto/N, each task does the shard of its own number"
        )
    return Shard(array.index(task["ID"]), len(array), array)


def _checksum(content: Any) -> bytes:
    return google_crc32c.value(content).to_bytes(CHECKSUM_BYTES, "little")


@dataclass(frozen=True)
class Ledger:
    store: Path
    job_hash: str

    @property
    def _home(self) -> Path:
        # Named after the job, so a writer cannot add to a store that another job has replaced.
        return self.store / FOLDER / self.job_hash[:16]

    def found(self, group: bytes, root: bytes) -> None:
        """Claim an empty folder for this job with one rename, unless another writer has.

        The ledger brings a copy of the store's `root` metadata, from which any writer can go on.
        """
        with staged(self.store, FOLDER) as aside:
            new = Ledger(aside, self.job_hash)
            new._home.mkdir(parents=True)
            new.prepare()
            new.put(aside / FOLDER / "zarr.json", group, flush=True)
            new.put(new._home / _ROOT_COPY, root, flush=True)
            try:
                (aside / FOLDER).rename(self.store / FOLDER)
            except OSError:
                if not has_ledger(self.store):
                    raise

    def identity(self) -> int | None:
        """What changes when the store is replaced, even by the same job; None with no ledger."""
        return self._home.stat().st_ino if self._home.is_dir() else None

    def gone(self) -> OSError:
        return FileNotFoundError(
            f"{self.store} was removed or replaced, or is not on a file system that this worker "
            "shares"
        )

    def prepare(self) -> None:
        """Restore the empty folders that some ways of copying drop, but never the ledger itself."""
        try:
            for part in _PARTS:
                (self._home / part).mkdir(exist_ok=True)
        except FileNotFoundError:
            raise self.gone() from None

    @contextlib.contextmanager
    def _new_file(self, path: Path) -> Iterator[IO[bytes]]:
        """One file of the store, which arrives whole or not at all."""
        try:
            with staged(self._home / "staging", "file") as temporary:
                with open(temporary, "wb") as file:
                    yield file
                if not path.parent.is_dir() and temporary.exists():
                    path.parent.mkdir(parents=True, exist_ok=True)
                temporary.replace(path)
        except FileNotFoundError:
            raise self.gone() from None

    def put(self, path: Path, content: bytes, *, flush: bool = False) -> None:
        with self._new_file(path) as file:
            file.write(content)
            if flush:
                flush_to_disk(file)

    def commit(self, index: int, make_parts: Callable[[], Iterable[Parts]]) -> None:
        """Store a block's files under their keys, with checksums, and then mark it complete.

        They are not flushed: if a node crashes first, their sizes or checksums give them away.
        """
        for attempt in range(_MOST_ATTEMPTS):
            if self._is_complete(index):  # by this writer, or by one that overlaps with it
                return
            if attempt:  # a random pause, so that overlapping writers fall out of step
                time.sleep(attempt * _PAUSE_SECONDS * secrets.randbelow(100) / 100)
            parts = iter(make_parts())
            first = next(parts)
            if not self._is_complete(index):  # while that was computed
                entry = self._put_files(itertools.chain([first], parts))
                self.put(self._entry(index), json.dumps(entry, sort_keys=True).encode())

    def _put_files(self, parts_in_turn: Iterable[Parts]) -> dict[str, list[Any]]:
        entry: dict[str, list[Any]] = {}
        with contextlib.ExitStack() as unfinished:
            files = {}
            for parts in parts_in_turn:
                for key, content in parts.items():
                    if key not in files:
                        files[key] = unfinished.enter_context(self._new_file(self.store / key))
                    files[key].writelines([content, ending := _checksum(content)])
                    entry.setdefault(key, []).extend([files[key].tell(), ending.hex()])
        return entry

    def _entry(self, index: int) -> Path:
        return self._home / "blocks" / str(index)

    def part(self, index: int, key: str, number: int) -> np.ndarray:
        """The bytes of a part of a block's file, provided that they are, now, those entered."""
        with contextlib.suppress(FileNotFoundError, *_UNREADABLE[1:]):
            parts = _parts_in(json.loads(self._entry(index).read_bytes())[key])
            start, end, checksum = parts[number]
            with open(self.store / key, "rb") as file:
                if file.seek(0, os.SEEK_END) == parts[-1].end:
                    body, ending = _read(file, start, end)
                    if ending.hex() == checksum and ending == _checksum(body):
                        return body
        if self.identity() is None:
            raise InputError(f"{self.store} was removed or replaced after it was opened")
        raise InputError(
            f"cannot read {self.store}: its chunk {key} is missing or damaged, or another program "
            "rewrote it; try gridscan info --verify"
        )

    def entered(self, indices: np.ndarray) -> np.ndarray:
        """Those of `indices` that have an entry, sound or not."""
        names = os.listdir(self._home / "blocks") if (self._home / "blocks").is_dir() else []
        return indices[np.isin(indices, [int(name) for name in names if name.isdecimal()])]

    def _is_complete(self, index: int) -> bool:
        try:
            entry = json.loads(self._entry(index).read_bytes())
            matches = (_is_as_entered(self.store / key, each) for key, each in entry.items())
            return bool(entry) and all(matches)
        except _UNREADABLE:
            return False

    def missing(self, indices: np.ndarray) -> np.ndarray:
        done = [index for index in self.entered(indices).tolist() if self._is_complete(index)]
        return indices[~np.isin(indices, done)]

    def strike(self, index: int) -> None:
        """Mark a block as not done, if the store is writable."""
        with contextlib.suppress(OSError):
            self._entry(index).unlink()

    def note(self, shard: Shard) -> None:
        """Keep how the job was last divided, so that single shards of it can be run again."""
        path = self._home / "shards" / str(shard.total)
        if shard.array:
            self.put(path, json.dumps([shard.array.start, shard.array.step]).encode())
        else:
            path.touch()

    def last_division(self) -> tuple[int, SlurmArray | None]:
        """The last number of shards, and the ids of their tasks if they were a Slurm array."""
        notes = [path for path in self._home.glob("shards/*") if path.name.isdecimal()]
        if not notes:
            return 1, None
        count = int((last := max(notes, key=os.path.getmtime)).name)
        with contextlib.suppress(*_UNREADABLE):
            first, step = json.loads(last.read_bytes())
            return count, range(first, first + count * step, step)
        return count, None

    def enter_data_file(self, name: str, digest: str) -> str:
        """Note a file that the job's model has read. Returns the digest that was entered first."""
        path = self._home / "files" / hashlib.sha256(os.fsencode(name)).hexdigest()[:32]
        if not path.exists():
            self.put(path, json.dumps([name, digest]).encode(), flush=True)
        return self._data_file(path)[1]

    def data_files(self) -> dict[str, str]:
        return dict(map(self._data_file, self._home.glob("files/*")))

    def _data_file(self, path: Path) -> tuple[str, str]:
        try:
            name, digest = json.loads(path.read_bytes())
        except _UNREADABLE:
            raise InputError(f"{self.store} is damaged: {path} cannot be read") from None
        return str(name), str(digest)

    def tidy(self) -> None:
        remove_abandoned(self._home / "staging")
        remove_abandoned(self.store, FOLDER)


class _Part(NamedTuple):
    start: int
    end: int
    checksum: str


def _parts_in(entered: list[Any]) -> list[_Part]:
    """For each part of a file in turn, an entry lists where it ends and then its checksum."""
    ends, checksums = entered[::2], entered[1::2]
    return [_Part(*each) for each in zip([0, *ends[:-1]], ends, checksums, strict=True)]


def _read(file: IO[bytes], start: int, end: int) -> tuple[np.ndarray, bytes]:
    """A part, and the checksum that ends it."""
    file.seek(start)
    content = np.frombuffer(file.read(end - start), np.uint8)
    return content[:-CHECKSUM_BYTES], content[-CHECKSUM_BYTES:].tobytes()


def _is_as_entered(path: Path, entered: list[Any]) -> bool:
    """False if it was cut, or if another writer has replaced it. Other damage shows on reading."""
    parts = _parts_in(entered)
    with open(path, "rb", buffering=0) as file:
        if file.seek(0, os.SEEK_END) != parts[-1].end:
            return False
        for start, end, checksum in parts:
            if os.pread(file.fileno(), CHECKSUM_BYTES, end - CHECKSUM_BYTES).hex() != checksum:
                body, ending = _read(file, start, end)
                if len(parts) > 1 or ending == _checksum(body):  # another's parts may lie elsewhere
                    return False
    return True


def has_ledger(store: Path) -> bool:
    """Whether gridscan made this folder, even if it is now damaged."""
    return (store / FOLDER / "zarr.json").is_file() and any(store.glob(_ANY_HOME))


def entry_folders(store: Path) -> list[Path]:
    """Where its complete blocks are entered; none for anything but a store."""
    return list(store.glob(f"{_ANY_HOME}/blocks"))


def root_copy(store: Path) -> Path | None:
    return next(store.glob(f"{_ANY_HOME}/{_ROOT_COPY}"), None)
