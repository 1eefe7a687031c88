"""What the jobs over error rates share."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from gridscan._errors import InputError
from gridscan.arrays.checks import Arrays
from gridscan.engine.job import Job
from gridscan.protocol.points import Points
from gridscan.protocol.request import Request
from gridscan.protocol.variables import RATE_AXES, steps_coordinates


class RateJob(Job):
    axis_meanings = RATE_AXES

    def __init__(self, grid: Mapping[str, Any], request: Request, **settings: Any) -> None:
        self.request, self.variables, self.sequences = request, request.variables, request.sequences
        names = request.sequences.names
        steps = names if request.sequences.listed else names[0]
        super().__init__(grid, steps=steps, f=request.f, **settings)
        if "s1" in self.axis_meanings and "s1" not in self.axes:
            raise InputError(f"a {self.kind} needs a grid with an s1 axis")
        if repeated := [name for name in names if names.count(name) > 1]:
            raise InputError(f"the steps {repeated[0]} are listed more than once")

    def coordinates(self) -> dict[str, Any]:
        steps = steps_coordinates(self.request.sequences, known_state="y_errors" in self.settings)
        return super().coordinates() | steps


def crossed(s1: np.ndarray, bit_axes: Sequence[np.ndarray]) -> Points:
    """Every s1 with a column for every combination of the bit-error axes, or of sz alone."""
    meshes = [mesh.ravel() for mesh in np.meshgrid(*bit_axes, indexing="ij")]
    s2, s3, s4 = meshes if meshes[1:] else meshes * 3
    return Points(s1, s2, s3, s4, crossed=True)


def in_columns(out: Arrays, bit_axes: Sequence[np.ndarray]) -> Arrays:
    """Views in which the bit-error axes are merged, as they can be in any planned block."""
    views = {n: array.reshape(*array.shape[: -len(bit_axes)], -1) for n, array in out.items()}
    assert all(np.may_share_memory(views[name], out[name]) for name in out)
    return views
