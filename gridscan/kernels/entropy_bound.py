"""The gain under the entropy bound, which removes the phase entropy given the pattern.

Chances are in units of the largest, and the gain comes as its logarithm, so nothing underflows. A
pattern with the bias d = q x leaves its survivors the bias u = x^n = tanh(y). docs/model.md has
the derivation.
"""

import math
from typing import Any, NamedTuple

from gridscan.kernels.model.entropy import gain_per_square
from gridscan.kernels.model.entropy_coefficients import SMALL_BIAS
from gridscan.kernels.model.key_rate import gain
from gridscan.simd.compiler import Kernel, Table, Vector, VectorOut, formula, routine
from gridscan.simd.lanes import (
    WIDTH,
    Lanes,
    absolute,
    any_lane,
    broadcast,
    fma,
    maximum,
    minimum,
    polynomial,
    power,
    where,
)
from gridscan.simd.logarithms import LN2, exp2, log2
from gridscan.simd.memory import load, slots_of, store

_MOST_ROUNDS = 100  # stopping early only lowers the gain
_SOLVED = 1e-7  # the errors that it leaves are of second order
_SMALL_Y = 0.01
_tanh_per_y = polynomial((1.0, -1 / 3, 2 / 15, -17 / 315))  # of y^2, below _SMALL_Y


class Pattern(NamedTuple):
    weight: Lanes  # its chance, times the number of patterns that it stands for
    log2_chance: Lanes
    excess: Lanes  # of log2 y over its asymptote


SLOTS_PER_PATTERN = len(Pattern._fields)


@formula
def _gain_per_square(bias: Lanes) -> Lanes:
    square = bias * bias
    return where(
        bias < SMALL_BIAS, gain_per_square(square), gain(maximum(bias, SMALL_BIAS)) / square
    )


@formula
def _best_reply(log2_k: Lanes, excess: Lanes, n: int) -> tuple[Lanes, Lanes, Lanes, Lanes, Lanes]:
    """Solve y tanh(y)^(1 - 1/n) = k by Newton's method on the `excess`, where it is concave.

    Returns the new excess, x, d(log x)/d(log k), u, and u/y times the left side over the right.
    """
    order = 1 - 1 / n
    asymptote = maximum(log2_k, log2_k * (1 / (1 + order)))
    low = asymptote < 0.0
    while True:
        y = exp2(minimum(asymptote + excess, 1000.0))
        decay = exp2(y * (-2 / LN2))
        u_per_y = where(y < _SMALL_Y, _tanh_per_y(y * y), (1.0 - decay) / fma(y, decay, y))
        u = minimum(y * u_per_y, 1.0)
        shortfall = log2(where(low, u_per_y, u)) + where(low, excess, 0.0)
        steepness = 4.0 * decay / (u_per_y * (1.0 + decay) * (1.0 + decay))  # d(log u)/d(log y)
        residual, damping = fma(shortfall, order, excess), 1.0 / fma(steepness, order, 1.0)
        moving = absolute(residual) > _SOLVED
        if not any_lane(moving):
            x = exp2((minimum(asymptote, 0.0) + shortfall) * (1 / n))
            return excess, x, steepness * damping * (1 / n), u, u_per_y * fma(residual, LN2, 1.0)
        excess = where(moving, excess - residual * damping, excess)


@formula
def _first_multiplier(patterns: Any, count: int, bias: Lanes, top_x: Lanes, n: int) -> Lanes:
    """The higher of two lower limits on log2 c: from u <= y, and from x <= 1 in rarer patterns."""
    roots = broadcast(0.0)
    for index in range(count):
        weight, log2_chance, _ = patterns[index]
        roots = fma(weight, exp2(log2_chance * ((1 - n) / (2 * n - 1))), roots)
    log2_x = log2(maximum(minimum(top_x, 1 - 2.0**-52), 0.0))
    u = exp2(n * log2_x)
    log2_y = where(u < 1e-3, n * log2_x, log2(log2((1.0 + u) / (1.0 - u)) * (LN2 / 2)))
    return maximum(log2(bias / roots) * (2 * n - 1), fma(log2_x, n - 1, log2_y))


