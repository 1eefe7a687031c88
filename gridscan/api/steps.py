"""The B- and P-steps as maps on seven error rates, as in Sec. III of the paper."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, overload

import numpy as np
from numpy.typing import ArrayLike, NDArray

from gridscan.evaluation.seven_rates import after_one_step

if TYPE_CHECKING:
    import xarray as xr

    from gridscan.api.types import LikeTheInputs


@overload
def b_step(s: xr.DataArray, *, threads: int | None = ...) -> xr.DataArray: ...
@overload
def b_step(s: NDArray[np.floating], *, threads: int | None = ...) -> NDArray[np.float64]: ...
@overload
def b_step(s: Sequence[ArrayLike], *, threads: int | None = ...) -> tuple[LikeTheInputs, ...]: ...
@overload
def b_step(s: ArrayLike, *, threads: int | None = ...) -> LikeTheInputs: ...
def b_step(
    s: ArrayLike | Sequence[ArrayLike], *, threads: int | None = None
) -> LikeTheInputs | tuple[LikeTheInputs, ...]:
    """Compute the seven error rates after one B-step.

    Parameters
    ----------
    s : array_like
        The rates s1 to s7, as seven numbers or arrays. They may also lie along the first axis of
        one array, or else along its last.
    threads : int, optional
        Number of threads. By default, large work uses all the cores allotted to the process.

    Returns
    -------
    array_like or tuple
        The new rates, in the form in which the old ones were given; NaN for rates of no state.

    Raises
    ------
    InputError
        If there are not seven rates.

    Examples
    --------
    >>> [round(float(rate), 6) for rate in b_step([0.1] * 7)]
    [0.061644, 0.006849, 0.006849, 0.006849, 0.061644, 0.061644, 0.061644]
    """
    return after_one_step("B", s, threads)


@overload
def p_step(s: xr.DataArray, *, threads: int | None = ...) -> xr.DataArray: ...
@overload
def p_step(s: NDArray[np.floating], *, threads: int | None = ...) -> NDArray[np.float64]: ...
@overload
def p_step(s: Sequence[ArrayLike], *, threads: int | None = ...) -> tuple[LikeTheInputs, ...]: ...
@overload
def p_step(s: ArrayLike, *, threads: int | None = ...) -> LikeTheInputs: ...
def p_step(
    s: ArrayLike | Sequence[ArrayLike], *, threads: int | None = None
) -> LikeTheInputs | tuple[LikeTheInputs, ...]:
    """Compute the seven error rates after one P-step.

    Parameters
    ----------
    s : array_like
        The rates s1 to s7, as seven numbers or arrays. They may also lie along the first axis of
        one array, or else along its last.
    threads : int, optional
        Number of threads. By default, large work uses all the cores allotted to the process.

    Returns
    -------
    array_like or tuple
        The new rates, in the form in which the old ones were given; NaN for rates of no state.

    Raises
    ------
    InputError
        If there are not seven rates.

    Examples
    --------
    >>> [round(float(rate), 6) for rate in p_step([0.1] * 7)]
    [0.028, 0.244, 0.244, 0.244, 0.244, 0.244, 0.244]
    """
    return after_one_step("P", s, threads)
