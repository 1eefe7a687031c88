"""The threshold in s1, found by running the formulas backwards.

The cost fixes the gain that is needed, and the gain fixes the final bias. A P-step has a known
inverse. For distillation, water-filling turns the bias into a level, whose root is the old level.
"""

import math

from gridscan.kernels import passes
from gridscan.kernels.tile import (
    GROUPS,
    TILE,
    Plan,
    Span,
    Tile,
    load_costs,
    load_rates,
    patterns_in,
    put,
    rates_in,
    tile_in,
)
from gridscan.paper import cases, key_rate, p_step, patterns
from gridscan.paper.b_step import Distillation
from gridscan.paper.conventions import FAINT, P_STEPS, POWER, Costs, Rates
from gridscan.paper.entropy import bias_for_gain, entropy_per_error, entropy_tail, gain_per_square
from gridscan.paper.key_rate import LOG2_GAIN_PER_SQUARE
from gridscan.simd.coefficients import INVERSE_P_SERIES
from gridscan.simd.compiler import Kernel, VectorOut, formula, routine
from gridscan.simd.lanes import Lanes, any_lane, fma, maximum, minimum, polynomial, sqrt, where
from gridscan.simd.logarithms import LN2, exp2, log2

_ROUNDING = 1e-14  # a threshold below this cannot be told from the zero that means no key
_NEAR_ONE = 0.99  # past this cost, a bias has too few digits to be taken back through P-steps
_shrinking_in_p = polynomial(INVERSE_P_SERIES)


@formula
def _root(x: Lanes, n: int) -> Lanes:
    if n > 16 or n & (n - 1):
        return exp2(log2(x) * (1 / n))
    while n > 1:
        x, n = sqrt(x), n >> 1
    return x


@formula
def _bias_at(level: Lanes, run: Distillation, pattern_count: int) -> Lanes:
    """The inverse of `scaled_level`."""
    (one, two, three), copies = run.sums, patterns.copies(pattern_count)
    low = minimum(level * pattern_count, fma(level, pattern_count - copies, one))
    return minimum(minimum(low, fma(level, 1 + copies, two)), level + three) / run.scale


@formula
def _log2_correlation(error: Lanes) -> Lanes:
    """log2(1 - 2 * error), with all its digits even for a tiny error."""
    correlation, twice = maximum(fma(error, -2.0, 1.0), 0.0), 2.0 * error
    precise = (0.0 - twice) * entropy_tail(twice) / correlation
    return where(twice < 0.5, precise, log2(correlation))


@formula
def _log2_needed_error(log2_correlation: Lanes) -> Lanes:
    """log2 of the phase error whose entropy is the gain of a small bit correlation."""
    wanted = fma(2.0, log2_correlation, log2(gain_per_square(exp2(2.0 * log2_correlation))))
    log2_error = wanted - log2(4.0 - wanted)
    for _ in range(3):  # Newton's method
        per_error = entropy_per_error(exp2(log2_error), log2_error)
        log2_error -= (log2_error - wanted + log2(per_error)) / (1.0 - (1 / LN2) / per_error)
    return log2_error


@routine
def _undo_last_p_steps_near_one(tile: Tile, groups: int, plan: Plan) -> None:
    """For f = 1. P-steps take gain and cost both to 1, so work with what each falls short by."""
    last = len(plan.runs) - 1
    for group in range(groups):
        near_one, run = tile.cost[group] > _NEAR_ONE, tile.runs[last * GROUPS + group]
        if not any_lane(near_one):
            continue
        error = patterns.bit_error(patterns.times(run.powers, run.share), plan.pattern_count)
        cubed = _log2_correlation(error) * 3.0 ** plan.runs[last, P_STEPS]  # by each P-step
        log2_error = _log2_needed_error(minimum(cubed, -2.0))
        for _ in range(plan.runs[last, P_STEPS]):
            twice = exp2(log2_error + 1.0)
            before = fma((1.0 - twice) * _shrinking_in_p(sqrt(twice)), -0.5, 0.5)
            log2_error = 0.5 * (log2_error - log2(p_step.phase_error_per_square_in_p(before)))
        tile.bias[group] = where(near_one, 1.0 - exp2(log2_error + 1.0), tile.bias[group])


