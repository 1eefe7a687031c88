"""The jobs over error rates: what they share, a scan, and a surface of thresholds."""

from collections.abc import Iterator, Mapping, Sequence
from types import MappingProxyType
from typing import Any, ClassVar, Self

import numpy as np
import xarray as xr

from gridscan._errors import InputError
from gridscan.arrays.checks import Arrays
from gridscan.evaluation.answer import is_quick
from gridscan.evaluation.on_grids import answer_on_grid
from gridscan.evaluation.points import Points
from gridscan.evaluation.workload import (
    least_points_of_a_scan,
    least_points_of_a_surface,
    optimises_each_threshold,
    tries_many_sequences,
)
from gridscan.question.asking import ask_on_grid
from gridscan.question.options import OPTIONS, PAPERS_METHOD
from gridscan.question.question import Purpose, Question
from gridscan.question.settings import RATE_AXES, SETTING_AXES, Axis
from gridscan.question.variables import FINITE_VARIABLES, OF_THREE_PARTIES, POINT_VARIABLES
from gridscan.scans.blocks import Blocks
from gridscan.scans.in_memory import as_dataset
from gridscan.scans.job import Job
from gridscan.scans.provenance import Spec, command_line


class RateJob(Job):
    """A question, asked at every point of a grid."""

    purpose: ClassVar[Purpose]
    axis_meanings: Mapping[str, Axis] = SETTING_AXES | RATE_AXES
    usual_settings: ClassVar = {"f": 1.0, **PAPERS_METHOD, "parties": 3}

    def __init__(self, grid: Mapping[str, Any], question: Question, dtype: Any = "float64") -> None:
        self.question = question
        self.variables, self.sequences = question.variables, question.sequences
        super().__init__(grid, dtype, **question.job_spec())
        if "s1" in self.axis_meanings and "s1" not in self.axes:
            raise InputError(f"a {self.kind} needs a grid with an s1 axis")
        if self.settings["parties"] != 3 and "sz" not in self.axes:
            raise InputError(
                "s2, s3 and s4 are the rates of three parties; for any other number, give the grid "
                "the axis sz, on which all error patterns are equally likely"
            )

    @classmethod
    def from_spec(cls, grid: Mapping[str, Any], dtype: Any = "float64", **settings: Any) -> Self:
        return cls(grid, ask_on_grid(purpose=cls.purpose, **settings), dtype)

    def coordinates(self) -> dict[str, Any]:
        return super().coordinates() | self.question.steps_coordinates()

    def fill(self, axes: Sequence[np.ndarray], out: Arrays) -> None:
        rate_axes = dict(zip(self.axes, axes, strict=True))
        setting_axes = {name: rate_axes.pop(name) for name in self.varied}
        s1 = rate_axes.pop("s1", np.empty(0))
        bit_axes = list(rate_axes.values())
        points = crossed(s1, bit_axes)

        inner_axes = len(axes) - len(setting_axes)
        for question, part in at_each_setting(self.question, setting_axes, out, inner_axes):
            own_points = points._replace(parties=question.parties or 3)
            answer_on_grid(question, own_points, in_columns(part, len(bit_axes)))


def at_each_setting(
    question: Question, setting_axes: Arrays, out: Arrays, inner_axes: int
) -> Iterator[tuple[Question, Arrays]]:
    """The question for each combination of the settings, and its part of the arrays.

    In every array, the settings' axes come just before the last `inner_axes`.
    """
    whole = [slice(None)] * inner_axes
    for index in np.ndindex(*map(len, setting_axes.values())):
        positions = zip(setting_axes.items(), index, strict=True)
        values = {name: axis[position].item() for (name, axis), position in positions}
        part = {name: array[..., *index, *whole] for name, array in out.items()}
        yield question.at(**values), part


def crossed(s1: np.ndarray, bit_axes: Sequence[np.ndarray]) -> Points:
    """Every s1 with a column for every combination of the bit-error axes, or of sz alone."""
    meshes = [mesh.ravel() for mesh in np.meshgrid(*bit_axes, indexing="ij")]
    s2, s3, s4 = meshes if len(meshes) == 3 else meshes * 3
    return Points(s1, s2, s3, s4, crossed=True)


def in_columns(out: Arrays, merged: int) -> Arrays:
    """Views in which the last few axes are `merged`, as they can be in any planned block."""
    views = {n: array.reshape(*array.shape[: array.ndim - merged], -1) for n, array in out.items()}
    assert all(np.may_share_memory(views[name], out[name]) for name in out)
    return views


