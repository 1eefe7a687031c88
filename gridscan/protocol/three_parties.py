"""The public array functions for three parties.

They broadcast like ufuncs over scalars, arrays, Series and DataArrays, and lazy input stays lazy.
Several sequences add a first axis, `steps`. A rate outside its range gives NaN and one warning.
"""

import functools
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

from gridscan._errors import InputError
from gridscan.arrays.broadcasting import QUICK, USUAL
from gridscan.arrays.checks import Arrays
from gridscan.kernels.model.conventions import Coarseness
from gridscan.protocol.best_sequence import sequence_names
from gridscan.protocol.dispatch import fill_rates, is_quick
from gridscan.protocol.evaluation import apply_request, as_dataset, map_rates
from gridscan.protocol.points import Points
from gridscan.protocol.request import DEFAULT_SEARCH_DEPTH, Names, Request
from gridscan.protocol.s1_threshold import fill_thresholds
from gridscan.protocol.shortcut import one_point
from gridscan.protocol.steps import StepsLike
from gridscan.protocol.variables import DEFAULT_VARIABLES, SEARCH_VARIABLES, Y_NAMES, describe

if TYPE_CHECKING:
    import xarray as xr

Rates = Any  # a number, list, array or DataArray


def compute_rates(request: Request, inputs: dict[str, Any], threads: int | None = None) -> Arrays:
    """The request's variables as plain arrays, from s1..s4 or s1..s7."""

    def fill(columns: list[Any], coarse: Coarseness, out: Arrays) -> bool:
        s1, s2, s3, s4, *y_errors = columns
        return fill_rates(Points(s1, s2, s3, s4, coarse, False, tuple(y_errors)), request, out)

    quick = is_quick(request, request.variables, three_bases=len(inputs) > 4)
    return map_rates(fill, request.allocate, inputs, threads, QUICK if quick else USUAL)


def _compute_thresholds(request: Request, inputs: dict[str, Any], threads: int | None) -> Arrays:
    def fill(columns: list[Any], coarse: Coarseness, out: Arrays) -> bool:
        s2, s3, s4 = columns
        return fill_thresholds(Points(s2[:0], s2, s3, s4, coarse), request, out)

    return map_rates(fill, request.allocate, inputs, threads)


def _results(
    request: Request, rates: Sequence[Rates], y_errors: Iterable[Rates] | None, threads: int | None
) -> dict[str, Any]:
    inputs = dict(zip(("s1", "s2", "s3", "s4"), rates, strict=True))
    if y_errors is not None:
        try:
            inputs |= dict(zip(Y_NAMES, y_errors, strict=True))
        except (TypeError, ValueError):
            raise InputError("y_errors must be the three rates (s5, s6, s7)") from None
    return apply_request(functools.partial(compute_rates, request), inputs, request, threads)


def key_rate(
    s1: Rates,
    s2: Rates,
    s3: Rates,
    s4: Rates,
    steps: StepsLike = "B",
    f: float = 1.0,
    *,
    y_errors: Iterable[Rates] | None = None,
    bound: str = "paper",
    threads: int | None = None,
) -> Any:
    """Asymptotic key bits per surviving round: negative with no key, NaN where unphysical.

    With `y_errors=(s5, s6, s7)` the state is known; without, the eavesdropper chooses them.
    `bound="entropy"` never gives less than the paper's bound, but does not allow P-steps.

    >>> print(f"{key_rate(0.2, 0.2, 0.2, 0.2, steps='B5'):.3e}")
    1.867e-24
    """
    usual = y_errors is None and threads is None and bound == "paper"
    if usual and (rate := one_point(s1, s2, s3, s4, steps, f)) is not None:
        return rate
    request = Request.for_rates(steps, f, "rate", bound=bound)
    return _results(request, (s1, s2, s3, s4), y_errors, threads)["rate"]


