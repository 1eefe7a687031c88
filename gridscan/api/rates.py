"""Asymptotic key rates at given error rates.

These functions broadcast like ufuncs over numbers, arrays, Series and DataArrays, and return the
same kind of thing. Lazy input stays lazy.
"""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING, overload

import numpy as np
from numpy.typing import ArrayLike, NDArray

from gridscan.api.types import Plain
from gridscan.evaluation.labels import codes_as_text, dataset_of, naming_the_best_steps
from gridscan.evaluation.on_arrays import (
    answer_on_patterns,
    answer_on_rates,
    named_rates,
    one_point,
)
from gridscan.question.asking import Names, ask
from gridscan.question.options import NOT_GIVEN, Bound, Correction, options_among
from gridscan.question.settings import Y_NAMES
from gridscan.question.steps import StepsLike
from gridscan.question.variables import SEARCH_VARIABLES

if TYPE_CHECKING:
    import xarray as xr

    from gridscan.api.types import LikeTheInputs


@overload
def key_rate(
    s1: xr.DataArray,
    s2: ArrayLike,
    s3: ArrayLike,
    s4: ArrayLike,
    steps: StepsLike = ...,
    f: float = ...,
    *,
    y_errors: Iterable[ArrayLike] | None = ...,
    bound: Bound = ...,
    correction: Correction = ...,
    max_steps: int | None = ...,
    max_block: int | None = ...,
    threads: int | None = ...,
) -> xr.DataArray: ...
@overload
def key_rate(
    s1: Plain,
    s2: Plain,
    s3: Plain,
    s4: Plain,
    steps: StepsLike = ...,
    f: float = ...,
    *,
    y_errors: Iterable[ArrayLike] | None = ...,
    bound: Bound = ...,
    correction: Correction = ...,
    max_steps: int | None = ...,
    max_block: int | None = ...,
    threads: int | None = ...,
) -> NDArray[np.float64]: ...
@overload
def key_rate(
    s1: ArrayLike,
    s2: ArrayLike,
    s3: ArrayLike,
    s4: ArrayLike,
    steps: StepsLike = ...,
    f: float = ...,
    *,
    y_errors: Iterable[ArrayLike] | None = ...,
    bound: Bound = ...,
    correction: Correction = ...,
    max_steps: int | None = ...,
    max_block: int | None = ...,
    threads: int | None = ...,
) -> LikeTheInputs: ...
def key_rate(
    s1: ArrayLike,
    s2: ArrayLike,
    s3: ArrayLike,
    s4: ArrayLike,
    steps: StepsLike = "B",
    f: float = 1.0,
    *,
    y_errors: Iterable[ArrayLike] | None = None,
    bound: Bound = "paper",
    correction: Correction = "first",
    max_steps: int | None = None,
    max_block: int | None = None,
    threads: int | None = None,
) -> LikeTheInputs | np.float64:
    """Compute the asymptotic key rate of three parties.

    Parameters
    ----------
    s1 : array_like
        Phase error rate, which is the QBER of the X parity, from 0 to 0.5.
    s2, s3, s4 : array_like
        Bit error rates of the pairs A-B, A-C and B-C, from 0 to 0.5.
    steps : str or list of str, default "B"
        The two-way steps, such as "none", "B3P2" or the block "AD3". Several sequences, such as
        "B,BP" or "B0..B5", add a first axis. "best" takes at each point the order of B- and P-steps
        with the highest net rate.
    f : float, default 1.0
        Efficiency of error correction: the bits disclosed, over Shannon's limit. At least 1.
    y_errors : tuple of three array_like, optional
        Measured error rates (s5, s6, s7) of YYX, YXY and XYY. Without them the eavesdropper chooses
        those that suit her best.
    bound : {"paper", "entropy", "best"}, default "paper"
        The bound on the key rate. The entropy bound never gives less than the paper's, but does not
        allow P-steps. "best" takes the highest gain that is proved for each sequence.
    correction : {"first", "best_reference", "joint"}, default "first"
        How errors are corrected: against the first party, as in the paper; against whichever party
        is cheapest; or by decoding all parties' errors together, which never costs more.
    max_steps : int, optional
        The most steps that the search for the best sequence tries: 6 if not given, at most 12.
    max_block : int, optional
        The search for the best sequence tries the blocks from AD3 to this length, at most 64. By
        default it tries none.
    threads : int, optional
        Number of threads. By default, large work uses all the cores allotted to the process.

    Returns
    -------
    array_like
        Key bits for each round that survives the steps, as the kind of array that was given. It is
        negative where there is no key, and NaN where no state has these error rates.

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
    evaluate : Other variables, such as the key for each original round.

    Examples
    --------
    >>> print(f"{key_rate(0.2, 0.2, 0.2, 0.2, steps='B5'):.3e}")
    1.867e-24
    """
    is_usual = y_errors is None and threads is None
    no_options = (bound, correction, max_steps, max_block) == NOT_GIVEN
    if is_usual and no_options and (rate := one_point(s1, s2, s3, s4, steps, f)) is not None:
        return rate
    bases = 2 if y_errors is None else 3
    question = ask("rate", steps=steps, f=f, bases=bases, **options_among(locals()))
    return answer_on_rates(question, named_rates(s1, s2, s3, s4, y_errors), threads)["rate"]


