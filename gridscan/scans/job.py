"""The interface of a job: all that the engine, storage and figures know of it."""

import math
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
import xarray as xr

from gridscan._errors import InputError
from gridscan._version import REVISION
from gridscan.arrays.allocation import reuse_freed_memory
from gridscan.arrays.checks import Arrays
from gridscan.question.axes import axis_spec, parse_axis, parse_setting
from gridscan.question.options import IN_WORDS, PAPERS_METHOD
from gridscan.question.settings import Axis
from gridscan.question.steps import Sequences
from gridscan.question.variables import ResultLayout, Variable
from gridscan.scans.blocks import ENOUGH_BLOCKS, FEWEST_POINTS, Blocks, Region
from gridscan.scans.provenance import (
    OWN_PREFIX,
    Spec,
    command_line,
    is_of_weak_pulses,
    job_keywords,
    provenance,
    setting_coordinates,
    with_layout,
)
from gridscan.scans.tiling import Tiling

if TYPE_CHECKING:
    from gridscan.models.model import Model

MAX_POINTS = 10**14
MAX_BLOCKS = 10**7

_BLOCKS_PER_THREAD = 12
_POINTS_TO_ROUND = 1 << 19  # at a time, so that their doubles stay in the cache

KINDS: dict[tuple[str, bool], type["Job"]] = {}  # by `kind` and `of_a_model`

_SINGLE = np.finfo(np.float32)
REMARK = (
    "Rounded once from doubles. A value too small for float32 keeps its sign, and is given as "
    f"+/-{_SINGLE.smallest_subnormal:.1e}."
)


