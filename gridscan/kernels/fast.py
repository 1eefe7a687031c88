"""The fast kernel: every variable, for one step sequence, on scattered points or on a grid.

Results are tables with a row for each s1 and a column for each (s2, s3, s4). Scattered points are
one row whose s1 changes from column to column. Each variable is one short pass over a tile.
"""

import math
from typing import Any, NamedTuple

from gridscan.kernels import passes
from gridscan.kernels.tile import (
    TILE,
    Plan,
    Span,
    Tile,
    fetch,
    load_costs,
    load_rates,
    load_seven_rates,
    patterns_in,
    put,
    tile_in,
)
from gridscan.paper import cases, key_rate, patterns
from gridscan.paper.conventions import (
    FAINT,
    NEAR_ONE,
    P_STEPS,
    POWER,
    TINY_PHASE_ERROR,
    Coarseness,
    Costs,
    Rates,
    YErrors,
)
from gridscan.paper.key_rate import gain
from gridscan.paper.patterns import Patterns
from gridscan.simd.compiler import ByteTableOut, Kernel, TableOut, VectorOut, formula, routine
from gridscan.simd.lanes import (
    Lanes,
    Mask,
    Wholes,
    absolute,
    any_lane,
    broadcast,
    choose,
    first_lane,
    fma,
    maximum,
    minimum,
    negate,
    where,
)
from gridscan.simd.logarithms import log2
from gridscan.simd.memory import prefetch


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
    log2_gain: TableOut  # only together with the margin, which finds where it underflows
    log2_cost: TableOut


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
    "underflowed": ("has_key", "margin", "log2_gain", "log2_cost"),
    "tiny_phase_error": ("phase_error",),
}


_CACHE_LINE = 64
_OWN = -1.0  # as a row's s1: each column has its own


@routine
def _flag(flags: Any, tile: Tile, span: Span) -> None:
    """Write `tile.doubt`."""
    if not flags[-1]:
        for each in range(len(flags)):
            flags[each] = 0
        flags[-1] = 1
    for group in range(span.groups):
        tile.code[group] = choose(tile.doubt[group], 1, 0)
    put(flags[:-1], tile, span, tile.code, 0)


@formula
def _write(out: Any, tile: Tile, span: Span, values: Any) -> None:
    if len(out):
        put(out, tile, span, values, math.nan)


@formula
def _phase(tile: Tile, group: int, s1: float) -> Lanes:
    return tile.s1[group] if s1 == _OWN else broadcast(s1)


@formula
def _case(edges: Patterns, s1: Lanes, coarse: Coarseness) -> Wholes:
    _, top = cases.tie_band(s1, coarse)
    return cases.case_number(edges.a > top, edges.b > top, edges.c > top)


@formula
def _write_cases(out: Any, tile: Tile, span: Span, s1: float, coarse: Coarseness) -> None:
    for column in range(span.start, span.stop, _CACHE_LINE):
        prefetch(out, column)
    if s1 == _OWN:
        for group in range(span.groups):
            tile.code[group] = _case(tile.edges[group], tile.s1[group], coarse)
    else:
        for group in range(span.groups):
            tile.code[group] = _case(tile.edges[group], broadcast(s1), coarse)
    put(out, tile, span, tile.code, 0)


@formula
def _rate_and_doubt(gain: Lanes, cost: Lanes, plan: Plan) -> tuple[Lanes, Mask]:
    rate, band = gain - cost, where(gain > NEAR_ONE, plan.rounding_near_one, plan.rounding)
    return where(rate < plan.least_rate, minimum(0.0, rate), rate), absolute(rate) < band * gain


@formula
def _write_rates(out: Any, net: Any, doubts: Any, tile: Tile, span: Span, plan: Plan) -> None:
    upcoming, closest = out[span.start :], broadcast(math.inf)
    for group in range(span.groups):
        fetch(upcoming, group)
        tile.gain[group] = gained = gain(tile.bias[group])
        tile.result[group] = rate = gained - tile.cost[group]
        closest = minimum(fma(gained, -plan.rounding_near_one, absolute(rate)), closest)
    doubted = False
    if any_lane(closest <= plan.least_rate):  # as a rule no rate is near zero
        for group in range(span.groups):
            tile.result[group], doubt = _rate_and_doubt(tile.gain[group], tile.cost[group], plan)
            tile.doubt[group], doubted = doubt, doubted | any_lane(doubt)
    _write(out, tile, span, tile.result)
    if len(net):
        for group in range(span.groups):
            tile.result[group] = tile.survival[group] * maximum(0.0, tile.result[group])
        _write(net, tile, span, tile.result)
    if doubted:
        _flag(doubts, tile, span)


