"""A job's variables as Dask arrays, of which a selection computes only what it selects."""

from __future__ import annotations

import functools
import hashlib
import operator
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from typing import Any

import dask.array as da
import numpy as np
from dask.blockwise import blockwise
from dask.highlevelgraph import HighLevelGraph
from dask.layers import ArraySliceDep

from gridscan._errors import InputError
from gridscan._version import VERSION
from gridscan.arrays.checks import Arrays
from gridscan.arrays.tasks import SameVersion
from gridscan.question.steps import parse_steps
from gridscan.scans.blocks import Blocks, Region
from gridscan.scans.job import MAX_BLOCKS, Job
from gridscan.scans.provenance import spec_hash


def lazy_arrays(job: Job, lengths: Mapping[str, int]) -> dict[str, Any]:
    """`lengths` has those of the chunks that the user chose."""
    identity, model = spec_hash(job.spec)[:16], job.space.model
    if model and not model.is_built_in:  # its values come from a user's code, and its libraries
        identity += model.token
    arrays = {}
    for name in job.variables:
        sizes = job.lead(name) | dict(zip(job.axes, job.shape, strict=True))
        everything = {dim: np.arange(size) for dim, size in sizes.items()}
        arrays[name] = Part(
            job, f"{job.kind}-{VERSION}-{identity}", lengths, name, everything
        ).array()
    return arrays


@dataclass(frozen=True)
class Part:
    """One variable at some `positions` along each of its dimensions. A single one drops that."""

    job: Job
    identity: str
    lengths: Mapping[str, int]
    variable: str
    positions: Arrays

    def selected(self, key: Any) -> Part | None:
        """None unless the `key` has only positions, slices and one list, and takes something."""
        key = key if isinstance(key, tuple) else (key,)
        dims = [dim for dim, positions in self.positions.items() if positions.ndim]
        lists = [
            each
            for each in key
            if not isinstance(each, slice | np.integer) and type(each) is not int
        ]
        are_plain = all(
            isinstance(each, list | np.ndarray) and np.ndim(each) == 1 for each in lists
        )
        if len(key) > len(dims) or len(lists) > 1 or not are_plain:
            return None
        chosen = {dim: self.positions[dim][each] for dim, each in zip(dims, key, strict=False)}
        if not all(each.size for each in chosen.values()):
            return None
        return replace(self, positions=self.positions | chosen)

    def array(self) -> JobArray:
        """One task a block computes this variable, with all those that share its work.

        The same part of another of them has the same tasks. A block depends on nothing but its
        own slices; given arrays of coordinates, Dask would first build the whole graph.
        """
        job, rows = self._job_and_rows()
        positions = [np.atleast_1d(self.positions[axis]) for axis in job.axes]
        blocks, names = self._blocks(tuple(map(len, positions))), self._computed_together()
        content = (
            repr((names, job.spec["steps"], blocks)).encode() + np.concatenate(positions).tobytes()
        )
        key = f"{self.identity}-{hashlib.sha256(content).hexdigest()[:16]}"

        axes, chunks = tuple(job.axes), da.core.normalize_chunks(blocks.chunks, blocks.shape)
        compute = SameVersion(functools.partial(_compute, job, positions, names))
        layer = blockwise(compute, key, axes, ArraySliceDep(chunks), axes, numblocks={})
        bundles = da.Array(HighLevelGraph.from_collections(key, layer), key, chunks, dtype=object)
        name, lead = self.variable, job.lead(self.variable)
        meta: Any = np.empty((0,) * (len(lead) + len(axes)), job.variables[name].dtype)
        options = {"name": f"{name}-{key}", "new_axes": lead, "meta": meta}
        array = da.blockwise(operator.itemgetter(name), (*lead, *axes), bundles, axes, **options)
        held = [slice(None) if self.positions[axis].ndim else 0 for axis in axes]
        return JobArray.of(array[(*rows, *held)], self)

    def _job_and_rows(self) -> tuple[Job, list[Any]]:
        """With only the wanted sequences, if that saves work, and which those are in it."""
        job, rows = self.job, self.positions.get("steps")
        if rows is None:
            return job, []
        if np.array_equal(rows, np.arange(len(job.sequences.each))):
            return job, [slice(None)]
        if job.workload.sequences_apart and not job.shortcut:
            wanted, places = np.unique(rows, return_inverse=True)
            sequences = parse_steps([job.sequences.names[row] for row in wanted])
            job = Job(job.space, replace(job.question, sequences=sequences), job.dtype)
            rows = places.reshape(rows.shape)
        return job, [rows.tolist()]

    def _computed_together(self) -> list[str]:
        job, work = self.job, self.job.workload

        def kind(name: str) -> tuple[bool, bool]:
            return name in work.apart, work.sequences_apart and bool(job.lead(name))

        return [name for name in job.variables if kind(name) == kind(self.variable)]

    def _blocks(self, shape: tuple[int, ...]) -> Blocks:
        # A smaller block of a quick job would take hardly longer than Dask takes to schedule it.
        usual = self.job.blocks(1 if self.job.workload.pace == "quick" else None, shape)
        lengths = dict(zip(self.job.axes, usual.chunks, strict=True)) | dict(self.lengths)
        if len(blocks := Blocks(shape, tuple(map(min, lengths.values(), shape)))) > MAX_BLOCKS:
            raise InputError(
                f"these chunks make {len(blocks):,} blocks; the limit is {MAX_BLOCKS:,}"
            )
        return blocks


def _compute(
    job: Job, positions: list[np.ndarray], names: Collection[str], region: Region
) -> Arrays:
    return job.compute(
        tuple(each[part] for each, part in zip(positions, region, strict=True)), names
    )


class _EqualToDasksOwn(type):
    """xarray 2026.9, the last for Python 3.11, refuses to mix arrays whose types are unequal."""

    def __eq__(cls, other: object) -> bool:
        return other is cls or other is da.Array

    def __hash__(cls) -> int:
        return hash(da.Array)


class JobArray(da.Array, metaclass=_EqualToDasksOwn):
    """A selection from it is a new array, with blocks of its own.

    Dask can push plain slices into an array-like, but no lists, and only if no other variable
    shares the task.
    """

    _part: Part
    _name_of_the_part: str  # an assignment to the array gives it another

    @classmethod
    def of(cls, array: Any, part: Part) -> JobArray:
        own = cls(
            array.dask, array.name, array.chunks, meta=np.empty((0,) * array.ndim, array.dtype)
        )
        own._part, own._name_of_the_part = part, array.name
        return own

    def __getitem__(self, key: Any) -> Any:
        if self.name == self._name_of_the_part and (part := self._part.selected(key)):
            return part.array()
        return super().__getitem__(key)

    def copy(self) -> Any:
        is_unchanged = self.name == self._name_of_the_part
        return JobArray.of(self, self._part) if is_unchanged else super().copy()