class Job(ResultLayout):
    """Variables at every combination of some axes.

    A subclass gives its `kind`, `axis_meanings`, `variables` and `fill`. Its `settings` are all
    else that determines the values, fit for JSON, and its constructor takes them as keywords.
    One that has an entry in `axis_meanings` becomes an axis if it has several values.
    """

    kind: ClassVar[str]
    axis_meanings: Mapping[str, Axis]  # those that it may have, in order
    rows = 0  # a block's length along the grid's first axis, if those share work
    apart: ClassVar[Collection[str]] = ()  # variables that `fill` can compute without the others
    on_grid: ClassVar[bool] = True  # false if the dataset holds only a summary of the points
    usual_settings: ClassVar[Spec] = {}  # which commands and figures do not mention
    sequences: Sequences | None = None
    quick = False  # whether a point takes only nanoseconds
    searches = False  # whether every block, however small, takes hundreds of calls from Python
    point_by_point = False  # whether each takes a call of Python, which may take any time
    of_a_model: ClassVar[bool] = False
    model: "Model | None" = None
    token = ""  # tells apart jobs whose `spec` cannot, since their values come from a user's code
    shortcut: Callable[[Region, Arrays], None] | None = None  # gives what `compute_into` would

    def __init_subclass__(cls) -> None:
        if "kind" in vars(cls):
            KINDS[cls.kind, cls.of_a_model] = cls

    def __init__(self, grid: Mapping[str, Any], dtype: Any = "float64", **settings: Any) -> None:
        self._computed_types = {name: each.dtype for name, each in self.variables.items()}
        settings["dtype"] = "float32" if is_single(dtype) else "float64"
        if settings["dtype"] == "float32":
            self.variables = in_single_precision(self.variables)
        self.axes: Arrays = {}
        setting_shown_as = {self.name_in_dataset(name): name for name in settings}
        for name, meaning in self.axis_meanings.items():
            if name in grid:
                self.axes[name] = self.read_axis(name, grid[name])
            elif setting := setting_shown_as.get(name):
                values = parse_setting(settings[setting], setting, meaning)
                settings[setting] = axis_spec(values) if len(values) > 1 else values.item()
                self.axes |= {name: values} if len(values) > 1 else {}
        self.varied = [name for name in self.axes if name in setting_shown_as]
        self.shape, self.settings = tuple(map(len, self.axes.values())), settings
        self.points = math.prod(self.shape)
        if self.points > MAX_POINTS:
            raise InputError(
                f"the grid is too large: it has {self.points:.2e} points, "
                f"and the limit is {MAX_POINTS:.0e}"
            )

    def name_in_dataset(self, name: str) -> str:
        """What one of gridscan's own settings or variables is called in this job's dataset."""
        return name

    def read_axis(self, name: str, axis: Any) -> np.ndarray:
        units = self.axis_meanings[name].units
        return parse_axis(axis, name, None if units == "1" else units)

    @classmethod
    def from_spec(cls, grid: Mapping[str, Any], **settings: Any) -> Self:
        """The job again, from what its `spec` holds."""
        return cls(grid, **settings)

    def like(self, spec: Spec) -> Self:
        """Another job of this kind and of this model."""
        return self.from_spec(**job_keywords(spec))

    @property
    def model_needed(self) -> str | None:
        """How to name the user's model, which a saved job cannot be computed without."""
        return f"FILE.py:{self.settings['model']}" if self.of_a_model and not self.model else None

    @property
    def can_compute(self) -> bool:
        return not self.model_needed

    def check_can_compute(self) -> None:
        if needed := self.model_needed:
            raise InputError(f"a dataset holds no code, so name its model again: --model {needed}")

    def with_model(self, model: "Model | None", saved: Mapping[Any, Any]) -> Self:
        """Provided that it is the model of the dataset that has the `saved` attributes."""
        if model is not None:
            raise InputError(f"this {self.kind} is not of a model, so it takes none")
        return self

    def fill(self, axes: Sequence[np.ndarray], out: Arrays) -> None:
        """Compute every combination of some pieces of the axes."""
        raise NotImplementedError

    @cached_property
    def spec(self) -> Spec:
        """What determines the values and nothing else, so that equal jobs have equal hashes."""
        grid = {n: axis_spec(values) for n, values in self.axes.items() if n not in self.varied}
        return {"kind": self.kind, "grid": grid, "revision": REVISION} | self.settings

    def blocks(self, share: int | None = None) -> Blocks:
        # A quick job has less work to share out, and more of its time goes on each block's files.
        usual = ENOUGH_BLOCKS // 2 if self.quick else ENOUGH_BLOCKS
        blocks = self._plan(self.shape, share or (self._share(usual) if self.searches else usual))
        if len(blocks) > MAX_BLOCKS:
            raise InputError(
                f"the grid is too large: its results need {len(blocks):,} blocks of up to 32 MiB, "
                f"and the limit is {MAX_BLOCKS:,}"
            )
        return blocks

    def tiling(self) -> Tiling:
        return Tiling.near(self.blocks(), len(self.varied), has_rows=bool(self.rows))

    def blocks_in_memory(self, threads: int) -> Blocks:
        """Nothing is resumed there, so they need only share out evenly."""
        share = self._share(self.blocks_per_thread * threads)
        return self.blocks(share - share % threads if share > threads else share)

    @property
    def blocks_per_thread(self) -> int:
        return _BLOCKS_PER_THREAD

    @property
    def least_points(self) -> int:
        """In a block that is worth a thread of its own, for one value of each setting."""
        return 1

    def _share(self, most: int) -> int:
        """The number of blocks that the job's work pays for."""
        settings = math.prod(self.shape[: len(self.varied)])
        if self.points // settings < self.least_points // 4:
            return 1
        return min(max(self.points // self.least_points, settings), most)

    def _plan(self, shape: tuple[int, ...], share: int) -> Blocks:
        fewest = 1 if self.point_by_point else FEWEST_POINTS
        return Blocks.plan(shape, self.bytes_per_point, self.rows, share, len(self.varied), fewest)

    def axes_in(self, region: Region) -> list[np.ndarray]:
        return [values[part] for values, part in zip(self.axes.values(), region, strict=True)]

    def compute(self, region: Region, names: Collection[str] | None = None) -> Arrays:
        out = self.allocate(tuple(map(len, self.axes_in(region))), names)
        self.compute_into(region, out)
        return out

    def compute_into(self, region: Region, out: Arrays) -> None:
        if self.shortcut:
            return self.shortcut(region, out)
        reuse_freed_memory()
        axes = self.axes_in(region)
        if self.settings["dtype"] == "float64":
            return self.fill(axes, out)
        shape = tuple(map(len, axes))
        pieces = self._plan(shape, -(-math.prod(shape) // _POINTS_TO_ROUND))
        for piece in map(pieces.region, range(len(pieces))):
            targets = {name: array[..., *piece] for name, array in out.items()}
            doubles: Arrays = {n: np.empty(targets[n].shape, self._computed_types[n]) for n in out}
            self.fill([values[part] for values, part in zip(axes, piece, strict=True)], doubles)
            for name, values in doubles.items():
                round_into(targets[name], values)

    def spec_at(self, point: Mapping[str, Any]) -> Spec:
        """The job for one point, which has a value for each axis and perhaps for `steps`."""
        grid = {name: point[name] for name in self.spec["grid"]}
        names = [name for name in (*self.varied, "steps") if name in point]
        held = {name.removeprefix(OWN_PREFIX): point[name] for name in names}
        settings = {name: each for name, each in self.settings.items() if name != "dtype"}
        return {"kind": self.kind, "grid": grid} | settings | held

    def commands_at(self, point: Mapping[str, Any]) -> list[str]:
        """What to type to print the results at one point."""
        return [command_line(self.kind, self.options_at(point))]

    def options_at(self, point: Mapping[str, Any]) -> Spec:
        """The axes and the settings of `spec_at`, but for those that a command takes anyway."""
        spec = self.spec_at(point)
        usual = {"kind": self.kind, "grid": spec["grid"], **self.usual_settings}
        return spec["grid"] | {name: each for name, each in spec.items() if each != usual.get(name)}

    def asymptotes(self) -> Mapping[str, xr.DataArray]:
        """What figures draw beside a variable: its lazy limit for endlessly many rounds."""
        return {}

    @property
    def remarks(self) -> list[str]:
        """What the title of a figure says beside the values at which its axes are held."""
        chosen = (self.settings.get(name, usual) for name, usual in PAPERS_METHOD.items())
        remarks = [IN_WORDS[each] for each in chosen if each in IN_WORDS]
        if is_of_weak_pulses(self.settings):
            remarks += ["asymptotic", "infinitely many decoys"]
        return remarks

    def coordinates(self) -> dict[str, Any]:
        """The axes, and a scalar for each setting that is not one."""
        coordinates = {
            self.name_in_dataset(name): each
            for name, each in setting_coordinates(self.spec).items()
        }
        for name, meaning in self.axis_meanings.items():
            if name in self.axes:
                coordinates[name] = ((name,), self.axes[name], meaning.attributes())
            elif name in coordinates:
                coordinates[name] = ((), coordinates[name][1], meaning.attributes())
        return coordinates

    def sizes_of(self, name: str) -> dict[str, int]:
        """The dimensions of a variable, and their lengths."""
        return self.lead(name) | dict(zip(self.axes, self.shape, strict=True))

    def dataset(self, command: str, arrays: Mapping[str, Any] | None = None) -> xr.Dataset:
        """With no `arrays`, its values are placeholders that take no memory."""
        data = {}
        for name, variable in self.variables.items():
            sizes = self.sizes_of(name)
            blank: Any = np.broadcast_to(np.zeros((), variable.dtype), tuple(sizes.values()))
            data[name] = (tuple(sizes), arrays[name] if arrays else blank, variable.attributes())
        dataset = xr.Dataset(data, self.coordinates(), provenance(self.spec, command))
        return with_layout(dataset, {name: each.missing for name, each in self.variables.items()})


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
        comment = f"{each.comment} {REMARK}".strip()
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
