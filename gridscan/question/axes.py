"""Reading rates and axes so that each value is the double nearest to what was written."""

import decimal
import itertools
import math
import operator
import re
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from gridscan._errors import InputError
from gridscan.arrays.checks import as_real, check_largest_count, in_units
from gridscan.question.settings import (
    RATE_AXES,
    SETTING_AXES,
    Y_NAMES,
    Axis,
    check_limits,
    onto_bounds,
    out_of_range,
    rounding_of,
)

# Text such as "0:0.5:51", "1e4:1e9:6:log" or "1,1.2"; one number; or an array of one dimension.
AxisLike = str | ArrayLike

MAX_AXIS_LENGTH = 1 << 21
_NUMBER = r"[-+]?(?:[0-9]{1,99}\.?[0-9]{0,400}|\.[0-9]{1,400})(?:[eE][-+]?[0-9]{1,3})?"
_INTEGER = r"\s*[-+]?[0-9]{1,99}\s*"

_MOST_COINCIDENCE = 0.01


def exact_value(text: str, name: str) -> Fraction:
    """A decimal, a fraction or a percentage.

    >>> exact_value("5%", "s1"), exact_value("1/60", "s1")
    (Fraction(1, 20), Fraction(1, 60))
    """
    parts = re.fullmatch(rf"\s*({_NUMBER})\s*(?:/\s*({_NUMBER})\s*)?(%?)\s*", text)
    if not parts or Fraction(parts[2] or 1) == 0:
        raise InputError(f"{name}: cannot read {text[:60]!r}; write a value like 0.05, 1/20 or 5%")
    value = Fraction(parts[1]) / Fraction(parts[2] or 1) / (100 if parts[3] else 1)
    if abs(value) > 1e300:
        raise InputError(f"{name}: {text[:60]!r} is far outside any range that gridscan takes")
    check_largest_count(value, name)
    return value


def parse_rate(text: str, name: str) -> float:
    return _in_range(np.array([float(exact_value(text, name))]), name).item()


def parse_values(axis: Any, name: str, units: str | None = None) -> np.ndarray:
    """`START:STOP:COUNT[:log]`, a comma-separated list, one value or an array."""
    axis = in_units(axis, units, name)
    if isinstance(axis, list | tuple) and any(isinstance(value, str) for value in axis):
        axis = ",".join(map(str, axis))
    if not isinstance(axis, str):
        values = _from_array(axis, name)
    elif ":" in axis:
        values = _from_range(axis, name)
    else:
        _check_length(axis.count(",") + 1, name)
        values = np.array([float(exact_value(part, name)) for part in axis.split(",")])
    return _in_range(values, name)


def parse_axis(axis: Any, name: str, units: str | None = None) -> np.ndarray:
    """Values that all differ, as a read-only array."""
    return _as_an_axis(parse_values(axis, name, units) + 0.0, name)  # a copy, and without -0.0


def _as_an_axis(values: np.ndarray, name: str) -> np.ndarray:
    ordered = values if (values[1:] > values[:-1]).all() else np.sort(values)
    if (repeated := ordered[1:][ordered[1:] == ordered[:-1]]).size:
        raise InputError(f"{name}: the value {repeated[0]:g} is on the axis more than once")
    values.flags.writeable = False
    return values


def whole_axis(axis: Any, name: str) -> np.ndarray | None:
    """An axis of integers, if all its values are written as such, or as a range like 0..99."""
    if isinstance(axis, str) and (ends := re.fullmatch(rf"({_INTEGER})\.\.({_INTEGER})", axis)):
        _check_length(max(int(ends[2]) - int(ends[1]) + 1, 0), name)
        axis = range(int(ends[1]), int(ends[2]) + 1)
    elif isinstance(axis, str) and re.fullmatch(rf"{_INTEGER}(,{_INTEGER})*+", axis):
        axis = [int(each) for each in axis.split(",")]
    if isinstance(axis, range) and max(abs(axis.start), abs(axis.stop)) < 2**62:
        _check_length(len(axis), name)
        return _as_an_axis(np.arange(axis.start, axis.stop, axis.step, dtype=np.int64), name)
    if isinstance(axis, list | tuple | range):
        _check_length(len(axis), name)
        integers = list(axis)
    elif getattr(getattr(axis, "dtype", None), "kind", "") in ("i", "u") and np.ndim(axis) < 2:
        _check_length(np.size(axis), name)
        integers = np.atleast_1d(axis).tolist()
    else:
        integers = [axis]
    if not all(type(each) is int or isinstance(each, np.integer) for each in integers):
        return None
    integers = [int(each) for each in integers]
    for dtype in (np.int64, np.uint64):
        if np.iinfo(dtype).min <= min(integers) and max(integers) <= np.iinfo(dtype).max:
            return _as_an_axis(np.array(integers, dtype), name)
    raise InputError(f"{name}: integers must fit in 64 bits; write larger values as floats")


