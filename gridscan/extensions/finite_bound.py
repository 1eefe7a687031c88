"""The finite-key bound for given numbers of tests. docs/theory/finite-keys.md has the argument.

Here `lo[a]` and `hi[a]` are that page's lower and upper limits on a pattern's frequency, `mean` is
its mu, and `letters` is its K. Every step is rounded toward a shorter key.

Its limits come from the binary relative entropy D, in nats. Each errs toward the wider interval.
"""

import math
from typing import NamedTuple

from gridscan.paper.key_rate import gain
from gridscan.simd.compiler import Table, Vector, formula, routine
from gridscan.simd.lanes import (
    Lanes,
    absolute,
    any_lane,
    broadcast,
    fma,
    maximum,
    minimum,
    polynomial,
    power,
    sqrt,
    where,
)
from gridscan.simd.logarithms import LN2, exp2, log2
from gridscan.simd.memory import load

_WIDER = 1 + 2e-13  # more than the rounding of D and what Newton's method leaves
_SOLVED = 1e-7  # a step this small leaves its square
_MOST_STEPS = 60
_TINY = 1e-280
_artanh_tail = polynomial(tuple(2 / odd for odd in range(3, 21, 2)))

_UP, _DOWN = 1 + 4e-15, 1 - 4e-15  # more than the rounding of a pattern's chance
_EXACT_COUNTS = 2.0**53
NOTHING_GAINED = -1e3  # a merit is below this if the phase error could be 1/2


@formula
def _term(share: Lanes, change: Lanes, changed: Lanes) -> Lanes:
    """change - share * ln(changed / share), for `changed` = share + change, without cancelling."""
    w = change / fma(share, 2.0, change)
    result = w * (change - share * (w * w) * _artanh_tail(w * w))
    large = absolute(w) > 0.125
    if any_lane(large):
        log = log2(changed / maximum(share, _TINY))
        result = where(large, fma(share * log, -LN2, change), result)
    return result


@formula
def divergence(share: Lanes, rest: Lanes, drop: Lanes) -> Lanes:
    """D(share || share - drop), where `rest` is 1 - share with all its digits."""
    return _divergence_from(share - drop, share, rest, drop)


@formula
def _divergence_from(mean: Lanes, share: Lanes, rest: Lanes, drop: Lanes) -> Lanes:
    """The same, for a `mean` that may be too small to be recovered as share - drop."""
    return _term(share, 0.0 - drop, mean) + _term(rest, drop, rest + drop)


@routine
def possible_drop(share: Lanes, rest: Lanes, z: Lanes) -> Lanes:
    """How far a frequency may lie below the observed `share`: the drop at which D is z.

    With the first two arguments exchanged, it is how far the frequency may lie above.
    """
    share = maximum(share, _TINY)
    normal, skew = sqrt(2.0 * share * rest * z), (share - rest) * z * (2 / 3)
    drop = minimum(
        where(skew < 0.0, normal * (normal / (normal - skew)), normal + skew), 0.9 * share
    )
    moving = share > _TINY
    for _ in range(_MOST_STEPS):
        left = share - drop
        step = (z - divergence(share, rest, drop)) * (rest + drop) / drop  # in the log of `left`
        change = left * step / maximum(1.0 + step, 1.0)
        drop = where(moving, drop + change, drop)
        drop = where(share - drop < 1e-10 * share, share, drop)
        moving &= (absolute(change) > _SOLVED * minimum(drop, left)) & (drop < share)
        if not any_lane(moving):
            break
    return where(moving, share, minimum(drop * _WIDER, share))


