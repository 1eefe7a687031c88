"""A scan, surface or census: everything that determines its values, and how to compute a part."""

import hashlib
import json
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from gridscan._errors import InputError
from gridscan._version import VERSION
from gridscan.engine.axes import axis_spec
from gridscan.engine.blocks import ENOUGH_BLOCKS, ROWS, Blocks, Region
from gridscan.engine.grid import Grid
from gridscan.protocol.elementwise import Arrays, as_real
from gridscan.protocol.filling import Y_NAMES, fill_grid
from gridscan.protocol.phase_thresholds import fill_thresholds
from gridscan.protocol.ranges import onto_bounds, out_of_range
from gridscan.protocol.request import DEFAULT_SEARCH_DEPTH, Request
from gridscan.protocol.steps import StepsLike, parse_steps
from gridscan.protocol.sweeping import Points
from gridscan.protocol.variables import CAVEAT, SEARCH_VARIABLES, attributes, steps_coordinates

FORMAT_VERSION = 1
MAX_POINTS = 10**14
MAX_BLOCKS = 10**7


@dataclass(frozen=True, eq=False)
class Job:
    kind: str
    axes: dict[str, np.ndarray]
    request: Request
    y_errors: tuple[float, ...] = ()

    def __post_init__(self) -> None:
        if self.kind != "surface" and "s1" not in self.axes:
            raise InputError(f"a {self.kind} needs a grid with an s1 axis")
        if self.points > MAX_POINTS:
            raise InputError(
                f"the grid is too large: it has {self.points:.2e} points, "
                f"and the limit is {MAX_POINTS:.0e}"
            )
        names = self.request.sequences.names
        if repeated := [name for name in names if names.count(name) > 1]:
            raise InputError(f"the steps {repeated[0]} are listed more than once")

    @classmethod
    def scan(
        cls,
        grid: Grid,
        steps: StepsLike,
        f: float,
        variables: str | Iterable[str],
        max_steps: int = DEFAULT_SEARCH_DEPTH,
        y_errors: Sequence[float] | None = None,
    ) -> "Job":
        request = Request.for_rates(steps, f, variables, max_steps)
        return cls("scan", _axes(grid), request, _fixed_y_errors(y_errors))

    @classmethod
    def surface(cls, grid: Grid, steps: StepsLike, f: float) -> "Job":
        axes = {name: values for name, values in _axes(grid).items() if name != "s1"}
        return cls("surface", axes, Request.for_thresholds(steps, f))

    @classmethod
    def census(cls, grid: Grid, steps: StepsLike, f: float) -> "Job":
        return cls("census", _axes(grid), Request.for_rates(steps, f, "has_key"))

    @classmethod
    def from_spec(cls, spec: dict[str, Any]) -> "Job":
        """The scan or surface with this `spec`."""
        grid = Grid(**spec["grid"])
        if spec["kind"] == "surface":
            return cls.surface(grid, spec["steps"], spec["f"])
        depth = spec.get("max_steps", DEFAULT_SEARCH_DEPTH)
        return cls.scan(
            grid, spec["steps"], spec["f"], spec["variables"], depth, spec.get("y_errors")
        )

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(values) for values in self.axes.values())

    @property
    def points(self) -> int:
        return math.prod(self.shape)

    @cached_property
    def spec(self) -> dict[str, Any]:
        """What determines the values and nothing else, so that equal jobs have equal hashes."""
        sequences = self.request.sequences
        spec = {
            "kind": self.kind,
            "grid": {name: axis_spec(values) for name, values in self.axes.items()},
            "steps": sequences.names if sequences.listed else sequences.names[0],
            "f": self.request.f,
        }
        if self.kind == "scan":
            spec["variables"] = sorted(self.request.variables)
        if any(name in SEARCH_VARIABLES for name in self.request.variables):
            spec["max_steps"] = self.request.max_steps
        if self.y_errors:
            spec["y_errors"] = list(self.y_errors)
        return spec

    def blocks(self, rows: int = ROWS, share: int = ENOUGH_BLOCKS) -> Blocks:
        blocks = Blocks.plan(
            self.shape, self.request.bytes_per_point, rows * ("s1" in self.axes), share
        )
        if len(blocks) > MAX_BLOCKS:
            raise InputError(
                f"the grid is too large: its results need {len(blocks):,} blocks of up to 32 MiB, "
                f"and the limit is {MAX_BLOCKS:,}"
            )
        return blocks

    def dims(self, name: str) -> tuple[str, ...]:
        return ("steps",) * self.request.has_steps_axis(name) + tuple(self.axes)

    def coordinates(self) -> dict[str, Any]:
        axes = {name: ((name,), values, attributes(name)) for name, values in self.axes.items()}
        return axes | steps_coordinates(self.request.sequences, known_state=bool(self.y_errors))

    def axes_in(self, region: Region) -> list[np.ndarray]:
        return [values[part] for values, part in zip(self.axes.values(), region, strict=True)]

    def compute(self, region: Region) -> Arrays:
        axes = self.axes_in(region)
        out = self.request.allocate(tuple(map(len, axes)))
        self.fill(axes, self.flattened(out))
        return out

    def fill(self, axes: Sequence[np.ndarray], out: Arrays) -> None:
        """Compute every combination of some pieces of the axes into `flattened` arrays."""
        if self.kind == "surface":
            s2, s3, s4 = columns_of(axes)
            fill_thresholds(Points(s2[:0], s2, s3, s4), self.request, out)
        else:
            s2, s3, s4 = columns_of(axes[1:])
            fill_grid(Points(axes[0], s2, s3, s4, crossed=True), self.y_errors, self.request, out)

    def flattened(self, arrays: Arrays) -> Arrays:
        """Views in which the bit-error axes are merged into one."""
        merged = 1 if "sz" in self.axes else 3
        return {name: array.reshape(*array.shape[:-merged], -1) for name, array in arrays.items()}


