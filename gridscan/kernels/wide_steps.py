"""The steps on a whole GHZ-diagonal state of any number of parties, in `Wide` numbers.

For each pattern a state holds its chance q, its bias d and its chance x = (q - d) / 2 of coming
with a phase error. It also holds the correlations u, the Walsh transform of q. Half of this is
redundant in exact arithmetic, but near 0 only one of each pair (d, x) and (q, u) keeps its digits,
so each is carried by its own formula and the accurate one corrects the other.

Each entry stands for `counts` patterns. Convolutions and correlations need entries that are single
patterns, or just two, of which the second is all the errors.
"""

from typing import Any, NamedTuple

from gridscan.paper.conventions import NO_CORRELATION
from gridscan.simd.compiler import Vector, VectorOut, formula, routine
from gridscan.simd.lanes import Lanes, absolute, any_lane, broadcast, maximum, where
from gridscan.simd.memory import slots_of
from gridscan.simd.wide import (
    SLOTS_PER_WIDE,
    Wide,
    aligned,
    below,
    narrow,
    normalised,
    number,
    pick,
    raw_product,
    raw_sum,
    scaled,
    shifted,
    widen,
)

Rounds = tuple[Wide, Wide, Wide]  # the q, d and x of one pattern


class State(NamedTuple):
    pattern_count: int  # the number of entries in each array
    counts: Vector
    q: Any
    d: Any
    x: Any
    u: Any
    first_spare: Any
    second_spare: Any
    third_spare: Any


def state_slots(pattern_count: int) -> int:
    """The scratch memory that `state_in` needs."""
    return 7 * SLOTS_PER_WIDE * pattern_count


@formula
def state_in(work: VectorOut, counts: Vector) -> State:
    zero, slots = number(0.0), SLOTS_PER_WIDE * len(counts)
    return State(
        len(counts),
        counts,
        slots_of(work, 0, zero),
        slots_of(work, slots, zero),
        slots_of(work, 2 * slots, zero),
        slots_of(work, 3 * slots, zero),
        slots_of(work, 4 * slots, zero),
        slots_of(work, 5 * slots, zero),
        slots_of(work, 6 * slots, zero),
    )


@routine
def reconciled(chance: Wide, bias: Wide, error: Wide) -> tuple[Wide, Wide]:
    """A bias and an error with bias = chance - 2 error, taking whichever is small as the truth."""
    trust_error = below(shifted(error, 2), chance)
    # Rounding must not take either past its bound, since each B-step would double the excess.
    zero = number(0.0)
    error = pick(below(error, zero), zero, error)
    bias = pick(below(chance + bias, zero), zero - chance, bias)
    new_bias = pick(trust_error, chance - shifted(error, 1), bias)
    return new_bias, pick(trust_error, error, shifted(chance - bias, -1))


@routine
def repeated(x: Wide, count: float) -> Wide:
    return x if count == 1 else scaled(x, count)


@routine
def total(values: Any, state: State) -> Wide:
    errors = repeated(values[1], state.counts[1])
    for pattern in range(2, state.pattern_count):
        errors = errors + repeated(values[pattern], state.counts[pattern])
    return values[0] + errors


@routine
def normalise(values: Any, state: State) -> None:
    """Make q these chances, scaled to sum to 1, which their rounding keeps them from doing."""
    share = number(1.0) / total(values, state)
    for pattern in range(state.pattern_count):
        state.q[pattern] = values[pattern] * share


@routine
def _convolve(first: Any, second: Any, out: Any, state: State) -> None:
    """XOR convolution, term by term: a transform would cancel the small entries away."""
    for pattern in range(state.pattern_count):
        top = first[0].exponent + second[pattern].exponent
        for other in range(1, state.pattern_count):
            top = maximum(top, first[other].exponent + second[pattern ^ other].exponent)
        terms = aligned(number(0.0), top)
        for other in range(state.pattern_count):
            terms = raw_sum(terms, aligned(raw_product(first[other], second[pattern ^ other]), top))
        out[pattern] = normalised(terms)
        if state.counts[1] > 1:
            out[pattern] = out[pattern] + scaled(first[1] * second[1], state.counts[1] - 1)


@routine
def refresh_correlations(state: State, noise: float) -> None:
    """Take from q the correlations that stand clear of `noise`, and keep the others."""
    transform = state.first_spare
    for pattern in range(state.pattern_count):
        transform[pattern] = state.q[pattern]
    bit = 1
    while bit < state.pattern_count:
        for low in range(state.pattern_count):
            if not low & bit:
                even, odd = transform[low], transform[low | bit]
                transform[low], transform[low | bit] = even + odd, even - odd
        bit *= 2
    transform[0] = number(1.0)
    for mask in range(state.pattern_count):
        clear = absolute(narrow(transform[mask])) > noise
        state.u[mask] = pick(clear, transform[mask], state.u[mask])


