"""A surface: the threshold in s1 over a grid of bit error rates."""

from collections.abc import Mapping
from typing import Any, ClassVar

import xarray as xr

from gridscan.arrays.checks import Arrays
from gridscan.engine.grid import Grid, axes_of
from gridscan.engine.in_memory import Chunks, as_dataset
from gridscan.engine.rate_job import RateJob, finite_settings
from gridscan.protocol.finite import DEFAULT_EPSILON, Size, refuse_unused_epsilon
from gridscan.protocol.points import Points
from gridscan.protocol.request import Request
from gridscan.protocol.s1_threshold import fill_thresholds
from gridscan.protocol.steps import StepsLike


class Surface(RateJob):
    kind = "surface"
    axis_meanings: ClassVar = {n: axis for n, axis in RateJob.axis_meanings.items() if n != "s1"}

    def __init__(
        self,
        grid: Mapping[str, Any],
        steps: StepsLike,
        f: Any,
        bound: str = "paper",
        parties: Any = 3,
        rounds: Any = None,
        epsilon: Any = DEFAULT_EPSILON,
        dtype: Any = "float64",
    ) -> None:
        if rounds is None:
            refuse_unused_epsilon(epsilon)
        settings = {} if rounds is None else finite_settings(rounds, epsilon)
        request = Request.for_thresholds(steps, 1.0, bound, Size() if settings else None)
        super().__init__(grid, request, f, parties, dtype=dtype, **settings)

    def fill_rates(self, points: Points, request: Request, out: Arrays) -> None:
        fill_thresholds(points, request, out)


def surface(
    grid: Grid,
    steps: StepsLike = "B",
    f: Any = 1.0,
    *,
    lazy: bool = True,
    bound: str = "paper",
    parties: Any = 3,
    rounds: Any = None,
    epsilon: Any = DEFAULT_EPSILON,
    dtype: Any = "float64",
    chunks: Chunks = None,
    threads: int | None = None,
) -> xr.Dataset:
    """The threshold `s1_max` over a grid's bit-error axes. The options are those of `scan`.

    >>> surface(Grid(sz="0:0.5:51"), steps="B0..B5").s1_max.shape
    (6, 51)
    """
    return as_dataset(
        Surface(axes_of(grid), steps, f, bound, parties, rounds, epsilon, dtype),
        lazy,
        chunks,
        threads,
    )
