"""Sharing a job's blocks among the tasks of a job array."""

import os
import re
from typing import NamedTuple

import numpy as np

from gridscan._errors import InputError

MAX_SHARDS = 10**7


class Shard(NamedTuple):
    number: int
    total: int

    def share(self, block_count: int) -> np.ndarray:
        """Every total-th block, so that cheap and costly parts of the grid are dealt out evenly."""
        return np.arange(self.number, block_count, self.total)


WHOLE = Shard(0, 1)


def parse_shard(shard: str | tuple[int, int] | None) -> Shard:
    """`I/N` counted from 0, a pair (I, N), or `auto` for a task of a Slurm array."""
    if shard is None:
        return WHOLE
    if shard == "auto":
        return _from_slurm()
    text = "/".join(map(str, shard)) if isinstance(shard, tuple | list) else str(shard)
    parts = re.fullmatch(r"\s*([0-9]{1,12})\s*/\s*([0-9]{1,12})\s*", text)
    if not parts or not int(parts[1]) < int(parts[2]) <= MAX_SHARDS:
        raise InputError(
            f"cannot use the shard {text!r}; write auto, or I/N with I from 0 to N-1 "
            f"and N at most {MAX_SHARDS:,}"
        )
    return Shard(int(parts[1]), int(parts[2]))


def _from_slurm() -> Shard:
    found = {
        n: os.environ.get(f"SLURM_ARRAY_TASK_{n}", "")
        for n in ("ID", "MIN", "MAX", "STEP", "COUNT")
    }
    task = {name: int(text) for name, text in found.items() if text.isdecimal()}
    if "ID" not in task or not {"MAX", "COUNT"} & task.keys():
        raise InputError(
            "--shard auto needs a Slurm job array, but SLURM_ARRAY_TASK_ID and "
            "SLURM_ARRAY_TASK_COUNT are not both set"
        )
    first, step = task.get("MIN", 0), task.get("STEP", 1) or 1
    last = task.get("MAX", first + step * (task.get("COUNT", 1) - 1))
    members = range(first, last + 1, step)
    if task["ID"] not in members or len(members) != task.get("COUNT", len(members)):
        raise InputError(
            "--shard auto needs an evenly spaced Slurm array such as --array=1-8; "
            "for chosen tasks use --shard $SLURM_ARRAY_TASK_ID/N"
        )
    return Shard(members.index(task["ID"]), len(members))
