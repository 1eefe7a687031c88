"""The B- and P-steps as maps on seven error rates, as in Sec. III of the paper."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, overload

import numpy as np
from numpy.typing import ArrayLike, NDArray

from gridscan._errors import InputError
from gridscan.arrays.checks import Arrays
from gridscan.arrays.labelled import Ufunc, as_pandas, is_labelled, is_pandas
from gridscan.arrays.tasks import QUICK
from gridscan.evaluation.on_arrays import map_rates
from gridscan.kernels.states import rates_after_a_step
from gridscan.paper.conventions import Coarseness
from gridscan.question.docstrings import public
from gridscan.question.options import Parameter

if TYPE_CHECKING:
    import xarray as xr

    from gridscan.evaluation.on_arrays import LikeTheInputs

_SEVEN_RATES = Parameter(
    "array_like",
    "The rates s1 to s7, as seven numbers or arrays. They may also lie along the first axis of one "
    "array, or else along its last.",
)
_NAMES = tuple(f"s{index}" for index in range(1, 8))


@overload
def b_step(s: xr.DataArray, *, threads: int | None = ...) -> xr.DataArray: ...
@overload
def b_step(s: NDArray[np.floating], *, threads: int | None = ...) -> NDArray[np.float64]: ...
@overload
def b_step(s: Sequence[ArrayLike], *, threads: int | None = ...) -> tuple[LikeTheInputs, ...]: ...
@overload
def b_step(s: ArrayLike, *, threads: int | None = ...) -> LikeTheInputs: ...
@public(s=_SEVEN_RATES)
def b_step(
    s: ArrayLike | Sequence[ArrayLike], *, threads: int | None = None
) -> LikeTheInputs | tuple[LikeTheInputs, ...]:
    """Compute the seven error rates after one B-step.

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
    return _after_one_step("B", s, threads)


@overload
def p_step(s: xr.DataArray, *, threads: int | None = ...) -> xr.DataArray: ...
@overload
def p_step(s: NDArray[np.floating], *, threads: int | None = ...) -> NDArray[np.float64]: ...
@overload
def p_step(s: Sequence[ArrayLike], *, threads: int | None = ...) -> tuple[LikeTheInputs, ...]: ...
@overload
def p_step(s: ArrayLike, *, threads: int | None = ...) -> LikeTheInputs: ...
@public(s=_SEVEN_RATES)
def p_step(
    s: ArrayLike | Sequence[ArrayLike], *, threads: int | None = None
) -> LikeTheInputs | tuple[LikeTheInputs, ...]:
    """Compute the seven error rates after one P-step.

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
    return _after_one_step("P", s, threads)


def _after_one_step(letter: str, s: Any, threads: int | None) -> Any:
    """In the form in which the seven rates were given."""
    if is_pandas(s):
        by_row = s.shape[-1] == 7
        values = _after_one_step(letter, s.to_numpy().T if by_row else s.to_numpy(), threads)
        return as_pandas(values.T if by_row else values, s.axes, getattr(s, "name", None))
    shape = getattr(s, "shape", None)
    axis = -1 if shape and shape[0] != 7 else 0
    if (shape[axis] if shape else len(s) if isinstance(s, list | tuple) else 0) != 7:
        raise InputError("a step takes the seven rates s1..s7, as a list or along an array's axis")
    rates = [s[..., index] if axis else s[index] for index in range(7)]
    if is_labelled(s):
        rates = [rate.drop_vars(s.dims[axis], errors="ignore") for rate in rates]
    inputs = dict(zip(_NAMES, rates, strict=True))
    if isinstance(s, np.ndarray):  # which needs no copy to be stacked
        return np.moveaxis(_table(letter, inputs, threads), 0, axis)
    compute = functools.partial(_compute, letter)
    after = [*Ufunc(compute, dict.fromkeys(_NAMES, np.float64), threads)(inputs).values()]
    if shape is None:
        return tuple(after)
    if is_labelled(s):
        return s.copy(data=np.stack([rate.data for rate in after], axis))
    return np.stack(after, axis)


def _compute(letter: str, inputs: dict[str, Any], threads: int | None) -> Arrays:
    after = _table(letter, inputs, threads)
    return {name: after[index, ...] for index, name in enumerate(_NAMES)}


def _table(letter: str, inputs: dict[str, Any], threads: int | None) -> np.ndarray:
    def fill(columns: list[np.ndarray], coarse: Coarseness, out: Arrays) -> bool:
        rates, y_errors = tuple(columns[:4]), tuple(columns[4:])
        return rates_after_a_step(rates, y_errors, coarse, letter == "B", out["rates"])

    def allocate(shape: tuple[int, ...]) -> Arrays:
        return {"rates": np.empty((7, *shape))}

    return map_rates(fill, allocate, inputs, threads, QUICK)["rates"]
