"""The public forecasts of a finite key. They broadcast like the other array functions."""

import functools
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from gridscan._errors import InputError
from gridscan.arrays.broadcasting import COSTLY
from gridscan.arrays.checks import Arrays
from gridscan.kernels.model.conventions import Coarseness
from gridscan.protocol.dispatch import fill_rates
from gridscan.protocol.evaluation import apply_request, as_dataset, map_rates
from gridscan.protocol.finite import DEFAULT_EPSILON, NOT_WITH_THREE_BASES, Size
from gridscan.protocol.many_parties import apply_to_patterns
from gridscan.protocol.points import Points
from gridscan.protocol.request import Names, Request
from gridscan.protocol.steps import StepsLike
from gridscan.protocol.variables import FINITE_VARIABLES

if TYPE_CHECKING:
    import xarray as xr


def finite_key(
    s1: Any,
    s2: Any,
    s3: Any,
    s4: Any,
    rounds: Any,
    steps: StepsLike = "B",
    f: float = 1.0,
    *,
    epsilon: Any = DEFAULT_EPSILON,
    x_tests: Any = None,
    z_tests: Any = None,
    variables: Names = tuple(FINITE_VARIABLES),
    bound: str = "paper",
    y_errors: None = None,
    threads: int | None = None,
) -> "xr.Dataset":
    """A forecast of the key from so many sifted `rounds`, secure against general attacks.

    Every count takes its expected value, and tests that are not given are chosen for the longest
    key. The Dataset has `key_length`, `key_per_round`, `x_tests`, `z_tests`, `survivors`,
    `phase_error_bound` and `min_rounds`, the fewest rounds that give a key with the best tests. The
    last takes most of the time, and `variables` can leave it out. The limits are 1e18 rounds and an
    `epsilon` of 1e-30. P-steps, `y_errors` and the entropy `bound` are refused.

    >>> int(finite_key(0.1, 0.1, 0.1, 0.1, 1e6, x_tests=100_000, z_tests=40_000).key_length)
    46472
    """
    if y_errors is not None:
        raise InputError(NOT_WITH_THREE_BASES)
    request = Request.for_rates(steps, f, variables, bound=bound, size=Size())
    inputs = {"s1": s1, "s2": s2, "s3": s3, "s4": s4} | _sizes(rounds, epsilon, x_tests, z_tests)
    compute = functools.partial(_compute, request)
    return as_dataset(apply_request(compute, inputs, request, threads), request)


def conference_key(
    s1: Any,
    patterns: Any,
    rounds: Any,
    steps: StepsLike = "B",
    f: float = 1.0,
    *,
    epsilon: Any = DEFAULT_EPSILON,
    x_tests: Any = None,
    z_tests: Any = None,
    variables: Names = tuple(FINITE_VARIABLES),
    bound: str = "paper",
    threads: int | None = None,
) -> "xr.Dataset":
    """`finite_key` for 2 to 12 parties, with `patterns` as for `conference_rate`.

    >>> int(conference_key(0.05, [0.95, 0.05], 1e6, "none", f=1.1).key_length)
    336719
    """
    request = Request.for_rates(steps, f, variables, bound=bound, size=Size())
    for name in (name for name, each in request.variables.items() if not each.per_sequence):
        raise InputError(f"conference_key has no {name}; see evaluate")
    inputs = {"s1": s1, "patterns": patterns} | _sizes(rounds, epsilon, x_tests, z_tests)
    return as_dataset(apply_to_patterns(request, inputs, threads), request)


def _sizes(rounds: Any, epsilon: Any, x_tests: Any, z_tests: Any) -> dict[str, Any]:
    tests = {"x_tests": x_tests, "z_tests": z_tests}
    return {"rounds": rounds, "epsilon": epsilon} | {
        n: t for n, t in tests.items() if t is not None
    }


def _compute(request: Request, inputs: dict[str, Any], threads: int | None) -> Arrays:
    def fill(columns: list[Any], coarse: Coarseness, out: Arrays) -> bool:
        s1, s2, s3, s4, *sizes = columns
        size = Size.checked(**dict(zip(list(inputs)[4:], sizes, strict=True)))
        return fill_rates(Points(s1, s2, s3, s4, coarse), replace(request, size=size), out)

    return map_rates(fill, request.allocate, inputs, threads, COSTLY)
