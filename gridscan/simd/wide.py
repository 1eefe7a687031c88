"""`Wide`: `Lanes` with twice the digits, and a separate exponent that reaches 2^-(2^40).

Forty B-steps magnify a rounding error 10^12 times, and 32 digits leave enough to spare.
"""

import math
import operator
from collections.abc import Callable
from typing import Any, NamedTuple

from numba.extending import overload

from gridscan.simd.compiler import formula
from gridscan.simd.lanes import (
    Lanes,
    Mask,
    absolute,
    broadcast,
    exact_fma,
    fma,
    maximum,
    minimum,
    where,
)
from gridscan.simd.logarithms import log2, power_of_two, split

_EXPONENT_OF_ZERO = -1e300


class _Parts(NamedTuple):
    mantissa: Lanes  # signed, and near 1 unless the value is zero
    tail: Lanes  # what the mantissa is too short to hold
    exponent: Lanes


Wide = Any  # a `_Parts`; mypy would read its operators as those of a tuple
SLOTS_PER_WIDE = len(_Parts._fields)


@formula
def normalised(x: Wide) -> Wide:
    mantissa = x.mantissa + x.tail
    _, shift = split(absolute(mantissa))
    factor = power_of_two(0.0 - shift)
    return _Parts(
        mantissa * factor,
        (x.tail - (mantissa - x.mantissa)) * factor,
        where(mantissa == 0.0, _EXPONENT_OF_ZERO, x.exponent + shift),
    )


@formula
def widen(x: Lanes) -> Wide:
    return normalised(_Parts(x * 2.0**63, broadcast(0.0), broadcast(-63.0)))


@formula
def number(value: float) -> Wide:
    return widen(broadcast(value))


@formula
def narrow(x: Wide) -> Lanes:
    """The nearest double, for values below 2^900."""
    return x.mantissa * power_of_two(maximum(x.exponent + 100.0, -1023.0)) * 2.0**-100


@formula
def aligned(x: Wide, exponent: Lanes) -> Wide:
    """x with an exponent no lower than its own. What cannot count in a sum is zero."""
    shift = x.exponent - exponent
    factor = power_of_two(where(shift > -200.0, minimum(shift, 0.0), -1023.0))
    return _Parts(x.mantissa * factor, x.tail * factor, exponent)


@formula
def raw_sum(x: Wide, y: Wide) -> Wide:
    """The sum of two `aligned` numbers, not normalised. Knuth's two-sum finds its rounding."""
    total = x.mantissa + y.mantissa
    from_y = total - x.mantissa
    lost = (x.mantissa - (total - from_y)) + (y.mantissa - from_y)
    return _Parts(total, lost + (x.tail + y.tail), x.exponent)


@formula
def raw_product(x: Wide, y: Wide) -> Wide:
    """A product that is not normalised, for sums that will be."""
    product = x.mantissa * y.mantissa
    lost = exact_fma(x.mantissa, y.mantissa, 0.0 - product)
    tail = fma(x.mantissa, y.tail, fma(x.tail, y.mantissa, lost))
    return _Parts(product, tail, x.exponent + y.exponent)


@formula
def scaled(x: Wide, factor: Lanes) -> Wide:
    zero = broadcast(0.0)
    return normalised(raw_product(x, _Parts(zero + factor, zero, zero)))


@formula
def shifted(x: Wide, bits: Lanes | int) -> Wide:
    """x * 2^bits."""
    return _Parts(x.mantissa, x.tail, x.exponent + bits)


@formula
def pick(mask: Mask, x: Wide, y: Wide) -> Wide:
    return _Parts(
        where(mask, x.mantissa, y.mantissa),
        where(mask, x.tail, y.tail),
        where(mask, x.exponent, y.exponent),
    )


@formula
def _negated(x: Wide) -> Wide:
    return _Parts(0.0 - x.mantissa, 0.0 - x.tail, x.exponent)


@formula
def magnitude(x: Wide) -> Wide:
    return pick(x.mantissa < 0.0, _negated(x), x)


@formula
def below(x: Wide, y: Wide) -> Mask:
    top = maximum(x.exponent, y.exponent)
    x, y = aligned(x, top), aligned(y, top)
    return x.mantissa - y.mantissa < y.tail - x.tail


@formula
def larger(x: Wide, y: Wide) -> Wide:
    return pick(below(x, y), y, x)


@formula
def smaller(x: Wide, y: Wide) -> Wide:
    return pick(below(x, y), x, y)


@formula
def logarithm(x: Wide) -> Lanes:
    """log2 of x >= 0."""
    return where(x.mantissa > 0.0, log2(x.mantissa) + x.exponent, -math.inf)


def _add(x: Wide, y: Wide) -> Wide:
    top = maximum(x.exponent, y.exponent)
    return normalised(raw_sum(aligned(x, top), aligned(y, top)))


def _subtract(x: Wide, y: Wide) -> Wide:
    return x + _negated(y)


def _multiply(x: Wide, y: Wide) -> Wide:
    return normalised(raw_product(x, y))


def _divide(x: Wide, y: Wide) -> Wide:
    quotient = x.mantissa / y.mantissa
    rest = exact_fma(0.0 - quotient, y.mantissa, x.mantissa) + (x.tail - quotient * y.tail)
    return normalised(_Parts(quotient, rest / y.mantissa, x.exponent - y.exponent))


def _define_operator(symbol: Any, implementation: Callable[..., Any]) -> None:
    @overload(symbol, jit_options={"_nrt": False})
    def select(x: Wide, y: Wide) -> Wide:
        both_wide = all(getattr(each, "instance_class", None) is _Parts for each in (x, y))
        return implementation if both_wide else None


_define_operator(operator.add, _add)
_define_operator(operator.sub, _subtract)
_define_operator(operator.mul, _multiply)
_define_operator(operator.truediv, _divide)
