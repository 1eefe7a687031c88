"""What a slice shows beside its values: where the key ends, and what is blank or missing.

Printed figures and the explorer both draw from here, so that they say the same.
"""

import enum
from collections.abc import Callable
from dataclasses import replace

import contourpy
import numpy as np
import xarray as xr

from gridscan._errors import InputError
from gridscan.question.variables import THRESHOLDS, Ending, Variable

SCALES = ("linear", "log")
END_OF_THE_KEY = "end of the key"
NO_KEY_AT_THE_START = "no key at the start of the axis"
_FINEST_NEEDED = 0.005  # on a coarser axis, a crossing would not be right to two decimals of 1%


class Cell(enum.IntEnum):
    VALUE = 0
    OFF_THE_SCALE = 1  # as a rule, because there is no key
    BLANK = 2
    MISSING = 3


def scale_for(declared: Variable, name: str, wanted: str | None) -> str:
    if wanted is not None and wanted not in SCALES:
        raise InputError(f"scale must be {' or '.join(SCALES)}, not {wanted!r}")
    if wanted == "log" and declared.drawn in ("classes", "bars", "markers"):
        raise InputError(f"{name} has no logarithmic scale")
    return wanted or ("log" if declared.drawn == "decades" else "linear")


def _tells_of_a_key(declared: Variable) -> bool:
    return declared.shows_key or declared.no_key is not None


def _hides_unphysical_points(array: xr.DataArray) -> bool:
    """Truth values and names have no value of their own for those."""
    return array.declared.dtype is np.bool_ or array.dtype.kind == "U"


def _status_of(dataset: xr.Dataset, name: str) -> str | None:
    """Of a sweep's threshold, whose value does not tell whether there is a key."""
    status = f"{name.removesuffix('_max')}_status"
    is_a_threshold = dataset[name].declared.drawn == "threshold"
    return status if is_a_threshold and status in dataset else None


def companions(dataset: xr.Dataset, name: str) -> list[str]:
    """The other variables that say where the key of this one ends, and where it is unphysical."""
    if status := _status_of(dataset, name):
        return [status]
    shown, points = dataset[name].declared, set(dataset[name].dims) - {"steps"}
    alike = {
        str(other): array.declared
        for other, array in dataset.items()
        if other != name
        and "declared" in array.attrs
        and set(array.dims) - {"steps"} == points
        and array.dtype.kind in "bfi"
    }
    telling = [other for other in alike if alike[other].shows_key and other != "upper_bound"]
    if "has_key" in telling:  # which is right even where a rate underflows
        names = ["has_key"] if shown.per_sequence or not _tells_of_a_key(shown) else []
    elif _tells_of_a_key(shown):
        names = []
    else:
        names = sorted(telling, key=lambda other: alike[other].prominence)[-1:]
    if _hides_unphysical_points(dataset[name]):
        reals = [other for other in alike if dataset[other].dtype.kind == "f"]
        names += ["case"] if "case" in alike else reals[:1]
    return list(dict.fromkeys(names))


def loaded(view: xr.Dataset, name: str, scale: str | None = None) -> xr.DataArray:
    """A variable as real numbers, with NaN where it has no value.

    Its coordinate `missing` is true where that is because none was saved. Its coordinate
    `key_sign` is positive where there is a key, negative where there is none, and else NaN.
    """
    others = companions(view, name)
    found = view[[name, *others, *view.keys() & {"missing"}]].compute()
    data = _as_numbers(found[name])
    missing = (
        found["missing"].astype(bool).variable if "missing" in found else xr.Variable((), False)
    )
    absent = unknown = missing | data.isnull().variable
    for other in others:
        blank = _as_numbers(found[other]).isnull()
        unknown = unknown | (blank.all("steps") if "steps" in blank.dims else blank).variable
    if _hides_unphysical_points(found[name]):
        absent = unknown

    key = _key_of(data, [found[other] for other in others])
    if status := _status_of(found, name):
        key = 2.0 * (found[status].variable >= Ending.ENDS) - 1
        absent = absent | (key < 0)
    marks = {"key_sign": key.where(~unknown), "missing": missing}
    data = data.copy(data=data.variable.where(~absent).transpose(*data.dims).values)
    data = data.assign_coords({n: each.set_dims(dict(data.sizes)) for n, each in marks.items()})
    if not data.declared.per_sequence and "steps" not in data.dims:
        data = data.drop_vars(["steps", "exact"], errors="ignore")
    return data.assign_attrs(
        scale=scale_for(data.declared, name, scale),
        end_of_the_key=_whose_key_ends(data.declared, [found[other] for other in others]),
        tells_unphysical=data.declared.dtype is not np.bool_ or len(others) > 0,
    )


