"""A census: a grid's points counted by case, in time cubic in the axis length."""

import functools
from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr

from gridscan.arrays.allocation import reuse_freed_memory
from gridscan.arrays.checks import Arrays
from gridscan.evaluation.points import Points
from gridscan.evaluation.s1_threshold import ascending, count_keys
from gridscan.kernels.census import TALLIES, Ascending, physical_columns, tally, tie_bands
from gridscan.paper.cases import ABOVE_IN_CASE
from gridscan.question.ranges import ALL_DOUBLES
from gridscan.question.variables import COUNTS, VARIABLES
from gridscan.scans.blocks import ENOUGH_BLOCKS, Blocks, Region, by_number, innermost
from gridscan.scans.execution import Progress, run_blocks
from gridscan.scans.provenance import with_provenance
from gridscan.scans.rate_jobs import RateJob, crossed
from gridscan.simd.lanes import WIDTH
from gridscan.simd.memory import scratch

_CASES = np.arange(1, 9, dtype=np.int8)
_MIRROR_CASES = [ABOVE_IN_CASE.index((a, c, b)) for a, b, c in ABOVE_IN_CASE]
_COLUMNS_AT_ONCE = 1 << 19  # with fewer, threads wait on each other's Python
_FEWEST_COLUMNS = 1 << 18  # in a block; with fewer, most of its time goes on calling kernels
_COLUMNS_IN_A_BLOCK = 1 << 22


class Census(RateJob):
    kind = "census"
    purpose = "census"
    on_grid = False

    def blocks(self, share: int | None = None) -> Blocks:
        fair = self.points // self.shape[0] // (share or ENOUGH_BLOCKS)
        columns = min(max(fair, _FEWEST_COLUMNS), _COLUMNS_IN_A_BLOCK)
        return Blocks(self.shape, (self.shape[0], *innermost(self.shape[1:], columns)))

    @functools.cached_property
    def _s1(self) -> Ascending:
        return ascending(self.axes["s1"])

    @functools.cached_property
    def _bands(self) -> list[Ascending]:
        """The tops of the tie bands, and their negated bottoms."""
        bottoms, tops = np.empty((2, self.shape[0]))
        tie_bands(self.axes["s1"], ALL_DOUBLES, bottoms, tops)
        return [ascending(tops), ascending(bottoms)]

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
            for protocol, part in self.question.parts(out):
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

    def totals(self, threads: int | None, progress: Progress | None) -> Arrays:
        """What `count` gives, for the whole grid."""
        totals: dict[str, Any] = {}

        def add(index: int, block: Arrays) -> None:
            totals.update({name: totals.get(name, 0) + counts for name, counts in block.items()})

        task = functools.partial(by_number, self.count, blocks := self.blocks())
        run_blocks(task, blocks, collect=add, threads=threads, progress=progress)
        return totals

    def run(self, command: str, threads: int | None, progress: Progress | None) -> xr.Dataset:
        return self.labelled(self.totals(threads, progress), command)

    def labelled(self, totals: Arrays, command: str) -> xr.Dataset:
        counts = {n: ((*self.lead(n), "case"), totals[n], COUNTS[n].attributes()) for n in COUNTS}
        cases = {"case": ("case", _CASES, VARIABLES["case"].attributes())}
        work = {"grid_points": self.points, "evaluations": int(totals["evaluations"])}
        coords = cases | self.question.steps_coordinates()
        return with_provenance(xr.Dataset(counts, coords), self.spec, command).assign_attrs(work)
