"""The space whose values are the partial results of another space's blocks.

So a summary is a job like any other, and has threads, workers, shards and stores.
"""

from __future__ import annotations

import copy
import functools
import itertools
import math
from abc import abstractmethod
from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from gridscan.arrays.allocation import thread_count
from gridscan.arrays.checks import Arrays
from gridscan.question.axes import whole_axis_spec
from gridscan.question.keywords import Progress
from gridscan.question.question import Question
from gridscan.question.settings import Axis
from gridscan.question.variables import Variable
from gridscan.scans.blocks import FEWEST_POINTS, Region, by_number, innermost
from gridscan.scans.execution import run_blocks
from gridscan.scans.grid import GridSpace
from gridscan.scans.job import Job, Space, Workload
from gridscan.scans.provenance import Functions, Spec
from gridscan.summaries.merging import OF_A_BLOCK, Merger, block_dimension, in_points, own_name

Block = Arrays  # its positions along each axis of the space that is visited

FEWEST_BLOCKS = 16  # so that even a small job can be sharded
_MOST_BLOCKS = 4096
_MOST_BYTES_OF_BLOCKS = 4 << 30  # of all the partial results together


class PartialSpace(Space):
    """It has the axes that are `kept`, and for each other one the numbers of its stretches."""

    def __init__(
        self, inner: Job, kept: Collection[str], leading: Mapping[str, xr.Variable]
    ) -> None:
        """`leading` has the coordinates of the results' other dimensions. It is yet to be `cut`."""
        self.inner, self.leading = inner.space, leading
        self.kept = [axis for axis in self.inner.axes if axis in kept]
        self.spec, self.remarks = dict(self.inner.spec), self.inner.remarks
        self.assumes, self.model = self.inner.assumes, self.inner.model

    @abstractmethod
    def declared(self, question: Question) -> dict[str, Variable]:
        """The partial results, by their plain names."""

    @abstractmethod
    def results_in(self, question: Question, block: Block) -> Arrays:
        """Each has the shape of its leading dimensions and then the kept axes, or is flatter."""

    @abstractmethod
    def least_points(self, question: Question) -> int:
        """In a block that is worth a thread."""

    def cut(self, inner: Job, saved: Spec | None, fewest: int = FEWEST_BLOCKS) -> Job:
        """The job, with the blocks of a `saved` one if that has any."""
        lengths = self._plan(inner, fewest)
        summed = {axis: each for axis, each in lengths.items() if axis not in self.kept}
        self._lengths = saved["partial"]["lengths"] if saved and "partial" in saved else summed
        self.spec["partial"] = {
            "axes": list(self.inner.axes),
            "lengths": self._lengths,
            "leading": {n: whole_axis_spec(v.values.astype(int)) for n, v in self.leading.items()},
        }
        self.axes, self.meanings, chunks = {}, dict(self.inner.meanings), []
        for axis, values in self.inner.axes.items():
            if axis in self.kept:
                self.axes[axis] = values
            else:
                dim = block_dimension(axis, self.spec)
                self.axes[dim] = np.arange(math.ceil(len(values) / self._lengths[axis]))
                self.meanings[dim] = Axis(f"number of a stretch of {axis}", dim)
            chunks.append(lengths[axis] if axis in self.kept else 1)
        self._workload = Workload(
            least_points=self.least_points(inner.question), lengths=tuple(chunks)
        )
        return Job(self, inner.question)

    def _plan(self, inner: Job, fewest: int) -> dict[str, int]:
        """A block's length along each axis.

        The kept axes are cut first, since that adds no partial results. A grid's s1 is cut last,
        since its values share their work.
        """
        axes, settings = self.inner.axes, inner.points // self.size
        shares = inner.points // self.least_points(inner.question)
        # As the work grows, so do both the blocks and their number.
        count = min(shares, 4 * math.isqrt(shares))
        count = max(count, 1 if inner.workload.pace == "searching" else fewest)
        count = -(-min(count, _MOST_BLOCKS) // settings)
        is_a_grid = isinstance(self.inner, GridSpace)
        order = sorted(axes, key=lambda axis: (is_a_grid and axis == "s1", axis not in self.kept))
        cut_freely = math.prod(
            len(axes[n]) for n in itertools.takewhile(self.kept.__contains__, order)
        )
        count = min(count, cut_freely * max(_MOST_BYTES_OF_BLOCKS // self.result_bytes(inner), 1))
        least = 1 if inner.workload.pace == "pointwise" else FEWEST_POINTS
        points = max(-(-self.size // count), least)
        return dict(zip(order, innermost(tuple(len(axes[n]) for n in order), points), strict=True))

    def result_bytes(self, inner: Job) -> int:
        """Of the whole result, once its blocks have been merged."""
        groups = inner.points // self.size * math.prod(len(self.inner.axes[n]) for n in self.kept)
        sequences, numbers = inner.sequences.results_per_point, 0
        for each in self.declared(inner.question).values():
            numbers += math.prod(dict(each.along).values()) * (
                sequences if each.per_sequence else 1
            )
        return groups * numbers * np.dtype(float).itemsize

    @property
    def size(self) -> int:
        return self.inner.size

    def workload(self, question: Question) -> Workload:
        return self._workload

    def variables(self, question: Question) -> dict[str, Variable]:
        return {
            own_name(OF_A_BLOCK + name, self.spec): replace(each, flags=dict)
            for name, each in self.declared(question).items()
        }

    def along(self, *dims: str) -> tuple[tuple[str, int], ...]:
        return tuple((dim, self.leading[dim].size) for dim in dims)

    def annotated(self, dataset: xr.Dataset) -> xr.Dataset:
        summed = {
            axis: (axis, self.inner.axes[axis], self.meanings[axis].attributes())
            for axis in self._lengths
        }
        return self.inner.annotated(dataset.assign_coords(summed | dict(self.leading)))

    def with_functions(self, functions: Functions, saved: xr.Dataset) -> PartialSpace:
        space = copy.copy(self)
        if functions or "design" in self.spec:
            space.inner = self.inner.with_functions(functions, saved)
            space.model = space.inner.model
        return space

    def fill(self, question: Question, axes: Arrays, out: Arrays) -> None:
        # Along each axis: the positions of a block, and its place in the arrays.
        stretches: list[list[tuple[np.ndarray, Any]]] = []
        for (axis, whole), given in zip(self.inner.axes.items(), axes.values(), strict=True):
            if axis in self.kept:
                stretches.append([(positions_of(given, whole), slice(None))])
                continue
            length, every = self._lengths[axis], np.arange(len(whole))
            starts = enumerate((given * length).tolist())
            stretches.append([(every[start : start + length], at) for at, start in starts])
        names = dict(zip(self.variables(question), self.declared(question), strict=True))
        for parts in itertools.product(*stretches):
            block = {axis: part[0] for axis, part in zip(self.inner.axes, parts, strict=True)}
            place: Region = tuple(part[1] for part in parts)
            found = self.results_in(question, block)
            for name, array in out.items():
                target = array[..., *place]
                target[...] = found[names[name]].reshape(target.shape)


def positions_of(values: np.ndarray, axis: np.ndarray) -> np.ndarray:
    order = np.argsort(axis)
    return order[np.searchsorted(axis, values, sorter=order)]


def merged_at_once(
    job: Job, command: str, threads: int | None, progress: Progress | None
) -> xr.Dataset:
    """The whole result, with no store for its blocks."""
    merger, blocks = Merger(job.dataset(command)), job.blocks()
    if threads is None:
        threads = min(thread_count(None), max(job.points // job.workload.least_points, 1))
    task = functools.partial(by_number, job.compute, blocks)
    covered = in_points(blocks, list(job.axes), job.spec)
    merge = merger.in_turn(blocks)
    run_blocks(task, covered, collect=merge, threads=threads, progress=progress, job=job)
    return merger.result()
