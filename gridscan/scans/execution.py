"""Running the blocks of a job, on this machine's threads or on a Dask cluster."""

import contextlib
import itertools
import json
import os
import sys
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from typing import Any

import numpy as np

from gridscan._errors import InputError
from gridscan.arrays.allocation import thread_count
from gridscan.arrays.broadcasting import run_on_threads
from gridscan.arrays.same_version import SameVersion
from gridscan.question.keywords import Progress
from gridscan.scans.blocks import Blocks

_CONNECT_SECONDS = 20
_RECOUNT_SECONDS = 2.0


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
    threads: int | None = None,
    progress: Progress | None = None,
    local: bool = False,
) -> None:
    """Run `task` on each block, and `collect` its results here, one at a time and in any order.

    Only a few blocks are in hand at once. Unless `local`, an active client's cluster does the work.
    """
    indices = np.arange(len(blocks)) if indices is None else indices
    workers = min(thread_count(threads), max(len(indices), 1))
    done, total, lock = 0, blocks.points(indices), threading.Lock()

    def finish(index: int, result: Any) -> None:
        nonlocal done
        with lock:
            if collect:
                collect(index, result)
            if progress:
                done += blocks.points(index)
                progress(done, total)

    if progress and total:
        progress(0, total)
    if not local and (client := active_client()):
        _run_on_cluster(client, SameVersion(task), map(int, indices), finish)
    else:
        run_on_threads(lambda index: finish(index, task(index)), map(int, indices), workers)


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
