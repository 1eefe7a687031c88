"""The interface of a job: all that the engine, storage and figures know of it."""

import hashlib
import json
import math
from collections.abc import Collection, Mapping, Sequence
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
import xarray as xr

from gridscan._errors import InputError
from gridscan._version import VERSION
from gridscan.arrays.allocation import reuse_freed_memory
from gridscan.arrays.checks import Arrays
from gridscan.engine.axes import axis_spec, parse_axis, parse_setting
from gridscan.engine.blocks import ENOUGH_BLOCKS, Blocks, Region
from gridscan.engine.single_precision import in_single_precision, is_single, round_into
from gridscan.protocol.request import Results
from gridscan.protocol.steps import Sequences
from gridscan.protocol.variables import CAVEAT, FORECAST, Axis, describe

FORMAT_VERSION = 2  # the newest; see `format_of`
MAX_POINTS = 10**14
MAX_BLOCKS = 10**7

_POINTS_TO_ROUND = 1 << 19  # at a time, so that their doubles stay in the cache
_FORMAT_1 = {
    "scan": {"grid", "variables", "max_steps", "y_errors"},
    "surface": {"grid"},
    "census": {"grid"},
    "threshold": {"parties", "noise", "bases"},
    "measurements": {"rates_sha256", "bases", "max_steps"},
}

KINDS: dict[str, type["Job"]] = {}