@routine
def _dual_gain(patterns: Any, count: int, bias: Lanes, top_x: Lanes, n: int) -> Lanes:
    """log2 of the dual value, which no state with this bias goes below whatever the multiplier c.

    The bias that the patterns hold is concave in c^(1/(2n - 1)), so Newton's method climbs to it.
    """
    log2_c, dual = _first_multiplier(patterns, count, bias, top_x, n), broadcast(0.0)
    moving = bias > 0.0
    for turn in range(_MOST_ROUNDS):
        held = slope = gained = broadcast(0.0)
        for index in range(count):
            weight, log2_chance, excess = patterns[index]
            excess, x, growth, u, u_per_y = _best_reply(fma(log2_chance, 1 - n, log2_c), excess, n)
            patterns[index] = Pattern(weight, log2_chance, excess)
            d = weight * x
            held, slope = held + d, fma(d, growth, slope)
            gained = fma(d * u_per_y, _gain_per_square(u), gained)  # q^n g(u) / c
        lacking = bias - held
        dual = where(moving, fma(lacking, n / LN2, gained), dual)
        step = lacking / slope
        moving &= (absolute(step) > 1e-5) & (absolute(lacking) > bias * (2.0**-52 * (4 + count)))
        if turn + 1 == _MOST_ROUNDS or not any_lane(moving):
            break
        factor = maximum(fma(step, 1 / (2 * n - 1), 1.0), 0.5)
        log2_c = where(moving, fma(log2(minimum(factor, 1e9)), 2 * n - 1, log2_c), log2_c)
    return where(dual > 0.0, log2_c + log2(dual), -math.inf)


@routine
def _known_gain(patterns: Any, q: Table, d: Table, start: int, copies: float, n: int) -> Lanes:
    """log2 of the sum of q^n g(u), with each term's logarithm kept in `excess` meanwhile."""
    largest = broadcast(-math.inf)
    for index in range(len(q)):
        weight, log2_chance, _ = patterns[index]
        x = minimum(absolute(load(d[index], start)) / load(q[index], start), 1.0)
        term = fma(fma(log2(x), 2.0, log2_chance), n, log2(_gain_per_square(power(x, n))))
        term = where((x > 0.0) & (weight > 0.0), term, -math.inf)
        patterns[index], largest = Pattern(weight, log2_chance, term), maximum(term, largest)
    total = broadcast(0.0)
    for index in range(len(q)):
        total = fma(exp2(patterns[index].excess - largest), copies if index else 1.0, total)
    return where(largest > -math.inf, largest + log2(total), largest)


@Kernel
def entropy_gains(
    s1: Vector, q: Table, d: Table, copies: float, n: int, out: VectorOut, work: VectorOut
) -> None:
    """Fill `out` with log2 of the gain after distillation to the power n, less its rounding.

    The tables are those of `wide_rates`.
    """
    count, zero = len(q), broadcast(0.0)
    patterns = slots_of(work, 0, Pattern(zero, zero, zero))
    rounding = (3e-13 + 6e-14 * n) * (1 + count / 256)
    for start in range(0, len(s1), WIDTH):
        top = whole = passing = zero
        for index in range(count):
            top = maximum(load(q[index], start), top)
        for index in range(count):
            chance, many = load(q[index], start) / top, copies if index else 1.0
            patterns[index] = Pattern(chance * many, log2(chance), zero)
            whole, passing = fma(chance, many, whole), fma(power(chance, n), many, passing)
        if len(d):
            gained = _known_gain(patterns, q, d, start, copies, n)
        else:
            drained = 2.0 * load(s1, start)
            gained = _dual_gain(patterns, count, (1.0 - drained) * whole, 1.0 - drained * whole, n)
        store(out, start, minimum(gained - log2(passing), 0.0) - rounding)