def whole_axis_spec(values: np.ndarray) -> str:
    """Text that `whole_axis` reads back."""
    first, last = int(values[0]), int(values[-1])
    if last - first == len(values) - 1 > 1 and (values[1:] > values[:-1]).all():
        return f"{first}..{last}"
    return ",".join(map(str, values.tolist()))


def parse_setting(setting: Any, name: str, meaning: Axis) -> np.ndarray:
    """An axis within the declared limits. Whole numbers may also be a range like 2..12."""
    if meaning.whole and isinstance(setting, str):
        setting = _without_ranges(setting, name, meaning)
    check_limits(values := parse_axis(setting, name, meaning.units), name, meaning)
    return values.astype(np.int64) if meaning.whole else values


def _without_ranges(text: str, name: str, meaning: Axis) -> str:
    """With each range like 2..12 counted out, once it is known that the list will be short."""
    lowest, highest = meaning.limits
    if (entries := text.count(",") + 1) > highest - lowest + 1:
        raise InputError(
            f"{name}: {entries:,} entries cannot all differ and be from {lowest:g} to {highest:g}"
        )

    def counted_out(ends: re.Match[str]) -> str:
        first, last = int(ends[1]), int(ends[2])
        check_limits(np.array([first, last]), name, meaning)
        return ",".join(map(str, range(first, last + 1))) or ends[0]

    whole_entry = r"\s*([0-9]{1,4}) *\.\. *([0-9]{1,4})\s*$"
    ranges = [(entry, re.match(whole_entry, entry)) for entry in text.split(",")]
    return ",".join(counted_out(ends) if ends else entry for entry, ends in ranges)


def _from_array(axis: Any, name: str) -> np.ndarray:
    values = np.atleast_1d(as_real(name, axis))
    if values.ndim > 1:
        raise InputError(f"{name}: an axis has one dimension, not the shape {values.shape}")
    _check_length(len(values), name)
    doubles = _in_range(values, name)
    return intended_values(doubles.astype(values.dtype)) if rounding_of(values.dtype) else doubles


def _from_range(text: str, name: str) -> np.ndarray:
    parts = re.fullmatch(r"([^:]+):([^:]+):\s*([0-9]{1,30})\s*(:\s*log\s*)?", text, re.I)
    if not parts:
        raise InputError(
            f"{name}: cannot read {text[:60]!r}; a range is START:STOP:COUNT, with :log after it "
            "for equal ratios"
        )
    start, stop, count = exact_value(parts[1], name), exact_value(parts[2], name), int(parts[3])
    _check_length(count, name)
    _in_range(np.array([float(start), float(stop)]), name)
    if count == 1 and start != stop:
        raise InputError(f"{name}: {text!r} cannot include both ends with one point")
    if parts[4] and min(float(start), float(stop)) <= 0:
        raise InputError(
            f"{name}: both ends of a logarithmic axis must be above 0, unlike {text!r}"
        )
    return (_in_equal_ratios if parts[4] else _evenly_spaced)(start, stop, count)


def _in_equal_ratios(start: Fraction, stop: Fraction, count: int) -> np.ndarray:
    """In decimals, since NumPy's powers differ between CPUs, and shards must agree on their job."""
    with decimal.localcontext(decimal.Context(prec=50)):
        first, last = (decimal.Decimal(end.numerator) / end.denominator for end in (start, stop))
        ratios = itertools.repeat(((last / first).ln() / max(count - 1, 1)).exp(), count - 1)
        return np.fromiter(itertools.accumulate(ratios, operator.mul, initial=first), np.float64)