def evaluate(
    s1: ArrayLike,
    s2: ArrayLike,
    s3: ArrayLike,
    s4: ArrayLike,
    steps: StepsLike = "B",
    f: float = 1.0,
    variables: Names = ("case", "rate"),
    *,
    y_errors: Iterable[ArrayLike] | None = None,
    max_steps: int | None = None,
    max_block: int | None = None,
    bound: Bound = "paper",
    correction: Correction = "first",
    threads: int | None = None,
) -> xr.Dataset:
    """Compute chosen variables for three parties.

    Parameters
    ----------
    s1 : array_like
        Phase error rate, which is the QBER of the X parity, from 0 to 0.5.
    s2, s3, s4 : array_like
        Bit error rates of the pairs A-B, A-C and B-C, from 0 to 0.5.
    steps : str or list of str, default "B"
        The two-way steps, such as "none", "B3P2" or the block "AD3". Several sequences, such as
        "B,BP" or "B0..B5", add a first axis. "best" takes at each point the order of B- and P-steps
        with the highest net rate.
    f : float, default 1.0
        Efficiency of error correction: the bits disclosed, over Shannon's limit. At least 1.
    variables : str or list of str, default ("case", "rate")
        What to compute, such as `has_key`, `net_rate`, `reuse_rate` or `best_known_rate`.
        The manual's page on variables lists them all.
    y_errors : tuple of three array_like, optional
        Measured error rates (s5, s6, s7) of YYX, YXY and XYY. Without them the eavesdropper chooses
        those that suit her best.
    max_steps : int, optional
        The most steps that the search for the best sequence tries: 6 if not given, at most 12.
    max_block : int, optional
        The search for the best sequence tries the blocks from AD3 to this length, at most 64. By
        default it tries none.
    bound : {"paper", "entropy", "best"}, default "paper"
        The bound on the key rate. The entropy bound never gives less than the paper's, but does not
        allow P-steps. "best" takes the highest gain that is proved for each sequence.
    correction : {"first", "best_reference", "joint"}, default "first"
        How errors are corrected: against the first party, as in the paper; against whichever party
        is cheapest; or by decoding all parties' errors together, which never costs more.
    threads : int, optional
        Number of threads. By default, large work uses all the cores allotted to the process.

    Returns
    -------
    xarray.Dataset
        The variables, with the coordinates `steps` and `exact`. The latter is false for a sequence
        whose results are lower bounds. With ``steps="best"``, both vary from point to point, and
        `best_steps` names the sequence wherever there is a key.

    Raises
    ------
    InputError
        If an argument is invalid, or if two options do not go together.

    Warns
    -----
    RuntimeWarning
        Once, if some rate is outside its range. The results there are NaN.

    Examples
    --------
    >>> evaluate(0.2, 0.2, 0.2, 0.2, steps="B4,B5,B12", variables="has_key").has_key.values
    array([False,  True,  True])
    """
    bases = 2 if y_errors is None else 3
    question = ask(variables, steps=steps, f=f, bases=bases, **options_among(locals()))
    question = naming_the_best_steps(question)
    results = answer_on_rates(question, named_rates(s1, s2, s3, s4, y_errors), threads)
    return dataset_of(results, question)


