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
from gridscan.protocol.dispatch import fill_grid
from gridscan.protocol.finite import DEFAULT_EPSILON, NOT_WITH_THREE_BASES, Size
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
        three = is_three(parties)
        if variables is DEFAULT_VARIABLES and (rounds is not None or not three):
            variables = "rate" if rounds is None else "key_length,key_per_round"
        names = parse_variables(variables, 0)
        finite = names.keys() & FINITE_VARIABLES.keys()
        if rounds is None and (sized := sorted(finite - {"min_rounds"})):
            raise InputError(f"{sized[0]} needs a number of rounds")
        if rounds is not None and not finite:
            raise InputError("rounds changes none of these variables; add key_length or its like")
        if finite and y_errors is not None:
            raise InputError(NOT_WITH_THREE_BASES)
        request = Request.for_rates(steps, 1.0, names, max_steps, bound, Size() if finite else None)
        settings = finite_settings(rounds, epsilon) if finite else {}
        super().__init__(
            grid, request, f, parties, dtype=dtype, variables=sorted(names), **settings
        )
        of_three = [name for name in ("case", *Y_NAMES) if name in request.variables]
        if not three and (of_three or y_errors is not None):
            raise InputError(f"{[*of_three, 'y_errors'][0]} exists for three parties only")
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
        same = {
            name: self.spec[name] for name in ("grid", "steps", "f", "parties") if name in self.spec
        }
        limit = as_dataset(Scan(**same, variables="net_rate"), True, None, None).net_rate
        rounds = self.axes.get("rounds", self.settings["rounds"])
        rounds = xr.DataArray(rounds, {"rounds": rounds}) if "rounds" in self.axes else rounds
        return {"key_per_round": limit, "key_length": limit * rounds}

    def fill_rates(self, points: Points, request: Request, out: Arrays) -> None:
        fill_grid(points, self.settings.get("y_errors", ()), request, out)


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
    job = Scan(
        axes_of(grid),
        steps,
        f,
        variables,
        max_steps,
        y_errors,
        bound,
        parties,
        rounds,
        epsilon,
        dtype,
    )
    return as_dataset(job, lazy, chunks, threads)
