"""Where a view comes from: a dataset, which is opened again if it changes, or else a live scan."""

import contextlib
import functools
import itertools
import os
import time
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from gridscan._errors import InputError
from gridscan.explorer.slices import Slices
from gridscan.explorer.view import MOST_CURVES, Choices, Control, menu, switch, text_field
from gridscan.question.asking import ask_on_grid
from gridscan.question.axes import exact_value
from gridscan.question.options import OPTIONS, PAPERS_METHOD
from gridscan.question.variables import CHOICES, FINITE_VARIABLES
from gridscan.scans.grid import Grid, job_for
from gridscan.scans.in_memory import as_dataset
from gridscan.storage.ledger import entry_folders
from gridscan.storage.opening import open_lazily

_QUICK_OPENING = 1.0  # seconds
_PAUSE_PER_OPENING = 5  # a large store is slow to open, and its file system has other work

_AXIS = "0:0.5:251"
_USUAL = {"steps": "B", "f": "1", **PAPERS_METHOD, "equal": "no"}
_ALWAYS_COMPUTED = ("case", "rate", "has_key")


class Followed:
    _source: Slices | None

    def __init__(self, dataset: xr.Dataset | Path) -> None:
        self._path = dataset if isinstance(dataset, Path) else None
        self._stamp, self._rest_until = "", 0.0
        self._source, self._opened_with = None, ""
        if not isinstance(dataset, Path):
            self._source = Slices(dataset)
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

    def source_for(self, choices: Choices) -> tuple[Slices, list[Control]]:
        return self._current(), []

    def open_again(self) -> None:
        """Unless it is no longer just what its file holds."""
        if self._source and self._source.file:
            self._path, self._source, self.follows = self._source.file, None, True

    def _current(self) -> Slices:
        stamp = self.stamp()
        if self._source is None or stamp != self._opened_with:
            assert self._path is not None
            started, self._source = time.monotonic(), None  # so a failure leaves nothing stale
            self._source, self._opened_with = Slices(open_lazily(self._path, partial=True)), stamp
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


class Live:
    name, follows = "Key rates, computed live", False

    def stamp(self) -> str:
        return ""

    def open_again(self) -> None:
        """It reads no file."""

    def source_for(self, choices: Choices) -> tuple[Slices, list[Control]]:
        settings = _settings_in(choices)
        if choices.is_new("equal"):
            _keep_the_bit_errors(choices, are_equal=settings["equal"] == "yes")
        usual = "net_rate" if settings["steps"].casefold() == "best" else "rate"
        if choices.is_new("steps") and choices.previous("variable") == "rate":
            choices.follow_up("variable", usual)
        # A search is costly even at one point, so it is made only if it is shown.
        shown = choices.among("variable", _variables_with(**settings), usual)
        return _lazy_scan(shown, **settings), _controls(settings)


def _settings_in(choices: Choices) -> dict[str, str]:
    """With as many of the changes as go together. The others are refused."""
    wanted, before = choices.texts(_USUAL)
    before = _USUAL if _refusal_of(before) else before
    changed = [name for name in wanted if wanted[name] != before[name]]
    counts = range(len(changed), -1, -1)
    kept = (names for count in counts for names in itertools.combinations(changed, count))
    trials = (before | {name: wanted[name] for name in names} for names in kept)
    settings = next(each for each in trials if not _refusal_of(each))
    refusals = (_refusal_of(settings | {name: wanted[name]}) for name in changed)
    choices.refusals += filter(None, refusals)
    return settings


def _refusal_of(settings: dict[str, str]) -> str:
    try:
        _variables_with(**settings)
    except InputError as error:
        return str(error)
    return ""


def _keep_the_bit_errors(choices: Choices, *, are_equal: bool) -> None:
    """Of three that differ, the highest is kept."""
    three, one = ["at.s2", "at.s3", "at.s4"], ["at.sz"]
    old, new = (three, one) if are_equal else (one, three)
    with contextlib.suppress(ValueError):  # the page had no such sliders
        highest = max(map(choices.previous, old), key=float)
        for name in new:
            choices.follow_up(name, highest)


def _question(*, steps: str, f: str, equal: str, **options: str) -> dict[str, Any]:
    if equal not in ("no", "yes"):
        raise InputError(f"equal must be no or yes, not {equal[:60]!r}")
    return {"steps": steps, "f": float(exact_value(f, "f")), **options}


@functools.lru_cache(maxsize=16)
def _variables_with(**settings: str) -> list[str]:
    asked = _question(**settings)
    # First by themselves, so that a refusal names the settings and not some variable.
    if np.size(ask_on_grid(**asked).sequences.spec) > MOST_CURVES:
        raise InputError(f"steps may list at most {MOST_CURVES} sequences")
    names = []
    for name in [name for name in CHOICES if name not in FINITE_VARIABLES]:
        with contextlib.suppress(InputError):
            ask_on_grid(name, **asked)
            names.append(name)
    return names


@functools.lru_cache(maxsize=16)
def _lazy_scan(shown: str, **settings: str) -> Slices:
    grid = Grid(_AXIS, sz=_AXIS) if settings["equal"] == "yes" else Grid(_AXIS, _AXIS, _AXIS, _AXIS)
    job = job_for(grid, "rates", variables=[*_ALWAYS_COMPUTED, shown], **_question(**settings))
    source = Slices(as_dataset(job, lazy=True))
    source.offered = _variables_with(**settings)
    return source


def _controls(settings: dict[str, str]) -> list[Control]:
    menus = (
        menu(name, name.capitalize(), list(OPTIONS[name].choices), settings[name])
        for name in PAPERS_METHOD
    )
    return [
        text_field("steps", "Steps", settings["steps"]),
        text_field("f", "Efficiency f", settings["f"]),
        *menus,
        switch("equal", "Equal bit error rates", ("no", "yes"), settings["equal"]),
    ]
