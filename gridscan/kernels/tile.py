"""A cache-sized tile of points, and the passes that take it through a step sequence.

The tile holds groups of WIDTH neighbouring columns. A group with no physical point is set aside,
so later passes spend nothing on it. Only `fill_gain` depends on s1: on a grid the other passes
run once for the whole s1 axis.
"""

import math
from typing import Any, NamedTuple

from gridscan.kernels import model
from gridscan.kernels.compiler import Runs, Vector, VectorOut, formula
from gridscan.kernels.entropy import entropy, gain
from gridscan.kernels.lanes import WIDTH, any_lane, broadcast, fma, maximum, negate, where
from gridscan.kernels.memory import load, prefetch, slots_of, store

GROUPS = 64
TILE = GROUPS * WIDTH


class Tile(NamedTuple):
    """Arrays with an entry for each group that has a physical point."""

    column: Any  # where the group starts; the groups set aside are listed from the far end
    physical: Any  # 1 or NaN, to multiply results by
    s1: Any
    bias: Any
    gain: Any
    bit_error: Any
    cost: Any  # NaN where unphysical
    log2_cost: Any
    survival: Any
    q: Any
    edges: Any
    runs: Any  # GROUPS entries for each run of the sequence


def tile_slots(runs: Runs) -> int:
    """The scratch memory that `tile_in` needs."""
    return GROUPS * (15 + len(model.BRun._fields) * len(runs))


@formula
def tile_in(work: VectorOut) -> Tile:
    x = broadcast(0.0)
    return Tile(
        slots_of(work, 0, 0),
        slots_of(work, 1 * GROUPS, x),
        slots_of(work, 2 * GROUPS, x),
        slots_of(work, 3 * GROUPS, x),
        slots_of(work, 4 * GROUPS, x),
        slots_of(work, 5 * GROUPS, x),
        slots_of(work, 6 * GROUPS, x),
        slots_of(work, 7 * GROUPS, x),
        slots_of(work, 8 * GROUPS, x),
        slots_of(work, 9 * GROUPS, model.Patterns(x, x, x)),
        slots_of(work, 12 * GROUPS, model.Patterns(x, x, x)),
        slots_of(work, 15 * GROUPS, model.BRun(x, x, x, x, x, x, x, x)),
    )


@formula
def fill_patterns(
    tile: Tile, start: int, s1: Vector, s2: Vector, s3: Vector, s4: Vector, ulp: float
) -> tuple[int, int, bool]:
    """Load the columns from `start` on; s1 may be empty.

    Returns the numbers of groups kept and set aside, and whether any rate was out of range.
    """
    kept = aside = 0
    outside = broadcast(0.0) > 0.0
    for column in range(start, min(start + TILE, len(s2)), WIDTH):
        phase = load(s1, column) if len(s1) else broadcast(0.0)
        ab, ac, bc = load(s2, column), load(s3, column), load(s4, column)
        valid = model.in_range(phase, ab, ac, bc)
        outside |= negate(valid)
        q, physical = model.patterns(ab, ac, bc, valid, ulp)
        if any_lane(physical):
            tile.column[kept] = column
            tile.physical[kept] = where(physical, 1.0, math.nan)
            tile.s1[kept] = where(physical, phase, 0.5)  # no bias, and so no logarithm
            tile.q[kept] = q
            tile.bit_error[kept] = maximum(ab, ac)
            kept += 1
        else:
            aside += 1
            tile.column[GROUPS - aside] = column
    return kept, aside, any_lane(outside)


@formula
def blank(out: Any, tile: Tile, aside: int, value: float) -> None:
    """Fill in the groups that have no physical point."""
    if len(out):
        for index in range(GROUPS - aside, GROUPS):
            store(out, tile.column[index], broadcast(value))


@formula
def fill_cost(tile: Tile, groups: int, runs: Runs, f: float) -> None:
    """Take the bit errors through the steps."""
    last = len(runs) - 1
    for group in range(groups):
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
        tile.bit_error[group] = error
    for group in range(groups):
        tile.cost[group] = entropy(tile.bit_error[group]) * (f * tile.physical[group])


@formula
def fill_survival(tile: Tile, groups: int, runs: Runs) -> None:
    for group in range(groups):
        q, survival = tile.q[group], tile.physical[group]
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

    On the way it fetches `upcoming`, the results to be written next. A grid's rows lie too far
    apart for the CPU to foresee them, and about half of a row's groups are in the tile.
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
        prefetch(upcoming, 2 * group * WIDTH)
        prefetch(upcoming, (2 * group + 1) * WIDTH)
        tile.gain[group] = gain(tile.bias[group])
