"""`Wide`: `Lanes` with a separate exponent, for values as far out of range as 2^-(2^40)."""

import math
import operator
from collections.abc import Callable
from typing import Any, NamedTuple

from numba.extending import overload

from gridscan.kernels.bits import power_of_two, split
from gridscan.kernels.compiler import formula
from gridscan.kernels.entropy import log2
from gridscan.kernels.lanes import Lanes, Mask, absolute, broadcast, maximum, minimum, where

_EXPONENT_OF_ZERO = -1e300


class _Parts(NamedTuple):
    mantissa: Lanes  # signed, and near 1 unless the value is zero
    exponent: Lanes


Wide = Any  # a `_Parts`; mypy would read its operators as those of a tuple
SLOTS_PER_WIDE = len(_Parts._fields)


@formula
def normalised(mantissa: Lanes, exponent: Lanes) -> Wide:
    _, shift = split(absolute(mantissa))
    return _Parts(
        mantissa * power_of_two(0.0 - shift),
        where(mantissa == 0.0, _EXPONENT_OF_ZERO, exponent + shift),
    )


@formula
def widen(x: Lanes) -> Wide:
    return normalised(x * 2.0**63, broadcast(-63.0))


@formula
def number(value: float) -> Wide:
    return widen(broadcast(value))


@formula
def narrow(x: Wide) -> Lanes:
    """The nearest double, for values below 2^900."""
    return x.mantissa * power_of_two(maximum(x.exponent + 100.0, -1023.0)) * 2.0**-100


@formula
def mantissa_at(x: Wide, exponent: Lanes) -> Lanes:
    """x / 2^exponent, for an exponent no lower than x's own. What cannot count in a sum is zero."""
    shift = x.exponent - exponent
    return x.mantissa * power_of_two(where(shift > -200.0, minimum(shift, 0.0), -1023.0))


@formula
def raw_product(x: Wide, y: Wide) -> Wide:
    """A product that is not normalised, for sums that will be."""
    return _Parts(x.mantissa * y.mantissa, x.exponent + y.exponent)


@formula
def scaled(x: Wide, factor: Lanes) -> Wide:
    return normalised(x.mantissa * factor, x.exponent)


@formula
def pick(mask: Mask, x: Wide, y: Wide) -> Wide:
    return _Parts(where(mask, x.mantissa, y.mantissa), where(mask, x.exponent, y.exponent))


@formula
def magnitude(x: Wide) -> Wide:
    return _Parts(absolute(x.mantissa), x.exponent)


@formula
def below(x: Wide, y: Wide) -> Mask:
    top = maximum(x.exponent, y.exponent)
    return mantissa_at(x, top) < mantissa_at(y, top)


@formula
def logarithm(x: Wide) -> Lanes:
    """log2 of x >= 0."""
    return where(x.mantissa > 0.0, log2(x.mantissa) + x.exponent, -math.inf)


def _add(x: Wide, y: Wide) -> Wide:
    top = maximum(x.exponent, y.exponent)
    return normalised(mantissa_at(x, top) + mantissa_at(y, top), top)


def _subtract(x: Wide, y: Wide) -> Wide:
    return x + _Parts(0.0 - y.mantissa, y.exponent)


def _multiply(x: Wide, y: Wide) -> Wide:
    return normalised(x.mantissa * y.mantissa, x.exponent + y.exponent)


def _divide(x: Wide, y: Wide) -> Wide:
    return normalised(x.mantissa / y.mantissa, x.exponent - y.exponent)


def _define_operator(symbol: Any, implementation: Callable[..., Any]) -> None:
    @overload(symbol, jit_options={"_nrt": False})
    def select(x: Wide, y: Wide) -> Wide:
        both_wide = all(getattr(each, "instance_class", None) is _Parts for each in (x, y))
        return implementation if both_wide else None


_define_operator(operator.add, _add)
_define_operator(operator.sub, _subtract)
_define_operator(operator.mul, _multiply)
_define_operator(operator.truediv, _divide)