@routine
def water_level(state: State, bias: Wide) -> Wide:
    """Raise the level from the mean until no further pattern goes under; this needs no sorting."""
    patterns = 0.0
    for count in state.counts:
        patterns += count
    level, open_before = scaled(bias, 1.0 / patterns), broadcast(patterns + 1)
    while True:
        remaining, still_open = bias, broadcast(0.0)
        for pattern in range(state.pattern_count):
            above, copies = below(level, state.q[pattern]), state.counts[pattern]
            remaining = pick(above, remaining, remaining - repeated(state.q[pattern], copies))
            still_open += where(above, copies, 0.0)
        raised = remaining / widen(maximum(still_open, 1.0))
        level = pick(below(level, raised), raised, level)
        if not any_lane(still_open < open_before):
            return level
        open_before = still_open


@routine
def water_fill(state: State, bias: Wide, phase_error: Wide) -> None:
    """Give the state the d and x that are worst for the B-steps to come."""
    level, tallest = water_level(state, bias), state.q[0]
    for pattern in range(state.pattern_count):
        tallest = pick(below(tallest, state.q[pattern]), state.q[pattern], tallest)
    for pattern in range(state.pattern_count):
        q = state.q[pattern]
        state.d[pattern] = pick(below(q, level), q, level)
        # A phase error lost in the rounding of the level still sits on the tallest pattern.
        trace = where(below(q, tallest), 0.0, 2.0**-100)
        state.x[pattern] = (q - state.d[pattern]) + widen(trace)
    share = phase_error / total(state.x, state)
    for pattern in range(state.pattern_count):
        error = state.x[pattern] * share
        state.d[pattern], state.x[pattern] = reconciled(state.q[pattern], state.d[pattern], error)


@routine
def _joined(first: Rounds, second: Rounds) -> Rounds:
    """Two sets of rounds with one pattern as a single one, whose phase is the XOR of theirs."""
    (q, d, x), (other_q, other_d, other_x) = first, second
    return q * other_q, d * other_d, shifted(x * (other_q + other_d) + other_x * (q + d), -1)


@routine
def _block_of(one: Rounds, length: int) -> Rounds:
    block, bit = one, 1
    while 2 * bit <= length:
        bit *= 2
    while bit > 1:
        block, bit = _joined(block, block), bit // 2
        if length & bit:
            block = _joined(block, one)
    return block


@routine
def apply_block(state: State, length: int, with_correlations: bool) -> Lanes:
    """One block, which for a `length` of 2 is a B-step. Returns the share of rounds it keeps."""
    q, d, x = state.q, state.d, state.x
    for pattern in range(state.pattern_count):
        q[pattern], d[pattern], x[pattern] = _block_of((q[pattern], d[pattern], x[pattern]), length)
    passing = total(q, state)
    share = number(1.0) / passing
    for pattern in range(state.pattern_count):
        q[pattern] = q[pattern] * share
        d[pattern], x[pattern] = reconciled(q[pattern], d[pattern] * share, x[pattern] * share)
    if with_correlations:
        squares = state.first_spare
        if length == 2:
            _convolve(state.u, state.u, squares, state)
        # Nothing follows a longer block, so there a correlation that q cannot show is dropped.
        for mask in range(state.pattern_count):
            state.u[mask] = squares[mask] / squares[0] if length == 2 else number(0.0)
        refresh_correlations(state, 0.5 if length == 2 else length * NO_CORRELATION)
    return narrow(passing) / length


@routine
def convolve_square(state: State, square: Any, other: Any, out: Any) -> None:
    """out = square * square * other. `out` must be neither the first spare nor `other`."""
    _convolve(square, square, state.first_spare, state)
    _convolve(state.first_spare, other, out, state)


@routine
def apply_p(state: State, with_phases: bool, with_correlations: bool) -> None:
    """One P-step. Without `with_phases`, d and x are left for `water_fill` to replace."""
    q, d, x, spare = state.q, state.d, state.x, state.second_spare
    if with_phases:
        for pattern in range(state.pattern_count):
            spare[pattern] = shifted(q[pattern], 1) + d[pattern]
        convolve_square(state, x, spare, x)
        convolve_square(state, q, d, spare)
        convolve_square(state, d, d, state.third_spare)
        for pattern in range(state.pattern_count):
            d[pattern] = scaled(spare[pattern], 1.5) - shifted(state.third_spare[pattern], -1)
    convolve_square(state, q, q, spare)
    normalise(spare, state)
    if with_phases:
        for pattern in range(state.pattern_count):
            d[pattern], x[pattern] = reconciled(q[pattern], d[pattern], x[pattern])
    if with_correlations:
        for mask in range(state.pattern_count):
            state.u[mask] = state.u[mask] * state.u[mask] * state.u[mask]
        refresh_correlations(state, 0.5)
