"""The cores and memory that this process may use."""

import contextlib
import functools
import itertools
import math
import os
import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from gridscan.arrays.checks import whole_number

MAX_THREADS = 4096


def thread_count(threads: int | None) -> int:
    """`threads` if given, else the least of the CPU affinity, cgroup quota and Slurm allocation."""
    if threads is not None:
        return whole_number(threads, "threads", 1, MAX_THREADS)
    affinity = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(
        [affinity or 1, *_own_quotas(), *_slurm("SLURM_CPUS_PER_TASK", "SLURM_CPUS_ON_NODE")]
    )


def memory_limit() -> int:
    """In bytes, the least of the machine's memory, the cgroup limits and Slurm's allocation."""
    import psutil

    cores = _slurm("SLURM_CPUS_ON_NODE", "SLURM_CPUS_PER_TASK") or [1]
    per_core = [each * cores[0] for each in _slurm("SLURM_MEM_PER_CPU")]
    allotted = [megabytes << 20 for megabytes in _slurm("SLURM_MEM_PER_NODE") or per_core]
    return min([psutil.virtual_memory().total, *cgroup_memory_limits(), *allotted])


@functools.cache
def reuse_freed_memory() -> None:
    """Keep glibc from handing each block's arrays back to the system, and faulting them in again.

    It holds on to twice the largest allocation that it has seen freed, if that is below 32 MiB.
    """
    np.empty(31 << 20, np.uint8)


@functools.cache
def _own_quotas() -> list[int]:
    """Reading them takes as long as computing 30,000 points."""
    return cgroup_quotas()


def _slurm(*names: str) -> list[int]:
    """The first of these variables that holds a count, if one does."""
    texts = (os.environ.get(name, "") for name in names)
    return [int(text) for text in texts if re.fullmatch("[1-9][0-9]*", text)][:1]


def cgroup_quotas(root: Path = Path("/")) -> list[int]:
    """The CPU quota of each cgroup around this process. Dask reads only the innermost."""
    found = _cgroup_numbers(root, "cpu", ["cpu.cfs_quota_us", "cpu.cfs_period_us"], "cpu.max")
    return [math.ceil(numbers[0] / numbers[-1]) for numbers in found]


def cgroup_memory_limits(root: Path = Path("/")) -> list[int]:
    found = _cgroup_numbers(root, "memory", ["memory.limit_in_bytes"], "memory.max")
    return [numbers[0] for numbers in found]


def _cgroup_numbers(
    root: Path, controller: str, version_1: list[str], version_2: str
) -> Iterator[list[int]]:
    """What some files hold, in each cgroup around this process in which they set a limit."""
    try:
        memberships = (root / "proc/self/cgroup").read_text().splitlines()
    except OSError:
        return
    for _, controllers, group in (line.split(":", 2) for line in memberships):
        mounts, names, own = [root / "sys/fs/cgroup"], [version_2], Path(group.lstrip("/"))
        if controllers:  # which the mount may list in another order
            if controller not in controllers.split(","):
                continue
            mounts = [each for each in mounts[0].glob("*") if controller in each.name.split(",")]
            names = version_1
        for mount, level in itertools.product(mounts[:1], (own, *own.parents)):
            with contextlib.suppress(OSError, ValueError):  # no such file, or "max"
                words = " ".join((mount / level / name).read_text() for name in names).split()
                if min(numbers := list(map(int, words))) > 0:
                    yield numbers


def size_text(size: float) -> str:
    for unit in ("bytes", "kB", "MB", "GB", "TB"):
        if size < 1000:
            return f"{size:.3g} {unit}"
        size /= 1000
    return f"{size:,.1f} PB"