def _whose_key_ends(shown: Variable, others: list[xr.DataArray]) -> str:
    """For a legend, which must say so if the key is not that of the variable or of its steps."""
    if _tells_of_a_key(shown) or not others:
        return END_OF_THE_KEY
    if not (by := others[0]).declared.per_sequence:
        return f"{END_OF_THE_KEY}, by {by.name}"
    if shown.per_sequence or "steps" not in by.coords:
        return END_OF_THE_KEY
    steps = "by any of the steps" if by.steps.ndim else f"steps {by.steps.item()}"
    return f"{END_OF_THE_KEY}, {steps}"


def _as_numbers(array: xr.DataArray) -> xr.DataArray:
    declared, values = array.declared, array.values
    if values.dtype.kind in "OUT" and any(isinstance(each, str) for each in values.flat):
        names, codes = np.unique(np.append(values.astype(str), ""), return_inverse=True)
        values, no_key = codes[:-1].reshape(values.shape), 0 if declared.shows_key else None
        declared = replace(
            declared,
            drawn="classes",
            class_name=lambda code: str(names[code]),
            flags=dict,
            no_key=no_key,
            unphysical=np.nan,
        )
    try:
        if values.dtype.kind in "cmMS":
            raise TypeError
        values = values.astype(float)
    except (TypeError, ValueError):
        raise InputError(f"{array.name} holds neither real numbers nor names") from None

    if declared.drawn == "classes":
        values[values == declared.missing] = np.nan
        if declared.dtype is not np.bool_:  # which cannot tell an unphysical point from a no
            values[values == declared.unphysical] = np.nan
    codes = np.unique(values[~np.isnan(values)])
    if declared.drawn == "classes" and not all(has_a_name(declared, code) for code in codes):
        declared = Variable(declared.long_name, per_sequence=declared.per_sequence)
    return array.copy(data=values).assign_attrs(declared=declared)


def has_a_name(declared: Variable, code: float) -> bool:
    """Arithmetic on codes keeps their attributes, but not their meaning."""
    if declared.dtype is np.bool_:
        return code in (0, 1)
    try:
        return code == declared.no_key or (
            code.is_integer() and bool(declared.class_name(int(code)))
        )
    except (LookupError, ValueError):
        return False


def _key_of(data: xr.DataArray, others: list[xr.DataArray]) -> xr.Variable:
    has_its_own = _tells_of_a_key(data.declared)
    telling = [_as_numbers(other) for other in others if other.declared.shows_key][:1]
    if not has_its_own and not telling:
        return xr.Variable((), np.nan)
    by = data if has_its_own else telling[0]
    keyed = (by > 0 if by.declared.no_key is None else by != by.declared.no_key).variable
    underflowed = xr.Variable((), False)
    if has_its_own and telling and telling[0].name == "has_key":
        underflowed = ((by == 0) & (telling[0] > 0)).variable
    if by.declared.drawn == "signed" and not underflowed.any():
        # Its values place the line between points. A rate that has underflowed has no sign.
        key = by.variable.where(by.variable != 0).clip(-1e300, 1e300)
    else:
        key = 2.0 * (keyed | underflowed) - 1
    return key.reduce(np.fmax.reduce, "steps") if "steps" in {*key.dims} - {*data.dims} else key


