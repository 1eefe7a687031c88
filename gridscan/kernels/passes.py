"""The passes that take a tile through a step sequence.

On a grid only `fill_grid_bias` depends on s1, and the others run once for the whole s1 axis.
"""

from typing import Any

from gridscan.kernels import model
from gridscan.kernels.entropy import entropy
from gridscan.kernels.model import BLOCK, P_STEPS, POWER, Patterns, Runs
from gridscan.kernels.plan import Plan
from gridscan.kernels.states_from_rates import known_state
from gridscan.kernels.tile import GROUPS, Tile, fetch, patterns_in, rates_in
from gridscan.simd.compiler import formula, routine
from gridscan.simd.lanes import Lanes, absolute, broadcast, fma, maximum, minimum, power
from gridscan.simd.memory import Four


@formula
def after_steps(rates: Four, q: Patterns, runs: Runs, size: int) -> tuple[Lanes, Lanes]:
    """The bias and the bit error, with water-filling before each run of distillation."""
    bias, error, last = fma(rates[0], -2.0, 1.0), maximum(rates[1], rates[2]), len(runs) - 1
    for index in range(last + 1):
        n = runs[index, POWER]
        if n > 1:
            run = model.distil(q, n, size)
            bias, q = model.distilled_bias(bias, run, n, size), model.times(run.powers, run.share)
            error = model.bit_error(q, size)
        for _ in range(runs[index, P_STEPS]):
            bias *= model.bias_growth_in_p(bias)
            if index < last:
                q = model.patterns_after_p(q, size)
            else:
                error *= model.bit_error_growth_in_p(error)
    return bias, minimum(error, 0.5)  # which rounding can pass


@formula
def fill_steps(tile: Tile, groups: int, plan: Plan, cases: bool, upcoming: Any) -> None:
    """Fill `edges`, `bias`, `bit_error` and `cost`, fetching two `upcoming` inputs meanwhile."""
    for group in range(groups):
        fetch(upcoming[0], group)
        rates, q = rates_in(tile, group), patterns_in(tile, group, plan.size)
        if cases:
            tile.edges[group] = model.case_edges(q, plan.coarse)
        if plan.steps:
            tile.bias[group], tile.bit_error[group] = after_steps(rates, q, plan.runs, plan.size)
    for group in range(groups if plan.steps else 0):
        fetch(upcoming[1], group)
        tile.cost[group] = plan.f * entropy(tile.bit_error[group])


@routine
def fill_known_bias(tile: Tile, groups: int, plan: Plan) -> None:
    """With three bases, for a sequence of one run. The parties can flip a negative bias."""
    n = plan.runs[0, POWER]
    for group in range(groups):
        y_errors = (tile.s5[group], tile.s6[group], tile.s7[group])
        q, d, _, _ = known_state(rates_in(tile, group), y_errors, plan.coarse)
        scale = 1.0 / q[0]
        qb, qc, qa = power((q[1] * scale, q[2] * scale, q[3] * scale), n)
        d0, db, dc, da = power((d[0] / q[0], d[1] * scale, d[2] * scale, d[3] * scale), n)
        bias = minimum(absolute(d0 + (da + (db + dc))) / (1.0 + (qa + (qb + qc))), 1.0)
        for _ in range(plan.runs[0, P_STEPS]):
            bias *= model.bias_growth_in_p(bias)
        tile.bias[group] = bias


@routine
def fill_survival(tile: Tile, groups: int, runs: Runs, size: int) -> None:
    for group in range(groups):
        q, survival = patterns_in(tile, group, size), broadcast(1.0)
        for index in range(len(runs)):
            length, done = runs[index, BLOCK], 1
            while done < runs[index, POWER]:
                q, passing, _ = model.one_block(q, length, size)
                survival, done = survival * (passing * (1 / length)), done * length
            for _ in range(runs[index, P_STEPS]):
                q = model.patterns_after_p(q, size)
                survival *= model.KEPT_BY_P
        tile.survival[group] = survival


@routine
def fill_runs(tile: Tile, groups: int, runs: Runs, size: int) -> None:
    for group in range(groups):
        q = patterns_in(tile, group, size)
        for index in range(len(runs)):
            tile.runs[index * GROUPS + group] = run = model.distil(q, runs[index, POWER], size)
            q = model.times(run.powers, run.share) if runs[index, POWER] > 1 else q
            for _ in range(runs[index, P_STEPS] if index + 1 < len(runs) else 0):
                q = model.patterns_after_p(q, size)


@formula
def fill_grid_bias(tile: Tile, groups: int, runs: Runs, size: int, s1: float) -> None:
    """The bias of `after_steps` for one s1 in every column, from what `fill_runs` has kept."""
    for index in range(len(runs)):
        n = runs[index, POWER]
        for group in range(groups):
            bias = tile.bias[group] if index else fma(s1, -2.0, 1.0)
            if n > 1:
                bias = model.distilled_bias(bias, tile.runs[index * GROUPS + group], n, size)
            tile.bias[group] = bias
        for _ in range(runs[index, P_STEPS]):
            for group in range(groups):
                tile.bias[group] *= model.bias_growth_in_p(tile.bias[group])
