"""Sharing a job's blocks among processes that know nothing of each other."""

import os
import re
from typing import NamedTuple

import numpy as np

from gridscan._errors import InputError

MAX_SHARDS = 10**7

SlurmArray = range  # the ids of its tasks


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
