"""A cache-sized tile of points, and the passes that take it through a step sequence.

The tile holds only physical points, in groups of WIDTH. Neighbouring columns that are all physical
form a group as they stand; the physical points among the rest are packed into further groups. Only
`fill_gain` depends on s1: on a grid the other passes run once for the whole s1 axis.
"""

import itertools
from typing import Any, NamedTuple

import numpy as np

from gridscan.kernels import model
from gridscan.kernels.entropy import entropy, gain
from gridscan.kernels.model import Coarseness, Runs
from gridscan.simd.compiler import VectorOut, formula, routine
from gridscan.simd.lanes import (
    WIDTH,
    Lanes,
    any_lane,
    broadcast,
    fma,
    lane_bits,
    maximum,
    minimum,
    negate,
)
from gridscan.simd.memory import load, load_at, prefetch, scratch, slots_of, store, store_at

GROUPS = 64
TILE = GROUPS * WIDTH
_ALL_LANES = 2**WIDTH - 1


class Tile(NamedTuple):
    """Arrays with an entry for each group, apart from `gaps` and `places`."""

    column: Any  # where the group starts; for a packed one, -1 - where it starts in `places`
    gaps: Any  # where each stretch of WIDTH columns with an unphysical point starts
    places: Any  # the column of each packed point
    s1: Any
    bias: Any
    gain: Any
    bit_error: Any
    cost: Any
    log2_cost: Any
    survival: Any
    q: Any
    edges: Any
    runs: Any  # GROUPS entries for each run of the sequence


_SLOTS = Tile(*[GROUPS] * len(Tile._fields))._replace(
    q=GROUPS * len(model.Patterns._fields),
    edges=GROUPS * len(model.Patterns._fields),
    runs=GROUPS * len(model.BRun._fields),
)
_START = Tile(*itertools.accumulate(_SLOTS[:-1], initial=0))


def tile_memory(runs: Runs) -> np.ndarray:
    """The scratch memory that `tile_in` needs."""
    return scratch(_START.runs + _SLOTS.runs * len(runs))


@formula
def tile_in(work: VectorOut) -> Tile:
    x = broadcast(0.0)
    return Tile(
        slots_of(work, _START.column, 0),
        slots_of(work, _START.gaps, 0),
        slots_of(work, _START.places, 0),
        slots_of(work, _START.s1, x),
        slots_of(work, _START.bias, x),
        slots_of(work, _START.gain, x),
        slots_of(work, _START.bit_error, x),
        slots_of(work, _START.cost, x),
        slots_of(work, _START.log2_cost, x),
        slots_of(work, _START.survival, x),
        slots_of(work, _START.q, model.Patterns(x, x, x)),
        slots_of(work, _START.edges, model.Patterns(x, x, x)),
        slots_of(work, _START.runs, model.BRun(x, x, x, x, x, x, x, x)),
    )


@formula
def _keep(tile: Tile, group: int, column: int, s1: Lanes, q: model.Patterns, error: Lanes) -> None:
    tile.column[group], tile.s1[group], tile.q[group], tile.bit_error[group] = column, s1, q, error


@routine  # inlined, its loop would compete for registers with the whole kernel
def fill_patterns(tile: Tile, start: int, rates: Any, coarse: Coarseness) -> tuple[int, int, bool]:
    """Load the columns of s1..s4 from `start` on; s1 may be empty.

    Returns the numbers of groups and of gaps, and whether any rate was out of range.
    """
    s1, s2, s3, s4 = rates
    groups = gaps = packed = 0
    zero = broadcast(0.0)
    outside = zero > 0.0
    for column in range(start, min(start + TILE, len(s2)), WIDTH):
        phase = load(s1, column) if len(s1) else zero
        ab, ac, bc = load(s2, column), load(s3, column), load(s4, column)
        valid = model.in_range(phase, ab, ac, bc)
        outside |= negate(valid)
        physical = lane_bits(valid & model.is_physical(ab, ac, bc, coarse))
        if physical == _ALL_LANES:
            _keep(tile, groups, column, phase, model.patterns(ab, ac, bc), maximum(ab, ac))
            groups += 1
            continue
        tile.gaps[gaps] = column
        gaps += 1
        for lane in range(WIDTH):  # past the end, lanes repeat the last point, and so does this
            tile.places[packed] = min(column + lane, len(s2) - 1)
            packed += physical >> lane & 1
    for spare in range(packed, packed + -packed % WIDTH):
        tile.places[spare] = tile.places[packed - 1]
    for first in range(0, packed, WIDTH):
        phase = load_at(s1, tile.places, first) if len(s1) else zero
        ab, ac = load_at(s2, tile.places, first), load_at(s3, tile.places, first)
        q = model.patterns(ab, ac, load_at(s4, tile.places, first))
        _keep(tile, groups, -1 - first, phase, q, maximum(ab, ac))
        groups += 1
    return groups, gaps, any_lane(outside)


