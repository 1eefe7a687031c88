"""The threshold in s1 after a run of B-steps, found by running the formulas backwards.

The cost fixes the gain that is needed, the gain fixes the final bias, water-filling turns that into
the final level, and its 2^n-th root is the level before the steps.
"""

import math

from gridscan.kernels import model
from gridscan.kernels.entropy import bias_for_gain, entropy
from gridscan.kernels.model import Coarseness, Rates
from gridscan.kernels.tile import TILE, Tile, blank, fill_patterns, put, tile_in
from gridscan.simd.compiler import Kernel, VectorOut, formula
from gridscan.simd.lanes import Lanes, any_lane, fma, maximum, minimum, sqrt, where
from gridscan.simd.logarithms import LN2, exp2, log2

ENDLESS = -1  # as a number of B-steps: the limit of many
_ROUNDING = 1e-14  # a threshold below this cannot be told from the zero that means no key


@formula
def _fill_levels(tile: Tile, groups: int, count: int, f: float) -> None:
    """Leave in `tile.bias` the water level at which the rate is zero."""
    for group in range(groups):
        run = model.b_run(tile.q[group], count)
        tile.runs[group] = run
        tile.bit_error[group] = model.bit_error(model.patterns_after_b(run))
    for group in range(groups):
        tile.cost[group] = minimum(f * entropy(tile.bit_error[group]), 1.0)
    for group in range(groups):
        tile.bias[group] = bias_for_gain(tile.cost[group])
    for group in range(groups):
        run, cost = tile.runs[group], tile.cost[group]
        one, two, three = model.partial_sums(model.Patterns(run.a, run.b, run.c))
        level = model.water_level(tile.bias[group] / run.agreement, one, two, three)
        root = _root(level, count)
        faint = cost < model.FAINT
        if any_lane(faint):  # there the level is the bias, and the gain is bias^2 / (2 ln 2)
            log2_square = model.log2_cost_after_b(tile.q[group], count, f) + math.log2(2 * LN2)
            root = where(faint, exp2(log2_square * (0.5 / 2.0**count)), root)
        tile.bias[group] = where(cost < 1.0, root, 2.0) / run.scale


@formula
def _root(x: Lanes, count: int) -> Lanes:
    """x to the power 2^-count."""
    if count > 4:
        return exp2(log2(x) / 2.0**count)
    for _ in range(count):
        x = sqrt(x)
    return x


@Kernel
def phase_thresholds(
    rates: Rates, count: int, f: float, coarse: Coarseness, out: VectorOut, work: VectorOut
) -> bool:
    """Fill `out` with the thresholds, and return whether any rate was out of range."""
    tile, any_outside = tile_in(work), False
    for start in range(0, len(out), TILE):
        groups, gaps, outside = fill_patterns(tile, start, rates, coarse)
        any_outside |= outside
        blank(out, tile, gaps, math.nan)
        if count != ENDLESS:
            _fill_levels(tile, groups, count, f)
        for group in range(groups):
            q, level = tile.q[group], tile.bias[group]
            if count == ENDLESS:
                level = sqrt(model.agreement(q) * maximum(q.a, maximum(q.b, q.c)))
            s1 = fma(model.water_held(level, q.a, q.b, q.c), -0.5, 0.5)
            put(out, tile, group, where(s1 > _ROUNDING, s1, 0.0))
    return any_outside
