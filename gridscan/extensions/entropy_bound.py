"""The gain under the entropy bound, which removes the phase entropy given the pattern.

Chances are in units of the largest, and the gain comes as its logarithm, so nothing underflows. A
pattern with the bias d = q x leaves its survivors the bias u = x^n = tanh(y). The derivation is
in docs/theory/extensions.md.
"""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from gridscan.arrays.checks import Arrays
from gridscan.evaluation.batch import Batch, Points, States
from gridscan.evaluation.paper_bound import RAISED_BY_A_BETTER_GAIN, raise_to_gain
from gridscan.evaluation.router import allocate, run_kernel, values_of
from gridscan.paper.entropy import gain_per_square
from gridscan.paper.key_rate import gain
from gridscan.question.protocol import Protocol
from gridscan.simd.coefficients import SMALL_BIAS
from gridscan.simd.compiler import Kernel, Table, Vector, VectorOut, formula, routine
from gridscan.simd.lanes import (
    WIDTH,
    Lanes,
    absolute,
    any_lane,
    broadcast,
    clip,
    fma,
    maximum,
    minimum,
    negate,
    polynomial,
    power,
    where,
)
from gridscan.simd.logarithms import LN2, exp2, log2
from gridscan.simd.memory import load, scratch, slots_of, store

_MOST_ROUNDS = 100  # stopping early only lowers the gain
_SOLVED = 1e-7  # the errors that it leaves are of second order
_SMALL_Y = 0.01
_MOST_EXCESS = 0.27  # no solution has more
_tanh_per_y = polynomial((1.0, -1 / 3, 2 / 15, -17 / 315))  # of y^2, below _SMALL_Y
_POINTS_AT_ONCE = 1 << 20  # of a grid


class Pattern(NamedTuple):
    weight: Lanes  # its chance, times the number of patterns that it stands for
    log2_chance: Lanes


class Response(NamedTuple):
    """The eavesdropper's choice for one pattern, on the way to her best one for the multiplier."""

    overshoot: Lanes  # what Newton's method would take off log2 y
    response: Lanes  # d(log y)/d(log c)
    asymptote: Lanes
    excess: Lanes  # of log2 y over that
    u: Lanes
    gain_factor: Lanes  # q^n g(u) / c, over g(u) / u^2


_SLOTS_BEFORE_REPLIES = len(Pattern._fields)
SLOTS_PER_PATTERN = _SLOTS_BEFORE_REPLIES + len(Response._fields)


@formula
def _gain_per_square(bias: Lanes) -> Lanes:
    square = bias * bias
    return where(
        bias < SMALL_BIAS, gain_per_square(square), gain(maximum(bias, SMALL_BIAS)) / square
    )


@formula
def _asymptote(log2_k: Lanes, n: int) -> Lanes:
    """What log2 y tends to, for small k and for large."""
    return maximum(log2_k, log2_k * (1 / (2 - 1 / n)))


@formula
def _reply(
    weight: Lanes, asymptote: Lanes, excess: Lanes, n: int
) -> tuple[Response, Lanes, Lanes, Lanes]:
    """One step of Newton's method on y tanh(y)^(1 - 1/n) = k, which is concave in the `excess`.

    Also returns the pattern's bias d, d(log d)/d(log k), and log2 of the left side over the right.
    """
    order, low = 1 - 1 / n, asymptote < 0.0
    y = exp2(minimum(asymptote + excess, 1000.0))
    decay = exp2(y * (-2 / LN2))
    u_per_y = where(y < _SMALL_Y, _tanh_per_y(y * y), (1.0 - decay) / fma(y, decay, y))
    u = minimum(y * u_per_y, 1.0)
    shortfall = log2(where(low, u_per_y, u)) + where(low, excess, 0.0)
    steepness = 4.0 * decay / (u_per_y * (1.0 + decay) * (1.0 + decay))  # d(log u)/d(log y)
    residual, response = fma(shortfall, order, excess), 1.0 / fma(steepness, order, 1.0)
    d = weight * exp2((minimum(asymptote, 0.0) + shortfall) * (1 / n))
    gain_factor = d * u_per_y * fma(residual, LN2, 1.0)
    reply = Response(residual * response, response, asymptote, excess, u, gain_factor)
    return reply, d, steepness * response * (1 / n), residual


