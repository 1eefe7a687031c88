"""Timing calls side by side, and the rows of results that come of it."""

import gc
import statistics
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

OURS = "gridscan"


@dataclass(frozen=True)
class Sizes:
    rounds: int
    scattered: int
    grid: int
    surface: int
    search: int
    on_disk: int
    batch_job: int
    is_full: bool  # whether to include what takes long even at the smallest size


FULL = Sizes(
    rounds=5,
    scattered=10**7,
    grid=81,
    surface=101,
    search=10**6,
    on_disk=101,
    batch_job=179,
    is_full=True,
)
QUICK = Sizes(
    rounds=1,
    scattered=20_000,
    grid=11,
    surface=11,
    search=2_000,
    on_disk=11,
    batch_job=11,
    is_full=False,
)


@dataclass(frozen=True)
class Row:
    """One comparison. A ratio above 1 is in gridscan's favour."""

    work: str
    against: str
    ours: list[float]
    theirs: list[float]
    unit: str = "s"
    note: str = ""

    @property
    def ratios(self) -> list[float]:
        """One for each round, from neighbouring runs, so that a busy spell affects both sides."""
        return [theirs / ours for ours, theirs in zip(self.ours, self.theirs, strict=True)]

    @property
    def ratio(self) -> float:
        return statistics.median(self.ratios)


def race(
    calls: dict[str, Callable[[], Any]],
    rounds: int,
    before_each: Callable[[], None] = lambda: None,
) -> dict[str, list[float]]:
    """The seconds that each call takes in each round. They take turns to go first.

    Each runs once more just before its turn. A virtual machine hands idle pages back to its host,
    and whoever asks for them next would otherwise pay several times over.
    """
    seconds: dict[str, list[float]] = {name: [] for name in calls}
    names = list(calls)
    for turn in range(rounds):
        first = turn % len(names)
        for name in names[first:] + names[:first]:
            gc.collect()
            times = []
            for _ in range(2):
                before_each()
                start = time.perf_counter()
                result = calls[name]()
                times.append(time.perf_counter() - start)
                del result  # after the clock has stopped, for everyone
            seconds[name].append(times[-1])
    return seconds


def rows_for(
    work: str,
    seconds: dict[str, list[float]],
    notes: dict[str, str] | None = None,
) -> list[Row]:
    return [
        Row(work, name, seconds[OURS], theirs, note=(notes or {}).get(name, ""))
        for name, theirs in seconds.items()
        if name != OURS
    ]
