"""Numbers that carry units: converting them, or refusing them."""

import sys
from typing import Any

import numpy as np

from gridscan._errors import InputError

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
