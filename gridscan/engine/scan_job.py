"""A scan: variables at every point of a grid of error rates."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from gridscan._errors import InputError
from gridscan.arrays.checks import Arrays, as_real
from gridscan.engine.grid import Grid, axes_of
from gridscan.engine.in_memory import Chunks, as_dataset
from gridscan.engine.rate_job import RateJob, finite_settings, is_three
from gridscan.protocol.dispatch import fill_grid, is_quick
from gridscan.protocol.finite import (
    DEFAULT_EPSILON,
    NOT_WITH_THREE_BASES,
    Size,
    refuse_unused_epsilon,
)
from gridscan.protocol.points import Points
from gridscan.protocol.ranges import onto_bounds, out_of_range
from gridscan.protocol.request import DEFAULT_SEARCH_DEPTH, Names, Request
from gridscan.protocol.steps import StepsLike
from gridscan.protocol.variables import (
    DEFAULT_VARIABLES,
    FINITE_VARIABLES,
    SEARCH_VARIABLES,
    Y_NAMES,
    parse_variables,
)


class Scan(RateJob):
    kind = "scan"
    apart = ("case",)
    rows = 128  # enough values of s1 to pay for the work that they share

    def __init__(
        self,
        grid: Mapping[str, Any],
        steps: StepsLike,
        f: Any,
        variables: Names,
        max_steps: int = DEFAULT_SEARCH_DEPTH,
        y_errors: Sequence[float] | None = None,
        bound: str = "paper",
        parties: Any = 3,
        rounds: Any = None,
        epsilon: Any = DEFAULT_EPSILON,
        dtype: Any = "float64",
    ) -> None:
        names = _variables(variables, is_three(parties), rounds is not None)
        finite = any(name in FINITE_VARIABLES for name in names)
        if not finite:
            refuse_unused_epsilon(epsilon)
        if y_errors is not None and (finite or not is_three(parties)):
            raise InputError(
                NOT_WITH_THREE_BASES if finite else "y_errors is for three parties only"
            )
        request = Request.for_rates(steps, 1.0, names, max_steps, bound, Size() if finite else None)
        settings = {"variables": sorted(names)} | (
            finite_settings(rounds, epsilon) if finite else {}
        )
        super().__init__(grid, request, f, parties, dtype=dtype, **settings)
        self.quick = is_quick(request, request.variables, three_bases=y_errors is not None)
        if SEARCH_VARIABLES.keys() & request.variables.keys():
            self.settings["max_steps"] = request.max_steps
        if y_errors is not None:
            if (values := as_real("y_errors", y_errors)).shape != (3,):
                raise InputError("on a grid, y_errors must be the three numbers (s5, s6, s7)")
            for cause in out_of_range(dict(zip(Y_NAMES, values[:, np.newaxis], strict=True))):
                raise InputError(cause)
            self.settings["y_errors"] = onto_bounds("s5", values).tolist()

    def asymptotes(self) -> Mapping[str, xr.DataArray]:
        if "rounds" not in self.settings:
            return {}
        same = {n: each for n, each in self.spec.items() if n in ("grid", "steps", "f", "parties")}
        limit = as_dataset(Scan(**same, variables="net_rate"), True, None, None).net_rate
        rounds = self.axes.get("rounds", self.settings["rounds"])
        rounds = xr.DataArray(rounds, {"rounds": rounds}) if "rounds" in self.axes else rounds
        return {"key_per_round": limit, "key_length": limit * rounds}

    def fill_rates(self, points: Points, request: Request, out: Arrays) -> None:
        fill_grid(points, self.settings.get("y_errors", ()), request, out)


def _variables(variables: Names, three_parties: bool, with_rounds: bool) -> list[str]:
    if variables is DEFAULT_VARIABLES and (with_rounds or not three_parties):
        variables = "key_length,key_per_round" if with_rounds else "rate"
    names = list(parse_variables(variables, 0))
    for name in names:
        if name in ("case", *Y_NAMES) and not three_parties:
            raise InputError(f"{name} exists for three parties only")
        if name in FINITE_VARIABLES and name != "min_rounds" and not with_rounds:
            raise InputError(f"{name} needs a number of rounds")
    if with_rounds and FINITE_VARIABLES.keys().isdisjoint(names):
        raise InputError("rounds changes none of these variables; add key_length or its like")
    return names


def scan(
    grid: Grid,
    steps: StepsLike = "B",
    f: Any = 1.0,
    variables: Names = DEFAULT_VARIABLES,
    *,
    lazy: bool = True,
    max_steps: int = DEFAULT_SEARCH_DEPTH,
    y_errors: Sequence[float] | None = None,
    bound: str = "paper",
    parties: Any = 3,
    rounds: Any = None,
    epsilon: Any = DEFAULT_EPSILON,
    dtype: Any = "float64",
    chunks: Chunks = None,
    threads: int | None = None,
) -> xr.Dataset:
    """The chosen variables at every point of a grid.

    The Dataset is backed by Dask, in `chunks` if given (a length, or one for each axis by name).
    With `lazy=False` it is computed now, in place, on `threads`. With `dtype="float32"` real values
    are rounded once, and one that is too small for that keeps its sign as +/-1.4e-45.

    `f`, `parties`, `rounds` and `epsilon` may be axes. Other than three parties need a grid of s1
    and sz, on which all error patterns are equally likely, and have no `case`. With `rounds` the
    variables may be the forecasts of `finite_key`, and by default are the first two of those.

    >>> int((scan(Grid.cube(31), steps="B").rate > 0).sum())
    37122
    """
    settings = (y_errors, bound, parties, rounds, epsilon, dtype)
    job = Scan(axes_of(grid), steps, f, variables, max_steps, *settings)
    return as_dataset(job, lazy, chunks, threads)