class Job(Results):
    """Variables at every combination of some axes.

    A subclass gives its `kind`, `axis_meanings`, `variables` and `fill`. Its `settings` are all
    else that determines the values, fit for JSON, and its constructor takes them as keywords.
    One that has an entry in `axis_meanings` becomes an axis if it has several values.
    """

    kind: ClassVar[str]
    axis_meanings: ClassVar[Mapping[str, Axis]]  # those that it may have, in order
    rows: ClassVar[int] = 0  # a block's length along the grid's first axis, if those share work
    apart: ClassVar[Collection[str]] = ()  # variables that `fill` can compute without the others
    on_grid: ClassVar[bool] = True  # false if the dataset holds only a summary of the points
    sequences: Sequences | None = None
    quick = False  # whether a point takes only nanoseconds

    def __init_subclass__(cls) -> None:
        if "kind" in vars(cls):
            KINDS[cls.kind] = cls

    def __init__(self, grid: Mapping[str, Any], dtype: Any = "float64", **settings: Any) -> None:
        self._computed_types = {name: each.dtype for name, each in self.variables.items()}
        if is_single(dtype):
            self.variables, settings["dtype"] = in_single_precision(self.variables), "float32"
        self.axes: Arrays = {}
        for name, meaning in self.axis_meanings.items():
            if name in grid:
                self.axes[name] = parse_axis(grid[name], name)
            elif name in settings:
                values = parse_setting(settings[name], name, meaning)
                settings[name] = axis_spec(values) if len(values) > 1 else values.item()
                self.axes |= {name: values} if len(values) > 1 else {}
        self.varied = [name for name in self.axes if name in settings]
        self.shape, self.settings = tuple(map(len, self.axes.values())), settings
        self.points = math.prod(self.shape)
        if self.points > MAX_POINTS:
            raise InputError(
                f"the grid is too large: it has {self.points:.2e} points, "
                f"and the limit is {MAX_POINTS:.0e}"
            )

    def fill(self, axes: Sequence[np.ndarray], out: Arrays) -> None:
        """Compute every combination of some pieces of the axes."""
        raise NotImplementedError

    @cached_property
    def spec(self) -> dict[str, Any]:
        """What determines the values and nothing else, so that equal jobs have equal hashes."""
        grid = {n: axis_spec(values) for n, values in self.axes.items() if n not in self.varied}
        return {"kind": self.kind, "grid": grid} | self.settings

    def blocks(self, share: int | None = None) -> Blocks:
        # A quick job has less work to share out, and more of its time goes on each block's files.
        usual = ENOUGH_BLOCKS // 2 if self.quick else ENOUGH_BLOCKS
        blocks = self._plan(self.shape, share or usual)
        if len(blocks) > MAX_BLOCKS:
            raise InputError(
                f"the grid is too large: its results need {len(blocks):,} blocks of up to 32 MiB, "
                f"and the limit is {MAX_BLOCKS:,}"
            )
        return blocks

    def _plan(self, shape: tuple[int, ...], share: int) -> Blocks:
        return Blocks.plan(shape, self.bytes_per_point, self.rows, share, len(self.varied))

    def axes_in(self, region: Region) -> list[np.ndarray]:
        return [values[part] for values, part in zip(self.axes.values(), region, strict=True)]

    def compute(self, region: Region, names: Collection[str] | None = None) -> Arrays:
        out = self.allocate(tuple(map(len, self.axes_in(region))), names)
        self.compute_into(region, out)
        return out

    def compute_into(self, region: Region, out: Arrays) -> None:
        reuse_freed_memory()
        axes = self.axes_in(region)
        if "dtype" not in self.settings:
            return self.fill(axes, out)
        shape = tuple(map(len, axes))
        pieces = self._plan(shape, -(-math.prod(shape) // _POINTS_TO_ROUND))
        for piece in map(pieces.region, range(len(pieces))):
            targets = {name: array[..., *piece] for name, array in out.items()}
            doubles: Arrays = {n: np.empty(targets[n].shape, self._computed_types[n]) for n in out}
            self.fill([values[part] for values, part in zip(axes, piece, strict=True)], doubles)
            for name, values in doubles.items():
                round_into(targets[name], values)

    def asymptotes(self) -> Mapping[str, xr.DataArray]:
        """What figures draw beside a variable: its lazy limit for endlessly many rounds."""
        return {}

    @property
    def remarks(self) -> list[str]:
        """What the title of a figure says beside the values at which its axes are held."""
        return ["entropy bound"] * (self.settings.get("bound") == "entropy")

    def held_coordinates(self, names: Collection[str]) -> dict[str, Any]:
        """Those of some settings that could have been axes, but have one value."""
        return {
            name: ((), np.array(self.settings[name]), describe(axis.long_name, axis.units))
            for name, axis in self.axis_meanings.items()
            if name in names and name in self.settings and name not in self.axes
        }

    def coordinates(self) -> dict[str, Any]:
        about = {n: describe(each.long_name, each.units) for n, each in self.axis_meanings.items()}
        return {name: ((name,), values, about[name]) for name, values in self.axes.items()}

    def dataset(self, command: str, arrays: Mapping[str, Any] | None = None) -> xr.Dataset:
        """With no `arrays`, its values are placeholders that take no memory."""
        data = {}
        for name, variable in self.variables.items():
            sizes = self.lead(name) | dict(zip(self.axes, self.shape, strict=True))
            blank: Any = np.broadcast_to(np.zeros((), variable.dtype), tuple(sizes.values()))
            data[name] = (tuple(sizes), arrays[name] if arrays else blank, variable.attributes())
        return xr.Dataset(data, self.coordinates(), provenance(self.spec, command))


def spec_text(spec: dict[str, Any]) -> str:
    return json.dumps(spec, sort_keys=True, separators=(",", ":"))


def spec_hash(spec: dict[str, Any]) -> str:
    return hashlib.sha256(spec_text(spec).encode()).hexdigest()


def format_of(spec: dict[str, Any]) -> int:
    """1 wherever release 1.0.0 would understand the job in full, so that it can still open it."""
    understood = (
        spec.keys() - {"kind", "steps", "f"} <= _FORMAT_1.get(spec["kind"], set())
        and "AD" not in str(spec.get("steps"))
        and isinstance(spec.get("f"), float)
    )
    return 1 if understood else 2


def history_line(command: str) -> str:
    return f"{' '.join(command.splitlines())} (gridscan {VERSION})"


def provenance(spec: dict[str, Any], command: str) -> dict[str, Any]:
    """The global attributes of every gridscan dataset."""
    return {
        "title": f"gridscan {spec['kind']}",
        "Conventions": "CF-1.11",
        "history": history_line(command),
        "comment": f"{FORECAST} {CAVEAT}" if "epsilon" in spec else CAVEAT,
        "gridscan_format": format_of(spec),
        "gridscan_version": VERSION,
        "gridscan_command": command,
        "gridscan_job": spec_text(spec),
        "gridscan_job_sha256": spec_hash(spec),
    }
