"""A job is a space and a question. It knows its axes, its blocks and its dataset."""

from __future__ import annotations

import contextlib
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, ClassVar, Literal, NamedTuple

import numpy as np
import xarray as xr

from gridscan._errors import InputError
from gridscan._version import REVISION
from gridscan.arrays.allocation import reuse_freed_memory
from gridscan.arrays.checks import Arrays
from gridscan.question.keywords import as_flags
from gridscan.question.options import PAPERS_METHOD
from gridscan.question.question import Purpose, Question
from gridscan.question.settings import SETTING_AXES, Axis
from gridscan.question.variables import ResultLayout, Variable
from gridscan.scans.blocks import ENOUGH_BLOCKS, FEWEST_POINTS, Blocks, Region, Tiling
from gridscan.scans.provenance import (
    Functions,
    Spec,
    caveat_for,
    code_needed,
    name_in_dataset,
    provenance,
    setting_coordinates,
    with_layout,
)

if TYPE_CHECKING:
    from gridscan.models.model import Model


MAX_POINTS = 10**14
MAX_BLOCKS = 10**7
KINDS: dict[Purpose, str] = {
    "rates": "scan",
    "thresholds": "surface",
    "census": "census",
    "link": "link",
}

_POINTS_TO_ROUND = 1 << 19  # at a time, so that their doubles stay in the cache
_SINGLE = np.finfo(np.float32)
_REMARK = (
    "Rounded once from doubles. A value too small for float32 keeps its sign, and is given as "
    f"+/-{_SINGLE.smallest_subnormal:.1e}."
)


class Workload(NamedTuple):
    """What a job's points cost, from which its blocks are cut. None of it changes a result."""

    # A point takes nanoseconds, or about as long as usual; or every block takes hundreds of calls
    # from Python; or every point takes one, which may last any time.
    pace: Literal["quick", "usual", "searching", "pointwise"] = "usual"
    least_points: int = 1  # in a block that is worth a thread, for one value of each setting
    rows: int = 0  # a block's length along the space's first axis, if those share work
    blocks_per_thread: int = 12
    spanned: Collection[str] = ()  # axes whose points share work, if a block in memory has them all
    apart: Collection[str] = ()  # variables that cost little without the others
    sequences_apart: bool = False  # whether each sequence costs as little by itself
    lengths: tuple[int, ...] = ()  # of a block along the space's axes, if it has been cut already


class Space(ABC):
    """Some axes, and the noise at every combination of their values."""

    axes: Arrays
    meanings: Mapping[str, Axis]  # of its axes and of its settings, in the order of the dimensions
    spec: Spec  # its part of the job's, with its `grid`
    usual: ClassVar[Spec] = {"f": 1.0, **PAPERS_METHOD, "parties": 3}  # and so not mentioned
    remarks: Sequence[str] = ()  # for the title of a figure
    assumes = ""  # beyond what every result does
    model: Model | None = None
    kind = ""  # of its job, unless the question decides that

    @property
    def size(self) -> int:
        """The number of points that it stands for."""
        return math.prod(map(len, self.axes.values()))

    @property
    def functions(self) -> Functions:
        return {"model": self.model} if self.model else {}

    @abstractmethod
    def fill(self, question: Question, axes: Arrays, out: Arrays) -> None:
        """Answer at every combination of some pieces of the axes."""

    def job_from(self, spec: Spec) -> Job:
        """The job again, with today's formulas."""
        raise NotImplementedError

    def variables(self, question: Question) -> Mapping[str, Variable]:
        return question.variables

    def workload(self, question: Question) -> Workload:
        return Workload()

    def result_bytes(self, job: Job) -> int:
        return job.points * job.bytes_per_point

    def annotated(self, dataset: xr.Dataset) -> xr.Dataset:
        """With any coordinates and attributes that the `spec` does not give."""
        return dataset

    def with_functions(self, functions: Functions, saved: xr.Dataset) -> Space:
        """Provided that they are those of the `saved` dataset, which has any design's table."""
        if "model" in functions:
            raise InputError("this dataset is not of a model, so it takes none")
        raise InputError(f"this dataset has no function as its --{next(iter(functions))}")


