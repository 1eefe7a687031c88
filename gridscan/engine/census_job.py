"""A census: a grid's points counted by case, in time cubic in the axis length."""

import functools
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from gridscan.arrays.allocation import reuse_freed_memory
from gridscan.arrays.checks import Arrays
from gridscan.engine.blocks import ENOUGH_BLOCKS, Blocks, Region, by_number, innermost
from gridscan.engine.execution import Progress, run_blocks
from gridscan.engine.grid import Grid, axes_of
from gridscan.engine.provenance import with_provenance
from gridscan.engine.rate_job import RateJob, crossed
from gridscan.kernels.fast.case_counting import (
    TALLIES,
    Ascending,
    bracket,
    physical_columns,
    tally,
    tie_bands,
)
from gridscan.kernels.model.worst_case import ABOVE_IN_CASE
from gridscan.protocol.points import Points
from gridscan.protocol.ranges import ALL_DOUBLES
from gridscan.protocol.request import Request
from gridscan.protocol.s1_threshold import ACCURACY, has_closed_form, invert
from gridscan.protocol.steps import Steps, StepsLike
from gridscan.protocol.variables import COUNTS, VARIABLES, steps_coordinates
from gridscan.simd.lanes import WIDTH
from gridscan.simd.memory import scratch

_CASES = np.arange(1, 9, dtype=np.int8)
_MIRROR_CASES = [ABOVE_IN_CASE.index((a, c, b)) for a, b, c in ABOVE_IN_CASE]
_COLUMNS_AT_ONCE = 1 << 19  # with fewer, threads wait on each other's Python
_COLUMNS_IN_A_BLOCK = 1 << 22