def best_steps(
    s1: ArrayLike,
    s2: ArrayLike,
    s3: ArrayLike,
    s4: ArrayLike,
    max_steps: int = 6,
    f: float = 1.0,
    *,
    y_errors: Iterable[ArrayLike] | None = None,
    bound: Bound = "paper",
    correction: Correction = "first",
    max_block: int | None = None,
    threads: int | None = None,
) -> xr.Dataset:
    """Search every order of B- and P-steps for the highest net rate.

    Parameters
    ----------
    s1 : array_like
        Phase error rate, which is the QBER of the X parity, from 0 to 0.5.
    s2, s3, s4 : array_like
        Bit error rates of the pairs A-B, A-C and B-C, from 0 to 0.5.
    max_steps : int, default 6
        The most steps in a sequence, up to 12.
    f : float, default 1.0
        Efficiency of error correction: the bits disclosed, over Shannon's limit. At least 1.
    y_errors : tuple of three array_like, optional
        Measured error rates (s5, s6, s7) of YYX, YXY and XYY. Without them the eavesdropper chooses
        those that suit her best.
    bound : {"paper", "best"}, default "paper"
        The bound on the key rate. "best" takes the highest gain that is proved for each sequence.
    correction : {"first", "best_reference", "joint"}, default "first"
        How errors are corrected: against the first party, as in the paper; against whichever party
        is cheapest; or by decoding all parties' errors together, which never costs more.
    max_block : int, optional
        Also try the blocks from AD3 to this length, at most 64.
    threads : int, optional
        Number of threads. By default, large work uses all the cores allotted to the process.

    Returns
    -------
    xarray.Dataset
        `best_steps` is the sequence, or empty text where there is no key. `net_rate` is its key for
        each original Z round, and `exact` is false where that is a lower bound. `min_b_steps` is
        the fewest B-steps that yield a key: -1 if no number does, and -2 at an unphysical point.

    Raises
    ------
    InputError
        If an argument is invalid.

    Warns
    -----
    RuntimeWarning
        Once, if some rate is outside its range. The results there are NaN.

    Examples
    --------
    >>> best = best_steps(0.0925, 0.246, 0.279, 0.146)
    >>> best.best_steps.item(), best.exact.item(), best.min_b_steps.item()
    ('B2PB', False, 3)
    """
    names = [*SEARCH_VARIABLES, "min_b_steps"]
    question = ask(
        names, steps="none", f=f, bases=2 if y_errors is None else 3, **options_among(locals())
    )
    results = answer_on_rates(question, named_rates(s1, s2, s3, s4, y_errors), threads)
    found = dataset_of(results, question).drop_vars(["steps", "exact"], errors="ignore")
    found["best_steps"] = codes_as_text(found["best_steps"], question)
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
def classify(
    s1: ArrayLike, s2: ArrayLike, s3: ArrayLike, s4: ArrayLike, *, threads: int | None = None
) -> LikeTheInputs:
    """Find the case of the eavesdropper's best attack, as in the paper's Table I.

    Parameters
    ----------
    s1 : array_like
        Phase error rate, which is the QBER of the X parity, from 0 to 0.5.
    s2, s3, s4 : array_like
        Bit error rates of the pairs A-B, A-C and B-C, from 0 to 0.5.
    threads : int, optional
        Number of threads. By default, large work uses all the cores allotted to the process.

    Returns
    -------
    array_like of int8
        The case, from 1 to 8, or 0 where no state has these error rates.

    Raises
    ------
    InputError
        If the rates are not numbers, or do not broadcast together.

    Examples
    --------
    >>> classify([0.05, 0.45], 0.1, 0.2, [[0.3], [0.4]]).tolist()
    [[1, 7], [0, 0]]
    """
    question = ask("case", steps="none")
    return answer_on_rates(question, named_rates(s1, s2, s3, s4), threads)["case"]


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
def worst_case(
    s1: ArrayLike, s2: ArrayLike, s3: ArrayLike, s4: ArrayLike, *, threads: int | None = None
) -> tuple[LikeTheInputs, ...]:
    """Find the Y error rates that leave the least key after any number of B-steps.

    Parameters
    ----------
    s1 : array_like
        Phase error rate, which is the QBER of the X parity, from 0 to 0.5.
    s2, s3, s4 : array_like
        Bit error rates of the pairs A-B, A-C and B-C, from 0 to 0.5.
    threads : int, optional
        Number of threads. By default, large work uses all the cores allotted to the process.

    Returns
    -------
    tuple of three array_like
        The error rates (s5, s6, s7) of YYX, YXY and XYY; NaN where no state has the given rates.

    Raises
    ------
    InputError
        If the rates are not numbers, or do not broadcast together.

    Examples
    --------
    >>> [round(float(rate), 12) for rate in worst_case(0.1, 0.03, 0.04, 0.05)]
    [0.13, 0.14, 0.15]
    """
    results = answer_on_rates(ask(Y_NAMES, steps="none"), named_rates(s1, s2, s3, s4), threads)
    return results["s5"], results["s6"], results["s7"]