def _evenly_spaced(start: Fraction, stop: Fraction, count: int) -> np.ndarray:
    step = (stop - start) / max(count - 1, 1)
    unit = math.lcm(start.denominator, step.denominator)
    # Division rounds correctly as long as both whole numbers are held exactly.
    largest = unit * max(Fraction(1), abs(start), abs(stop))
    ticks: Any = np.arange(count, dtype=np.float64 if largest < 2**52 else object)
    ticks *= int(step * unit)
    ticks += int(start * unit)
    ticks /= unit
    return np.asarray(ticks, np.float64)


def axis_spec(values: np.ndarray) -> str:
    """Text that `parse_axis` reads back exactly, and that depends on the values alone."""
    ends = [repr(float(values[0])), repr(float(values[-1]))]
    if len(values) > 2:
        even = _evenly_spaced(Fraction(ends[0]), Fraction(ends[1]), len(values))
        if np.array_equal(values, even):
            return f"{ends[0]}:{ends[1]}:{len(values)}"
    return ",".join(map(repr, values.tolist()))


def setting_spec(values: np.ndarray) -> str | float:
    return axis_spec(values) if len(values) > 1 else values.item()


def _check_length(length: int, name: str) -> None:
    if not 1 <= length <= MAX_AXIS_LENGTH:
        raise InputError(
            f"{name}: an axis needs at least 1 point and the limit is {MAX_AXIS_LENGTH:,}, "
            f"not {length:,}"
        )


def _in_range(values: np.ndarray, name: str) -> np.ndarray:
    if name not in (*RATE_AXES, *Y_NAMES):
        return values.astype(np.float64, copy=False)
    if causes := out_of_range({name: values}):
        raise InputError(f"{causes[0]}; error rates are fractions, so 5% is 0.05")
    return onto_bounds(name, values)


def intended_values(values: np.ndarray) -> np.ndarray:
    """Short decimals if they all are; else fractions of one denominator; else longer decimals.

    >>> (intended_values(np.float32([0.1, 1 / 60])) == [0.1, 1 / 60]).all().item()
    True
    """
    decimals, digits = values.astype(str).astype(np.float64), np.finfo(values.dtype).precision
    if all(float(f"{value:.{digits}g}") == value for value in decimals.tolist()):
        return decimals
    # An axis made by arithmetic in its own type has been rounded more than once.
    doubles, slack = values.astype(np.float64), 1.5 * np.spacing(values).astype(np.float64)
    denominator = 1
    while denominator * slack.max() < 0.25:
        ticks, reach = doubles * denominator, slack * denominator
        if not (off := np.flatnonzero(np.abs(ticks - ticks.round()) > reach)).size:
            coincidence = denominator * np.prod(2 * reach[doubles > 0])
            distinct = len(np.unique(ticks.round())) == len(ticks)
            fits = distinct and coincidence < _MOST_COINCIDENCE
            return ticks.round() / denominator if fits else decimals
        sharpest = off[doubles[off].argmin()]
        tick, margin = Fraction(ticks[sharpest]), Fraction(reach[sharpest])
        denominator *= _simplest(tick - margin, tick + margin).denominator
    return decimals


def _simplest(low: Fraction, high: Fraction) -> Fraction:
    """The fraction in [low, high] with the smallest denominator, by continued fractions."""
    if math.ceil(low) <= high:
        return Fraction(math.ceil(low))
    whole = math.floor(low)
    return whole + 1 / _simplest(1 / (high - whole), 1 / (low - whole))


def parameter_axis(axis: Any, name: str) -> np.ndarray:
    if name == "parties":
        return parse_setting(axis, name, SETTING_AXES[name])
    called = f"the parameter {name}"  # which has no range, even if it is named s1
    if (whole := whole_axis(axis, called)) is not None:
        return whole
    values = parse_axis(axis, called)
    if not np.isfinite(values).all():
        raise InputError(f"{called} must be finite, not {values[~np.isfinite(values)][0]}")
    return values


def parameter_spec(values: np.ndarray) -> str:
    """Text that `parameter_axis` reads back exactly."""
    return axis_spec(values) if values.dtype.kind == "f" else whole_axis_spec(values)