class Census(RateJob):
    kind = "census"
    on_grid = False

    def __init__(
        self, grid: Mapping[str, Any], steps: StepsLike, f: float, bound: str = "paper"
    ) -> None:
        request = replace(Request.for_rates(steps, f, "case", bound=bound), variables=COUNTS)
        super().__init__(grid, request, request.f)

    def blocks(self, share: int | None = None) -> Blocks:
        fair = self.points // self.shape[0] // (share or ENOUGH_BLOCKS)
        columns = min(max(fair, 1 << 12), _COLUMNS_IN_A_BLOCK)
        return Blocks(self.shape, (self.shape[0], *innermost(self.shape[1:], columns)))

    @functools.cached_property
    def _s1(self) -> Ascending:
        return _ascending(self.axes["s1"])

    @functools.cached_property
    def _bands(self) -> list[Ascending]:
        """The tops of the tie bands, and their negated bottoms."""
        bottoms, tops = np.empty((2, self.shape[0]))
        tie_bands(self.axes["s1"], ALL_DOUBLES, bottoms, tops)
        return [_ascending(tops), _ascending(bottoms)]

    @functools.cached_property
    def _mirrored(self) -> bool:
        """Whether every point has a twin in which B and C have traded places."""
        return "s2" in self.axes and set(self.axes["s2"]) == set(self.axes["s3"])

    def count(self, region: Region) -> Arrays:
        """The counts by case in one block, and the `evaluations` that they took."""
        out = {name: np.zeros_like(each) for name, each in self.allocate(_CASES.shape).items()}
        evaluations, memory = 0, scratch(TALLIES)
        reuse_freed_memory()
        for columns, twins in self._columns(self.axes_in(region)[1:]):
            for steps, part in self.request.parts(out):
                keys, work = _count_keys(columns, self._s1, steps, self.request.f)
                sums = np.empty((len(COUNTS), len(_CASES), WIDTH))
                tally(columns.rates, keys, *self._bands, columns.coarse, sums.ravel(), memory)
                for name, counts in zip(COUNTS, sums.sum(axis=2).astype(np.int64), strict=True):
                    if name in part:
                        part[name] += counts + twins * counts[_MIRROR_CASES]
                evaluations += work
        return out | {"evaluations": np.array(evaluations)}

    def _columns(self, bit_axes: list[np.ndarray]) -> Iterator[tuple[Points, bool]]:
        """A block's physical columns in pieces, and whether each stands for a twin."""
        if len(bit_axes) == 1:
            yield crossed(self._s1.values, bit_axes), False
            return
        (s2, s3), s4 = (m.ravel() for m in np.meshgrid(*bit_axes[:2], indexing="ij")), bit_axes[2]
        groups = [(s2 < s3, True), (s2 == s3, False)] if self._mirrored else [(s2 >= 0, False)]
        at_once = max(_COLUMNS_AT_ONCE // len(s4), 1)
        table = np.empty((3, min(at_once, len(s2)) * len(s4) + WIDTH))
        for chosen, twins in groups:
            pairs = np.flatnonzero(chosen)
            for piece in (pairs[at : at + at_once] for at in range(0, len(pairs), at_once)):
                if count := physical_columns(s2[piece], s3[piece], s4, ALL_DOUBLES, table):
                    ab, ac, bc = table[:, :count]
                    yield Points(self._s1.values, ab, ac, bc, crossed=True), twins

    def run(self, command: str, threads: int | None, progress: Progress | None) -> xr.Dataset:
        totals: dict[str, Any] = {}

        def add(index: int, block: Arrays) -> None:
            totals.update({name: totals.get(name, 0) + counts for name, counts in block.items()})

        task = functools.partial(by_number, self.count, blocks := self.blocks())
        run_blocks(task, blocks, collect=add, threads=threads, progress=progress)
        counts = {n: ((*self.lead(n), "case"), totals[n], COUNTS[n].attributes()) for n in COUNTS}
        cases = {"case": ("case", _CASES, VARIABLES["case"].attributes())}
        work = {"grid_points": self.points, "evaluations": int(totals["evaluations"])}
        coords = cases | steps_coordinates(self.request.sequences)
        return with_provenance(xr.Dataset(counts, coords), self.spec, command).assign_attrs(work)


def census(
    grid: Grid,
    steps: StepsLike = "B",
    f: float = 1.0,
    *,
    bound: str = "paper",
    threads: int | None = None,
    progress: Progress | None = None,
) -> xr.Dataset:
    """For each case: its `points`, those in its `interior`, and those with a `positive` rate.

    The counts are exactly those of a scan, but no grid is stored or even visited.

    >>> int(census(Grid.cube(31)).positive.sum())
    37122
    """
    return Census(axes_of(grid), steps, f, bound).run("gridscan.census", threads, progress)


def _ascending(values: np.ndarray) -> Ascending:
    values = np.sort(values)
    even, step = np.linspace(values[0], values[-1], len(values), retstep=True)
    nearly_even = step > 1e-12 and np.abs(values - even).max() < step / 4
    return Ascending(values, 1 / step if nearly_even else 0.0)


def _count_keys(columns: Points, s1: Ascending, steps: Steps, f: float) -> tuple[np.ndarray, int]:
    """How many values of s1 give a key in each column, and the evaluations that it took.

    A closed-form threshold settles all but the values of s1 that it is too close to. Those are
    bisected with the very test that a scan applies, as are all that a mere estimate fails for.
    """
    thresholds, low, high = np.empty((3, evaluations := len(columns.s2)))
    invert(columns, steps, f, thresholds)
    if not bracket(s1, thresholds, ACCURACY, low, high) and has_closed_form(steps):
        return low, evaluations
    first_trials = []
    if not has_closed_form(steps):
        first_trials = [low - 1, low]
        low, high = np.zeros_like(low), np.full_like(low, len(s1.values))
    unsettled = np.flatnonzero(low < high)
    while len(unsettled):
        lowest, highest = low[unsettled], high[unsettled]
        trial = first_trials.pop()[unsettled] if first_trials else (lowest + highest) // 2
        trial = trial.clip(lowest, highest - 1)
        keyed = columns.take(unsettled, s1.values[trial.astype(np.intp)]).has_key(steps, f)
        low[unsettled[keyed]], high[unsettled[~keyed]] = trial[keyed] + 1, trial[~keyed]
        evaluations += len(unsettled)
        unsettled = unsettled[low[unsettled] < high[unsettled]]
    return low, evaluations
