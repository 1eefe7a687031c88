"""Checking the arguments of array functions, and warning of bad values."""

import numbers
import sys
import warnings
from fractions import Fraction
from typing import Any

import numpy as np

from gridscan._errors import InputError
from gridscan.arrays.units import in_units

Arrays = dict[str, np.ndarray]
LARGEST_COUNT = 1e18  # of rounds or pulses


def as_real(name: str, value: Any) -> np.ndarray:
    """An array of real numbers, not copied or converted if it already is one."""
    value = in_units(value, None, name)
    try:
        array = np.asanyarray(value)
        if array.dtype == object and value is not None:
            array = array.astype(np.float64)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} is not an array of numbers: {error}") from None
    if array.dtype.kind not in "fiub":
        raise InputError(
            f"{name} must hold real numbers, not {type(value).__name__} ({array.dtype})"
        )
    if array.dtype.kind in "iu" and array.dtype.itemsize == 8 and array.size:
        check_largest_count(np.ma.getdata(array).max().item(), name)
    if isinstance(array, np.ma.MaskedArray):
        return np.where(np.ma.getmaskarray(array), np.nan, array.data)
    return np.asarray(array)


def as_complex(name: str, value: Any) -> np.ndarray:
    """An array of real or complex numbers."""
    value = in_units(value, None, name)
    try:
        array = np.asarray(value)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} is not an array of numbers: {error}") from None
    if array.dtype.kind not in "cfiub":
        raise InputError(f"{name} must hold numbers, not {type(value).__name__} ({array.dtype})")
    return array


def check_largest_count(exact: int | Fraction, name: str) -> None:
    """Limits are checked on doubles, and a count just past the largest would be rounded onto it."""
    if exact > LARGEST_COUNT and float(exact) == LARGEST_COUNT:
        raise InputError(f"{name}: {exact} is too large; the limit is {LARGEST_COUNT:g}")


def common_shape(shapes: dict[str, tuple[int, ...]]) -> tuple[int, ...]:
    try:
        return np.broadcast_shapes(*shapes.values())
    except ValueError:
        listed = ", ".join(f"{name} {shape}" for name, shape in shapes.items())
        raise InputError(f"these shapes do not broadcast together: {listed}") from None


def whole_number(value: Any, name: str, lowest: int, highest: int) -> int:
    whole = isinstance(value, int | numbers.Integral) and not isinstance(value, bool)
    if not whole or not lowest <= int(value) <= highest:
        raise InputError(
            f"{name} must be a whole number from {lowest} to {highest:,}, not {value!r}"
        )
    return int(value)


def warn_caller(message: str, category: type[Warning] = UserWarning) -> None:
    """A warning that is attributed to the nearest caller outside gridscan."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("gridscan."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def warn_of_bad_values(causes: list[str]) -> None:
    if causes:
        warn_caller("; ".join(causes) + "; results there are NaN", RuntimeWarning)


def warn_of_unused_threads(threads: object) -> None:
    if threads is not None:
        warn_caller(f"threads={threads!r} has no effect on a lazy result, which Dask computes")
