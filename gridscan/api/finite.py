"""Forecasts of finite keys that are secure against general attacks."""

from __future__ import annotations

from typing import TYPE_CHECKING, Annotated, Any, Unpack

from numpy.typing import ArrayLike

from gridscan.evaluation.labels import dataset_of, naming_the_best_steps
from gridscan.evaluation.on_arrays import (
    answer_on_patterns,
    answer_on_rates,
    named_rates,
    named_sizes,
)
from gridscan.question.asking import AT_EACH_POINT, Names, ask
from gridscan.question.docstrings import public
from gridscan.question.keywords import STEPS_OR_CANDIDATES
from gridscan.question.options import BlockSearch, Parameter
from gridscan.question.steps import StepsLike
from gridscan.question.variables import FINITE_VARIABLES

if TYPE_CHECKING:
    import xarray as xr


_ROUNDS = Parameter("array_like", "Number of sifted rounds, tests included, from 1 to 1e18.")
_VARIABLES = Parameter(
    "str or list of str",
    "What to compute; by default all that `finite_key` lists. `min_rounds` takes most of the time. "
    "`has_key` says whether the key has at least one bit.",
)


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
