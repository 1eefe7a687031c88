"""A census: a grid's points counted by case, in time cubic in the axis length."""

import functools
from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr

from gridscan.arrays.allocation import reuse_freed_memory
from gridscan.arrays.checks import Arrays
from gridscan.evaluation.batch import Points
from gridscan.evaluation.s1_threshold import ascending, count_keys
from gridscan.kernels.census import TALLIES, physical_columns, tally, tie_bands
from gridscan.paper.cases import ABOVE_IN_CASE
from gridscan.question.keywords import Progress
from gridscan.question.settings import ALL_DOUBLES
from gridscan.question.variables import COUNTS, VARIABLES
from gridscan.scans.blocks import ENOUGH_BLOCKS, Blocks, Region, by_number, innermost
from gridscan.scans.execution import run_blocks
from gridscan.scans.grid import crossed
from gridscan.scans.job import Job
from gridscan.scans.provenance import with_provenance
from gridscan.simd.lanes import WIDTH
from gridscan.simd.memory import scratch

_CASES = np.arange(1, 9, dtype=np.int8)
_MIRROR_CASES = [ABOVE_IN_CASE.index((a, c, b)) for a, b, c in ABOVE_IN_CASE]
_COLUMNS_AT_ONCE = 1 << 19  # with fewer, threads wait on each other's Python
_FEWEST_COLUMNS = 1 << 18  # in a block; with fewer, most of its time goes on calling kernels
_COLUMNS_IN_A_BLOCK = 1 << 22


def take_census(
    job: Job, command: str, threads: int | None, progress: Progress | None
) -> xr.Dataset:
    totals: dict[str, Any] = {}

    def add(index: int, block: Arrays) -> None:
        totals.update({name: totals.get(name, 0) + counts for name, counts in block.items()})

    rows, *rest = job.shape
    columns = min(max(job.points // rows // ENOUGH_BLOCKS, _FEWEST_COLUMNS), _COLUMNS_IN_A_BLOCK)
    blocks = Blocks(job.shape, (rows, *innermost(tuple(rest), columns)))
    task = functools.partial(by_number, _Counter(job).count, blocks)
    run_blocks(task, blocks, collect=add, threads=threads, progress=progress)

    counts = {n: ((*job.lead(n), "case"), totals[n], COUNTS[n].attributes()) for n in COUNTS}
    cases = {"case": ("case", _CASES, VARIABLES["case"].attributes())}
    dataset = xr.Dataset(counts, cases | job.question.steps_coordinates())
    work = {"grid_points": job.points, "evaluations": int(totals["evaluations"])}
    return with_provenance(dataset, job.spec, command).assign_attrs(work)


class _Counter:
    def __init__(self, job: Job) -> None:
        self._job, s1 = job, job.axes["s1"]
        self._s1 = ascending(s1)
        bottoms, tops = np.empty((2, len(s1)))
        tie_bands(s1, ALL_DOUBLES, bottoms, tops)
        self._bands = [ascending(tops), ascending(bottoms)]  # the bottoms come negated
        # Whether every point has a twin in which B and C have traded places.
        self._mirrored = "s2" in job.axes and set(job.axes["s2"]) == set(job.axes["s3"])

    def count(self, region: Region) -> Arrays:
        """The counts by case in one block, and the `evaluations` that they took."""
        job = self._job
        out = {name: np.zeros_like(each) for name, each in job.allocate(_CASES.shape).items()}
        evaluations, memory = 0, scratch(TALLIES)
        reuse_freed_memory()
        for columns, twins in self._columns(job.axes_in(region)[1:]):
            for protocol, part in job.question.parts(out):
                keys, work = count_keys(protocol, columns, self._s1)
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
            for start in range(0, len(pairs), at_once):
                piece = pairs[start : start + at_once]
                if count := physical_columns(s2[piece], s3[piece], s4, ALL_DOUBLES, table):
                    ab, ac, bc = table[:, :count]
                    yield Points(self._s1.values, ab, ac, bc, crossed=True), twins
