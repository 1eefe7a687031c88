"""The error rates at which the key ends."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, Literal, Unpack, overload

import numpy as np
from numpy.typing import ArrayLike, NDArray

from gridscan._errors import InputError
from gridscan.evaluation.noise_threshold import noise_thresholds, threshold_attributes
from gridscan.evaluation.on_arrays import Plain, answer_on_rates
from gridscan.question.asking import ask
from gridscan.question.docstrings import public
from gridscan.question.keywords import STEPS_OR_LIMIT
from gridscan.question.options import Method
from gridscan.question.steps import StepsLike

if TYPE_CHECKING:
    import xarray as xr

    from gridscan.evaluation.on_arrays import LikeTheInputs


class ThresholdOptions(Method, total=False):
    threads: int | None


@public(steps=STEPS_OR_LIMIT)
def threshold(
    steps: StepsLike = "B",
    f: float = 1.0,
    *,
    parties: int = 3,
    noise: Literal["white", "local"] = "white",
    bases: Literal[2, 3] = 2,
    rounds: float | None = None,
    epsilon: float | None = None,
    min_rate: float | None = None,
    **options: Unpack[Method],
) -> float | xr.DataArray:
    """Find the noise level below which there is a key.

    Parameters
    ----------
    parties : int, default 3
        Number of parties, from 2 to 12.
    noise : {"white", "local"}, default "white"
        With white noise, the level is the common value of all error rates. With local noise, it is
        the chance that each qubit is depolarised.
    bases : {2, 3}, default 2
        Whether the parties measure Z and X, or Y as well.
    rounds : float, optional
        Number of sifted rounds, at most 1e18. If given, a key is one of at least one bit by the
        forecast of `finite_key`.
    epsilon : float, optional
        Security parameter of a finite key: 1e-10 if not given.

    Returns
    -------
    float or xarray.DataArray
        The threshold, to 1e-9, which is 0 if no noise level gives the `min_rate`. Several sequences
        give a DataArray over `steps`.

    {Raises}

    Examples
    --------
    >>> print(f"{threshold('B5'):.4%} {threshold('B5', bases=3):.4%}")
    20.2977% 34.4277%
    """
    asked: Any = {"parties": parties, "bases": bases, "rounds": rounds, "epsilon": epsilon}
    question = ask(purpose="thresholds", steps=steps, f=f, min_rate=min_rate, **asked, **options)
    values = noise_thresholds(question, noise)
    if not question.sequences.listed:
        return values[0]
    import xarray as xr

    steps_axis, attributes = question.steps_coordinates(), threshold_attributes(noise)
    return xr.DataArray(values, steps_axis, "steps", "threshold", attributes)


@overload
def phase_threshold(
    s2: xr.DataArray,
    s3: ArrayLike,
    s4: ArrayLike,
    steps: StepsLike = ...,
    f: float = ...,
    **options: Unpack[ThresholdOptions],
) -> xr.DataArray: ...
@overload
def phase_threshold(
    s2: Plain,
    s3: Plain,
    s4: Plain,
    steps: StepsLike = ...,
    f: float = ...,
    **options: Unpack[ThresholdOptions],
) -> NDArray[np.float64]: ...
@overload
def phase_threshold(
    s2: ArrayLike,
    s3: ArrayLike,
    s4: ArrayLike,
    steps: StepsLike = ...,
    f: float = ...,
    **options: Unpack[ThresholdOptions],
) -> LikeTheInputs: ...
@public(steps=STEPS_OR_LIMIT)
def phase_threshold(
    s2: ArrayLike,
    s3: ArrayLike,
    s4: ArrayLike,
    steps: StepsLike = "B",
    f: float = 1.0,
    **options: Unpack[ThresholdOptions],
) -> LikeTheInputs:
    """Find the phase error rate s1 below which three parties have a key.

    Returns
    -------
    array_like
        The threshold in s1, to 1e-9. It is 0 where no s1 gives a key, and NaN where no state has
        these bit error rates. If a B-step follows a P-step, it is only a lower bound: a key is
        proved just below it, and with ``bound="best"`` a key may come back at a higher s1.

    {Raises}

    {Warns}

    See Also
    --------
    surface : The same over a grid.

    Examples
    --------
    >>> print(f"{phase_threshold(0.1, 0.1, 0.1, steps='Binf'):.6f}")
    0.321922
    """
    threads = options.pop("threads", None)
    question = ask(purpose="thresholds", steps=steps, f=f, **options)
    if question.sequences.best:
        raise InputError("best as the steps is for a surface; here, list the sequences")
    return answer_on_rates(question, {"s2": s2, "s3": s3, "s4": s4}, threads)["s1_max"]
