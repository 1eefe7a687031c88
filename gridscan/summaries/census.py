"""A census: the points counted by case. On a grid its time is cubic in the axis length."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from gridscan._errors import InputError
from gridscan.arrays.checks import Arrays
from gridscan.evaluation.s1_threshold import ascending, count_keys
from gridscan.kernels.census import TALLIES, tally
from gridscan.question.question import Question
from gridscan.question.variables import COUNTS, VARIABLES, Variable
from gridscan.scans.grid import Grid, GridSpace, job_for
from gridscan.scans.job import Job
from gridscan.scans.provenance import Spec
from gridscan.simd.lanes import WIDTH
from gridscan.simd.memory import scratch
from gridscan.summaries.columns import MIRROR_CASES, bands_of, columns_in, has_mirror_images
from gridscan.summaries.merging import own_name
from gridscan.summaries.partial import FEWEST_BLOCKS, Block, PartialSpace
from gridscan.summaries.pieces import boxes_in, values_in

if TYPE_CHECKING:
    from gridscan.scans.sweep import Sweep

_CASES = np.arange(1, 9, dtype=np.int8)
_FEWEST_COLUMNS = 1 << 18  # in a block; with fewer, most of its time goes on calling kernels
_OF_A_POINT = ("case", "has_key", "is_interior")
_EVALUATIONS = Variable("thresholds and rates that were computed", np.int64, per_sequence=False)


def census_job(space: Grid | Sweep, *, stored: bool, **asked: Any) -> Job:
    """Counts are the same however a space is cut, so only one that is `stored` is cut finely."""
    inner = job_for(space, "census", **asked)
    if len(inner.question.setting_axes.get("f", ())) > 1:
        raise InputError("a census is for one efficiency f; summarise takes several")
    return CensusSpace(inner).cut(inner, None, FEWEST_BLOCKS if stored else 1)


def census_of(job_from: Callable[[Spec], Job], saved: Spec) -> Job:
    """The job again, with the `job_from` of the space that it visits."""
    inner = job_from({name: each for name, each in saved.items() if name != "partial"})
    return CensusSpace(inner).cut(inner, saved)


class CensusSpace(PartialSpace):
    def __init__(self, inner: Job) -> None:
        case = own_name("case", inner.spec)
        super().__init__(
            inner, (), {case: xr.Variable(case, _CASES, VARIABLES["case"].attributes())}
        )

    def job_from(self, spec: Spec) -> Job:
        return census_of(self.inner.job_from, spec)

    def declared(self, question: Question) -> dict[str, Variable]:
        counts = {n: replace(each, along=self.along(*self.leading)) for n, each in COUNTS.items()}
        return counts | {"evaluations": _EVALUATIONS}

    def least_points(self, question: Question) -> int:
        if isinstance(self.inner, GridSpace):
            return _FEWEST_COLUMNS * len(self.inner.axes["s1"])
        return self.inner.workload(question).least_points

    def results_in(self, question: Question, block: Block) -> Arrays:
        out = {name: np.zeros_like(each) for name, each in question.allocate((8,)).items()}
        count = self._count_columns if isinstance(self.inner, GridSpace) else self._count_points
        return out | {"evaluations": np.array(count(question, block, out))}

    def _count_columns(self, question: Question, block: Block, out: Arrays) -> int:
        axes, evaluations, memory = self.inner.axes, 0, scratch(TALLIES)
        s1 = axes["s1"][block["s1"]]
        rising, bands = ascending(s1), bands_of(s1)
        for columns, _, have_twins in columns_in(block, axes, 3, mirrored=has_mirror_images(axes)):
            for protocol, part in question.parts(out):
                keys, work = count_keys(protocol, columns, rising)
                sums = np.empty((len(COUNTS), len(_CASES), WIDTH))
                tally(columns.rates, keys, *bands, columns.coarse, sums.ravel(), memory)
                for name, counts in zip(COUNTS, sums.sum(axis=2).astype(np.int64), strict=True):
                    if name in part:
                        part[name] += counts + have_twins * counts[MIRROR_CASES]
                evaluations += work
        return evaluations

    def _count_points(self, question: Question, block: Block, out: Arrays) -> int:
        """A model's points lie anywhere, so each is visited."""
        at_points, evaluations = replace(question, purpose="rates").asking(_OF_A_POINT), 0
        for box in boxes_in(block, self.inner, at_points):
            found = values_in(box, self.inner, at_points, _OF_A_POINT)
            case = found["case"].ravel()
            chosen = {
                "points": case > 0,
                "interior": found["is_interior"],
                "positive": found["has_key"],
            }
            for name, marks in chosen.items():
                for counts, row in zip(
                    np.atleast_2d(out[name]), marks.reshape(-1, len(case)), strict=True
                ):
                    counts += np.bincount(case[row], minlength=9)[1:]
            evaluations += found["has_key"].size
        return evaluations
