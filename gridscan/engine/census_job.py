"""A census: a grid's points counted by case, in time cubic in the axis length."""

import functools
import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from gridscan.arrays.checks import Arrays
from gridscan.engine.blocks import ENOUGH_BLOCKS, Blocks, Region, by_number
from gridscan.engine.execution import Progress, run_blocks
from gridscan.engine.grid import Grid, axes_of
from gridscan.engine.job import provenance
from gridscan.engine.rate_job import RateJob, crossed
from gridscan.kernels.case_counting import tally, tie_bands
from gridscan.protocol.points import Points
from gridscan.protocol.request import Request
from gridscan.protocol.s1_threshold import ACCURACY, invert
from gridscan.protocol.steps import Steps, StepsLike
from gridscan.protocol.variables import COUNTS, VARIABLES, steps_coordinates
from gridscan.simd.lanes import WIDTH

_CASES = np.arange(1, 9, dtype=np.int8)
_WORKING_BYTES_PER_COLUMN = 128


class Census(RateJob):
    kind = "census"
    on_grid = False

    def __init__(self, grid: Mapping[str, Any], steps: StepsLike, f: float) -> None:
        super().__init__(grid, replace(Request.for_rates(steps, f, "case"), variables=COUNTS))

    def blocks(self, share: int = ENOUGH_BLOCKS) -> Blocks:
        columns = Blocks.plan(self.shape[1:], _WORKING_BYTES_PER_COLUMN, 0, share)
        return Blocks(self.shape, (self.shape[0], *columns.chunks))

    def compute(self, region: Region) -> Arrays:
        """The counts by case in one block, and the `evaluations` that they took."""
        s1, *bit_axes = self.axes_in(region)
        points = crossed(np.sort(s1), bit_axes)
        columns = points.take(points.physical()[0], points.s1)
        bands, out, evaluations = np.empty((2, len(s1))), self.allocate(_CASES.shape), 0
        tie_bands(columns.s1, columns.coarse, *bands)
        bands.sort()
        for steps, part in self.request.parts(out):
            keys, work = _count_keys(columns, steps, self.request.f)
            sums = np.zeros((len(COUNTS), len(_CASES) * WIDTH))
            tally(columns.rates, keys.astype(np.float64), bands, columns.coarse, sums)
            for name, counts in zip(COUNTS, sums.reshape(len(COUNTS), -1, WIDTH), strict=True):
                if name in part:
                    part[name][:] = counts.sum(axis=1)
            evaluations += work
        return out | {"evaluations": np.array(evaluations)}

    def run(self, command: str, threads: int | None, progress: Progress | None) -> xr.Dataset:
        totals: dict[str, Any] = {}

        def add(index: int, block: Arrays) -> None:
            totals.update({name: totals.get(name, 0) + counts for name, counts in block.items()})

        task = functools.partial(by_number, self.compute, blocks := self.blocks())
        run_blocks(task, blocks, collect=add, threads=threads, progress=progress)
        counts = {n: ((*self.lead(n), "case"), totals[n], COUNTS[n].attributes()) for n in COUNTS}
        cases = {"case": ("case", _CASES, VARIABLES["case"].attributes())}
        work = {"grid_points": self.points, "evaluations": int(totals["evaluations"])}
        coords = cases | steps_coordinates(self.request.sequences)
        return xr.Dataset(counts, coords, provenance(self.spec, command) | work)


def census(
    grid: Grid,
    steps: StepsLike = "B",
    f: float = 1.0,
    *,
    threads: int | None = None,
    progress: Progress | None = None,
) -> xr.Dataset:
    """For each case: its `points`, those in its `interior`, and those with a `positive` rate.

    The counts are exactly those of a scan, but no grid is stored or even visited.

    >>> int(census(Grid.cube(31)).positive.sum())
    37122
    """
    return Census(axes_of(grid), steps, f).run("gridscan.census", threads, progress)


def _count_keys(columns: Points, steps: Steps, f: float) -> tuple[np.ndarray, int]:
    """How many of the sorted s1 give a key in each column, and the evaluations that it took.

    A closed-form threshold settles all but the values of s1 that it is too close to. Those, and all
    values when there is no closed form, are bisected with the very test that a scan applies.
    """
    s1, width = columns.s1, len(columns.s2)
    if "P" in steps.letters:
        low, high, evaluations = np.zeros(width, np.intp), np.full(width, len(s1)), 0
    else:
        thresholds = np.empty(width)
        invert(columns, steps, f, thresholds)
        low, evaluations = np.searchsorted(s1, thresholds - ACCURACY), width
        high = low.copy()
        close = np.flatnonzero(np.append(s1, math.inf)[low] <= thresholds + ACCURACY)
        high[close] = np.searchsorted(s1, thresholds[close] + ACCURACY, side="right")
    unsettled = np.flatnonzero(low < high)
    while len(unsettled):
        middle = (low[unsettled] + high[unsettled]) // 2
        keyed = columns.take(unsettled, s1[middle]).has_key(steps, f)
        low[unsettled[keyed]], high[unsettled[~keyed]] = middle[keyed] + 1, middle[~keyed]
        evaluations += len(unsettled)
        unsettled = unsettled[low[unsettled] < high[unsettled]]
    return low, evaluations
