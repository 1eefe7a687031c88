"""The record, inside a Zarr store, of which blocks are complete.

A block's entry is a small file written after its chunks, with the size and checksum of each. Every
file arrives by rename, and a block counts only while its chunks are those of its entry. So writers
need no locks, and may die or overlap at any point, even on CPUs that round differently.
"""

import contextlib
import json
import os
import re
import secrets
import time
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import google_crc32c
import numpy as np

from gridscan._errors import InputError
from gridscan.storage.paths import flush_to_disk, remove_abandoned, staged

MAX_SHARDS = 10**7


SlurmArray = range  # the ids of its tasks

FOLDER = "ledger"
_ANY_HOME = f"{FOLDER}/{'[0-9a-f]' * 16}"
_PARTS = ("blocks", "shards", "staging")
_ROOT_COPY = "root.json"
_CHECKSUM_BYTES = 4  # Zarr's crc32c codec ends each chunk with them
_MOST_ATTEMPTS = 10  # at one block, which is left missing if other writers keep spoiling it
_PAUSE_SECONDS = 0.02
_UNREADABLE = (OSError, ValueError, TypeError, KeyError, AttributeError)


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


def _checksum(content: bytes) -> bytes:
    return google_crc32c.value(content).to_bytes(_CHECKSUM_BYTES, "little")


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

    def put(self, path: Path, *parts: bytes, flush: bool = False) -> None:
        """Write one file of the store, whole or not at all."""
        try:
            with staged(self._home / "staging", "file") as temporary:
                with open(temporary, "wb") as file:
                    file.writelines(parts)
                    if flush:
                        flush_to_disk(file)
                if not path.parent.is_dir() and temporary.exists():
                    path.parent.mkdir(parents=True, exist_ok=True)
                temporary.replace(path)
        except FileNotFoundError:
            raise self.gone() from None

    def commit(self, index: int, chunks: Mapping[str, bytes]) -> None:
        """Store a block's chunks under their keys, with checksums, and then mark it complete.

        Chunks are not flushed: if a node crashes first, their sizes or checksums give them away.
        """
        endings = {key: _checksum(content) for key, content in chunks.items()}
        entry = {key: _summary(len(content), endings[key]) for key, content in chunks.items()}
        for attempt in range(_MOST_ATTEMPTS):
            if self._is_complete(index):  # by this writer, or by one that overlaps with it
                return
            if attempt:  # a random pause, so that overlapping writers fall out of step
                time.sleep(attempt * _PAUSE_SECONDS * secrets.randbelow(100) / 100)
            for key, content in chunks.items():
                self.put(self.store / key, content, endings[key])
            self.put(self._entry(index), json.dumps(entry, sort_keys=True).encode())

    def _entry(self, index: int) -> Path:
        return self._home / "blocks" / str(index)

    def chunk(self, index: int, key: str) -> bytes:
        """A chunk of a block, provided that it is, now, the one that this job entered."""
        with contextlib.suppress(FileNotFoundError, *_UNREADABLE[1:]):
            content = (self.store / key).read_bytes()
            body, ending = content[:-_CHECKSUM_BYTES], content[-_CHECKSUM_BYTES:]
            entered = json.loads(self._entry(index).read_bytes())[key]
            if entered == _summary(len(body), ending) and ending == _checksum(body):
                return content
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
            matches = (_is_as_entered(self.store / key, *each) for key, each in entry.items())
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

    def tidy(self) -> None:
        remove_abandoned(self._home / "staging")
        remove_abandoned(self.store, FOLDER)


def _summary(body_size: int, checksum: bytes) -> list[Any]:
    return [body_size + len(checksum), checksum.hex()]


def _is_as_entered(chunk: Path, size: int, checksum: str) -> bool:
    """False if it was cut, or if another writer has replaced it. Other damage shows on reading."""
    with open(chunk, "rb", buffering=0) as file:
        if file.seek(-_CHECKSUM_BYTES, os.SEEK_END) + _CHECKSUM_BYTES != size:
            return False
        ending = file.read(_CHECKSUM_BYTES)
    return ending.hex() == checksum or ending != _checksum(chunk.read_bytes()[:-_CHECKSUM_BYTES])


def has_ledger(store: Path) -> bool:
    """Whether gridscan made this folder, even if it is now damaged."""
    return (store / FOLDER / "zarr.json").is_file() and any(store.glob(_ANY_HOME))


def root_copy(store: Path) -> Path | None:
    return next(store.glob(f"{_ANY_HOME}/{_ROOT_COPY}"), None)
