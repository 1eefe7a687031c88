"""Key rates at given error rates, and forecasts of finite keys.

These functions broadcast like ufuncs over numbers, arrays, Series and DataArrays, and return the
same kind of thing. Lazy input stays lazy.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Annotated, Any, Unpack, overload

import numpy as np
from numpy.typing import ArrayLike, NDArray

from gridscan.evaluation.on_arrays import (
    LikeTheInputs,
    Plain,
    answer_on_patterns,
    answer_on_rates,
    codes_as_text,
    dataset_of,
    named_rates,
    named_sizes,
    naming_the_best_steps,
    plain_rate,
)
from gridscan.question.asking import AT_EACH_POINT, Names, ask
from gridscan.question.docstrings import public
from gridscan.question.keywords import STEPS_OR_CANDIDATES
from gridscan.question.options import PAPERS_METHOD, BlockSearch, Parameter, Search
from gridscan.question.question import Question
from gridscan.question.settings import Y_NAMES
from gridscan.question.steps import StepsLike
from gridscan.question.variables import FINITE_VARIABLES, SEARCH_VARIABLES

if TYPE_CHECKING:
    import xarray as xr


_ROUNDS = Parameter("array_like", "Number of sifted rounds, tests included, from 1 to 1e18.")
_VARIABLES = Parameter(
    "str or list of str",
    "What to compute; by default all that `finite_key` lists. `min_rounds` takes most of the time. "
    "`has_key` says whether the key has at least one bit.",
)


class RateOptions(Search, total=False):
    y_errors: Iterable[ArrayLike] | None
    threads: int | None


@overload
def key_rate(
    s1: xr.DataArray,
    s2: ArrayLike,
    s3: ArrayLike,
    s4: ArrayLike,
    steps: StepsLike = ...,
    f: float = ...,
    **options: Unpack[RateOptions],
) -> xr.DataArray: ...
@overload
def key_rate(
    s1: Plain,
    s2: Plain,
    s3: Plain,
    s4: Plain,
    steps: StepsLike = ...,
    f: float = ...,
    **options: Unpack[RateOptions],
) -> NDArray[np.float64]: ...
@overload
def key_rate(
    s1: ArrayLike,
    s2: ArrayLike,
    s3: ArrayLike,
    s4: ArrayLike,
    steps: StepsLike = ...,
    f: float = ...,
    **options: Unpack[RateOptions],
) -> LikeTheInputs: ...
@public()
def key_rate(
    s1: ArrayLike,
    s2: ArrayLike,
    s3: ArrayLike,
    s4: ArrayLike,
    steps: StepsLike = "B",
    f: float = 1.0,
    **options: Unpack[RateOptions],
) -> LikeTheInputs | np.float64:
    """Compute the asymptotic key rate of three parties.

    Returns
    -------
    array_like
        Key bits for each round that survives the steps, as the kind of array that was given. It is
        negative where there is no key, and NaN where no state has these error rates.

    {Raises}

    {Warns}

    See Also
    --------
    evaluate : Other variables, such as the key for each original round.

    Examples
    --------
    >>> print(f"{key_rate(0.2, 0.2, 0.2, 0.2, steps='B5'):.3e}")
    1.867e-24
    """
    is_plain = not options or _are_defaults(options)
    if is_plain and (rate := plain_rate((s1, s2, s3, s4), steps, f)) is not None:
        return rate
    question, inputs, threads = _asked("rate", (s1, s2, s3, s4), steps=steps, f=f, **options)
    return answer_on_rates(question, inputs, threads)["rate"]


def _are_defaults(options: Mapping[str, Any]) -> bool:
    """`plain_rate` supports no option, and has no time to build a question."""
    for name, value in options.items():
        if not isinstance(value, str | None) or value != PAPERS_METHOD.get(name):
            return False
    return True


def _asked(
    variables: Names,
    rates: tuple[Any, Any, Any, Any],
    *,
    y_errors: Any = None,
    threads: Any = None,
    **asked: Any,
) -> tuple[Question, dict[str, Any], int | None]:
    question = ask(variables, bases=2 if y_errors is None else 3, **asked)
    return question, named_rates(*rates, y_errors), threads


@public()
def evaluate(
    s1: ArrayLike,
    s2: ArrayLike,
    s3: ArrayLike,
    s4: ArrayLike,
    steps: StepsLike = "B",
    f: float = 1.0,
    variables: Names = ("case", "rate"),
    **options: Unpack[RateOptions],
) -> xr.Dataset:
    """Compute chosen variables for three parties.

    Parameters
    ----------
    variables : str or list of str, default ("case", "rate")
        What to compute, such as `has_key`, `net_rate`, `reuse_rate` or `best_known_rate`.
        The manual's page on variables lists them all.

    Returns
    -------
    xarray.Dataset
        The variables, with the coordinates `steps` and `exact`. The latter is false for a sequence
        whose results are lower bounds. With ``steps="best"``, both vary from point to point, and
        `best_steps` names the sequence wherever there is a key.

    {Raises}

    {Warns}

    Examples
    --------
    >>> evaluate(0.2, 0.2, 0.2, 0.2, steps="B4,B5,B12", variables="has_key").has_key.values
    array([False,  True,  True])
    """
    question, inputs, threads = _asked(variables, (s1, s2, s3, s4), steps=steps, f=f, **options)
    question = naming_the_best_steps(question)
    return dataset_of(answer_on_rates(question, inputs, threads), question)


@public()
def best_steps(
    s1: ArrayLike,
    s2: ArrayLike,
    s3: ArrayLike,
    s4: ArrayLike,
    max_steps: int = 6,
    f: float = 1.0,
    *,
    y_errors: Iterable[ArrayLike] | None = None,
    threads: int | None = None,
    **options: Unpack[BlockSearch],
) -> xr.Dataset:
    """Search every order of B- and P-steps for the highest net rate.

    Returns
    -------
    xarray.Dataset
        `best_steps` is the sequence, or empty text where there is no key. `net_rate` is its key for
        each original Z round, and `exact` is false where that is a lower bound. `min_b_steps` is
        the fewest B-steps that yield a key: -1 if no number does, and -2 at an unphysical point.

    {Raises}

    {Warns}

    Examples
    --------
    >>> best = best_steps(0.0925, 0.246, 0.279, 0.146)
    >>> best.best_steps.item(), best.exact.item(), best.min_b_steps.item()
    ('B2PB', False, 3)
    """
    names, bases = [*SEARCH_VARIABLES, "min_b_steps"], 2 if y_errors is None else 3
    question = ask(names, steps="none", f=f, bases=bases, max_steps=max_steps, **options)
    results = answer_on_rates(question, named_rates(s1, s2, s3, s4, y_errors), threads)
    found = dataset_of(results, question).drop_vars(["steps", "exact"], errors="ignore")
    found["best_steps"] = codes_as_text(found["best_steps"])
    return found.rename(best_net_rate="net_rate", best_exact="exact")


@overload
def classify(
    s1: xr.DataArray, s2: ArrayLike, s3: ArrayLike, s4: ArrayLike, *, threads: int | None = ...
) -> xr.DataArray: ...
@overload
def classify(
    s1: Plain, s2: Plain, s3: Plain, s4: Plain, *, threads: int | None = ...
) -> NDArray[np.int8]: ...
@overload
def classify(
    s1: ArrayLike, s2: ArrayLike, s3: ArrayLike, s4: ArrayLike, *, threads: int | None = ...
) -> LikeTheInputs: ...
@public()
def classify(
    s1: ArrayLike, s2: ArrayLike, s3: ArrayLike, s4: ArrayLike, *, threads: int | None = None
) -> LikeTheInputs:
    """Find the case of the eavesdropper's best attack, as in the paper's Table I.

    Returns
    -------
    array_like of int8
        The case, from 1 to 8, or 0 where no state has these error rates.

    {Raises}

    Examples
    --------
    >>> classify([0.05, 0.45], 0.1, 0.2, [[0.3], [0.4]]).tolist()
    [[1, 7], [0, 0]]
    """
    return answer_on_rates(ask("case", steps="none"), named_rates(s1, s2, s3, s4), threads)["case"]


@overload
def worst_case(
    s1: xr.DataArray, s2: ArrayLike, s3: ArrayLike, s4: ArrayLike, *, threads: int | None = ...
) -> tuple[xr.DataArray, ...]: ...
@overload
def worst_case(
    s1: Plain, s2: Plain, s3: Plain, s4: Plain, *, threads: int | None = ...
) -> tuple[NDArray[np.float64], ...]: ...
@overload
def worst_case(
    s1: ArrayLike, s2: ArrayLike, s3: ArrayLike, s4: ArrayLike, *, threads: int | None = ...
) -> tuple[LikeTheInputs, ...]: ...
@public()
def worst_case(
    s1: ArrayLike, s2: ArrayLike, s3: ArrayLike, s4: ArrayLike, *, threads: int | None = None
) -> tuple[LikeTheInputs, ...]:
    """Find the Y error rates that leave the least key after any number of B-steps.

    Returns
    -------
    tuple of three array_like
        The error rates (s5, s6, s7) of YYX, YXY and XYY; NaN where no state has the given rates.

    {Raises}

    Examples
    --------
    >>> [round(float(rate), 12) for rate in worst_case(0.1, 0.03, 0.04, 0.05)]
    [0.13, 0.14, 0.15]
    """
    results = answer_on_rates(ask(Y_NAMES, steps="none"), named_rates(s1, s2, s3, s4), threads)
    return results["s5"], results["s6"], results["s7"]


class PatternOptions(Search, total=False):
    threads: int | None


@overload
def conference_rate(
    s1: xr.DataArray,
    patterns: ArrayLike,
    steps: StepsLike = ...,
    f: float = ...,
    **options: Unpack[PatternOptions],
) -> xr.DataArray: ...
@overload
def conference_rate(
    s1: Plain,
    patterns: Plain,
    steps: StepsLike = ...,
    f: float = ...,
    **options: Unpack[PatternOptions],
) -> NDArray[np.float64]: ...
@overload
def conference_rate(
    s1: ArrayLike,
    patterns: ArrayLike,
    steps: StepsLike = ...,
    f: float = ...,
    **options: Unpack[PatternOptions],
) -> LikeTheInputs: ...
@public()
def conference_rate(
    s1: ArrayLike,
    patterns: ArrayLike,
    steps: StepsLike = "B",
    f: float = 1.0,
    **options: Unpack[PatternOptions],
) -> LikeTheInputs:
    """Compute the asymptotic key rate of any number of parties, with two bases.

    Returns
    -------
    array_like
        Key bits for each round that survives the steps; negative where there is no key.

    {Raises}

    {Warns}

    Examples
    --------
    >>> print(f"{conference_rate(0.05, [0.95, 0.05], steps='none'):.6f}")
    0.427206
    """
    threads = options.pop("threads", None)
    question = ask("rate", steps=steps, f=f, parties=None, **options)
    return answer_on_patterns(question, {"s1": s1, "patterns": patterns}, threads)["rate"]


class ForecastOptions(BlockSearch, total=False):
    epsilon: ArrayLike
    x_tests: ArrayLike | None
    z_tests: ArrayLike | None
    variables: Annotated[Names, _VARIABLES]
    threads: int | None


@public(steps=STEPS_OR_CANDIDATES, rounds=_ROUNDS)
def finite_key(
    s1: ArrayLike,
    s2: ArrayLike,
    s3: ArrayLike,
    s4: ArrayLike,
    rounds: ArrayLike,
    steps: StepsLike = "B",
    f: float = 1.0,
    **options: Unpack[ForecastOptions],
) -> xr.Dataset:
    """Forecast the length of the key of three parties, from a number of sifted rounds.

    Every count takes its expected value. The rates and the sizes broadcast together. P-steps are
    refused. No real error correction reaches f = 1, so the default flatters a forecast.

    Returns
    -------
    xarray.Dataset
        `key_length` and `key_per_round` are in bits. `x_tests` and `z_tests` are the tests, and
        `survivors` the rounds left after the steps, whose phase error is at most
        `phase_error_bound`. `min_rounds` is the fewest rounds that give a key with the best tests.
        With ``steps="best"``, `best_steps` names the sequence wherever there is a key.

    {Raises}

    {Warns}

    See Also
    --------
    key_from_run : The key of a run that has taken place.

    Examples
    --------
    >>> int(finite_key(0.1, 0.1, 0.1, 0.1, 1e6, x_tests=100_000, z_tests=40_000).key_length)
    47721
    """
    return _forecast(named_rates(s1, s2, s3, s4), rounds, steps=steps, f=f, **options)


@public(steps=STEPS_OR_CANDIDATES, rounds=_ROUNDS)
def conference_key(
    s1: ArrayLike,
    patterns: ArrayLike,
    rounds: ArrayLike,
    steps: StepsLike = "B",
    f: float = 1.0,
    **options: Unpack[ForecastOptions],
) -> xr.Dataset:
    """Forecast the length of the key of any number of parties.

    Returns
    -------
    xarray.Dataset
        The variables of `finite_key`.

    {Raises}

    Examples
    --------
    >>> int(conference_key(0.05, [0.95, 0.05], 1e6, "none", f=1.1).key_length)
    336719
    """
    noise = {"s1": s1, "patterns": patterns}
    return _forecast(noise, rounds, steps=steps, f=f, parties=None, **options)


def _forecast(
    noise: dict[str, Any], rounds: Any, *, variables: Any = None, threads: Any = None, **asked: Any
) -> xr.Dataset:
    sizes = named_sizes(rounds, *(asked.pop(n, None) for n in ("epsilon", "x_tests", "z_tests")))
    names = FINITE_VARIABLES if variables is None else variables
    question = naming_the_best_steps(ask(names, rounds=AT_EACH_POINT, **asked))
    answer_on = answer_on_patterns if "patterns" in noise else answer_on_rates
    return dataset_of(answer_on(question, noise | sizes, threads), question)
