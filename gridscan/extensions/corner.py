"""The corner state of Case 1, and the test that proves it to be the worst case of a mixed order.

The corner has all its phase errors on the pattern in which the parties agree. Its biases c go
through the exact maps, with e = q - c beside them so that nothing cancels. Any other state has more
bias than c on that pattern, by at least `lead` times what it lacks on all others. If the lead lasts
to the last B-step, no state ends with less bias. docs/theory/best-known.md has the proof.
"""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from gridscan.arrays.checks import Arrays
from gridscan.evaluation.batch import Batch, States
from gridscan.evaluation.paper_bound import RAISED_BY_A_BETTER_GAIN, in_doubles, settled
from gridscan.evaluation.router import run_kernel
from gridscan.kernels.any_parties import convolve, rescale, total
from gridscan.paper import key_rate, p_step
from gridscan.paper.conventions import FAINT, P_STEPS, POWER, Runs
from gridscan.question.protocol import Protocol
from gridscan.question.steps import Steps
from gridscan.simd.compiler import Kernel, Table, TableOut, Vector, VectorOut, formula, routine
from gridscan.simd.lanes import WIDTH, Lanes, any_lane, broadcast, fma, maximum, minimum, where
from gridscan.simd.memory import load, scratch, slots_of, store

ROWS = ("gain", "phase_bias")
_LONGEST_LEAD = 1e100


_OF_THE_PHASE = frozenset({"phase_error", "phase_bias"})


class Corner(NamedTuple):
    q: Any
    c: Any
    e: Any
    first_spare: Any
    second_spare: Any
    third_spare: Any


SLOTS_PER_ROW = len(Corner._fields)


@routine
def _normalise(state: Corner, counts: Vector) -> None:
    share = 1.0 / total(state.q, counts)
    rescale(state.q, len(counts), share)
    rescale(state.c, len(counts), share)
    rescale(state.e, len(counts), share)


@formula
def _lead_factor(state: Corner, rows: int) -> Lanes:
    """What a B-step multiplies the lead by. A rival that has underflowed is taken to be faint."""
    rival = broadcast(FAINT)
    for row in range(1, rows):
        rival = maximum(state.c[row], rival)
    return state.c[0] / rival


@formula
def _apply_b(state: Corner, counts: Vector) -> None:
    for row in range(len(counts)):
        q, c = state.q[row], state.c[row]
        state.q[row], state.c[row], state.e[row] = q * q, c * c, state.e[row] * (q + c)
    _normalise(state, counts)


@routine
def _apply_p(state: Corner, counts: Vector) -> Lanes:
    """Returns theta, the least share of a difference that stays on its own pattern."""
    q, c, e, first, second, third = state
    for row in range(len(counts)):
        second[row] = fma(q[row], 2.0, c[row])
        third[row] = e[row] * second[row]
    errors = total(e, counts)
    theta = total(third, counts) / (3.0 * errors * (1.0 + total(c, counts)))

    convolve(e, e, first, counts)
    convolve(first, second, e, counts)
    rescale(e, len(counts), broadcast(0.5))
    convolve(q, q, first, counts)
    convolve(c, c, second, counts)
    for row in range(len(counts)):
        second[row] = fma(first[row], 1.5, second[row] * -0.5)
    convolve(second, c, third, counts)
    convolve(first, q, second, counts)
    for row in range(len(counts)):
        q[row], c[row] = second[row], third[row]
    _normalise(state, counts)
    return where(errors > FAINT, theta, math.nan)


@Kernel
def certified_corners(
    s1: Vector, table: Table, counts: Vector, runs: Runs, out: TableOut, work: VectorOut
) -> None:
    """Fill the ROWS of `out` for the corner where it is proved to be the worst, and else NaN."""
    zero, rows, last = broadcast(0.0), len(table), len(runs) - 1
    state = Corner(
        slots_of(work, 0, zero),
        slots_of(work, rows, zero),
        slots_of(work, 2 * rows, zero),
        slots_of(work, 3 * rows, zero),
        slots_of(work, 4 * rows, zero),
        slots_of(work, 5 * rows, zero),
    )
    for start in range(0, len(s1), WIDTH):
        phase_error = load(s1, start)
        for row in range(rows):
            state.q[row] = state.c[row] = load(table[row], start)
            state.e[row] = zero
        state.e[0] = 2.0 * phase_error * total(state.q, counts)
        state.c[0] -= state.e[0]
        _normalise(state, counts)

        lead, proved = broadcast(1.0), _lead_factor(state, rows) >= 1.0  # that is Case 1
        for index in range(last + 1):
            done = 1
            while done < runs[index, POWER] and any_lane(proved):
                lead = minimum(_LONGEST_LEAD, lead * _lead_factor(state, rows))
                proved &= lead >= 1.0
                _apply_b(state, counts)
                done *= 2
            for _ in range(runs[index, P_STEPS] if index < last and any_lane(proved) else 0):
                lead = fma(_apply_p(state, counts), lead + 1.0, -1.0)
                proved &= lead >= 0.0

        bias = minimum(total(state.c, counts), 1.0)
        for _ in range(runs[last, P_STEPS]):
            bias *= p_step.bias_growth_in_p(bias)
        bias = where(proved, bias, math.nan)
        bias = where(phase_error == 0.0, 1.0, bias)  # then the corner is the only state
        store(out[0], start, where(bias >= 0.0, key_rate.gain(bias), math.nan))
        store(out[1], start, bias)


def is_certified(steps: Steps, states: States) -> np.ndarray:
    return ~np.isnan(_after_the_steps(steps, states)["gain"])


def fill_at_the_corner(protocol: Protocol, batch: Batch, out: Arrays) -> bool:
    """The paper's lower bounds, improved at the points where the corner is certified."""
    doubtful = run_kernel(replace(protocol, bound="paper"), batch, out)
    if not (names := out.keys() & (RAISED_BY_A_BETTER_GAIN | _OF_THE_PHASE)):
        return doubtful
    states = batch.states()
    after = _after_the_steps(protocol.steps, states)
    points = np.flatnonzero(~np.isnan(after["gain"]))
    corners = _at_the_corner(states.take(points))
    after = in_doubles(protocol, corners) | {name: each[points] for name, each in after.items()}
    for name, values in settled(protocol, corners, after, names).items():
        # Where the two are equal, rounding must not put the corner below the lower bound.
        out[name][points] = values if name in _OF_THE_PHASE else np.fmax(out[name][points], values)
    return doubtful


def _after_the_steps(steps: Steps, states: States) -> Arrays:
    def run(physical: States, out: np.ndarray) -> None:
        s1, q = map(np.ascontiguousarray, (physical.s1, physical.q))
        work = scratch(SLOTS_PER_ROW * len(q))
        certified_corners(s1, q, physical.grouping.counts, steps.runs, out, work)

    return dict(zip(ROWS, states.tabulate(run, len(ROWS), convolving=True), strict=True))


def _at_the_corner(states: States) -> States:
    """With all phase errors on the pattern in which the parties agree."""
    x = np.zeros_like(states.q)
    x[0] = states.s1
    return replace(states, d=states.q - 2 * x, x=x)