def _axes(grid: Grid) -> dict[str, np.ndarray]:
    if not isinstance(grid, Grid):
        raise InputError(f"expected a Grid, such as Grid.cube(31), not {type(grid).__name__}")
    return dict(grid.axes)


def _fixed_y_errors(y_errors: Sequence[float] | None) -> tuple[float, ...]:
    if y_errors is None:
        return ()
    values = as_real("y_errors", y_errors)
    if values.shape != (3,):
        raise InputError("on a grid, y_errors must be the three numbers (s5, s6, s7)")
    for cause in out_of_range(dict(zip(Y_NAMES, values[:, np.newaxis], strict=True))):
        raise InputError(cause)
    return tuple(onto_bounds("s5", values).tolist())


def spec_text(spec: dict[str, Any]) -> str:
    return json.dumps(spec, sort_keys=True, separators=(",", ":"))


def spec_hash(spec: dict[str, Any]) -> str:
    return hashlib.sha256(spec_text(spec).encode()).hexdigest()


def lower_bounds(spec: dict[str, Any]) -> list[str]:
    """The sequences of a job whose results are only lower bounds."""
    if "y_errors" in spec or spec.get("bases") == 3 or spec["steps"] == "best":
        return []
    sequences = parse_steps(spec["steps"], allow_limit=True)
    return [str(steps) for steps in sequences.each if not steps.exact]


def history_line(command: str) -> str:
    return f"{' '.join(command.splitlines())} (gridscan {VERSION})"


def provenance(spec: dict[str, Any], command: str) -> dict[str, Any]:
    """The global attributes of every gridscan dataset."""
    return {
        "title": f"gridscan {spec['kind']}",
        "Conventions": "CF-1.11",
        "history": history_line(command),
        "comment": CAVEAT,
        "gridscan_format": FORMAT_VERSION,
        "gridscan_version": VERSION,
        "gridscan_command": command,
        "gridscan_job": spec_text(spec),
        "gridscan_job_sha256": spec_hash(spec),
    }


def columns_of(bit_axes: Sequence[np.ndarray]) -> list[np.ndarray]:
    """s2, s3 and s4 for every combination of one block's bit-error axes."""
    if len(bit_axes) == 1:
        return [bit_axes[0]] * 3
    return [mesh.ravel() for mesh in np.meshgrid(*bit_axes, indexing="ij")]