@routine
def _write_margins(
    margins: Any,
    keys: Any,
    log2_gains: Any,
    doubts: Any,
    tile: Tile,
    span: Span,
    s1: float,
    plan: Plan,
    by_logs: bool,
) -> None:
    """What underflows is compared `by_logs`, or else left in doubt."""
    doubted = False
    for group in range(span.groups):
        gain, cost = tile.gain[group], tile.cost[group]
        if len(margins):
            margin, faint = log2(gain / cost), minimum(gain, cost)
        else:
            margin, faint = gain - cost, maximum(gain, cost)
        if len(log2_gains):
            tile.log2_gain[group] = log2(gain)
        tile.doubt[group] = underflowed = faint < FAINT
        if by_logs and any_lane(underflowed):
            bias, q = (
                fma(_phase(tile, group, s1), -2.0, 1.0),
                patterns_in(tile, group, plan.pattern_count),
            )
            log2_gain = key_rate.log2_gain(gain, bias, q, plan.runs, plan.pattern_count)
            tile.log2_gain[group] = log2_gain
            margin = where(underflowed, log2_gain - tile.log2_cost[group], margin)
        else:
            doubted |= any_lane(underflowed)
        tile.result[group] = margin
    _write(margins, tile, span, tile.result)
    _write(log2_gains, tile, span, tile.log2_gain)
    if len(keys):
        for group in range(span.groups):
            tile.code[group] = choose(tile.result[group] > 0.0, 1, 0)
        put(keys, tile, span, tile.code, 0)
    if doubted:
        _flag(doubts, tile, span)


@routine
def _write_phase_errors(
    out: Any, doubts: Any, tile: Tile, span: Span, s1: float, moved: bool
) -> None:
    doubted = False
    for group in range(span.groups):
        before, after = _phase(tile, group, s1), fma(tile.bias[group], -0.5, 0.5)
        changed = before > (0.0 if moved else math.inf)
        tile.result[group] = where(changed, after, before)
        tile.doubt[group] = tiny = changed & (after < TINY_PHASE_ERROR)
        doubted |= any_lane(tiny)
    _write(out, tile, span, tile.result)
    if doubted:
        _flag(doubts, tile, span)


@routine
def _write_y_errors(out: Any, tile: Tile, span: Span, s1: float, known: bool) -> None:
    if not known:
        for group in range(span.groups):
            worst = cases.worst_y_errors(_phase(tile, group, s1), patterns_in(tile, group, 4))
            tile.s5[group], tile.s6[group], tile.s7[group] = worst
    _write(out[0], tile, span, tile.s5)
    _write(out[1], tile, span, tile.s6)
    _write(out[2], tile, span, tile.s7)


@formula
def _fill_columns(
    tile: Tile, span: Span, plan: Plan, costs: Costs, out: Any, upcoming: Any
) -> None:
    (codes, reals, _), groups = out, span.groups
    passes.fill_steps(tile, groups, plan, codes.case.size > 0, upcoming)
    if reals.survival.size or reals.net_rate.size:
        passes.fill_survival(tile, groups, plan.runs, plan.pattern_count)
    if len(costs[0]):
        load_costs(tile, span, costs)
    elif reals.log2_cost.size or (plan.needs_margin and plan.one_run):
        for group in range(groups):
            cost, q = tile.cost[group], patterns_in(tile, group, plan.pattern_count)
            tile.log2_cost[group] = key_rate.log2_cost(
                cost, q, plan.runs, plan.pattern_count, plan.f
            )


@routine  # inlined, each of its tables would cost every row a little
def _write_others(
    tile: Tile, span: Span, plan: Plan, out: Any, row: int, s1: float, known: bool
) -> None:
    codes, reals, doubts = out
    if plan.needs_margin:
        margins, keys, faint = reals.margin[row], codes.has_key[row], doubts.underflowed[row]
        by_logs = plan.one_run and not known
        _write_margins(margins, keys, reals.log2_gain[row], faint, tile, span, s1, plan, by_logs)
    if reals.phase_error.size:
        moved = plan.runs[0, POWER] > 1 or plan.runs[0, P_STEPS] > 0
        errors, tiny = reals.phase_error[row], doubts.tiny_phase_error[row]
        _write_phase_errors(errors, tiny, tile, span, s1, moved)
    if reals.s5.size or reals.s6.size or reals.s7.size:
        _write_y_errors((reals.s5[row], reals.s6[row], reals.s7[row]), tile, span, s1, known)
    _write(reals.survival[row], tile, span, tile.survival)
    _write(reals.phase_bias[row], tile, span, tile.bias)
    _write(reals.bit_error[row], tile, span, tile.bit_error)
    _write(reals.log2_cost[row], tile, span, tile.log2_cost)


