"""Running a job's blocks: on this machine's cores, on a Dask cluster, or in shards."""

from __future__ import annotations

import contextlib
import itertools
import json
import os
import re
import sys
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from gridscan._errors import InputError
from gridscan.arrays.allocation import thread_count
from gridscan.arrays.tasks import SameVersion, run_on_threads
from gridscan.question.keywords import Progress
from gridscan.scans import processes
from gridscan.scans.blocks import Blocks

if TYPE_CHECKING:  # opening a dataset needs no job
    from gridscan.scans.job import Job

_CONNECT_SECONDS = 20
_RECOUNT_SECONDS = 2.0

MAX_SHARDS = 10**7

SlurmArray = range  # the ids of its tasks


def active_client() -> Any:
    """The current `distributed.Client`, or None.

    Within one of its tasks there is none: tasks that wait for others can fill every thread.
    """
    if distributed := sys.modules.get("distributed"):
        with contextlib.suppress(ValueError):
            distributed.get_worker()
            return None
        with contextlib.suppress(ValueError):
            return distributed.Client.current()
    return None


@contextlib.contextmanager
def connected(scheduler: str | None) -> Iterator[None]:
    """Make a client of this address or scheduler file the active one."""
    if scheduler is None:
        yield
        return
    try:
        from distributed import Client
    except ImportError:
        raise InputError("--scheduler needs the cluster extra: pip install '.[cluster]'") from None
    scheduler = os.path.expanduser(scheduler)
    is_file = os.path.isfile(scheduler)
    if not is_file and ":" not in scheduler:
        raise InputError(
            f"{scheduler} is neither a scheduler file nor an address like tcp://host:8786"
        )
    try:
        address = _address_in(scheduler) if is_file else scheduler
        client = Client(address, timeout=_CONNECT_SECONDS)
    except ValueError as error:
        raise InputError(f"cannot use the scheduler {scheduler}: {error}") from None
    except OSError as error:
        raise ConnectionError(f"cannot reach the scheduler {scheduler}: {error}") from None
    with client:
        yield


def _address_in(scheduler_file: str) -> str:
    # Dask would wait for ever for a file that is not a scheduler file to become one.
    with open(scheduler_file, "rb") as file:
        content = json.load(file)
    if not isinstance(content, dict) or "address" not in content:
        raise ValueError("the file names no address")
    return str(content["address"])


def run_blocks(
    task: Callable[[int], Any],
    blocks: Blocks,
    indices: np.ndarray | None = None,
    *,
    collect: Callable[[int, Any], None] | None = None,
    in_place: Callable[[int], None] | None = None,
    threads: int | None = None,
    progress: Progress | None = None,
    job: Job | None = None,
    local: bool = False,
) -> None:
    """Run `task` on each block, and `collect` its results here, one at a time and in any order.

    Only a few blocks are in hand at once. Threads call `in_place` for both, if there is one.
    Unless `local`, an active client's cluster does the work. A `job` may get worker processes.
    """
    indices = np.arange(len(blocks)) if indices is None else indices
    cores = min(thread_count(threads), max(len(indices), 1))
    run = _Run(task, blocks, indices, collect, in_place, progress)
    if progress and run.total:
        progress(0, run.total)
    if not local and (client := active_client()):
        _run_on_cluster(client, SameVersion(task), run.waiting, run.finish)
    elif job and cores > 1:
        _run_on_threads_or_workers(run, job, cores)
    else:
        run_on_threads(run.here, run.waiting, cores)


class _Run:
    """Some blocks that are to be done, and what becomes of their results."""

    def __init__(
        self,
        task: Callable[[int], Any],
        blocks: Blocks,
        indices: np.ndarray,
        collect: Callable[[int, Any], None] | None,
        in_place: Callable[[int], None] | None,
        progress: Progress | None,
    ) -> None:
        self.task, self.blocks, self.collect, self._in_place = task, blocks, collect, in_place
        self.waiting, self.count = map(int, indices), len(indices)
        self.total, self._done, self._progress = blocks.points(indices), 0, progress
        self.seconds_collecting, self._lock = 0.0, threading.Lock()

    def here(self, index: int) -> None:
        if not self._in_place:
            return self.finish(index, self.task(index))
        self._in_place(index)
        self._report(index)

    def finish(self, index: int, result: Any) -> None:
        if self.collect:
            with self._lock:
                start = time.monotonic()
                self.collect(index, result)
                self.seconds_collecting += time.monotonic() - start
        self._report(index)

    def _report(self, index: int) -> None:
        if self._progress:
            with self._lock:
                self._done += self.blocks.points(index)
                self._progress(self._done, self.total)


def _run_on_threads_or_workers(run: _Run, job: Job, cores: int) -> None:
    """The threads go on while any workers start. Then each hands its blocks to one, if it can."""
    one_at_a_time = any(getattr(each, "is_pointwise", 0) for each in job.space.functions.values())
    result_bytes = job.space.result_bytes(job) if run.collect else 0
    watch, workers = processes.Watch(run.count, result_bytes / len(run.blocks), cores), None

    def until_workers_are_ready() -> Iterator[int]:
        nonlocal workers
        while not (workers and workers.are_ready):
            if count := watch.workers_to_start(job, run.seconds_collecting):
                workers = processes.started(run.task, job, count)
            if (index := next(run.waiting, None)) is None:
                return
            yield index

    def anywhere(index: int) -> None:
        if not (workers and workers.try_block(index, run.finish)):
            run.here(index)

    try:
        run_on_threads(run.here, until_workers_are_ready(), 1 if one_at_a_time else cores)
        if workers:
            run_on_threads(anywhere, run.waiting, workers.count if one_at_a_time else cores)
    finally:
        if workers:
            workers.stop()


def _run_on_cluster(
    client: Any,
    task: Callable[[int], Any],
    indices: Iterator[int],
    finish: Callable[[int, Any], None],
) -> None:
    from distributed import KilledWorker, as_completed

    running: dict[Any, int] = {}
    stream, window, counted = as_completed(loop=client.loop), 0, -_RECOUNT_SECONDS

    def top_up() -> None:
        nonlocal window, counted
        if time.monotonic() - counted >= _RECOUNT_SECONDS:  # workers come and go
            window, counted = 2 * sum(client.nthreads().values()) + 4, time.monotonic()
        for index in itertools.islice(indices, max(window - len(running), 0)):
            future = client.submit(task, index, pure=False)
            running[future] = index
            stream.add(future)

    try:
        top_up()
        for future in stream:
            finish(running[future], future.result())
            del running[future]
            future.release()
            top_up()
    except (KilledWorker, CancelledError) as error:
        raise ConnectionError(f"the cluster gave up on a block: {error}") from None
    finally:
        if running:
            with contextlib.suppress(Exception):  # the cluster may be what failed
                client.cancel(list(running))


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
