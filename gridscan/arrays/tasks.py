"""Running a function of points a piece at a time: on threads, or on a worker with this gridscan."""

import functools
import math
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor, as_completed
from typing import Any, NamedTuple

import numpy as np

from gridscan._version import VERSION
from gridscan.arrays.allocation import thread_count
from gridscan.arrays.checks import Arrays, common_shape

Allocate = Callable[[tuple[int, ...]], Arrays]


class Grain(NamedTuple):
    """In points: the least that is worth a task, and the most that is filled at once."""

    task: int
    piece: int


QUICK = Grain(1 << 15, 1 << 20)  # a point takes nanoseconds, and no working memory
USUAL = Grain(1 << 15, 1 << 17)
SEARCHED = Grain(1 << 17, 1 << 17)  # each piece takes hundreds of calls from Python
COSTLY = Grain(1 << 9, 1 << 17)  # a point takes microseconds
_NO_MORE = object()
_FINEST_SHARE = 32  # the last parts are about this many times smaller than a thread's whole work


def run_on_threads(task: Callable[[Any], None], items: Iterable[Any], threads: int) -> None:
    """Call `task` on every item.

    Each thread helps itself to the next one. A future for each of millions would not fit in memory,
    and handing them out one by one would make the threads wait for the one that does so.
    """
    remaining, lock, stopped = iter(items), threading.Lock(), threading.Event()

    def work() -> None:
        while not stopped.is_set():
            with lock:
                item = next(remaining, _NO_MORE)
            if item is _NO_MORE:
                return
            task(item)

    if threads == 1:
        return work()
    with ThreadPoolExecutor(threads, thread_name_prefix="gridscan") as pool:
        try:
            for worker in as_completed([pool.submit(work) for _ in range(threads)]):
                worker.result()
        finally:
            stopped.set()


def in_tasks(task: Callable[[slice], None], size: int, grain: Grain, threads: int | None) -> None:
    """Cut range(size) into parts, and share them among threads if there are several."""
    most = max(round(size / grain.task), 1)
    workers = min(thread_count(threads), most) if most > 1 or threads is not None else 1
    run_on_threads(task, _parts(size, grain, workers), workers)


def _parts(size: int, grain: Grain, workers: int) -> Iterator[slice]:
    """They shrink towards the end, so that all workers finish together."""
    start, least = 0, max(grain.task, size // (workers * _FINEST_SHARE))
    least = math.ceil(size / max(round(size / least), 1))  # so that no scrap is left over
    while start < size:
        fair = max((size - start) // (2 * workers), least) if workers > 1 else size
        yield slice(start, stop := min(start + min(fair, grain.piece), size))
        start = stop


def map_points(
    fill: Callable[[list[np.ndarray], Arrays], None],
    allocate: Allocate,
    inputs: Arrays,
    threads: int | None,
    grain: Grain,
) -> Arrays:
    """Fill new arrays without copying whole inputs.

    `fill` takes contiguous columns of doubles, and arrays whose last axis is the points.
    """
    shape = common_shape({name: array.shape for name, array in inputs.items()})
    flat = allocate((size := math.prod(shape),))

    def task(part: slice) -> None:
        pieces: Any = np.nditer(
            list(inputs.values()),
            flags=["external_loop", "buffered", "ranged", "delay_bufalloc"],
            # Not "contig": with that, NumPy before 2.3 leaves a cast scalar's buffer unfilled.
            op_flags=[["readonly", "aligned"]] * len(inputs),
            op_dtypes=[np.float64] * len(inputs),
            order="C",
            casting="same_kind",
            buffersize=part.stop - part.start,
        )
        pieces.iterrange = (part.start, part.stop)
        pieces.reset()
        for piece in pieces:
            columns = piece if len(inputs) > 1 else [piece]
            here = slice(pieces.iterindex, pieces.iterindex + len(columns[0]))
            out = {name: array[..., here] for name, array in flat.items()}
            fill([np.ascontiguousarray(each) for each in columns], out)

    in_tasks(task, size, grain, threads)
    return {name: array.reshape(array.shape[:-1] + shape) for name, array in flat.items()}


class SameVersion:
    """A function that, once sent to another process, first checks the version there."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self.function = function

    def __call__(self, *arguments: Any) -> Any:
        return self.function(*arguments)

    def __reduce__(self) -> tuple[Any, ...]:
        import cloudpickle

        # A nested function travels as code, so even a gridscan without this module can run it.
        def checked(version: str, pickled: bytes, *arguments: Any) -> Any:
            import pickle
            import socket

            import gridscan

            if gridscan.__version__ != version:
                raise gridscan.InputError(
                    f"a worker on {socket.gethostname()} has gridscan version "
                    f"{gridscan.__version__} and the client has {version}; install the same on both"
                )
            return pickle.loads(pickled)(*arguments)

        task = functools.partial(checked, VERSION, cloudpickle.dumps(self.function))
        return cloudpickle.loads, (cloudpickle.dumps(task),)