@formula
def _write_row(
    tile: Tile, span: Span, plan: Plan, out: Any, row: int, s1: float, known: bool
) -> None:
    codes, reals, doubts = out
    if codes.case.size:
        _write_cases(codes.case[row], tile, span, s1, plan.coarse)
    if plan.needs_rate:
        _write_rates(reals.rate[row], reals.net_rate[row], doubts.cancelled[row], tile, span, plan)
    if plan.needs_others:
        _write_others(tile, span, plan, out, row, s1, known)


@Kernel
def fast_rates(
    rates: Rates,
    crossed: bool,
    plan: Plan,
    costs: Costs,
    codes: Codes,
    reals: Reals,
    doubts: Doubts,
    work: VectorOut,
) -> bool:
    """Fill the tables, and return whether any rate was out of range.

    With `crossed`, every s1 meets every column and must be in range.
    """
    (s1, s2, s3, s4), tile, any_outside = rates, tile_in(work), False
    plan, out = Plan(*plan), (Codes(*codes), Reals(*reals), Doubts(*doubts))
    columns = (s2 if crossed else s1, s2, s3, s4)
    for start in range(0, len(s2), TILE):
        span, outside = load_rates(tile, start, columns, plan.coarse)
        any_outside, (_, stop, groups) = any_outside | outside, span
        upcoming = (s3[stop:], s4[stop:])  # loading has asked for the other two
        _fill_columns(tile, span, plan, costs, out, upcoming)
        if plan.needs_bias and crossed:
            passes.fill_runs(tile, groups, plan.runs, plan.pattern_count)
        for row in range(len(s1) if crossed else 1):
            phase = s1[row] if crossed else _OWN
            if plan.needs_bias and crossed:
                passes.fill_grid_bias(tile, groups, plan.runs, plan.pattern_count, phase)
            _write_row(tile, span, plan, out, row, phase, False)
    return any_outside


@Kernel
def cases_and_rates(
    rates: Rates,
    crossed: bool,
    plan: Plan,
    cases: ByteTableOut,
    out: TableOut,
    cancelled: ByteTableOut,
    work: VectorOut,
) -> bool:
    """`fast_rates` for a plain scan, which so has less to wait for when it is first compiled."""
    (s1, s2, s3, s4), tile, any_outside = rates, tile_in(work), False
    plan, columns = Plan(*plan), (s2 if crossed else s1, s2, s3, s4)
    for start in range(0, len(s2), TILE):
        span, outside = load_rates(tile, start, columns, plan.coarse)
        any_outside, (_, stop, groups) = any_outside | outside, span
        passes.fill_steps(tile, groups, plan, True, (s3[stop:], s4[stop:]))
        if crossed:
            passes.fill_runs(tile, groups, plan.runs, plan.pattern_count)
        for row in range(len(s1) if crossed else 1):
            phase = s1[row] if crossed else _OWN
            if crossed:
                passes.fill_grid_bias(tile, groups, plan.runs, plan.pattern_count, phase)
            _write_cases(cases[row], tile, span, phase, plan.coarse)
            _write_rates(out[row], out[row][:0], cancelled[row], tile, span, plan)
    return any_outside


@Kernel
def three_basis_rates(
    rates: Rates,
    y_errors: YErrors,
    plan: Plan,
    costs: Costs,
    codes: Codes,
    reals: Reals,
    doubts: Doubts,
    work: VectorOut,
) -> bool:
    """The same for scattered points with Y error rates, if no B-step follows a P-step.

    Returns whether any rate was out of range or of no state.
    """
    tile, any_outside = tile_in(work), False
    plan, out = Plan(*plan), (Codes(*codes), Reals(*reals), Doubts(*doubts))
    for start in range(0, len(rates[0]), TILE):
        span, outside = load_seven_rates(tile, start, rates, y_errors, plan.coarse)
        any_outside, (_, stop, groups) = any_outside | outside, span
        _fill_columns(tile, span, plan, costs, out, (rates[2][stop:], rates[3][stop:]))
        if plan.needs_bias and plan.runs[0, POWER] > 1:
            passes.fill_known_bias(tile, groups, plan)
        _write_row(tile, span, plan, out, 0, _OWN, True)
    return any_outside


@Kernel
def one_rate(s1: float, s2: float, s3: float, s4: float, plan: Plan) -> float:
    """The rate of `fast_rates` at one point; NaN if that is unphysical or in any doubt."""
    plan, rates = Plan(*plan), (broadcast(s1), broadcast(s2), broadcast(s3), broadcast(s4))
    _, ab, ac, bc = rates
    bias, error = passes.after_steps(rates, patterns.from_rates(ab, ac, bc, 4), plan.runs, 4)
    rate, doubt = _rate_and_doubt(gain(bias), key_rate.cost(error, plan.f), plan)
    usable = (
        patterns.in_range(*rates) & patterns.is_physical(ab, ac, bc, plan.coarse) & negate(doubt)
    )
    return first_lane(where(usable, rate, math.nan))
