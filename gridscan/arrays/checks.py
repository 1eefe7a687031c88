"""Checking the arguments of array functions, converting their units, and warning of bad values."""

import numbers
import sys
import warnings
from fractions import Fraction
from typing import Any

import numpy as np

from gridscan._errors import InputError

Arrays = dict[str, np.ndarray]
LARGEST_COUNT = 1e18  # of rounds or pulses

_PLAIN = ("1", "", "dimensionless", "fraction", "probability", "count", "counts")
_SPELLINGS = {
    "km": ("km", "kilometer", "kilometers", "kilometre", "kilometres"),
    "Hz": ("hz", "hertz", "s-1", "s^-1", "1/s"),
    "dB": ("db", "decibel", "decibels"),
    "dB/km": ("db/km", "db km-1", "km-1"),  # the last is how a dataset has it
    "bit": ("bit", "bits"),
}
_SCALED_RATIOS = ("%", "percent", "pct", "‰", "permille", "per mille", "ppm", "ppb", "db")
_LIBRARIES = ("pint", "astropy.units", "unyt")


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


def in_units(value: Any, units: str | None, name: str) -> Any:
    """Without its units. With no `units` it is a ratio, which may have come from anything."""
    if "xarray" in sys.modules and isinstance(value, sys.modules["xarray"].DataArray):
        _check_attribute(str(value.attrs.get("units", "1")), units, name)
        if has_units(data := value.variable._data):
            value = value.copy(data=in_units(data, units, name))
        return value.drop_attrs(deep=False) if units else value  # or dB would be refused later
    if not has_units(value):
        return value
    if isinstance(value, list | tuple):
        return [in_units(each, units, name) for each in value]
    wanted = "" if units in (None, "1") else units
    try:
        if hasattr(value, "m_as"):  # Pint
            return value.m_as(wanted)
        if hasattr(value, "pint"):  # a Series of Pint's
            return value.pint.m_as(wanted)
        return getattr(value, "quantity", value).to_value(wanted)  # Astropy or unyt
    except Exception as error:  # each library has its own
        plain = f"a plain number in {wanted}" if wanted else "a plain number"
        raise InputError(f"{name} must be {plain}, and cannot be converted: {error}") from None


def has_units(value: Any) -> bool:
    """Whether it is a quantity of some library, or a list with one."""
    if type(value) in (float, np.ndarray) or not any(each in sys.modules for each in _LIBRARIES):
        return False
    if isinstance(value, list | tuple):
        return any(map(has_units, value))
    if "xarray" in sys.modules and isinstance(value, sys.modules["xarray"].DataArray):
        return has_units(value.variable._data)
    if type(getattr(value, "dtype", None)).__module__.startswith("pint"):
        return True
    packages = {each.__module__.partition(".")[0] for each in type(value).__mro__}
    is_of_astropy = "astropy" in packages and getattr(value, "unit", None) is not None
    return is_of_astropy or not packages.isdisjoint(_LIBRARIES)


def _check_attribute(given: str, units: str | None, name: str) -> None:
    """It is never converted, since xarray keeps it even on values that were divided by 1000."""
    text = given.strip().casefold()
    if units is None:
        fits = text not in _SCALED_RATIOS
    else:
        fits = text in (*_PLAIN, *_SPELLINGS.get(units, ()))
    if not fits:
        wanted = "a plain number" if units in (None, "1") else f"in {units}"
        raise InputError(
            f"{name} has the attribute units={given!r}, but must be {wanted}; convert it if need "
            "be, and correct or remove the attribute"
        )
