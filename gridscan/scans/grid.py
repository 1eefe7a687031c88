"""A grid of error rates, held as its axes."""

from __future__ import annotations

import math
from types import MappingProxyType

import numpy as np

from gridscan._errors import InputError
from gridscan.arrays.checks import whole_number
from gridscan.question.axes import MAX_AXIS_LENGTH, AxisLike, axis_spec, parse_axis


class Grid:
    """Every combination of the values along some axes of error rates.

    An axis is one value, an array, a comma-separated list, "START:STOP:COUNT" with both ends
    included, or "START:STOP:COUNT:log" for equal ratios. Values lie from 0 to 0.5, and in text they
    may be fractions or percentages.

    Parameters
    ----------
    s1 : axis_like, optional
        Phase error rates. A surface needs none.
    s2, s3, s4 : axis_like, optional
        Bit error rates of the pairs A-B, A-C and B-C.
    sz : axis_like, optional
        One bit error rate for every pair, in place of `s2`, `s3` and `s4`.

    Raises
    ------
    InputError
        If an axis is invalid or missing, or if `sz` is given with one of those that it replaces.

    Examples
    --------
    >>> Grid(s1="0:0.5:501", sz="1/60,5%").shape
    (501, 2)
    """

    def __init__(
        self,
        s1: AxisLike | None = None,
        s2: AxisLike | None = None,
        s3: AxisLike | None = None,
        s4: AxisLike | None = None,
        *,
        sz: AxisLike | None = None,
    ) -> None:
        given = {"s1": s1, "s2": s2, "s3": s3, "s4": s4, "sz": sz}
        missing = [name for name in ("s2", "s3", "s4") if given[name] is None]
        if sz is not None and len(missing) < 3:
            raise InputError("sz stands for s2 = s3 = s4, so it cannot be given with any of them")
        if sz is None and missing:
            raise InputError(f"the grid has no {', '.join(missing)}; give s2, s3 and s4, or sz")
        self._axes = {n: parse_axis(axis, n) for n, axis in given.items() if axis is not None}

    @classmethod
    def cube(cls, points: int = 31) -> Grid:
        """Make the grid with the same values from 0 to 1/2 on each of the four axes.

        Parameters
        ----------
        points : int, default 31
            Number of values on each axis. The paper's census has 31.

        Returns
        -------
        Grid
            The grid, which has ``points**4`` points.

        Examples
        --------
        >>> Grid.cube(31).size
        923521
        """
        return cls(*[full_axis(points)] * 4)

    @property
    def axes(self) -> MappingProxyType[str, np.ndarray]:
        """The values along each axis, in the order of a dataset's dimensions."""
        return MappingProxyType(self._axes)

    @property
    def shape(self) -> tuple[int, ...]:
        """The length of each axis."""
        return tuple(len(values) for values in self._axes.values())

    @property
    def size(self) -> int:
        """The number of points."""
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
