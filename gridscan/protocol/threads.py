"""How many cores this process may use, and running tasks on them."""

import contextlib
import functools
import itertools
import math
import os
import re
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

from gridscan.protocol.request import whole_number

MAX_THREADS = 4096
_TASKS_PER_THREAD = 512  # in one Dask graph; a graph of a whole large grid would not fit in memory


def thread_count(threads: int | None) -> int:
    """`threads` if given, else the least of the CPU affinity, cgroup quota and Slurm allocation."""
    if threads is not None:
        return whole_number(threads, "threads", 1, MAX_THREADS)
    affinity = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min([affinity or 1, *cgroup_quotas(), *_slurm_allocation()])


def _slurm_allocation() -> list[int]:
    for name in ("SLURM_CPUS_PER_TASK", "SLURM_CPUS_ON_NODE"):
        if re.fullmatch("[1-9][0-9]*", os.environ.get(name, "")):
            return [int(os.environ[name])]
    return []


def cgroup_quotas(root: Path = Path("/")) -> Iterator[int]:
    """The CPU quota of each cgroup around this process. Dask reads only the innermost."""
    try:
        memberships = (root / "proc/self/cgroup").read_text().splitlines()
    except OSError:
        return
    for _, controllers, group in (line.split(":", 2) for line in memberships):
        if controllers and "cpu" not in controllers.split(","):
            continue
        names = ["cpu.cfs_quota_us", "cpu.cfs_period_us"] if controllers else ["cpu.max"]
        own = Path(group.lstrip("/"))
        for level in (own, *own.parents):
            folder = root / "sys/fs/cgroup" / controllers / level
            with contextlib.suppress(OSError, ValueError):  # no such file, or "max"
                quota, period = map(int, " ".join((folder / n).read_text() for n in names).split())
                if quota > 0:
                    yield math.ceil(quota / period)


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
