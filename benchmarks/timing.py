"""Timing calls side by side, and the rows of results that come of it."""

import gc
import statistics
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

OURS = "gridscan"


@dataclass(frozen=True)
class Sizes:
    rounds: int
    scattered: int
    grid: int
    large_grid: int
    surface: int
    censuses: tuple[int, int]
    search: int
    with_cold_start: bool


FULL = Sizes(5, 10**7, 101, 181, 201, (501, 1001), 10**6, with_cold_start=True)
QUICK = Sizes(1, 20_000, 11, 19, 11, (21, 41), 2_000, with_cold_start=False)


@dataclass(frozen=True)
class Row:
    """One comparison. If `as_cost`, the ratio is ours over theirs and the target is a ceiling."""

    work: str
    against: str
    ours: list[float]
    theirs: list[float]
    target: float | None = None
    as_cost: bool = False
    unit: str = "s"
    note: str = ""
    extra: dict[str, Any] = field(default_factory=dict)

    @property
    def ratios(self) -> list[float]:
        """One for each round, from neighbouring runs, so that a busy spell affects both sides."""
        pairs = zip(self.ours, self.theirs, strict=True)
        return [ours / theirs if self.as_cost else theirs / ours for ours, theirs in pairs]

    @property
    def ratio(self) -> float:
        return statistics.median(self.ratios)

    @property
    def met(self) -> bool | None:
        if self.target is None:
            return None
        return self.ratio <= self.target if self.as_cost else self.ratio >= self.target


def race(
    calls: dict[str, Callable[[], Any]],
    rounds: int,
    before_each: Callable[[], None] = lambda: None,
    *,
    warm: bool = True,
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
            for _ in range(1 + warm):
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
    targets: dict[str, float],
    notes: dict[str, str] | None = None,
) -> list[Row]:
    return [
        Row(work, name, seconds[OURS], theirs, targets.get(name), note=(notes or {}).get(name, ""))
        for name, theirs in seconds.items()
        if name != OURS
    ]