@formula
def _fill_papers_costs(tile: Tile, groups: int, plan: Plan) -> None:
    runs, pattern_count = plan.runs, plan.pattern_count
    for group in range(groups):
        if plan.one_run and not runs[0, P_STEPS]:
            run = tile.runs[group]
            error = patterns.bit_error(patterns.times(run.powers, run.share), pattern_count)
        else:
            q = patterns_in(tile, group, pattern_count)
            _, error = passes.after_steps(rates_in(tile, group), q, runs, pattern_count)
        tile.cost[group] = key_rate.cost(error, plan.f)


@formula
def _fill_needed_bias(tile: Tile, span: Span, plan: Plan, costs: Costs) -> None:
    """Leave in `tile.bias` the bias before the steps at which the rate is zero."""
    runs, pattern_count, groups = plan.runs, plan.pattern_count, span.groups
    given = len(costs[0]) > 0
    by_shortfalls = plan.f == 1.0 and runs[len(runs) - 1, P_STEPS] > 0 and not given
    passes.fill_runs(tile, groups, runs, pattern_count)
    if given:
        load_costs(tile, span, costs)
    else:
        _fill_papers_costs(tile, groups, plan)
    for group in range(groups):
        tile.bias[group] = bias_for_gain(minimum(tile.cost[group], 1.0))
    for index in range(len(runs) - 1, -1, -1):
        for _ in range(runs[index, P_STEPS]):
            for group in range(groups):
                tile.bias[group] *= _shrinking_in_p(sqrt(maximum(1.0 - tile.bias[group], 0.0)))
        if by_shortfalls and index == len(runs) - 1:
            _undo_last_p_steps_near_one(tile, groups, plan)
        n = runs[index, POWER]
        for group in range(groups if n > 1 else 0):
            run, cost = tile.runs[index * GROUPS + group], tile.cost[group]
            faint = cost < FAINT
            sums = cases.partial_sums(run.powers, pattern_count)
            level = _root(cases.water_level(tile.bias[group] / run.share, sums, pattern_count), n)
            if plan.one_run and any_lane(faint):
                # There the pattern in which all agree holds all the bias.
                q, log2_cost = patterns_in(tile, group, pattern_count), tile.log2_cost[group]
                if not given:
                    log2_cost = key_rate.log2_cost(cost, q, runs, pattern_count, plan.f)
                square = log2_cost - LOG2_GAIN_PER_SQUARE
                log2_power = 0.5 * square - log2(run.share * 1.5 ** runs[0, P_STEPS])
                level = where(faint, exp2(log2_power * (1 / n)), level)
            tile.bias[group] = _bias_at(level, run, pattern_count)
    for group in range(0 if by_shortfalls else groups):
        tile.bias[group] = where(tile.cost[group] < 1.0, tile.bias[group], 1.0)


@Kernel
def phase_thresholds(
    rates: Rates, plan: Plan, costs: Costs, endless: bool, out: VectorOut, work: VectorOut
) -> bool:
    """Fill `out` with the thresholds, and return whether any rate was out of range.

    With P-steps they are only estimates, which can go wrong where gain and cost near 0 or 1.
    """
    (_, s2, s3, s4), plan, tile, any_outside = rates, Plan(*plan), tile_in(work), False
    for start in range(0, len(out), TILE):
        span, outside = load_rates(tile, start, (s2, s2, s3, s4), plan.coarse)
        any_outside |= outside
        if not endless:
            _fill_needed_bias(tile, span, plan, costs)
        for group in range(span.groups):
            bias = tile.bias[group]
            if endless:
                q = patterns_in(tile, group, plan.pattern_count)
                level = sqrt(
                    patterns.agreement(q, plan.pattern_count) * maximum(q.a, maximum(q.b, q.c))
                )
                bias = cases.water_held(level, q, plan.pattern_count)
            s1 = fma(bias, -0.5, 0.5)
            tile.result[group] = where(s1 > _ROUNDING, s1, 0.0)
        put(out, tile, span, tile.result, math.nan)
    return any_outside
