"""A grid of error rates, held as its axes."""

import math
from types import MappingProxyType
from typing import Any

import numpy as np

from gridscan._errors import InputError
from gridscan.arrays.checks import whole_number
from gridscan.engine.axes import MAX_AXIS_LENGTH, axis_spec, parse_axis


class Grid:
    """Every combination of the axes s1, s2, s3 and s4, or of s1 and sz, which sets s2 = s3 = s4.

    An axis is `START:STOP:COUNT`, `START:STOP:COUNT:log`, a comma-separated list, one value or an
    array. A surface needs no s1.

    >>> Grid(s1="0:0.5:501", sz="1/60,5%").shape
    (501, 2)
    """

    def __init__(
        self, s1: Any = None, s2: Any = None, s3: Any = None, s4: Any = None, *, sz: Any = None
    ) -> None:
        given = {"s1": s1, "s2": s2, "s3": s3, "s4": s4, "sz": sz}
        missing = [name for name in ("s2", "s3", "s4") if given[name] is None]
        if sz is not None and len(missing) < 3:
            raise InputError("sz stands for s2 = s3 = s4, so it cannot be given with any of them")
        if sz is None and missing:
            raise InputError(f"the grid has no {', '.join(missing)}; give s2, s3 and s4, or sz")
        self._axes = {n: parse_axis(axis, n) for n, axis in given.items() if axis is not None}

    @classmethod
    def cube(cls, points: int = 31) -> "Grid":
        """The grid with `points` values from 0 to 1/2 on each of the four axes."""
        return cls(*[full_axis(points)] * 4)

    @property
    def axes(self) -> MappingProxyType[str, np.ndarray]:
        """The values along each axis, in the order of a dataset's dimensions."""
        return MappingProxyType(self._axes)

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(values) for values in self._axes.values())

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Grid) and self._specs() == other._specs()

    def __hash__(self) -> int:
        return hash(self._specs())

    def __repr__(self) -> str:
        return f"Grid({', '.join(f'{name}={spec!r}' for name, spec in self._specs())})"

    def _specs(self) -> tuple[tuple[str, str], ...]:
        return tuple((name, axis_spec(values)) for name, values in self._axes.items())


def axes_of(grid: Grid) -> MappingProxyType[str, np.ndarray]:
    if not isinstance(grid, Grid):
        raise InputError(f"expected a Grid, such as Grid.cube(31), not {type(grid).__name__}")
    return grid.axes


def full_axis(points: int) -> str:
    return f"0:0.5:{whole_number(points, 'the points per axis', 2, MAX_AXIS_LENGTH)}"
