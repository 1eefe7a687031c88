"""Running a function of points over arrays that broadcast, a piece at a time and on threads."""

import functools
import itertools
import math
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import numpy as np

from gridscan.arrays.allocation import thread_count
from gridscan.arrays.checks import Arrays, common_shape

Allocate = Callable[[tuple[int, ...]], Arrays]


class Grain(NamedTuple):
    """In points: the least that is worth a task, and the most that is filled at once."""

    task: int
    piece: int


QUICK = Grain(1 << 15, 1 << 19)  # a point takes nanoseconds, and no working memory
USUAL = Grain(1 << 15, 1 << 17)
COSTLY = Grain(1 << 9, 1 << 17)  # a point takes microseconds
_PARTS_PER_THREAD = 8
_TASKS_PER_THREAD = 512  # in one Dask graph; a graph of a whole large grid would not fit in memory


def run_on_threads(task: Callable[[Any], None], items: Iterable[Any], threads: int) -> None:
    """Call `task` on every item, with Dask's threaded scheduler."""
    if threads == 1:
        for item in items:
            task(item)
        return
    from dask.threaded import get

    remaining = iter(items)
    with ThreadPoolExecutor(threads, thread_name_prefix="gridscan") as pool:
        while batch := list(itertools.islice(remaining, _TASKS_PER_THREAD * threads)):
            graph = {("task", i): (functools.partial(task, item),) for i, item in enumerate(batch)}
            get(graph, list(graph), pool=pool)


def in_tasks(task: Callable[[slice], None], size: int, smallest: int, threads: int | None) -> None:
    """Cut range(size) into parts, and share them among threads if there are several."""
    parts = max(size // smallest, 1)
    workers = min(thread_count(threads), parts) if parts > 1 or threads is not None else 1
    length = max(math.ceil(size / min(parts, workers * _PARTS_PER_THREAD)), 1)
    starts = range(0, size, length)
    run_on_threads(task, (slice(start, min(start + length, size)) for start in starts), workers)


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
            buffersize=min(grain.piece, size),
        )
        pieces.iterrange = (part.start, part.stop)
        pieces.reset()
        for columns in pieces:
            here = slice(pieces.iterindex, pieces.iterindex + len(columns[0]))
            out = {name: array[..., here] for name, array in flat.items()}
            fill([np.ascontiguousarray(each) for each in columns], out)

    in_tasks(task, size, grain.task, threads)
    return {name: array.reshape(array.shape[:-1] + shape) for name, array in flat.items()}