def cells_of(data: xr.DataArray) -> np.ndarray:
    """A `Cell` for each value of a `loaded` variable."""
    values, declared = data.values, data.declared
    is_hidden = data.attrs["scale"] == "log" or (declared.shows_key and declared.drawn != "signed")
    off = ((values <= 0) | (values == np.inf)) & is_hidden & (declared.drawn != "classes")
    if declared.shows_key:  # a key too small for a double gets the lowest colour
        off &= ~(data.key_sign.values > 0)
    blank = np.isnan(values)
    never_starts = blank & (data.key_sign.values < 0)
    kinds = [Cell.MISSING, Cell.OFF_THE_SCALE, Cell.BLANK]
    return np.select([data.missing.values, off | never_starts, blank], kinds, Cell.VALUE)


def name_of_cell(data: xr.DataArray, kind: Cell) -> str:
    means_no_key = data.declared.shows_key or data.declared.drawn == "decades"
    off_the_scale = "no key" if means_no_key else "not positive"
    if data.declared.drawn == "threshold" and not means_no_key:
        off_the_scale = NO_KEY_AT_THE_START if data.attrs["scale"] == "linear" else "no key, or 0"
    return {
        Cell.OFF_THE_SCALE: off_the_scale,
        Cell.BLANK: data.attrs["blank"],
        Cell.MISSING: "missing",
    }[kind]


def lines_where_the_key_ends(x: np.ndarray, y: np.ndarray, key: np.ndarray) -> list[np.ndarray]:
    """Each has a row (x, y) for each of its corners. The axes of `key` are y and x."""
    contours = contourpy.contour_generator(x, y, np.ma.masked_invalid(key), line_type="Separate")
    return list(map(np.asarray, contours.lines(0)))


def places_where_the_key_ends(curve: xr.DataArray) -> np.ndarray:
    """The values of its axis that have a key, and a neighbour that has none."""
    if curve.declared.drawn == "threshold":  # such a curve is itself the end of the key
        return np.empty(0)
    key = curve.key_sign.values
    without = np.r_[False, key < 0, False]
    return curve[curve.dims[0]].values[(key > 0) & (without[:-2] | without[2:])]


def standing_alone(heights: np.ndarray) -> np.ndarray:
    """The points that no line would show, since they have no neighbour."""
    shown = np.r_[False, np.isfinite(heights), False]
    return shown[1:-1] & ~shown[:-2] & ~shown[2:]


def is_a_threshold_in_s1(data: xr.DataArray) -> bool:
    """One in a model's parameter has its own range, even if that parameter is named s1."""
    return data.declared.long_name == THRESHOLDS["s1_max"].long_name


def has_a_diagonal(data: xr.DataArray, axis: str) -> bool:
    return is_a_threshold_in_s1(data) and axis == "sz"


def diagonal_over(sz: np.ndarray) -> np.ndarray:
    """Its ends, in both s1 and sz. With equal error rates, no threshold can pass 25%."""
    return np.clip([0, 0.25], sz[0], sz[-1])


def crossing_of_the_diagonal(curve: xr.DataArray) -> float | None:
    """The threshold with all error rates equal, if the curve's points are close enough to tell."""
    sz = curve[curve.dims[0]].values
    above = curve.values - sz
    for last in np.flatnonzero((above[:-1] > 0) & (above[1:] <= 0))[:1]:
        if (step := sz[last + 1] - sz[last]) <= _FINEST_NEEDED * (1 + 1e-9):
            return sz[last] + step * above[last] / (above[last] - above[last + 1])
    return None


def names_of_codes(declared: Variable) -> Callable[[float], str]:
    """For a variable that is drawn as classes."""
    if declared.dtype is np.bool_:
        return lambda code: "yes" if code else "no"
    return lambda code: "no key" if code == declared.no_key else declared.class_name(int(code))
