"""What the jobs over error rates share."""

from collections.abc import Mapping, Sequence
from typing import Any, ClassVar, Self

import numpy as np

from gridscan._errors import InputError
from gridscan.arrays.checks import Arrays
from gridscan.engine.job import Job
from gridscan.question.asking import ask_on_grid
from gridscan.question.options import PAPERS_METHOD
from gridscan.question.question import Purpose, Question
from gridscan.question.settings import RATE_AXES, SETTING_AXES
from gridscan.solve.on_grids import answer_on_grid
from gridscan.solve.points import Points


class RateJob(Job):
    """A question, asked at every point of a grid."""

    purpose: ClassVar[Purpose]
    axis_meanings = SETTING_AXES | RATE_AXES
    usual_settings: ClassVar = {"f": 1.0, **PAPERS_METHOD, "parties": 3}

    def __init__(self, grid: Mapping[str, Any], question: Question, dtype: Any = "float64") -> None:
        self.question = question
        self.variables, self.sequences = question.variables, question.sequences
        super().__init__(grid, dtype, **question.job_spec())
        if "s1" in self.axis_meanings and "s1" not in self.axes:
            raise InputError(f"a {self.kind} needs a grid with an s1 axis")
        if "parties" in self.settings and "sz" not in self.axes:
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
        all_rates = [slice(None)] * len(rate_axes)
        s1 = rate_axes.pop("s1", np.empty(0))
        bit_axes = list(rate_axes.values())
        points = crossed(s1, bit_axes)

        for index in np.ndindex(*map(len, setting_axes.values())):
            positions = zip(setting_axes.items(), index, strict=True)
            values = {name: axis[position].item() for (name, axis), position in positions}
            question = self.question.at(**values)
            part = {name: array[..., *index, *all_rates] for name, array in out.items()}
            own_points = points._replace(parties=question.parties or 3)
            answer_on_grid(question, own_points, in_columns(part, bit_axes))


def crossed(s1: np.ndarray, bit_axes: Sequence[np.ndarray]) -> Points:
    """Every s1 with a column for every combination of the bit-error axes, or of sz alone."""
    meshes = [mesh.ravel() for mesh in np.meshgrid(*bit_axes, indexing="ij")]
    s2, s3, s4 = meshes if len(meshes) == 3 else meshes * 3
    return Points(s1, s2, s3, s4, crossed=True)


def in_columns(out: Arrays, bit_axes: Sequence[np.ndarray]) -> Arrays:
    """Views in which the bit-error axes are merged, as they can be in any planned block."""
    views = {n: array.reshape(*array.shape[: -len(bit_axes)], -1) for n, array in out.items()}
    assert all(np.may_share_memory(views[name], out[name]) for name in out)
    return views
