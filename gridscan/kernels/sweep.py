"""The main kernel: every variable, for one step sequence, on scattered points or on a grid.

Results are tables with a row for each s1 and a column for each (s2, s3, s4). Scattered points are
one row whose s1 changes from column to column. Each variable is one short pass over a tile.
"""

import math
from typing import Any, NamedTuple

from gridscan.kernels import model
from gridscan.kernels.bits import digit_at
from gridscan.kernels.compiler import (
    ByteTableOut,
    Coarseness,
    Kernel,
    Runs,
    TableOut,
    Vector,
    VectorOut,
    formula,
)
from gridscan.kernels.entropy import log2
from gridscan.kernels.lanes import (
    Mask,
    absolute,
    any_lane,
    broadcast,
    fma,
    maximum,
    minimum,
    where,
)
from gridscan.kernels.tile import (
    TILE,
    Tile,
    blank,
    fill_cost,
    fill_gain,
    fill_patterns,
    fill_survival,
    put,
    tile_in,
)


class Results(NamedTuple):
    """Where to write each variable. A table with no columns is not computed."""

    case: ByteTableOut
    has_key: ByteTableOut
    rate: TableOut
    margin: TableOut
    survival: TableOut
    net_rate: TableOut
    phase_error: TableOut
    phase_bias: TableOut
    bit_error: TableOut
    s5: TableOut
    s6: TableOut
    s7: TableOut


class Doubts(NamedTuple):
    """Flags for the points that doubles cannot settle, which are left to the wide kernel.

    Each table has one more column than the results. That column starts at zero and marks the rows
    with a flag; other rows are never touched, not even to clear them.
    """

    cancelled: ByteTableOut  # gain and cost are too close to subtract
    underflowed: ByteTableOut  # gain or cost is too small to compare
    tiny_phase_error: ByteTableOut  # too small to be had from the bias


@formula
def _flag(flags: Any, tile: Tile, group: int, mask: Mask) -> None:
    if any_lane(mask):
        if not flags[-1]:
            for each in range(len(flags)):
                flags[each] = 0
            flags[-1] = 1
        put(flags[:-1], tile, group, where(mask, 1.0, 0.0))


@formula
def _write_cases(out: Any, tile: Tile, groups: int, coarse: Coarseness) -> None:
    for group in range(groups):
        edges = tile.edges[group]
        _, top = model.tie_band(tile.s1[group], coarse)
        above = (edges.a > top, edges.b > top, edges.c > top)
        put(out, tile, group, digit_at(model.CASE_DIGITS, above))


@formula
def _write_rates(out: Any, doubts: Any, tile: Tile, groups: int, rounding: float) -> None:
    for group in range(groups):
        gain = tile.gain[group]
        rate = gain - tile.cost[group]
        if len(out):
            put(out, tile, group, rate)
        # Next to 1 the difference may keep its sign and yet few of its digits.
        band = where(gain > 0.99, max(rounding, 2.0**-26), rounding)
        faint_key = (rate > 0.0) & (gain < model.FAINT)  # its cost may only have underflowed
        _flag(doubts, tile, group, (absolute(rate) < band * gain) | faint_key)


@formula
def _write_margins(
    margins: Any, keys: Any, doubts: Any, tile: Tile, groups: int, plain_b_steps: int
) -> None:
    for group in range(groups):
        gain, cost = tile.gain[group], tile.cost[group]
        if len(margins):
            margin, faint = log2(gain / cost), minimum(gain, cost)
        else:
            margin, faint = gain - cost, maximum(gain, cost)
        underflowed = faint < model.FAINT
        if not plain_b_steps:
            _flag(doubts, tile, group, underflowed)
        elif any_lane(underflowed):
            run = tile.runs[group]
            level = model.relative_level(fma(tile.s1[group], -2.0, 1.0), run)
            log2_gain = model.log2_gain_after_b(level, tile.q[group], run, plain_b_steps)
            margin = where(underflowed, log2_gain - tile.log2_cost[group], margin)
        if len(margins):
            put(margins, tile, group, margin)
        if len(keys):
            put(keys, tile, group, where(margin > 0.0, 1.0, 0.0))


@formula
def _write_net_rates(out: Any, tile: Tile, groups: int) -> None:
    for group in range(groups):
        rate = maximum(0.0, tile.gain[group] - tile.cost[group])
        put(out, tile, group, tile.survival[group] * rate)