@formula
def blank(out: Any, tile: Tile, gaps: int, value: float) -> None:
    """Fill the gaps with what an unphysical point gets. `put` then writes their physical points."""
    if len(out):
        for gap in range(gaps):
            store(out, tile.gaps[gap], broadcast(value))


@formula
def put(out: Any, tile: Tile, group: int, values: Any) -> None:
    """Write a group's results to its columns."""
    column = tile.column[group]
    if column >= 0:
        store(out, column, values)
    else:
        store_at(out, tile.places, -1 - column, values)


@formula
def _fetch(upcoming: Any, group: int) -> None:
    """Ask early for memory that is needed next, in step with a pass that only computes.

    About half of all points are physical, so each group asks for two groups' worth.
    """
    prefetch(upcoming, 2 * group * WIDTH)
    prefetch(upcoming, (2 * group + 1) * WIDTH)


@formula
def fill_cost(tile: Tile, groups: int, runs: Runs, f: float, upcoming: Any) -> None:
    """Take the bit errors through the steps, fetching the four `upcoming` inputs meanwhile."""
    last = len(runs) - 1
    for group in range(groups):
        _fetch(upcoming[0], group)
        _fetch(upcoming[1], group)
        q, error = tile.q[group], tile.bit_error[group]
        for index in range(last + 1):
            if runs[index, 0]:
                run = model.b_run(q, runs[index, 0])
                tile.runs[index * GROUPS + group] = run
                q = model.patterns_after_b(run)
                error = model.bit_error(q)
            for _ in range(runs[index, 1]):
                if index < last:
                    q = model.patterns_after_p(q)
                else:
                    error *= model.bit_error_growth_in_p(error)
        tile.bit_error[group] = minimum(error, 0.5)  # which rounding can pass
    for group in range(groups):
        _fetch(upcoming[2], group)
        _fetch(upcoming[3], group)
        tile.cost[group] = f * entropy(tile.bit_error[group])


@formula
def fill_survival(tile: Tile, groups: int, runs: Runs) -> None:
    for group in range(groups):
        q, survival = tile.q[group], broadcast(1.0)
        for index in range(len(runs)):
            for _ in range(runs[index, 0]):
                q, passing, _ = model.one_b_step(q)
                survival *= model.KEPT_BY_B * passing
            for _ in range(runs[index, 1]):
                q = model.patterns_after_p(q)
                survival *= model.KEPT_BY_P
        tile.survival[group] = survival


@formula
def fill_gain(tile: Tile, groups: int, runs: Runs, upcoming: Any) -> None:
    """Take the phase bias through the steps, water-filling before each run of B-steps.

    Meanwhile it fetches `upcoming`, the results to be written next.
    """
    for index in range(len(runs)):
        b_steps, p_steps = runs[index, 0], runs[index, 1]
        for group in range(groups):
            bias = tile.bias[group] if index else fma(tile.s1[group], -2.0, 1.0)
            if b_steps:
                run = tile.runs[index * GROUPS + group]
                bias = model.bias_after_b(model.relative_level(bias, run), run, b_steps)
            tile.bias[group] = bias
        for _ in range(p_steps):
            for group in range(groups):
                tile.bias[group] *= model.bias_growth_in_p(tile.bias[group])
    for group in range(groups):
        _fetch(upcoming, group)
        tile.gain[group] = gain(tile.bias[group])
