"""Finite keys that are secure against general attacks: forecasts, and the key of a real run."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

from numpy.typing import ArrayLike

from gridscan.arrays.checks import warn_caller
from gridscan.evaluation.labels import dataset_of, naming_the_best_steps
from gridscan.evaluation.on_arrays import (
    answer_on_patterns,
    answer_on_rates,
    named_rates,
    named_sizes,
)
from gridscan.lab.real_run import RealRun, doubts_about
from gridscan.question.asking import AT_EACH_POINT, Names, ask
from gridscan.question.options import Bound, Correction, options_among
from gridscan.question.settings import DEFAULT_EPSILON
from gridscan.question.steps import StepsLike
from gridscan.question.variables import FINITE_VARIABLES

if TYPE_CHECKING:
    import xarray as xr


def finite_key(
    s1: ArrayLike,
    s2: ArrayLike,
    s3: ArrayLike,
    s4: ArrayLike,
    rounds: ArrayLike,
    steps: StepsLike = "B",
    f: float = 1.0,
    *,
    epsilon: ArrayLike = DEFAULT_EPSILON,
    x_tests: ArrayLike | None = None,
    z_tests: ArrayLike | None = None,
    variables: Names = tuple(FINITE_VARIABLES),
    bound: Bound = "paper",
    correction: Correction = "first",
    max_block: int | None = None,
    y_errors: None = None,
    threads: int | None = None,
) -> xr.Dataset:
    """Forecast the length of the key of three parties, from a number of sifted rounds.

    Every count takes its expected value. The rates and the sizes broadcast together.

    Parameters
    ----------
    s1 : array_like
        Phase error rate, which is the QBER of the X parity, from 0 to 0.5.
    s2, s3, s4 : array_like
        Bit error rates of the pairs A-B, A-C and B-C, from 0 to 0.5.
    rounds : array_like
        Number of sifted rounds, tests included, from 1 to 1e18.
    steps : str or list of str, default "B"
        "none", B-steps such as "B2", or a block such as "AD3". Several sequences add a first axis.
        "best" takes the longest key among none, B to B6 and AD3 to AD12.
    f : float, default 1.0
        Efficiency of error correction: the bits disclosed, over Shannon's limit. No real code
        reaches 1, so the default flatters a forecast.
    epsilon : array_like, default 1e-10
        Security parameter, from 1e-30 to 0.99.
    x_tests, z_tests : array_like, optional
        Rounds that are measured in X, and Z rounds that are disclosed. Those that are not given are
        chosen for the longest key.
    variables : str or list of str, optional
        What to compute; by default all that are listed below. `min_rounds` takes most of the time.
        `has_key` says whether the key has at least one bit.
    bound : {"paper"}, default "paper"
        The bound on the key rate. The others are asymptotic, and so are refused.
    correction : {"first", "best_reference", "joint"}, default "first"
        How errors are corrected: against the first party, as in the paper; against whichever party
        is cheapest; or by decoding all parties' errors together, which never costs more.
    max_block : int, optional
        The search for the best sequence tries the blocks from AD3 to this length, at most 64. By
        default it tries those up to AD12.
    y_errors : None
        Any other value is refused, since the bound has no estimate of the Y error rates.
    threads : int, optional
        Number of threads. By default, large work uses all the cores allotted to the process.

    Returns
    -------
    xarray.Dataset
        `key_length` and `key_per_round` are in bits. `x_tests` and `z_tests` are the tests, and
        `survivors` the rounds left after the steps, whose phase error is at most
        `phase_error_bound`. `min_rounds` is the fewest rounds that give a key with the best tests.
        With ``steps="best"``, `best_steps` names the sequence wherever there is a key.

    Raises
    ------
    InputError
        If an argument is invalid, or if two options do not go together.

    Warns
    -----
    RuntimeWarning
        Once, if some rate is outside its range. The results there are NaN.

    See Also
    --------
    key_from_run : The key of a run that has taken place.

    Examples
    --------
    >>> int(finite_key(0.1, 0.1, 0.1, 0.1, 1e6, x_tests=100_000, z_tests=40_000).key_length)
    47721
    """
    bases = 2 if y_errors is None else 3
    question = ask(
        variables, steps=steps, f=f, bases=bases, rounds=AT_EACH_POINT, **options_among(locals())
    )
    question = naming_the_best_steps(question)
    inputs = named_rates(s1, s2, s3, s4) | named_sizes(rounds, epsilon, x_tests, z_tests)
    return dataset_of(answer_on_rates(question, inputs, threads), question)


def conference_key(
    s1: ArrayLike,
    patterns: ArrayLike,
    rounds: ArrayLike,
    steps: StepsLike = "B",
    f: float = 1.0,
    *,
    epsilon: ArrayLike = DEFAULT_EPSILON,
    x_tests: ArrayLike | None = None,
    z_tests: ArrayLike | None = None,
    variables: Names = tuple(FINITE_VARIABLES),
    bound: Bound = "paper",
    correction: Correction = "first",
    max_block: int | None = None,
    threads: int | None = None,
) -> xr.Dataset:
    """Forecast the length of the key of any number of parties.

    Parameters
    ----------
    s1 : array_like
        Phase error rate, which is the QBER of the X parity, from 0 to 0.5.
    patterns : array_like
        Chances of the Z-error patterns along the last axis, which sum to 1. For M parties, from 2
        to 12, there are 2^(M-1). Bit i of the index is set when party i+2 differs from party 1. The
        other axes broadcast with `s1`.
    rounds : array_like
        Number of sifted rounds, tests included, from 1 to 1e18.
    steps : str or list of str, default "B"
        "none", B-steps such as "B2", or a block such as "AD3". Several sequences add a first axis.
        "best" takes the longest key among none, B to B6 and AD3 to AD12.
    f : float, default 1.0
        Efficiency of error correction: the bits disclosed, over Shannon's limit. No real code
        reaches 1, so the default flatters a forecast.
    epsilon : array_like, default 1e-10
        Security parameter, from 1e-30 to 0.99.
    x_tests, z_tests : array_like, optional
        Rounds that are measured in X, and Z rounds that are disclosed. Those that are not given are
        chosen for the longest key.
    variables : str or list of str, optional
        What to compute; by default all that `finite_key` gives.
    bound : {"paper"}, default "paper"
        The bound on the key rate. The others are asymptotic, and so are refused.
    correction : {"first", "best_reference", "joint"}, default "first"
        How errors are corrected: against the first party, as in the paper; against whichever party
        is cheapest; or by decoding all parties' errors together, which never costs more.
    max_block : int, optional
        The search for the best sequence tries the blocks from AD3 to this length, at most 64. By
        default it tries those up to AD12.
    threads : int, optional
        Number of threads. By default, large work uses all the cores allotted to the process.

    Returns
    -------
    xarray.Dataset
        The variables of `finite_key`.

    Raises
    ------
    InputError
        If an argument is invalid, or if two options do not go together.

    Examples
    --------
    >>> int(conference_key(0.05, [0.95, 0.05], 1e6, "none", f=1.1).key_length)
    336719
    """
    question = ask(
        variables, steps=steps, f=f, parties=None, rounds=AT_EACH_POINT, **options_among(locals())
    )
    question = naming_the_best_steps(question)
    inputs = {"s1": s1, "patterns": patterns} | named_sizes(rounds, epsilon, x_tests, z_tests)
    return dataset_of(answer_on_patterns(question, inputs, threads), question)


def key_from_run(
    *,
    x_tests: int,
    x_errors: int,
    z_counts: Sequence[int] | None = None,
    pair_errors: Sequence[float] | None = None,
    z_tests: int | None = None,
    key_rounds: int,
    survivors: int | None = None,
    leak: float,
    steps: str,
    epsilon: float = DEFAULT_EPSILON,
    candidates: int = 1,
    correction: Correction = "first",
) -> int:
    """Compute the length of the key that a real run gives, from its own counts.

    The key is secure under the assumptions in the manual's guide to finite keys.

    Parameters
    ----------
    x_tests : int
        Rounds in which every party measured X.
    x_errors : int
        Those of the X tests that had odd parity.
    z_counts : list of int, optional
        The disclosed Z rounds, counted by pattern in the order of `conference_rate`. With no steps
        they may all be 0.
    pair_errors : list of float, optional
        With no steps, in place of `z_counts`: the QBER of each other party against the first.
    z_tests : int, optional
        Z rounds that were disclosed to find the `pair_errors`.
    key_rounds : int
        Z rounds that went into the steps.
    survivors : int, optional
        Rounds that came out of the steps. With no steps, all do.
    leak : float
        Limit on the number of bits sent for error correction in all. It is not the efficiency f.
    steps : str
        One sequence: "none", B-steps such as "B2", or a block such as "AD3".
    epsilon : float, default 1e-10
        Security parameter, from 1e-30 to 0.99.
    candidates : int, default 1
        If the steps were chosen after the tests were seen, from how many sequences.
    correction : {"first", "best_reference", "joint"}, default "first"
        How the errors were corrected. It changes only the leak below which a warning is given. With
        "joint", the `leak` is the length of one syndrome if all parties used the same matrix.

    Returns
    -------
    int
        The length of the key in bits, which may be 0.

    Raises
    ------
    InputError
        If the counts cannot belong together.

    Warns
    -----
    UserWarning
        If the survivors or the leak are far from what the tests lead one to expect.

    Examples
    --------
    >>> key_from_run(x_tests=100_000, x_errors=10_000, z_counts=[34_000, 2_000, 2_000, 2_000],
    ...              key_rounds=860_000, survivors=313_900, leak=22_000, steps="B")
    44270
    """
    run = RealRun.checked(
        x_tests=x_tests,
        x_errors=x_errors,
        z_counts=z_counts,
        pair_errors=pair_errors,
        z_tests=z_tests,
        key_rounds=key_rounds,
        survivors=survivors,
        leak=leak,
        steps=steps,
        epsilon=epsilon,
        candidates=candidates,
        correction=correction,
    )
    for doubt in doubts_about(run):
        warn_caller(doubt)
    return run.report()["key_length"]
