"""The error rates at which the key ends."""

from __future__ import annotations

from typing import TYPE_CHECKING, Literal, overload

import numpy as np
from numpy.typing import ArrayLike, NDArray

from gridscan.api.types import Plain
from gridscan.evaluation.noise_threshold import noise_thresholds, threshold_attributes
from gridscan.evaluation.on_arrays import answer_on_rates
from gridscan.question.asking import ask
from gridscan.question.options import Bound, Correction, options_among
from gridscan.question.steps import StepsLike

if TYPE_CHECKING:
    import xarray as xr

    from gridscan.api.types import LikeTheInputs


def threshold(
    steps: StepsLike = "B",
    f: float = 1.0,
    *,
    parties: int = 3,
    noise: Literal["white", "local"] = "white",
    bases: Literal[2, 3] = 2,
    bound: Bound = "paper",
    correction: Correction = "first",
    rounds: float | None = None,
    epsilon: float | None = None,
) -> float | xr.DataArray:
    """Find the noise level below which there is a key.

    Parameters
    ----------
    steps : str or list of str, default "B"
        The two-way steps, such as "none", "B3P2" or the block "AD3". "Binf" is the limit of many
        B-steps. Several sequences, such as "B0..B5,Binf", add a first axis.
    f : float, default 1.0
        Efficiency of error correction: the bits disclosed, over Shannon's limit. At least 1.
    parties : int, default 3
        Number of parties, from 2 to 12.
    noise : {"white", "local"}, default "white"
        With white noise, the level is the common value of all error rates. With local noise, it is
        the chance that each qubit is depolarised.
    bases : {2, 3}, default 2
        Whether the parties measure Z and X, or Y as well.
    bound : {"paper", "entropy", "best"}, default "paper"
        The bound on the key rate. The entropy bound never gives less than the paper's, but does not
        allow P-steps. "best" takes the highest gain that is proved for each sequence.
    correction : {"first", "best_reference", "joint"}, default "first"
        How errors are corrected: against the first party, as in the paper; against whichever party
        is cheapest; or by decoding all parties' errors together, which never costs more.
    rounds : float, optional
        Number of sifted rounds, at most 1e18. If given, a key is one of at least one bit by the
        forecast of `finite_key`.
    epsilon : float, optional
        Security parameter of a finite key: 1e-10 if not given.

    Returns
    -------
    float or xarray.DataArray
        The threshold, to 1e-9. Several sequences give a DataArray over `steps`.

    Raises
    ------
    InputError
        If an argument is invalid, or if two options do not go together.

    Examples
    --------
    >>> print(f"{threshold('B5'):.4%} {threshold('B5', bases=3):.4%}")
    20.2977% 34.4277%
    """
    question = ask(
        purpose="thresholds",
        steps=steps,
        f=f,
        parties=parties,
        bases=bases,
        rounds=rounds,
        epsilon=epsilon,
        **options_among(locals()),
    )
    values = noise_thresholds(question, noise)
    if not question.sequences.listed:
        return values[0]
    import xarray as xr

    return xr.DataArray(
        values,
        coords=question.steps_coordinates(),
        dims="steps",
        name="threshold",
        attrs=threshold_attributes(noise),
    )


@overload
def phase_threshold(
    s2: xr.DataArray,
    s3: ArrayLike,
    s4: ArrayLike,
    steps: StepsLike = ...,
    f: float = ...,
    *,
    bound: Bound = ...,
    correction: Correction = ...,
    threads: int | None = ...,
) -> xr.DataArray: ...
@overload
def phase_threshold(
    s2: Plain,
    s3: Plain,
    s4: Plain,
    steps: StepsLike = ...,
    f: float = ...,
    *,
    bound: Bound = ...,
    correction: Correction = ...,
    threads: int | None = ...,
) -> NDArray[np.float64]: ...
@overload
def phase_threshold(
    s2: ArrayLike,
    s3: ArrayLike,
    s4: ArrayLike,
    steps: StepsLike = ...,
    f: float = ...,
    *,
    bound: Bound = ...,
    correction: Correction = ...,
    threads: int | None = ...,
) -> LikeTheInputs: ...
def phase_threshold(
    s2: ArrayLike,
    s3: ArrayLike,
    s4: ArrayLike,
    steps: StepsLike = "B",
    f: float = 1.0,
    *,
    bound: Bound = "paper",
    correction: Correction = "first",
    threads: int | None = None,
) -> LikeTheInputs:
    """Find the phase error rate s1 below which three parties have a key.

    Parameters
    ----------
    s2, s3, s4 : array_like
        Bit error rates of the pairs A-B, A-C and B-C, from 0 to 0.5.
    steps : str or list of str, default "B"
        The two-way steps, such as "none", "B3P2" or the block "AD3". "Binf" is the limit of many
        B-steps. Several sequences, such as "B0..B5,Binf", add a first axis.
    f : float, default 1.0
        Efficiency of error correction: the bits disclosed, over Shannon's limit. At least 1.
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
    array_like
        The threshold in s1, to 1e-9. It is 0 where no s1 gives a key, and NaN where no state has
        these bit error rates. If a B-step follows a P-step, it is only a lower bound: a key is
        proved just below it, and with ``bound="best"`` a key may come back at a higher s1.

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
    surface : The same over a grid.

    Examples
    --------
    >>> print(f"{phase_threshold(0.1, 0.1, 0.1, steps='Binf'):.6f}")
    0.321922
    """
    question = ask(purpose="thresholds", steps=steps, f=f, **options_among(locals()))
    return answer_on_rates(question, {"s2": s2, "s3": s3, "s4": s4}, threads)["s1_max"]
