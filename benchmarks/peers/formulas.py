"""gridscan's formulas for array libraries; `xp` is NumPy or `jax.numpy`.

The peers get the same economies as gridscan: one closed form for a run of B-steps, no sorting, and
no branching on the case. With broadcast axes, terms that do not involve s1 are computed once.
"""

import math
import re
from typing import Any

Array = Any
Patterns = tuple[Array, ...]

ULP = 2.0**-51
LN2 = math.log(2)
_SERIES_BELOW = 2.0**-7  # keeps both forms of the gain within the accuracy promise
# The hardware of the links that are timed, which is gridscan's default.
DB_PER_KM, EFFICIENCY, BACKGROUND, VISIBILITY = 0.2, 0.8, 1e-7 * (2 - 1e-7), (1 - 2 * 0.01) ** 2


def runs_of(steps: str) -> list[tuple[str, int]]:
    return [(letter, int(count or 1)) for letter, count in re.findall(r"([BP])(\d*)", steps)]


def patterns(xp: Any, s2: Array, s3: Array, s4: Array) -> tuple[Patterns, Array]:
    half = 0.5 * (s2 + s3 + s4)
    a, b, c = half - s4, half - s3, half - s2
    physical = xp.minimum(xp.minimum(a, b), c) >= -ULP * half
    return (xp.maximum(a, 0.0), xp.maximum(b, 0.0), xp.maximum(c, 0.0)), physical


def water_level(xp: Any, bias: Array, q: Patterns) -> Array:
    a, b, c = q
    lower = xp.minimum(b, c)
    one, two = xp.minimum(a, lower), xp.minimum(a + lower, b + c)
    low = xp.maximum(0.25 * bias, (bias - one) * (1 / 3))
    return xp.maximum(low, xp.maximum(0.5 * (bias - two), bias - (a + b + c)))


def squared(x: Array, times: int) -> Array:
    for _ in range(times):
        x = x * x
    return x


def _held(xp: Any, level: Array, q: Patterns) -> Array:
    return level + xp.minimum(q[0], level) + xp.minimum(q[1], level) + xp.minimum(q[2], level)


def b_run(xp: Any, level: Array, q: Patterns, count: int) -> tuple[Array, Patterns]:
    """The bias and patterns after `count` B-steps."""
    scale = 1.0 / (1.0 - (q[0] + q[1] + q[2]))
    a, b, c = (squared(each * scale, count) for each in q)
    share = 1.0 / (1.0 + a + b + c)
    bias = _held(xp, squared(level * scale, count), (a, b, c)) * share
    return bias, (a * share, b * share, c * share)


def one_b_step(xp: Any, bias: Array, q: Patterns) -> tuple[Array, Patterns, Array]:
    """The bias and patterns after one B-step, and its chance of passing."""
    level, q0 = water_level(xp, bias, q), 1.0 - (q[0] + q[1] + q[2])
    a, b, c = (each * each for each in q)
    passing = q0 * q0 + a + b + c
    share = 1.0 / passing
    after = (a * share, b * share, c * share)
    return _held(xp, level * level * share, after), after, passing


def p_step(bias: Array, q: Patterns) -> tuple[Array, Patterns]:
    a, b, c = q
    q0 = 1.0 - (a + b + c)
    norm, cross = 3.0 * (q0 * q0 + a * a + b * b + c * c), 6.0 * q0
    cubed = tuple(
        x * (norm - 2.0 * x * x) + cross * y * z for x, y, z in ((a, b, c), (b, a, c), (c, a, b))
    )
    return bias * (1.5 - 0.5 * bias * bias), cubed


def entropy(xp: Any, error: Array) -> Array:
    return (error * xp.log(xp.maximum(error, 1e-307)) + (1.0 - error) * xp.log1p(-error)) * (
        -1 / LN2
    )


def cost(xp: Any, q: Patterns) -> Array:
    return entropy(xp, q[0] + xp.maximum(q[1], q[2]))


def gain(xp: Any, bias: Array) -> Array:
    square, error = bias * bias, xp.maximum(0.5 - 0.5 * bias, 1e-307)
    series = square * (1 / (2 * LN2) + square * (1 / (12 * LN2) + square * (1 / (30 * LN2))))
    direct = 1.0 + (error * xp.log(error) + (1.0 - error) * xp.log(1.0 - error)) * (1 / LN2)
    return xp.where(bias < _SERIES_BELOW, series, direct)


def case_and_rate(
    xp: Any, steps: str, s1: Array, s2: Array, s3: Array, s4: Array
) -> tuple[Array, Array]:
    q, physical = patterns(xp, s2, s3, s4)
    bias = 1.0 - 2.0 * s1
    level = water_level(xp, bias, q)
    line = level + 2 * ULP
    a, b, c = ((each > line).astype(xp.int8) for each in q)
    case = (1 + 3 * a + 2 * b + c - a * b + a * c + 3 * b * c - 2 * a * b * c) * physical
    for index, (letter, count) in enumerate(runs_of(steps)):
        if letter == "B":
            bias, q = b_run(xp, water_level(xp, bias, q) if index else level, q, count)
        else:
            for _ in range(count):
                bias, q = p_step(bias, q)
    return case, gain(xp, bias) - xp.where(physical, cost(xp, q), xp.nan)


def pair_key(xp: Any, t: Array, lam: Array) -> tuple[Array, Array]:
    """The key per pulse after one B-step, which may be negative, and the error rate."""
    x = t * lam
    ab, c = (1 + x) ** 2, 1 + x * (2 - t)
    pairs, singles = t * x * (1 + lam), (x * (2 + x) + BACKGROUND) ** 2 * c / ab
    total = singles + pairs * (1 - BACKGROUND) ** 2 * (1 / c + 1 / ab)
    error = 0.5 - (1 - BACKGROUND) * VISIBILITY * pairs / total
    bias, passing = 1 - 2 * error, (1 - error) ** 2 + error**2
    level = xp.maximum(bias - error, bias / 2)
    gained = gain(xp, (level**2 + xp.minimum(level, error) ** 2) / passing)
    return total / (ab * c) * passing / 2 * (gained - entropy(xp, error**2 / passing)), error


def b_map(s1: Array, s2: Array, s3: Array, s4: Array, s5: Array, s6: Array, s7: Array) -> Patterns:
    """The paper's polynomials, which check nothing, and lose the digits of small rates."""
    z, linear = s2 * s2 + s3 * s3 + s4 * s4, s1 - s2 - s3 - s4 + s5 + s6 + s7
    share = 0.5 / (1 + z - s2 - s3 - s4)
    tops = (
        z - s1 * s1 - s5 * s5 - s6 * s6 - s7 * s7 + linear,
        z - 2 * s3 * s4,
        z - 2 * s2 * s4,
        z - 2 * s2 * s3,
        z - 2 * (s1 * s5 + s6 * s7) + linear,
        z - 2 * (s1 * s6 + s5 * s7) + linear,
        z - 2 * (s1 * s7 + s5 * s6) + linear,
    )
    return tuple(top * share for top in tops)


def p_map(s1: Array, *others: Array) -> Patterns:
    bits, y_errors = others[:3], others[3:]
    odd = (x * (3 + x * (4 * x - 6)) for x in bits)
    mixed = (
        3 * x * (1 - x) * (1 - 2 * y) + y * y * (3 - 2 * y)
        for x, y in zip(bits, y_errors, strict=True)
    )
    return s1 * s1 * (3 - 2 * s1), *odd, *mixed
