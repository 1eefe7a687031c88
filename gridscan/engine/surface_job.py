"""A surface: the threshold in s1 over a grid of bit error rates."""

from collections.abc import Mapping, Sequence
from typing import Any, ClassVar

import numpy as np
import xarray as xr

from gridscan.arrays.checks import Arrays
from gridscan.engine.grid import Grid, axes_of
from gridscan.engine.in_memory import Chunks, as_dataset
from gridscan.engine.rate_job import RateJob, crossed, in_columns
from gridscan.protocol.request import Request
from gridscan.protocol.s1_threshold import fill_thresholds
from gridscan.protocol.steps import StepsLike
from gridscan.protocol.variables import RATE_AXES


class Surface(RateJob):
    kind = "surface"
    axis_meanings: ClassVar = {name: axis for name, axis in RATE_AXES.items() if name != "s1"}

    def __init__(
        self, grid: Mapping[str, Any], steps: StepsLike, f: float, dtype: Any = "float64"
    ) -> None:
        super().__init__(grid, Request.for_thresholds(steps, f), dtype=dtype)

    def fill(self, axes: Sequence[np.ndarray], out: Arrays) -> None:
        fill_thresholds(crossed(np.empty(0), axes), self.request, in_columns(out, axes))


def surface(
    grid: Grid,
    steps: StepsLike = "B",
    f: float = 1.0,
    *,
    lazy: bool = True,
    dtype: Any = "float64",
    chunks: Chunks = None,
    threads: int | None = None,
) -> xr.Dataset:
    """The threshold `s1_max` over a grid's bit-error axes. The options are those of `scan`.

    >>> surface(Grid(sz="0:0.5:51"), steps="B0..B5").s1_max.shape
    (6, 51)
    """
    return as_dataset(Surface(axes_of(grid), steps, f, dtype), lazy, chunks, threads)