@routine
def possible_excess(mean: Lanes, z: Lanes) -> Lanes:
    """How far a binomial share, up to 3/4, may lie above its `mean`: until D(it || mean) is z."""
    most = 0.75 - mean
    excess = minimum(
        fma(z, (1.0 - 2.0 * mean) * (1 / 3), sqrt(2.0 * mean * (1.0 - mean) * z)), most
    )
    moving = mean > 0.0
    for _ in range(_MOST_STEPS):
        share = mean + excess
        odds = excess / (mean * (1.0 - share))
        slope = where(odds < 1e-4, odds * fma(odds, -0.5, 1.0), LN2 * log2(1.0 + odds))
        lacking = z - _divergence_from(mean, share, 1.0 - share, excess)
        better = minimum(excess + lacking / slope, most)
        excess, moving = (
            where(moving, better, excess),
            moving & (absolute(better - excess) > _SOLVED * excess),
        )
        if not any_lane(moving):
            break
    return where(moving, most, excess * _WIDER)


class Experiment(NamedTuple):
    s1: Lanes
    rounds: Lanes
    z: Lanes  # minus the logarithm of the chance that any one estimate may fail
    overhead: Lanes  # the bits that hashing costs
    survival: Lanes
    cost: Lanes  # for each survivor
    n: int  # the power of the distillation
    counts: Vector  # how many patterns each row of the chances stands for
    pattern_count: int
    choosers: int  # how many parties pick a basis; 1 if the rounds are sifted already
    fixed_blocks: bool  # whether the steps are one B-step or one block


class ZTest(NamedTuple):
    tests: Lanes
    agreement: Lanes  # lo[0]
    room: Lanes  # the highest phase error that is surely in Case 1
    others: Lanes  # the sum of (lo[a] / hi[0])^n


class Outcome(NamedTuple):
    merit: Lanes  # the bits beyond the first; with no key, negative and the higher the closer it is
    length: Lanes  # not yet rounded down
    survivors: Lanes
    phase_error: Lanes
    by_martingale: Lanes  # 1 where that gave the phase error, and else 0


@formula
def rounds_left(rounds: Lanes, taken: Lanes, choosers: int) -> Lanes:
    """The sifted rounds in one basis, if `taken` are in the other."""
    if choosers == 1:
        return (rounds - taken) - where(rounds < _EXACT_COUNTS, 0.0, rounds * 2.0**-50)
    chance = exp2(log2(taken / rounds) * (1 / choosers))
    return rounds * (power(maximum(1.0 - chance, 0.0), choosers) - 1e-13)


@routine
def z_test(run: Experiment, tests: Lanes, q: Table, start: int) -> ZTest:
    """From the chances in some columns of `q`."""
    zero = broadcast(0.0)
    if run.n == 1:
        return ZTest(tests, zero, zero + 1.0, zero)
    z, q0, errors, largest = run.z / tests, load(q[0], start), zero, zero
    for pattern in range(1, len(q)):
        chance = load(q[pattern], start)
        errors, largest = fma(chance, run.counts[pattern], errors), maximum(chance, largest)
    lowest = fma(q0, _DOWN, 0.0 - possible_drop(q0, errors, z))
    per_highest = _DOWN / ((q0 + possible_drop(errors, q0, z)) * _UP)
    rival, others = (largest + possible_drop(1.0 - largest, largest, z)) * _UP, zero
    for pattern in range(1, len(q)):
        chance = load(q[pattern], start)
        low = maximum(fma(chance, _DOWN, 0.0 - possible_drop(chance, 1.0 - chance, z)), 0.0)
        others = fma(power(low * per_highest, run.n), run.counts[pattern], others)
    return ZTest(tests, lowest, 0.5 * (lowest - rival), others * (1 - 2e-16 * len(q)))


@formula
def fewest_x_tests(run: Experiment, tested: ZTest) -> Lanes:
    """That can show the string to be in Case 1; infinite if none can."""
    gap = tested.room - run.s1
    needed = run.z / divergence(1.0 - run.s1, run.s1, minimum(maximum(gap, 1e-30), 0.5))
    return where(gap > 0.0, needed * (1 + 1e-9), math.inf)


@formula
def _at_least_once(chance: Lanes, n: int) -> Lanes:
    """1 - (1 - chance)^n, without the cancellation."""
    result = broadcast(0.0)
    while n:
        if n & 1:
            result = fma(chance, 1.0 - result, result)
        chance, n = chance * (2.0 - chance), n >> 1
    return result


