"""Counting a grid's points by case, in time cubic in the axis length."""

import functools
import math

import numpy as np
import xarray as xr

from gridscan.engine.blocks import Blocks
from gridscan.engine.execution import Progress, run_blocks
from gridscan.engine.grid import Grid
from gridscan.engine.job import Job, columns_of, provenance
from gridscan.kernels import counting
from gridscan.kernels.lanes import WIDTH
from gridscan.protocol.phase_thresholds import ACCURACY, invert
from gridscan.protocol.ranges import ALL_DOUBLES
from gridscan.protocol.steps import Steps, StepsLike
from gridscan.protocol.sweeping import Points, has_key
from gridscan.protocol.variables import attributes, describe, steps_coordinates

_CASES = 8
_WORKING_BYTES_PER_COLUMN = 128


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
    return run_census(Job.census(grid, steps, f), "gridscan.census", threads, progress)


def run_census(
    job: Job, command: str, threads: int | None, progress: Progress | None
) -> xr.Dataset:
    columns = Blocks.plan(job.shape[1:], _WORKING_BYTES_PER_COLUMN, rows=0)
    blocks = Blocks(job.shape, (job.shape[0], *columns.chunks))
    sequences = job.request.sequences
    totals = np.zeros((2 + len(sequences.each), _CASES), np.int64)
    evaluated = 0

    def add(index: int, result: tuple[np.ndarray, int]) -> None:
        nonlocal evaluated
        totals[:] += result[0]
        evaluated += result[1]

    task = functools.partial(_count_block, job, blocks)
    run_blocks(task, blocks, collect=add, threads=threads, progress=progress)
    positive = (("steps", "case"), totals[2:]) if sequences.listed else ("case", totals[2])
    cases = ("case", np.arange(1, _CASES + 1, dtype=np.int8), attributes("case"))
    return xr.Dataset(
        {
            "points": ("case", totals[0], describe("physical points")),
            "interior": ("case", totals[1], describe("points on no boundary with another case")),
            "positive": (*positive, describe("points with a positive key rate")),
        },
        {"case": cases} | steps_coordinates(sequences),
        provenance(job.spec, command) | {"grid_points": job.points, "evaluations": evaluated},
    )


def _count_block(job: Job, blocks: Blocks, index: int) -> tuple[np.ndarray, int]:
    """Rows of counts by case (points, interior, then keys for each sequence), and the work done."""
    s1, *bit_axes = job.axes_in(blocks.region(index))
    s1, (s2, s3, s4) = np.sort(s1), columns_of(bit_axes)
    limits = np.empty(len(s2))
    invert(Points(s1, s2, s3, s4), Steps(endless=True), 1.0, limits)
    physical = ~np.isnan(limits)
    columns = Points(s1, s2[physical], s3[physical], s4[physical])
    negated_bottoms, tops = np.empty((2, len(s1)))
    counting.tie_bands(s1, ALL_DOUBLES, negated_bottoms, tops)
    bands, counts, evaluated = (negated_bottoms, tops[::-1].copy()), [], 0
    for steps in job.request.sequences.each:
        keys, evaluations = _count_keys(columns, steps, job.request.f)
        sums = np.zeros((3, _CASES * WIDTH))
        counting.tally(*columns[1:4], keys.astype(np.float64), *bands, ALL_DOUBLES, sums)
        counts.append(sums.reshape(3, _CASES, WIDTH).sum(axis=2).astype(np.int64))
        evaluated += evaluations
    return np.array([*counts[0][:2], *(each[2] for each in counts)]), evaluated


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
        keyed = has_key(columns.take(unsettled, s1[middle]), steps, f)
        low[unsettled[keyed]], high[unsettled[~keyed]] = middle[keyed] + 1, middle[~keyed]
        evaluations += len(unsettled)
        unsettled = unsettled[low[unsettled] < high[unsettled]]
    return low, evaluations