@overload
def conference_rate(
    s1: xr.DataArray,
    patterns: ArrayLike,
    steps: StepsLike = ...,
    f: float = ...,
    *,
    bound: Bound = ...,
    correction: Correction = ...,
    max_steps: int | None = ...,
    max_block: int | None = ...,
    threads: int | None = ...,
) -> xr.DataArray: ...
@overload
def conference_rate(
    s1: Plain,
    patterns: Plain,
    steps: StepsLike = ...,
    f: float = ...,
    *,
    bound: Bound = ...,
    correction: Correction = ...,
    max_steps: int | None = ...,
    max_block: int | None = ...,
    threads: int | None = ...,
) -> NDArray[np.float64]: ...
@overload
def conference_rate(
    s1: ArrayLike,
    patterns: ArrayLike,
    steps: StepsLike = ...,
    f: float = ...,
    *,
    bound: Bound = ...,
    correction: Correction = ...,
    max_steps: int | None = ...,
    max_block: int | None = ...,
    threads: int | None = ...,
) -> LikeTheInputs: ...
def conference_rate(
    s1: ArrayLike,
    patterns: ArrayLike,
    steps: StepsLike = "B",
    f: float = 1.0,
    *,
    bound: Bound = "paper",
    correction: Correction = "first",
    max_steps: int | None = None,
    max_block: int | None = None,
    threads: int | None = None,
) -> LikeTheInputs:
    """Compute the asymptotic key rate of any number of parties, with two bases.

    Parameters
    ----------
    s1 : array_like
        Phase error rate, which is the QBER of the X parity, from 0 to 0.5.
    patterns : array_like
        Chances of the Z-error patterns along the last axis, which sum to 1. For M parties, from 2
        to 12, there are 2^(M-1). Bit i of the index is set when party i+2 differs from party 1. The
        other axes broadcast with `s1`.
    steps : str or list of str, default "B"
        The two-way steps, such as "none", "B3P2" or the block "AD3". Several sequences, such as
        "B,BP" or "B0..B5", add a first axis. "best" takes at each point the order of B- and P-steps
        with the highest net rate.
    f : float, default 1.0
        Efficiency of error correction: the bits disclosed, over Shannon's limit. At least 1.
    bound : {"paper", "entropy", "best"}, default "paper"
        The bound on the key rate. The entropy bound never gives less than the paper's, but does not
        allow P-steps. "best" takes the highest gain that is proved for each sequence.
    correction : {"first", "best_reference", "joint"}, default "first"
        How errors are corrected: against the first party, as in the paper; against whichever party
        is cheapest; or by decoding all parties' errors together, which never costs more.
    max_steps : int, optional
        The most steps that the search for the best sequence tries: 6 if not given, at most 12.
    max_block : int, optional
        The search for the best sequence tries the blocks from AD3 to this length, at most 64. By
        default it tries none.
    threads : int, optional
        Number of threads. By default, large work uses all the cores allotted to the process.

    Returns
    -------
    array_like
        Key bits for each round that survives the steps; negative where there is no key.

    Raises
    ------
    InputError
        If an argument is invalid, or if two options do not go together.

    Warns
    -----
    RuntimeWarning
        Once, if some `s1` or `patterns` belong to no state. The results there are NaN.

    Examples
    --------
    >>> print(f"{conference_rate(0.05, [0.95, 0.05], steps='none'):.6f}")
    0.427206
    """
    question = ask("rate", steps=steps, f=f, parties=None, **options_among(locals()))
    return answer_on_patterns(question, {"s1": s1, "patterns": patterns}, threads)["rate"]