@formula
def _write_phase_errors(out: Any, doubts: Any, tile: Tile, groups: int, steps: int) -> None:
    for group in range(groups):
        before, after = tile.s1[group], fma(tile.bias[group], -0.5, 0.5)
        moved = before > (0.0 if steps else math.inf)
        put(out, tile, group, where(moved, after, before))
        _flag(doubts, tile, group, moved & (after < 1e-5))


@formula
def _write_y_errors(out: Any, tile: Tile, groups: int) -> None:
    for group in range(groups):
        worst = model.worst_y_errors(tile.s1[group], tile.q[group])
        for index, row in enumerate(out):
            if len(row):
                put(row, tile, group, worst[index])


@formula
def _write_values(out: Any, values: Any, tile: Tile, groups: int) -> None:
    if len(out):
        for group in range(groups):
            put(out, tile, group, values[group])


@Kernel
def sweep(
    s1: Vector,
    s2: Vector,
    s3: Vector,
    s4: Vector,
    crossed: bool,
    runs: Runs,
    f: float,
    coarse: Coarseness,
    results: Results,
    flags: Doubts,
    work: VectorOut,
) -> bool:
    """Fill `results`, and return whether any rate was out of range.

    With `crossed`, every s1 meets every column and must be in range.
    """
    out, doubts, tile = Results(*results), Doubts(*flags), tile_in(work)
    wants_margin = out.margin.size + out.has_key.size > 0
    wants_rate = out.rate.size + out.net_rate.size > 0 or wants_margin
    wants_gain = out.phase_error.size + out.phase_bias.size > 0 or wants_rate
    wants_rare = out.survival.size + out.bit_error.size + out.phase_bias.size > 0
    wants_y_errors = out.s5.size + out.s6.size + out.s7.size > 0
    b_steps = p_steps = 0
    for index in range(len(runs)):
        b_steps += runs[index, 0]
        p_steps += runs[index, 1]
    plain_b_steps = 0 if p_steps else b_steps
    rounding = model.ROUNDING * 2.0**b_steps
    any_outside = False

    for start in range(0, len(s2), TILE):
        scattered_s1, stop = s1[:0] if crossed else s1, start + TILE
        groups, gaps, outside = fill_patterns(tile, start, scattered_s1, s2, s3, s4, coarse)
        any_outside |= outside
        if out.case.size:
            for group in range(groups):
                tile.edges[group] = model.case_edges(tile.q[group], coarse)
        if wants_gain or out.bit_error.size:
            fill_cost(tile, groups, runs, f, (s1[stop:], s2[stop:], s3[stop:], s4[stop:]))
        if out.survival.size or out.net_rate.size:
            fill_survival(tile, groups, runs)
        if wants_margin and plain_b_steps:
            for group in range(groups):
                tile.log2_cost[group] = model.log2_cost_after_b(tile.q[group], b_steps, f)

        for row in range(len(s1) if crossed else 1):
            if crossed:
                for group in range(groups):
                    tile.s1[group] = broadcast(s1[row])
            if gaps:
                for whole_numbers in out[:2]:
                    blank(whole_numbers[row], tile, gaps, 0.0)
                for reals in out[2:]:
                    blank(reals[row], tile, gaps, math.nan)
            if out.case.size:
                _write_cases(out.case[row], tile, groups, coarse)
            if wants_gain:
                more = row + 1 < len(out.rate)
                fill_gain(
                    tile, groups, runs, out.rate[row + 1][start:] if more else out.rate[0][stop:]
                )
            if wants_rate:
                _write_rates(out.rate[row], doubts.cancelled[row], tile, groups, rounding)
            if wants_margin:
                margins, keys = out.margin[row], out.has_key[row]
                _write_margins(margins, keys, doubts.underflowed[row], tile, groups, plain_b_steps)
            if out.net_rate.size:
                _write_net_rates(out.net_rate[row], tile, groups)
            if out.phase_error.size:
                errors, tiny = out.phase_error[row], doubts.tiny_phase_error[row]
                _write_phase_errors(errors, tiny, tile, groups, b_steps + p_steps)
            if wants_y_errors:
                _write_y_errors((out.s5[row], out.s6[row], out.s7[row]), tile, groups)
            if wants_rare:
                _write_values(out.survival[row], tile.survival, tile, groups)
                _write_values(out.phase_bias[row], tile.bias, tile, groups)
                _write_values(out.bit_error[row], tile.bit_error, tile, groups)
    return any_outside