@formula
def _first_multiplier(patterns: Any, count: int, bias: Lanes, top_x: Lanes, n: int) -> Lanes:
    """The higher of two lower limits on log2 c: from u <= y, and from x <= 1 in rarer patterns."""
    roots = broadcast(0.0)
    for index in range(count):
        weight, log2_chance = patterns[index]
        roots = fma(weight, exp2(log2_chance * ((1 - n) / (2 * n - 1))), roots)
    log2_x = log2(maximum(minimum(top_x, 1 - 2.0**-52), 0.0))
    u = exp2(n * log2_x)
    log2_y = where(u < 1e-3, n * log2_x, log2(log2((1.0 + u) / (1.0 - u)) * (LN2 / 2)))
    return maximum(log2(bias / roots) * (2 * n - 1), fma(log2_x, n - 1, log2_y))


@routine
def _dual_gain(patterns: Any, replies: Any, count: int, bias: Lanes, top_x: Lanes, n: int) -> Lanes:
    """log2 of the dual value, which no state with this bias goes below whatever the multiplier c.

    The bias that the patterns hold is concave in c^(1/(2n - 1)), so Newton's method climbs to it.
    Each turn takes one step for c and one for every reply. The value holds only for best replies,
    so there is no gain unless all are solved.
    """
    log2_c, zero = _first_multiplier(patterns, count, bias, top_x, n), broadcast(0.0)
    moving, unsolved, change, lacking = bias > 0.0, bias > 0.0, zero + math.inf, zero
    for index in range(count):
        replies[index] = Response(zero, zero, zero, zero, zero, zero)
    for turn in range(_MOST_ROUNDS):
        held = slope = surplus = worst = zero
        for index in range(count):
            (weight, log2_chance), last = patterns[index], replies[index]
            asymptote = _asymptote(fma(log2_chance, 1 - n, log2_c), n)
            drift = fma(change, last.response, last.asymptote - asymptote)
            excess = last.excess - last.overshoot + where(absolute(change) < 1.0, drift, 0.0)
            excess = where(moving, clip(excess, 0.0, _MOST_EXCESS), last.excess)
            replies[index], d, growth, residual = _reply(weight, asymptote, excess, n)
            held, slope = held + d, fma(d, growth, slope)
            surplus, worst = fma(d * growth, residual, surplus), maximum(absolute(residual), worst)
        lacking, unsolved = bias - held, negate(worst <= _SOLVED)
        expected = fma(surplus, LN2, lacking)  # what will be lacking once the replies are solved
        step = expected / slope
        far = (absolute(step) > 1e-5) & (absolute(expected) > bias * (2.0**-52 * (4 + count)))
        moving &= far | unsolved
        if turn + 1 == _MOST_ROUNDS or not any_lane(moving):
            break
        factor = clip(fma(step, 1 / (2 * n - 1), 1.0), 0.5, 1e9)
        change = where(moving & far, log2(factor) * (2 * n - 1), 0.0)
        log2_c += change

    dual = lacking * (n / LN2)
    for index in range(count):
        dual = fma(replies[index].gain_factor, _gain_per_square(replies[index].u), dual)
    return where((dual > 0.0) & (bias > 0.0) & negate(unsolved), log2_c + log2(dual), -math.inf)


@routine
def _known_gain(patterns: Any, q: Table, d: Table, start: int, counts: Vector, n: int) -> Lanes:
    """log2 of the sum of q^n g(u), with each term's logarithm kept in `log2_chance` meanwhile."""
    largest = broadcast(-math.inf)
    for index in range(len(q)):
        weight, log2_chance = patterns[index]
        x = minimum(absolute(load(d[index], start)) / load(q[index], start), 1.0)
        term = fma(fma(log2(x), 2.0, log2_chance), n, log2(_gain_per_square(power(x, n))))
        term = where((x > 0.0) & (weight > 0.0), term, -math.inf)
        patterns[index], largest = Pattern(weight, term), maximum(term, largest)
    total = broadcast(0.0)
    for index in range(len(q)):
        total = fma(exp2(patterns[index].log2_chance - largest), counts[index], total)
    return where(largest > -math.inf, largest + log2(total), largest)


