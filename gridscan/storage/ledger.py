"""The record, inside a Zarr store, of which blocks are complete.

A block's entry is a small file written after its chunks, with the size and checksum of each. Every
file arrives by rename and has one possible content, so writers need no locks and may die or
overlap at any point.
"""

import contextlib
import json
import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from gridscan.storage.staging import remove_abandoned, staged

FOLDER = "ledger"
_PARTS = ("blocks", "shards", "staging")
_CHECKSUM_BYTES = 4  # Zarr's crc32c codec ends each chunk with them


@dataclass(frozen=True)
class Ledger:
    store: Path
    job_hash: str

    @property
    def _home(self) -> Path:
        # Named after the job, so a writer cannot add to a store that another job has replaced.
        return self.store / FOLDER / self.job_hash[:16]

    def create(self) -> None:
        for part in _PARTS:
            (self._home / part).mkdir(parents=True, exist_ok=True)

    def exists(self) -> bool:
        return self._home.is_dir()

    def put(self, path: Path, content: bytes, *, flush: bool = False) -> None:
        """Write one file of the store, whole or not at all."""
        if not self.exists():
            raise FileNotFoundError(
                f"{self.store} was removed or replaced, or is not on a file system that this "
                "worker shares"
            )
        with staged(self._home / "staging", "file") as temporary:
            with open(temporary, "wb") as file:
                file.write(content)
                if flush:
                    file.flush()
                    os.fsync(file.fileno())
            path.parent.mkdir(parents=True, exist_ok=True)
            temporary.replace(path)

    def commit(self, index: int, chunks: Mapping[str, bytes]) -> None:
        """Store a block's encoded chunks under their keys, and then mark it complete.

        Chunks are not flushed: if a node crashes first, their sizes or checksums give them away.
        """
        for key, content in chunks.items():
            self.put(self.store / key, content)
        entry = {key: [len(chunk), chunk[-_CHECKSUM_BYTES:].hex()] for key, chunk in chunks.items()}
        self.put(self._entry(index), json.dumps(entry, sort_keys=True).encode())

    def _entry(self, index: int) -> Path:
        return self._home / "blocks" / str(index)

    def entered(self, indices: np.ndarray) -> np.ndarray:
        """Those of `indices` that have an entry, sound or not."""
        names = os.listdir(self._home / "blocks") if (self._home / "blocks").is_dir() else []
        return indices[np.isin(indices, [int(name) for name in names if name.isdecimal()])]

    def matches(self, index: int, *, checksums: bool = False) -> bool:
        """Whether a block's chunks are there with the sizes, and checksums, that were entered."""
        try:
            entry = json.loads(self._entry(index).read_bytes())
            return bool(entry) and all(
                (self.store / key).stat().st_size == size
                and (not checksums or _checksum_in(self.store / key) == checksum)
                for key, (size, checksum) in entry.items()
            )
        except (OSError, ValueError, TypeError, AttributeError):
            return False

    def missing(self, indices: np.ndarray) -> np.ndarray:
        done = [index for index in self.entered(indices).tolist() if self.matches(index)]
        return indices[~np.isin(indices, done)]

    def strike(self, index: int) -> None:
        """Mark a block as not done, if the store is writable."""
        with contextlib.suppress(OSError):
            self._entry(index).unlink()

    def note_shard_count(self, count: int) -> None:
        (self._home / "shards" / str(count)).touch()

    def last_shard_count(self) -> int | None:
        notes = [path for path in self._home.glob("shards/*") if path.name.isdecimal()]
        return int(max(notes, key=os.path.getmtime).name) if notes else None

    def tidy(self) -> None:
        remove_abandoned(self._home / "staging")


def has_ledger(store: Path) -> bool:
    """Whether gridscan made this folder, even if it is now damaged."""
    return (store / FOLDER / "zarr.json").is_file() and any(
        store.glob(f"{FOLDER}/{'[0-9a-f]' * 16}")
    )


def _checksum_in(path: Path) -> str:
    with open(path, "rb") as file:
        file.seek(-_CHECKSUM_BYTES, os.SEEK_END)
        return file.read().hex()