class Job(ResultLayout):
    """Its axes are those of the question's settings that have several values, then the space's."""

    def __init__(self, space: Space, question: Question, dtype: Any = "float64") -> None:
        self.space, self.question, self.sequences = space, question, question.sequences
        self.kind, self.dtype = (
            space.kind or KINDS[question.purpose],
            "float32" if is_single(dtype) else "float64",
        )
        # What determines the values and nothing else, so that equal jobs have equal hashes.
        self.spec: Spec = {"kind": self.kind, **question.job_spec(), **space.spec}
        self.spec |= {"dtype": self.dtype, "revision": REVISION}
        self.variables = self._as_computed = space.variables(question)
        if self.dtype == "float32":
            self.variables = in_single_precision(self.variables)

        self._settings = {n: each for n, each in question.setting_axes.items() if len(each) > 1}
        if not self._settings and not space.axes:  # a store needs a dimension
            self._settings = {"f": np.array([question.f])}
        self.axes = {self.name_in_dataset(n): each for n, each in self._settings.items()}
        self.axes |= space.axes
        self.shape = tuple(map(len, self.axes.values()))
        self.points = math.prod(map(len, self._settings.values())) * space.size
        if self.points > MAX_POINTS:
            raise InputError(
                f"the grid is too large: it has {self.points:.2e} points, "
                f"and the limit is {MAX_POINTS:.0e}"
            )
        # It gives what `compute_into` would, but copies what it can from a saved dataset.
        self.shortcut: Callable[[Region, Arrays], None] | None = None

    def like(self, spec: Spec) -> Job | None:
        """The job of another `spec`, if that is of the same kind and the same kind of space."""
        is_alike = spec["kind"] == self.kind and ("model" in spec) == ("model" in self.spec)
        return self.space.job_from(spec) if is_alike else None

    def with_functions(self, functions: Functions, saved: xr.Dataset) -> Job:
        if not functions and "design" not in self.spec:
            return self
        return Job(self.space.with_functions(functions, saved), self.question, self.dtype)

    @property
    def can_compute(self) -> bool:
        needed = code_needed(self.spec).keys() | (self.spec.keys() & {"model"})
        return needed <= self.space.functions.keys()

    def check_can_compute(self) -> None:
        if not self.can_compute:
            needed = code_needed(self.spec)
            what = "model" if needed.keys() == {"model"} else "functions"
            raise InputError(
                f"a dataset holds no code, so name its {what} again: {as_flags(needed)}"
            )

    def name_in_dataset(self, name: str) -> str:
        """What one of gridscan's own settings or variables is called here."""
        return name_in_dataset(name, self.space.spec.get("parameters", ()))

    @property
    def meanings(self) -> dict[str, Axis]:
        """Of all that is an axis or could be one."""
        settings = {self.name_in_dataset(name): each for name, each in SETTING_AXES.items()}
        own = self.space.meanings
        return {name: each for name, each in settings.items() if name not in own} | dict(own)

    @property
    def varied(self) -> list[str]:
        """The axes that the `spec` records as settings."""
        return [name for name in self.axes if name not in self.spec["grid"]]

    @property
    def remarks(self) -> list[str]:
        """What a title says beside the values at which the axes are held."""
        return [*self.space.remarks, *self.question.remarks]

    @property
    def caveat(self) -> str:
        return caveat_for(self.spec, self.space.assumes)

    @property
    def workload(self) -> Workload:
        return self.space.workload(self.question)

    def blocks(self, share: int | None = None, shape: tuple[int, ...] = ()) -> Blocks:
        """About `share` of them or more; by default, as many as a store should have.

        They cover the job, or a selection from it that has this `shape`.
        """
        work, shape = self.workload, shape or self.shape
        if work.lengths:
            return Blocks(shape, (1,) * len(self._settings) + work.lengths)
        # A quick job has less work to share out, and more of its time goes on each block's files.
        usual = ENOUGH_BLOCKS // 2 if work.pace == "quick" else ENOUGH_BLOCKS
        share = share or (self._paid_for(usual, shape) if work.pace == "searching" else usual)
        if len(blocks := self._plan(shape, share, work.rows)) > MAX_BLOCKS:
            raise InputError(
                f"the grid is too large: its results need {len(blocks):,} blocks of up to 32 MiB, "
                f"and the limit is {MAX_BLOCKS:,}"
            )
        return blocks

    def tiling(self) -> Tiling:
        if self.workload.lengths:
            return Tiling(self.blocks(), self.blocks())
        return Tiling.near(self.blocks(), len(self._settings), has_rows=bool(self.workload.rows))

    def blocks_in_memory(self, threads: int) -> Blocks:
        """Nothing is resumed there, so they need only share out evenly."""
        work = self.workload
        share = self._paid_for(work.blocks_per_thread * threads, self.shape)
        share -= share % threads if share > threads else 0
        if not work.spanned:
            return self.blocks(share)
        order = sorted(self.axes, key=lambda name: name in work.spanned)
        cut = self._plan(tuple(len(self.axes[name]) for name in order), share, min(work.rows, 1))
        return Blocks(self.shape, tuple(cut.chunks[order.index(name)] for name in self.axes))

    def _paid_for(self, most: int, shape: tuple[int, ...]) -> int:
        """The number of blocks that the work pays for."""
        settings, least = math.prod(shape[: len(self._settings)]), self.workload.least_points
        if math.prod(shape) // settings < least // 4:
            return 1
        return min(max(math.prod(shape) // least, settings), most)

    def _plan(self, shape: tuple[int, ...], share: int, rows: int) -> Blocks:
        fewest = 1 if self.workload.pace == "pointwise" else FEWEST_POINTS
        return Blocks.plan(shape, self.bytes_per_point, rows, share, len(self._settings), fewest)

    def axes_in(self, region: Region) -> list[np.ndarray]:
        return [values[part] for values, part in zip(self.axes.values(), region, strict=True)]

    def compute(self, region: Region, names: Collection[str] | None = None) -> Arrays:
        out = self.allocate(tuple(map(len, self.axes_in(region))), names)
        self.compute_into(region, out)
        return out

    def compute_into(self, region: Region, out: Arrays) -> None:
        if self.shortcut:
            return self.shortcut(region, out)
        self.check_can_compute()
        reuse_freed_memory()
        axes = self.axes_in(region)
        if self.dtype == "float64":
            return self._fill(axes, out)
        shape = tuple(map(len, axes))
        pieces = self._plan(shape, -(-math.prod(shape) // _POINTS_TO_ROUND), self.workload.rows)
        for piece in map(pieces.region, range(len(pieces))):
            targets = {name: array[..., *piece] for name, array in out.items()}
            doubles: Arrays = {
                n: np.empty(targets[n].shape, self._as_computed[n].dtype) for n in out
            }
            self._fill([values[part] for values, part in zip(axes, piece, strict=True)], doubles)
            for name, values in doubles.items():
                round_into(targets[name], values)

    def _fill(self, axes: list[np.ndarray], out: Arrays) -> None:
        """For one value of each setting at a time."""
        count = len(self._settings)
        own = dict(zip(self.space.axes, axes[count:], strict=True))
        for index in np.ndindex(*map(len, axes[:count])):
            places = zip(self._settings, axes, index, strict=False)
            question = self.question.at(**{name: axis[at].item() for name, axis, at in places})
            whole = [slice(None)] * len(own)
            part = {name: array[..., *index, *whole] for name, array in out.items()}
            self.space.fill(question, own, part)

    def coordinates(self) -> dict[str, Any]:
        """The axes, and a scalar for each setting that is not one."""
        settings = setting_coordinates(self.spec)
        coordinates = {self.name_in_dataset(name): each for name, each in settings.items()}
        for name, meaning in self.meanings.items():
            if name in self.axes:
                coordinates[name] = ((name,), self.axes[name], meaning.attributes())
            elif name in coordinates:
                coordinates[name] = ((), coordinates[name][1], meaning.attributes())
        return coordinates | self.question.steps_coordinates()

    def dataset(self, command: str, arrays: Mapping[str, Any] | None = None) -> xr.Dataset:
        """With no `arrays`, its values are placeholders that take no memory."""
        data = {}
        for name, variable in self.variables.items():
            sizes = self.lead(name) | dict(zip(self.axes, self.shape, strict=True))
            blank: Any = np.broadcast_to(np.zeros((), variable.dtype), tuple(sizes.values()))
            data[name] = (tuple(sizes), arrays[name] if arrays else blank, variable.attributes())
        attributes = provenance(self.spec, command, self.space.assumes)
        dataset = self.space.annotated(xr.Dataset(data, self.coordinates(), attributes))
        return with_layout(dataset, {name: each.missing for name, each in self.variables.items()})


def purpose_of(spec: Spec) -> Purpose:
    return next(purpose for purpose, kind in KINDS.items() if kind == spec["kind"])


@contextlib.contextmanager
def in_columns(out: Arrays, merged: int) -> Iterator[Arrays]:
    """Arrays to fill, with their last few axes `merged`. Most blocks need no copy for that."""
    columns = {name: a.reshape(*a.shape[: a.ndim - merged], -1) for name, a in out.items()}
    yield columns
    for name, array in out.items():
        if not np.may_share_memory(columns[name], array):
            array[...] = columns[name].reshape(array.shape)


def is_single(dtype: Any) -> bool:
    """Whether a `dtype` argument asks for float32 and not for float64."""
    for option in (np.float32, np.float64):
        if dtype is option or (isinstance(dtype, str | np.dtype) and str(dtype) == option.__name__):
            return option is np.float32
    if dtype is float:
        return False
    raise InputError(f"dtype must be float64 or float32, not {dtype!r}")


def in_single_precision(variables: Mapping[str, Variable]) -> dict[str, Variable]:
    """Real variables as float32. They are computed in doubles and rounded once."""

    def narrowed(each: Variable) -> Variable:
        comment = f"{each.comment} {_REMARK}".strip()
        return replace(each, dtype=np.float32, comment=comment)

    return {
        n: each if each.counts or each.dtype is not np.float64 else narrowed(each)
        for n, each in variables.items()
    }


def round_into(target: np.ndarray, values: np.ndarray) -> None:
    underflows = []
    with np.errstate(under="call", call=lambda *_: underflows.append(True)):
        target[...] = values
    if underflows:
        lost = (target == 0) & (values != 0)
        target[lost] = np.copysign(_SINGLE.smallest_subnormal, values[lost])