@Kernel
def entropy_gains(
    s1: Vector, q: Table, d: Table, counts: Vector, n: int, out: VectorOut, work: VectorOut
) -> None:
    """Fill `out` with log2 of the gain after distillation to the power n, less its rounding.

    The tables are those of `wide_rates`.
    """
    count, zero = len(q), broadcast(0.0)
    patterns = slots_of(work, 0, Pattern(zero, zero))
    replies = slots_of(
        work, _SLOTS_BEFORE_REPLIES * count, Response(zero, zero, zero, zero, zero, zero)
    )
    rounding = (3e-13 + 6e-14 * n) * (1 + count / 256)
    for start in range(0, len(s1), WIDTH):
        top = whole = passing = zero
        for index in range(count):
            top = maximum(load(q[index], start), top)
        for index in range(count):
            chance, many = load(q[index], start) / top, counts[index]
            patterns[index] = Pattern(chance * many, log2(chance))
            whole, passing = fma(chance, many, whole), fma(power(chance, n), many, passing)
        if len(d):
            gained = _known_gain(patterns, q, d, start, counts, n)
        else:
            drained = 2.0 * load(s1, start)
            bias, top_x = (1.0 - drained) * whole, 1.0 - drained * whole
            gained = _dual_gain(patterns, replies, count, bias, top_x, n)
        store(out, start, minimum(gained - log2(passing), 0.0) - rounding)


def log2_entropy_gain(states: States, power: int) -> np.ndarray:
    """After distillation to this power; NaN where unphysical."""

    def run(physical: States, out: np.ndarray) -> None:
        q, work = np.ascontiguousarray(physical.q), scratch(SLOTS_PER_PATTERN * len(physical.q))
        entropy_gains(physical.s1, q, physical.d, physical.grouping.counts, power, out[0], work)

    return states.tabulate(run, 1)[0]


def fill_by_the_entropy_bound(protocol: Protocol, batch: Batch, out: Arrays) -> bool:
    paper = allocate(batch, ["log2_cost", "survival"] if "net_rate" in out else ["log2_cost"]) | out
    doubtful = run_kernel(replace(protocol, bound="paper"), batch, paper)
    if protocol.steps.power > 1 or batch.known:  # elsewhere the two bounds are one
        states = batch.with_errors_sorted().states()
        raise_to_gain(log2_entropy_gain(states, protocol.steps.power), paper, out)
    return doubtful


def raise_on_a_grid(protocol: Protocol, grid: Points, out: Arrays) -> None:
    """Improve the paper's results. A gain is solved once for all six orders of (s2, s3, s4)."""
    if not (raised := RAISED_BY_A_BETTER_GAIN.intersection(out)):
        return
    one_row = grid.take(np.arange(len(grid.s2)), np.zeros(len(grid.s2)))
    paper = values_of(replace(protocol, bound="paper"), one_row, ["log2_cost", "survival"])
    if not len(columns := np.flatnonzero(paper["survival"] >= 0)):
        return
    paper = {name: values[columns] for name, values in paper.items()}
    renamed = one_row.take(columns).with_errors_sorted()
    distinct, copies = renamed.distinct_columns()
    states, height = renamed.take(distinct).states(), max(_POINTS_AT_ONCE // len(columns), 1)
    for top in range(0, len(grid.s1), height):
        rows = slice(top, top + height)
        s1 = grid.s1[rows]
        spread = replace(states, s1=s1.repeat(len(distinct)), q=np.tile(states.q, len(s1)))
        gains = log2_entropy_gain(spread, protocol.steps.power).reshape(len(s1), -1)
        part = {name: out[name][rows].take(columns, axis=1) for name in raised}
        raise_to_gain(gains.take(copies, axis=1), paper, part)
        for name, values in part.items():
            out[name][rows][:, columns] = values