class Scan(RateJob):
    kind = "scan"
    purpose = "rates"
    apart = ("case",)
    rows = 128  # enough values of s1 to pay for the work that they share

    def __init__(self, grid: Mapping[str, Any], question: Question, dtype: Any = "float64") -> None:
        self.quick = is_quick(question, question.variables)
        self.searches = tries_many_sequences(question)
        super().__init__(grid, question, dtype)

    @property
    def least_points(self) -> int:
        return least_points_of_a_scan(self.question)

    def blocks_in_memory(self, threads: int) -> Blocks:
        if self.question.bound != "entropy" or self.question.size or self.searches:
            return super().blocks_in_memory(threads)
        # Each block has as many columns as it can, since their permutations share a gain.
        return Blocks.plan(
            self.shape, self.bytes_per_point, 1, self._share(threads), len(self.varied)
        )

    def spec_at(self, point: Mapping[str, Any]) -> Spec:
        """One point is cheap, so it gets every variable of its sequence as well."""
        spec = super().spec_at(point)
        usual = [name for name in POINT_VARIABLES if name not in OF_THREE_PARTIES]
        more = POINT_VARIABLES if spec.get("parties", 3) == 3 else usual
        return spec | {"variables": list(dict.fromkeys([*self.variables, *more]))}

    def commands_at(self, point: Mapping[str, Any]) -> list[str]:
        """`rate` prints its answer, but has neither other numbers of parties nor every variable."""
        options = self.options_at(point) | {"variables": list(self.variables)}
        scan = command_line("scan", options)
        if "parties" in options:
            return [scan]
        rates = [options.get(name, options.get("sz")) for name in ("s1", "s2", "s3", "s4")]
        # An option that affects only a variable of a scan is of no use to `rate`.
        without_variables = self.question.asking([])
        of_use = [name for name, option in OPTIONS.items() if option.affects(without_variables)]
        taken = ["steps", "f", *of_use, "y_errors"]
        printed = {*POINT_VARIABLES, "exact_here"}
        if self.question.counts_rounds:
            taken += ["rounds", "epsilon"]
            printed.update(FINITE_VARIABLES)
        if self.question.sequences.best:
            printed.add("best_steps")
        settings = {name: options[name] for name in taken if name in options}
        rate = command_line(" ".join(["rate", *map(str, rates)]), settings)
        return [rate] if printed.issuperset(self.variables) else [rate, scan]

    def asymptotes(self) -> Mapping[str, xr.DataArray]:
        return limit_of_many_rounds(self, self.question)


def limit_of_many_rounds(scan: Job, question: Question) -> Mapping[str, xr.DataArray]:
    if "rounds" not in scan.settings or question.sequences.best:
        return {}
    # An option that affects only this scan's own variables is of no use to the limit.
    unused = OPTIONS.keys() - question.asking([]).option_spec.keys()
    dropped = {"rounds", "epsilon", "dtype", *unused}
    same = {name: each for name, each in scan.spec.items() if name not in dropped}
    same["variables"] = "net_rate"
    limit = as_dataset(scan.like(same), lazy=True)[scan.name_in_dataset("net_rate")]
    rounds = scan.settings["rounds"]
    if (axis := scan.name_in_dataset("rounds")) in scan.axes:
        rounds = xr.DataArray(scan.axes[axis], {axis: scan.axes[axis]})
    limits = {"key_per_round": limit, "key_length": limit * rounds}
    return {scan.name_in_dataset(name): each for name, each in limits.items()}


class Surface(RateJob):
    kind = "surface"
    purpose = "thresholds"
    axis_meanings = MappingProxyType(
        {name: axis for name, axis in RateJob.axis_meanings.items() if name != "s1"}
    )

    @property
    def least_points(self) -> int:
        return least_points_of_a_surface(self.question)

    def blocks_in_memory(self, threads: int) -> Blocks:
        usual = super().blocks_in_memory(threads)
        if "s4" not in self.axes or not optimises_each_threshold(self.question):
            return usual
        # Cut across s4, so that each block holds both columns of a mirror pair.
        *settings, s2, s3, s4 = self.shape
        *outer, s4, s2, s3 = self._plan((*settings, s4, s2, s3), len(usual)).chunks
        return Blocks(self.shape, (*outer, s2, s3, s4))

    def fill(self, axes: Sequence[np.ndarray], out: Arrays) -> None:
        """By way of a copy if the block is cut across s4, since its columns then lie apart."""
        whole = {name: np.ascontiguousarray(array) for name, array in out.items()}
        super().fill(axes, whole)
        for name, array in out.items():
            if whole[name] is not array:
                array[...] = whole[name]
