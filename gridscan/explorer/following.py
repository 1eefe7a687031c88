"""A dataset to explore. One on disk is opened again when it changes, as when a job fills it."""

import os
import time
from pathlib import Path

import xarray as xr

from gridscan.explorer.controls import Control
from gridscan.explorer.source import Source
from gridscan.explorer.view import Choices
from gridscan.storage.ledger import entry_folders
from gridscan.storage.opening import open_lazily

_QUICK_OPENING = 1.0  # seconds
_PAUSE_PER_OPENING = 5  # a large store is slow to open, and its file system has other work


class Followed:
    _source: Source | None

    def __init__(self, dataset: xr.Dataset | Path) -> None:
        self._path = dataset if isinstance(dataset, Path) else None
        self._stamp, self._rest_until = "", 0.0
        self._source, self._opened_with = None, ""
        if not isinstance(dataset, Path):
            self._source = Source(dataset)
            # A whole dataset stays the one that was given, even if its file is replaced.
            self._path = self._source.file if not self._source.is_complete else None
        source = self._current()
        self.name = source.file.resolve().name if source.file else "A dataset in memory"
        self.follows = self._path is not None and not source.is_complete

    def stamp(self) -> str:
        """It changes when there is something new to show."""
        if self._path and time.monotonic() >= self._rest_until:
            self._stamp = _stamp_of(self._path)
        return self._stamp

    def source_for(self, choices: Choices) -> tuple[Source, list[Control]]:
        return self._current(), []

    def _current(self) -> Source:
        stamp = self.stamp()
        if self._source is None or stamp != self._opened_with:
            assert self._path is not None
            started, self._source = time.monotonic(), None  # so a failure leaves nothing stale
            self._source, self._opened_with = Source(open_lazily(self._path, partial=True)), stamp
            self._source.file = self._path
            if (seconds := time.monotonic() - started) > _QUICK_OPENING:
                self._rest_until = time.monotonic() + _PAUSE_PER_OPENING * seconds
        return self._source


def _stamp_of(path: Path) -> str:
    try:
        folders = entry_folders(path)
        times = [(each.stat().st_ino, each.stat().st_mtime_ns) for each in (path, *folders)]
        return str([times, [len(os.listdir(folder)) for folder in folders]])
    except OSError:
        return "gone"