def classify(s1: Rates, s2: Rates, s3: Rates, s4: Rates, *, threads: int | None = None) -> Any:
    """The paper's case, 1 to 8, or 0 where unphysical.

    >>> classify([0.05, 0.45], 0.1, 0.2, [[0.3], [0.4]]).tolist()
    [[1, 7], [0, 0]]
    """
    return _results(Request.for_rates("none", 1, "case"), (s1, s2, s3, s4), None, threads)["case"]


def worst_case(
    s1: Rates, s2: Rates, s3: Rates, s4: Rates, *, threads: int | None = None
) -> tuple[Any, Any, Any]:
    """The (s5, s6, s7) that leave the least key, after any number of B-steps.

    >>> [round(float(rate), 12) for rate in worst_case(0.1, 0.03, 0.04, 0.05)]
    [0.13, 0.14, 0.15]
    """
    results = _results(Request.for_rates("none", 1, Y_NAMES), (s1, s2, s3, s4), None, threads)
    return results["s5"], results["s6"], results["s7"]


def phase_threshold(
    s2: Rates,
    s3: Rates,
    s4: Rates,
    steps: StepsLike = "B",
    f: float = 1.0,
    *,
    bound: str = "paper",
    threads: int | None = None,
) -> Any:
    """The s1 below which there is a key, to 1e-9; 0 where no s1 gives one. `Binf` is allowed.

    >>> print(f"{phase_threshold(0.1, 0.1, 0.1, steps='Binf'):.6f}")
    0.321922
    """
    request = Request.for_thresholds(steps, f, bound)
    compute = functools.partial(_compute_thresholds, request)
    return apply_request(compute, {"s2": s2, "s3": s3, "s4": s4}, request, threads)["s1_max"]


def evaluate(
    s1: Rates,
    s2: Rates,
    s3: Rates,
    s4: Rates,
    steps: StepsLike = "B",
    f: float = 1.0,
    variables: Names = DEFAULT_VARIABLES,
    *,
    y_errors: Iterable[Rates] | None = None,
    max_steps: int = DEFAULT_SEARCH_DEPTH,
    bound: str = "paper",
    threads: int | None = None,
) -> "xr.Dataset":
    """A Dataset of the chosen variables, computing only those.

    >>> evaluate(0.2, 0.2, 0.2, 0.2, steps="B4,B5,B12", variables="has_key").has_key.values
    array([False,  True,  True])
    """
    request = Request.for_rates(steps, f, variables, max_steps, bound)
    results = _results(request, (s1, s2, s3, s4), y_errors, threads)
    return as_dataset(results, request, known_state=y_errors is not None)


def best_steps(
    s1: Rates,
    s2: Rates,
    s3: Rates,
    s4: Rates,
    max_steps: int = DEFAULT_SEARCH_DEPTH,
    f: float = 1.0,
    *,
    y_errors: Iterable[Rates] | None = None,
    threads: int | None = None,
) -> "xr.Dataset":
    """Search every order of up to `max_steps` steps (at most 12) for the highest net rate.

    The Dataset holds `best_steps` (empty text with no key), `net_rate`, `exact` (false for a lower
    bound) and `min_b_steps` (-1 where no number of B-steps yields a key, -2 where unphysical).

    >>> best = best_steps(0.0925, 0.246, 0.279, 0.146)
    >>> best.best_steps.item(), best.exact.item(), best.min_b_steps.item()
    ('B2PB', False, 3)
    """
    import xarray as xr

    options: dict[str, Any] = {"y_errors": y_errors, "max_steps": max_steps, "threads": threads}
    found = evaluate(s1, s2, s3, s4, "none", f, (*SEARCH_VARIABLES, "min_b_steps"), **options)
    names = xr.apply_ufunc(
        sequence_names, found.best_steps, dask="parallelized", output_dtypes=["U12"]
    )
    names.attrs = describe(found.best_steps.long_name)
    found = found.assign(best_steps=names).drop_vars(["steps", "exact"], errors="ignore")
    return found.rename(best_net_rate="net_rate", best_exact="exact")
