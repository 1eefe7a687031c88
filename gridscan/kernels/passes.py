"""The passes that take a tile through a step sequence.

On a grid only `fill_grid_bias` depends on s1, and the others run once for the whole s1 axis.
"""

from typing import Any

from gridscan.kernels.states import known_state
from gridscan.kernels.tile import GROUPS, Plan, Tile, fetch, patterns_in, rates_in
from gridscan.paper import b_step, cases, key_rate, p_step, patterns
from gridscan.paper.conventions import BLOCK, P_STEPS, POWER, Runs
from gridscan.paper.p_step import KEPT_BY_P
from gridscan.paper.patterns import Patterns
from gridscan.simd.compiler import formula, routine
from gridscan.simd.lanes import Lanes, broadcast, fma, maximum, minimum
from gridscan.simd.memory import Four


@formula
def after_steps(rates: Four, q: Patterns, runs: Runs, pattern_count: int) -> tuple[Lanes, Lanes]:
    """The bias and the bit error, with water-filling before each run of distillation."""
    bias, error, last = fma(rates[0], -2.0, 1.0), maximum(rates[1], rates[2]), len(runs) - 1
    for index in range(last + 1):
        n = runs[index, POWER]
        if n > 1:
            run = b_step.distil(q, n, pattern_count)
            bias, q = (
                b_step.distilled_bias(bias, run, n, pattern_count),
                patterns.times(run.powers, run.share),
            )
            error = patterns.bit_error(q, pattern_count)
        for _ in range(runs[index, P_STEPS]):
            bias *= p_step.bias_growth_in_p(bias)
            if index < last:
                q = p_step.patterns_after_p(q, pattern_count)
            else:
                error *= p_step.bit_error_growth_in_p(error)
    return bias, minimum(error, 0.5)  # which rounding can pass


@formula
def fill_steps(tile: Tile, groups: int, plan: Plan, with_cases: bool, upcoming: Any) -> None:
    """Fill `edges`, `bias`, `bit_error` and `cost`, fetching two `upcoming` inputs meanwhile."""
    for group in range(groups):
        fetch(upcoming[0], group)
        rates, q = rates_in(tile, group), patterns_in(tile, group, plan.pattern_count)
        if with_cases:
            tile.edges[group] = cases.case_edges(q, plan.coarse)
        if plan.needs_steps:
            tile.bias[group], tile.bit_error[group] = after_steps(
                rates, q, plan.runs, plan.pattern_count
            )
    for group in range(groups if plan.needs_steps else 0):
        fetch(upcoming[1], group)
        tile.cost[group] = key_rate.cost(tile.bit_error[group], plan.f)


@routine
def fill_known_bias(tile: Tile, groups: int, plan: Plan) -> None:
    """With three bases, for a sequence of one run."""
    n = plan.runs[0, POWER]
    for group in range(groups):
        y_errors = (tile.s5[group], tile.s6[group], tile.s7[group])
        q, d, _, _ = known_state(rates_in(tile, group), y_errors, plan.coarse)
        bias = b_step.known_bias_after(q, d, n)
        for _ in range(plan.runs[0, P_STEPS]):
            bias *= p_step.bias_growth_in_p(bias)
        tile.bias[group] = bias


@routine
def fill_survival(tile: Tile, groups: int, runs: Runs, pattern_count: int) -> None:
    for group in range(groups):
        q, survival = patterns_in(tile, group, pattern_count), broadcast(1.0)
        for index in range(len(runs)):
            length, done = runs[index, BLOCK], 1
            while done < runs[index, POWER]:
                q, passing, _ = b_step.one_block(q, length, pattern_count)
                survival, done = survival * (passing * (1 / length)), done * length
            for _ in range(runs[index, P_STEPS]):
                q = p_step.patterns_after_p(q, pattern_count)
                survival *= KEPT_BY_P
        tile.survival[group] = survival


@routine
def fill_runs(tile: Tile, groups: int, runs: Runs, pattern_count: int) -> None:
    for group in range(groups):
        q = patterns_in(tile, group, pattern_count)
        for index in range(len(runs)):
            tile.runs[index * GROUPS + group] = run = b_step.distil(
                q, runs[index, POWER], pattern_count
            )
            q = patterns.times(run.powers, run.share) if runs[index, POWER] > 1 else q
            for _ in range(runs[index, P_STEPS] if index + 1 < len(runs) else 0):
                q = p_step.patterns_after_p(q, pattern_count)


@formula
def fill_grid_bias(tile: Tile, groups: int, runs: Runs, pattern_count: int, s1: float) -> None:
    """The bias of `after_steps` for one s1 in every column, from what `fill_runs` has kept."""
    for index in range(len(runs)):
        n = runs[index, POWER]
        for group in range(groups):
            bias = tile.bias[group] if index else fma(s1, -2.0, 1.0)
            if n > 1:
                bias = b_step.distilled_bias(
                    bias, tile.runs[index * GROUPS + group], n, pattern_count
                )
            tile.bias[group] = bias
        for _ in range(runs[index, P_STEPS]):
            for group in range(groups):
                tile.bias[group] *= p_step.bias_growth_in_p(tile.bias[group])
