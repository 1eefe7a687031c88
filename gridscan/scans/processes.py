"""Worker processes, which take over from threads that spend their time waiting for the GIL.

A job always starts on threads. It is watched, and gets workers once those would save it seconds.
"""

from __future__ import annotations

import contextlib
import copy
import math
import multiprocessing
import os
import pickle
import signal
import sys
import threading
import time
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, Future
from typing import TYPE_CHECKING, Any, NamedTuple

import cloudpickle
import numpy as np
import psutil

from gridscan._clock import work_clock
from gridscan.arrays.allocation import memory_limit
from gridscan.arrays.checks import warn_caller

if TYPE_CHECKING:  # opening a dataset needs no job
    from gridscan.scans.job import Job

_SPELL_SECONDS = 0.25  # for which threads are watched at a time
_SECONDS_WORTH_SAVING = 2.0  # about twice the time in which a worker starts
_LEAST_SPEEDUP = 1.3
_BYTES_A_SECOND = 5e8  # at which results come back through the one pipe
_BYTES_OF_A_WORKER = 400 << 20
_SAMPLES = 3


class Spell(NamedTuple):
    """How some stretch of a job went on threads, in seconds."""

    wall: float
    busy: float  # summed over the cores
    idle: float  # the same, for the whole machine
    collecting: float  # which only this process can do
    result_bytes: float


def workers_pay(spell: Spell, spells_to_come: float, cores: int) -> bool:
    within_reach = min(cores, (spell.busy + spell.idle) / spell.wall)
    in_this_process = spell.collecting + spell.result_bytes / _BYTES_A_SECOND
    on_workers = max(spell.busy / max(within_reach, 1e-9), in_this_process)
    saved = (spell.wall - on_workers) * spells_to_come
    return spell.wall > _LEAST_SPEEDUP * on_workers and saved > _SECONDS_WORTH_SAVING


class Watch:
    """It is asked before each of a run's blocks is handed out, and starts workers only once."""

    def __init__(self, blocks: int, bytes_of_a_block: float, cores: int) -> None:
        self._blocks, self._bytes_of_a_block, self._cores = blocks, bytes_of_a_block, cores
        self._handed_out, self._is_over = -1, False
        self._before: tuple[int, Spell] | None = None

    def workers_to_start(self, job: Job, seconds_collecting: float) -> int:
        self._handed_out += 1
        if self._is_over or (self._before and work_clock() - self._before[1].wall < _SPELL_SECONDS):
            return 0
        times = (work_clock(), time.process_time(), psutil.cpu_times().idle, seconds_collecting)
        so_far = Spell(*times, self._handed_out * self._bytes_of_a_block)
        before, self._before = self._before, (self._handed_out, so_far)
        if before is None:
            return 0
        spell, left = Spell(*np.subtract(so_far, before[1])), self._blocks - self._handed_out
        count = min(self._cores, _workers_that_fit(left * self._bytes_of_a_block))
        if count < 2 or not workers_pay(spell, left / (self._handed_out - before[0]), count):
            return 0
        self._is_over = True
        return count if _may_use_workers(job) else 0


def _may_use_workers(job: Job) -> bool:
    """Not within someone's pool, nor for code whose copies could overwrite each other's files."""
    writes_files = any(each.files.may_be_written for each in job.space.functions.values())
    return multiprocessing.parent_process() is None and not writes_files


def _workers_that_fit(reserved_bytes: float) -> int:
    """In the memory that is left, if this process will take `reserved_bytes` more."""
    allowed = memory_limit() - psutil.Process().memory_info().rss
    room = min(allowed, psutil.virtual_memory().available) - reserved_bytes
    return max(int(room // _BYTES_OF_A_WORKER), 0)


def started(task: Callable[[int], Any], job: Job, count: int) -> Workers | None:
    try:
        return Workers(task, job, count)
    except (OSError, NotImplementedError):  # the system allows no more processes, or no semaphores
        return None


class Workers:
    """Processes that each have a copy of the task. If they fail, the threads simply go on."""

    def __init__(self, task: Callable[[int], Any], job: Job, count: int) -> None:
        import loky

        self.count, self._idle = count, threading.Semaphore(count)
        self._expected = _sample_of(job)
        copies = cloudpickle.dumps((task, job))
        with _quiet_trackers():
            self._pool = loky.ProcessPoolExecutor(
                count, initializer=_start, initargs=(os.getpid(), copies)
            )
            self._found: Future[bytes] = self._pool.submit(_sample_there)

    @property
    def are_ready(self) -> bool:
        """Never, if a model relies on a setting of some library, which its copy will not have."""
        found = self._found
        return found.done() and not found.exception() and found.result() == self._expected

    def try_block(self, index: int, finish: Callable[[int, Any], None]) -> bool:
        """Returns whether a worker was free, and has done the block."""
        if not self._idle.acquire(blocking=False):
            return False
        try:
            result, warned = self._pool.submit(_run_there, index).result()
        except BrokenExecutor:
            return False
        self._idle.release()
        for message, category in warned:
            warn_caller(message, category)
        finish(index, result)
        return True

    def stop(self) -> None:
        self._pool.shutdown(kill_workers=True)


def _sample_of(job: Job) -> bytes:
    """Some results of the user's code, to the bit. A summary can only give a whole block's."""
    job = copy.copy(job)
    job.shortcut = None  # which would copy saved values, and not run the code
    count = _SAMPLES if job.points == math.prod(job.shape) else 1
    places = np.random.default_rng(0).integers(job.shape, size=(count, len(job.shape))).tolist()
    regions = [tuple(slice(at, at + 1) for at in place) for place in places]
    blocks = map(job.compute, regions if job.space.functions else [])
    return b"".join(values.tobytes() for block in blocks for values in block.values())


@contextlib.contextmanager
def _quiet_trackers() -> Iterator[None]:
    """Those that loky starts would complain of tidying up after Ctrl-C, which is their job."""
    sys.warnoptions.append(option := "ignore:resource_tracker")
    try:
        yield
    finally:
        sys.warnoptions.remove(option)


# The rest runs in a worker.

_own: dict[str, Any] = {}


def _start(parent: int, copies: bytes) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent decides
    threading.Thread(target=_end_with, args=(parent,), daemon=True).start()
    _own["copies"] = copies


def _end_with(parent: int) -> None:
    with contextlib.suppress(psutil.Error):
        process = psutil.Process(parent)
        while process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
            time.sleep(0.1)
    os._exit(1)


def _copy_of(name: str) -> Any:
    """They are loaded only now, since a failure in `_start` would be printed."""
    if name not in _own:
        _own["task"], _own["job"] = pickle.loads(_own.pop("copies"))
    return _own[name]


def _sample_there() -> bytes:
    with warnings.catch_warnings(action="ignore"):
        return _sample_of(_copy_of("job"))


def _run_there(index: int) -> tuple[Any, list[tuple[str, type[Warning]]]]:
    with warnings.catch_warnings(record=True, action="always") as caught:
        result = _copy_of("task")(index)
    return result, list(dict.fromkeys((str(each.message), each.category) for each in caught))