@formula
def _shuffled_excess(
    run: Experiment, mean: Lanes, tests: Lanes, key_rounds: Lanes, survivors: Lanes
) -> tuple[Lanes, Lanes]:
    """How far the survivors' phase error may lie above `mean`, and whether by the martingale."""
    rounds, letters = key_rounds + tests, 2 * run.pattern_count
    # The exponents of the likelihood ratio. The first is W, and the smaller of the two is W'.
    log2_counts = letters * log2(rounds / letters) - log2(2 * math.pi * rounds)
    w_of_all_rounds = letters + 0.5 * LN2 * log2_counts
    log2_of_labels = letters * log2(math.e / 2 * rounds / tests)
    log2_of_totals = log2(math.e**2 / (2 * math.pi) * tests / rounds)
    w_after_the_tests = 0.5 * LN2 * (log2_of_labels + log2_of_totals)
    w = minimum(w_of_all_rounds, w_after_the_tests) * (1 + 1e-14)
    per_survivor = 1.0 / maximum(survivors, 1e-100)
    if not run.fixed_blocks:
        return possible_excess(mean, (run.z + w) * per_survivor), broadcast(0.0)

    # Which bounds are tried depends on no outcome. Two of them share the chance of failure.
    both = (run.z < w) & (w <= w_of_all_rounds - LN2)
    z = where(both, (run.z + LN2) * _UP, run.z)
    by_ratio = possible_excess(mean, (z + w) * per_survivor)
    by_martingale = (sqrt(2.0 * key_rounds * z) + (run.n - 1) / 2) * per_survivor * _WIDER
    wins = both & (by_martingale < by_ratio)
    return where(wins, by_martingale, by_ratio), where(wins, 1.0, broadcast(0.0))


@routine
def outcome(run: Experiment, tested: ZTest, x_tests: Lanes) -> Outcome:
    z_rounds = rounds_left(run.rounds, x_tests, run.choosers)
    key_rounds, rounds, letters = z_rounds - tested.tests, z_rounds + x_tests, 2 * run.pattern_count
    survivors = maximum(key_rounds, 0.0) * run.survival
    spread = possible_drop(1.0 - run.s1, run.s1, run.z / x_tests)
    s = (run.s1 + spread) * _UP
    if run.n == 1:
        u = fma(spread, x_tests / key_rounds, s)
        shortfall, possible, by_martingale = minimum(u, 500.0), key_rounds > 0.0, broadcast(0.0)
    else:
        flipped = minimum(2.0 * s / maximum(tested.agreement, 1e-300), 1.0)
        mean = minimum(_at_least_once(flipped, run.n) / (1.0 + tested.others) * 0.5, 0.5)
        tests = x_tests + tested.tests
        excess, by_martingale = _shuffled_excess(run, mean, tests, key_rounds, survivors)
        u, possible = mean + excess, (key_rounds > 0.0) & (rounds >= letters)
        bias = (power(1.0 - flipped, run.n) + tested.others) / (1.0 + tested.others)
        shortfall = log2(excess) - log2(bias)
    u = where(possible & (s <= tested.room), minimum(u * (1 + 3e-14), 0.5), 0.5)
    rounding = 5e-14 + 1e-15 * run.n
    gained = survivors * gain(fma(u, -2.0, 1.0)) * (1 - rounding)
    spent = fma(survivors * run.cost, 1 + 2 * rounding, run.overhead) * _UP
    merit = where(gained > spent + 1.0, gained - spent - 1.0, log2(gained / (spent + 1.0)))
    merit = where(u < 0.5, merit, 2 * NOTHING_GAINED - shortfall)
    merit = where(s <= tested.room, merit, (tested.room - s) - 1e4)
    return Outcome(where(possible, merit, -1e5), gained - spent, survivors, u, by_martingale)
