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
import secrets
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import google_crc32c
import numpy as np

from gridscan._errors import DamagedChunkError, InputError
from gridscan.scans.execution import Shard, SlurmArray
from gridscan.storage.paths import flush_to_disk, remove_abandoned, staged

FOLDER = "ledger"
METADATA = "zarr.json"
_ANY_HOME = f"{FOLDER}/{'[0-9a-f]' * 16}"
_PARTS = ("blocks", "shards", "staging")
_ROOT_COPY, _WITHDRAWN_ROOT = "root.json", "withdrawn.json"
CHECKSUM_BYTES = 4  # Zarr's crc32c codec ends each chunk with them
_MOST_ATTEMPTS = 10  # at one block, which other writers may spoil
_PAUSE_SECONDS = 0.02
_UNREADABLE = (OSError, ValueError, TypeError, LookupError, AttributeError)


class Part(NamedTuple):
    start: int
    end: int
    checksum: str


class File(NamedTuple):
    content: np.ndarray  # of bytes
    ends: list[int]  # of its parts

    def entry(self) -> list[Any]:
        """For each part in turn, where it ends and then its checksum."""
        endings = [self.content[end - CHECKSUM_BYTES : end].tobytes().hex() for end in self.ends]
        return [each for pair in zip(self.ends, endings, strict=True) for each in pair]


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
            new.put(aside / FOLDER / METADATA, group, flush=True)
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

    def put(self, path: Path, content: Any, *, flush: bool = False) -> None:
        """One file of the store, which arrives whole or not at all."""
        try:
            with staged(self._home / "staging", "file") as temporary:
                with open(temporary, "wb") as file:
                    file.write(content)
                    if flush:
                        flush_to_disk(file)
                if not path.parent.is_dir() and temporary.exists():
                    path.parent.mkdir(parents=True, exist_ok=True)
                temporary.replace(path)
        except FileNotFoundError:
            raise self.gone() from None

    def commit(self, index: int, make_files: Callable[[], Mapping[str, File]]) -> None:
        """Store a block's files under their keys, and then mark it complete.

        They are not flushed: if a node crashes first, their sizes or checksums give them away.
        """
        for attempt in range(_MOST_ATTEMPTS):
            if self._is_complete(index):  # by this writer, or by one that overlaps with it
                return
            if attempt:  # a random pause, so that overlapping writers fall out of step
                time.sleep(attempt * _PAUSE_SECONDS * secrets.randbelow(100) / 100)
            files = make_files()
            if not self._is_complete(index):  # while that was computed
                for key, file in files.items():
                    self.put(self.store / key, file.content)
                entry = {key: file.entry() for key, file in files.items()}
                self.put(self._entry(index), json.dumps(entry, sort_keys=True).encode())
        if not self._is_complete(index):
            raise OSError(
                f"block {index} of {self.store} was written {_MOST_ATTEMPTS} times, and never read "
                "back as written; check its file system, and what else writes there"
            )

    def _entry(self, index: int) -> Path:
        return self._home / "blocks" / str(index)

    def parts(self, index: int, key: str) -> list[Part]:
        """Those entered for one of a block's files."""
        try:
            return _parts_in(json.loads(self._entry(index).read_bytes())[key])
        except (FileNotFoundError, *_UNREADABLE[1:]):
            raise self._unreadable(key) from None

    def read(self, key: str, parts: list[Part], number: int) -> np.ndarray:
        """The bytes of a part before its checksum, provided that they are, now, those entered."""
        with contextlib.suppress(FileNotFoundError, *_UNREADABLE[1:]):
            start, end, checksum = parts[number]
            with open(self.store / key, "rb") as file:
                if file.seek(0, os.SEEK_END) == parts[-1].end:
                    file.seek(start)
                    content = np.frombuffer(file.read(end - start), np.uint8)
                    body, ending = content[:-CHECKSUM_BYTES], content[-CHECKSUM_BYTES:].tobytes()
                    if ending.hex() == checksum and ending == _checksum(body):
                        return body
        raise self._unreadable(key)

    def _unreadable(self, key: str) -> InputError:
        if self.identity() is None:
            return InputError(f"{self.store} was removed or replaced after it was opened")
        return DamagedChunkError(
            f"cannot read {self.store}: its chunk {key} is missing or damaged, or another program "
            "rewrote it; try gridscan info --verify"
        )

    def withdraw_root(self) -> None:
        """Close the store to other programs, if it is writable. What they added is kept."""
        with contextlib.suppress(OSError):
            (self.store / METADATA).replace(self._home / _WITHDRAWN_ROOT)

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


def _parts_in(entered: list[Any]) -> list[Part]:
    ends, checksums = entered[::2], entered[1::2]
    return [Part(*each) for each in zip([0, *ends[:-1]], ends, checksums, strict=True)]


def _is_as_entered(path: Path, entered: list[Any]) -> bool:
    """False if it was cut, zeroed or replaced by another writer. Other damage shows on reading."""
    parts = _parts_in(entered)
    with open(path, "rb", buffering=0) as file:
        for part in parts:
            file.seek(part.end - CHECKSUM_BYTES)
            if file.read(CHECKSUM_BYTES).hex() != part.checksum:
                return False
        return file.seek(0, os.SEEK_END) == parts[-1].end


def has_ledger(store: Path) -> bool:
    """Whether gridscan made this folder, even if it is now damaged."""
    return (store / FOLDER / METADATA).is_file() and any(store.glob(_ANY_HOME))


def entry_folders(store: Path) -> list[Path]:
    """Where its complete blocks are entered; none for anything but a store."""
    return list(store.glob(f"{_ANY_HOME}/blocks"))


def root_copy(store: Path) -> Path | None:
    return next(store.glob(f"{_ANY_HOME}/{_ROOT_COPY}"), None)


def roots_of(store: Path) -> list[Path]:
    """Where its root metadata may be, the newest first. Only the first is for other programs."""
    kept = (store.glob(f"{_ANY_HOME}/{name}") for name in (_WITHDRAWN_ROOT, _ROOT_COPY))
    return [store / METADATA, *itertools.chain.from_iterable(kept)]
