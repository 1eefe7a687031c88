"""The fast kernel: every variable, for one step sequence, on scattered points or on a grid.

Results are tables with a row for each s1 and a column for each (s2, s3, s4). Scattered points are
one row whose s1 changes from column to column. Each variable is one short pass over a tile.
"""

import math
from collections.abc import Collection
from typing import Any, NamedTuple

from gridscan.kernels import model
from gridscan.kernels.model import Coarseness, Rates, Runs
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
from gridscan.simd.bits import digit_at
from gridscan.simd.compiler import ByteTableOut, Kernel, TableOut, VectorOut, formula
from gridscan.simd.lanes import (
    Lanes,
    Mask,
    absolute,
    any_lane,
    broadcast,
    fma,
    maximum,
    minimum,
    where,
)
from gridscan.simd.logarithms import log2


class Codes(NamedTuple):
    """Where to write each variable that is 0 if unphysical. One with no columns is not computed."""

    case: ByteTableOut
    has_key: ByteTableOut


class Reals(NamedTuple):
    """The same for the variables that are NaN if unphysical."""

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


class Plan(NamedTuple):
    """What is the same at every point. The truth values say which passes are needed."""

    runs: Runs
    f: float
    coarse: Coarseness
    steps: int
    plain_b_steps: int  # their number if there is no P-step, and else 0
    rounding: float
    rounding_near_one: float  # there a rate may keep its sign and yet few of its digits
    least_rate: float  # one below this may be positive only because its cost has underflowed
    cost: bool
    gain: bool
    rate: bool
    margin: bool

    @classmethod
    def of(cls, runs: Runs, f: float, coarse: Coarseness, names: Collection[str]) -> "Plan":
        b_steps, p_steps = runs.sum(axis=0).tolist()
        rounding = model.ROUNDING * 2.0**b_steps
        digits = "rate" in names or "net_rate" in names or "margin" in names
        margin = "margin" in names or "has_key" in names
        gain = digits or margin or "phase_error" in names or "phase_bias" in names
        steps = (b_steps + p_steps, 0 if p_steps else b_steps)
        roundings = (rounding, max(rounding, digits * 2.0**-26), 1e-318 * f * 3**p_steps)
        passes = (gain or "bit_error" in names, gain, digits or margin, margin)
        return cls(runs, f, coarse, *steps, *roundings, *passes)


class Doubts(NamedTuple):
    """Flags for the points that doubles cannot settle, which are left to the wide kernel.

    Each table has one more column than the results. That column starts at zero and marks the rows
    with a flag; other rows are never touched, not even to clear them.
    """

    cancelled: ByteTableOut  # gain and cost are too close to subtract
    underflowed: ByteTableOut  # gain or cost is too small to compare
    tiny_phase_error: ByteTableOut  # too small to be had from the bias


AFFECTED_BY = {
    "cancelled": ("rate", "net_rate", "has_key", "margin"),
    "underflowed": ("has_key", "margin"),
    "tiny_phase_error": ("phase_error",),
}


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
def _rate(tile: Tile, group: int, plan: Plan) -> Lanes:
    rate = tile.gain[group] - tile.cost[group]
    return where(rate < plan.least_rate, minimum(0.0, rate), rate)


@formula
def _write_rates(out: Any, doubts: Any, tile: Tile, groups: int, plan: Plan) -> None:
    for group in range(groups):
        if len(out):
            put(out, tile, group, _rate(tile, group, plan))
        gain = tile.gain[group]
        band = where(gain > 0.99, plan.rounding_near_one, plan.rounding)
        _flag(doubts, tile, group, absolute(gain - tile.cost[group]) < band * gain)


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
def _write_net_rates(out: Any, tile: Tile, groups: int, plan: Plan) -> None:
    for group in range(groups):
        put(out, tile, group, tile.survival[group] * maximum(0.0, _rate(tile, group, plan)))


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


@formula
def _fill_columns(
    tile: Tile, groups: int, plan: Plan, codes: Codes, reals: Reals, upcoming: Any
) -> None:
    """The passes that do not depend on s1."""
    if codes.case.size:
        for group in range(groups):
            tile.edges[group] = model.case_edges(tile.q[group], plan.coarse)
    if plan.cost:
        fill_cost(tile, groups, plan.runs, plan.f, upcoming)
    if reals.survival.size or reals.net_rate.size:
        fill_survival(tile, groups, plan.runs)
    if plan.margin and plan.plain_b_steps:
        for group in range(groups):
            q = tile.q[group]
            tile.log2_cost[group] = model.log2_cost_after_b(q, plan.plain_b_steps, plan.f)


@formula
def _write_row(
    tile: Tile, groups: int, plan: Plan, codes: Codes, reals: Reals, doubts: Doubts, row: int
) -> None:
    if codes.case.size:
        _write_cases(codes.case[row], tile, groups, plan.coarse)
    if plan.rate:
        _write_rates(reals.rate[row], doubts.cancelled[row], tile, groups, plan)
    if plan.margin:
        margins, keys = reals.margin[row], codes.has_key[row]
        _write_margins(margins, keys, doubts.underflowed[row], tile, groups, plan.plain_b_steps)
    if reals.net_rate.size:
        _write_net_rates(reals.net_rate[row], tile, groups, plan)
    if reals.phase_error.size:
        errors, tiny = reals.phase_error[row], doubts.tiny_phase_error[row]
        _write_phase_errors(errors, tiny, tile, groups, plan.steps)
    if reals.s5.size or reals.s6.size or reals.s7.size:
        _write_y_errors((reals.s5[row], reals.s6[row], reals.s7[row]), tile, groups)
    _write_values(reals.survival[row], tile.survival, tile, groups)
    _write_values(reals.phase_bias[row], tile.bias, tile, groups)
    _write_values(reals.bit_error[row], tile.bit_error, tile, groups)


@Kernel
def fast_rates(
    rates: Rates,
    crossed: bool,
    plan: Plan,
    codes: Codes,
    reals: Reals,
    doubts: Doubts,
    work: VectorOut,
) -> bool:
    """Fill the tables, and return whether any rate was out of range.

    With `crossed`, every s1 meets every column and must be in range.
    """
    (s1, s2, s3, s4), tile, any_outside = rates, tile_in(work), False
    plan, codes, reals, doubts = Plan(*plan), Codes(*codes), Reals(*reals), Doubts(*doubts)
    rate, scattered = reals.rate, (s1[:0] if crossed else s1, s2, s3, s4)
    for start in range(0, len(s2), TILE):
        groups, gaps, outside = fill_patterns(tile, start, scattered, plan.coarse)
        any_outside, stop = any_outside | outside, start + TILE
        _fill_columns(
            tile, groups, plan, codes, reals, (s1[stop:], s2[stop:], s3[stop:], s4[stop:])
        )
        for row in range(len(s1) if crossed else 1):
            if crossed:
                for group in range(groups):
                    tile.s1[group] = broadcast(s1[row])
            if gaps:
                for table in codes:
                    blank(table[row], tile, gaps, 0.0)
                for values in reals:
                    blank(values[row], tile, gaps, math.nan)
            if plan.gain:
                upcoming = rate[row + 1][start:] if row + 1 < len(rate) else rate[0][stop:]
                fill_gain(tile, groups, plan.runs, upcoming)
            _write_row(tile, groups, plan, codes, reals, doubts, row)
    return any_outside
