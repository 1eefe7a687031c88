"""Choosing the numbers of tests for the longest finite key.

One search runs over the logarithm of the Z tests, and for each of its trials another runs over that
of the X tests. Both climb `Outcome.merit`, which also rises toward a key where there is none.
"""

from typing import NamedTuple

from gridscan.kernels.finite.bound import (
    Experiment,
    ZTest,
    fewest_x_tests,
    outcome,
    rounds_left,
    z_test,
)
from gridscan.simd.compiler import Kernel, Table, TableOut, Vector, formula, routine
from gridscan.simd.lanes import (
    WIDTH,
    Lanes,
    any_lane,
    broadcast,
    clip,
    floor,
    maximum,
    minimum,
    sqrt,
    where,
)
from gridscan.simd.line_search import Trial, proposal, start_search, unfinished, update_bracket
from gridscan.simd.logarithms import exp2, log2
from gridscan.simd.memory import load, store

CHOOSE = -1.0  # as a number of tests
RESULTS = (
    "key_length",
    "x_tests",
    "z_tests",
    "survivors",
    "phase_error_bound",
    "merit",
    "by_martingale",
)
_MOST_TRIALS = 100
_SLACK = 5e-5  # about the share of the key that each search may leave behind


class Inputs(NamedTuple):
    s1: Vector
    rounds: Vector
    z: Vector
    overhead: Vector
    survival: Vector
    cost: Vector
    gain: Vector  # the asymptotic one, which sets the scale of the search
    x_tests: Vector
    z_tests: Vector


@formula
def _tolerance(merit: Lanes, scale: Lanes) -> Lanes:
    """Finer near a threshold, where the key is the small difference of two large numbers."""
    share = where(merit > 0.0, merit / scale, 0.0 - merit)
    return sqrt(_SLACK * clip(maximum(share, 1.0 / scale), 1e-13, 1.0))


@formula
def _range(given: Lanes, least: Lanes, most: Lanes) -> tuple[Lanes, Lanes]:
    high = log2(maximum(where(given == CHOOSE, most, given), 1.0))
    return where(given == CHOOSE, minimum(log2(clip(least, 1.0, 1e30)), high), high), high


@routine
def _best_x_tests(
    run: Experiment, tested: ZTest, given: Lanes, guess: Lanes, scale: Lanes
) -> Trial:
    most = rounds_left(run.rounds, 1.001 * tested.tests + 1.0, run.choosers)
    low, high = _range(given, fewest_x_tests(run, tested), most)
    guess = clip(guess, low, high)
    search = start_search(low, high, Trial(guess, outcome(run, tested, exp2(guess)).merit))
    for _ in range(_MOST_TRIALS):
        tolerance = _tolerance(search.best.value, scale)
        active = unfinished(search, tolerance)
        if not any_lane(active):
            break
        x = where(active, proposal(search, tolerance), guess)
        search = update_bracket(search, Trial(x, outcome(run, tested, exp2(x)).merit), active)
    # The best may be the fewest that Case 1 allows, and the search comes only close to an end.
    best = search.best
    at_edge = (search.low == low) & (best.x > low)
    if any_lane(at_edge):
        merit = outcome(run, tested, exp2(low)).merit
        at_edge &= merit > best.value
        best = Trial(where(at_edge, low, best.x), where(at_edge, merit, best.value))
    return best


@routine
def _best_tests(
    run: Experiment, q: Table, start: int, given_x: Lanes, given_z: Lanes, scale: Lanes
) -> tuple[Lanes, Lanes]:
    """Not yet whole numbers."""
    most = 0.999 * rounds_left(run.rounds, maximum(given_x, 1.0), run.choosers) - 1.0
    low, high = _range(given_z, broadcast(1.0), most)
    usual = log2(run.rounds) * (2 / 3) + 2.0
    guess = clip(usual - 1.0, low, maximum(low, high - 2.0))
    tested = z_test(run, where(given_z == CHOOSE, exp2(guess), given_z), q, start)
    usual = minimum(usual, log2(run.rounds) - (run.choosers + 1))
    in_x = _best_x_tests(run, tested, given_x, usual, scale)
    search, best_x = start_search(low, high, Trial(guess, in_x.value)), in_x.x
    for _ in range(_MOST_TRIALS):
        tolerance = _tolerance(search.best.value, scale)
        active = unfinished(search, tolerance)
        if not any_lane(active):
            break
        z = where(active, proposal(search, tolerance), guess)
        in_x = _best_x_tests(run, z_test(run, exp2(z), q, start), given_x, best_x, scale)
        best_x = where(active & (in_x.value > search.best.value), in_x.x, best_x)
        search = update_bracket(search, Trial(z, in_x.value), active)
    return exp2(best_x), exp2(search.best.x)


@Kernel
def plan_keys(
    inputs: Inputs,
    q: Table,
    counts: Vector,
    n: int,
    pattern_count: int,
    choosers: int,
    fixed_blocks: bool,
    out: TableOut,
) -> None:
    """Fill the rows RESULTS of `out`. With no steps, `z_tests` must be given."""
    each = Inputs(*inputs)
    for start in range(0, len(each.s1), WIDTH):
        rounds, survival = load(each.rounds, start), load(each.survival, start)
        security = (load(each.z, start), load(each.overhead, start))
        cost, scale = load(each.cost, start), rounds * survival * load(each.gain, start)
        run = Experiment(
            load(each.s1, start),
            rounds,
            *security,
            survival,
            cost,
            n,
            counts,
            pattern_count,
            choosers,
            fixed_blocks,
        )
        given_x, given_z = load(each.x_tests, start), load(each.z_tests, start)
        near_x, near_z = given_x, given_z
        if any_lane((given_x == CHOOSE) | (given_z == CHOOSE)):
            near_x, near_z = _best_tests(run, q, start, given_x, given_z, scale)
        best = broadcast(-1e9)
        length = x_tests = z_tests = survivors = phase_error = by_martingale = best
        for corner in range(4):
            z = where(given_z == CHOOSE, floor(near_z) + (corner >> 1), given_z)
            tested = z_test(run, z, q, start)
            fewest = floor(minimum(fewest_x_tests(run, tested), rounds))
            x = where(given_x == CHOOSE, maximum(floor(near_x), fewest) + (corner & 1), given_x)
            found = outcome(run, tested, x)
            wins = found.merit > best
            best, length = where(wins, found.merit, best), where(wins, found.length, length)
            x_tests, z_tests = where(wins, x, x_tests), where(wins, z, z_tests)
            survivors = where(wins, found.survivors, survivors)
            phase_error = where(wins, found.phase_error, phase_error)
            by_martingale = where(wins, found.by_martingale, by_martingale)
        store(out[0], start, where(length > 0.0, floor(length), 0.0))
        store(out[1], start, x_tests)
        store(out[2], start, z_tests)
        store(out[3], start, survivors)
        store(out[4], start, phase_error)
        store(out[5], start, best)
        store(out[6], start, by_martingale)
