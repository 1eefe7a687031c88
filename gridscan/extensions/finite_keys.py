"""Forecasts of finite keys: the budget of epsilon, and the tests that give the longest key.

One search runs over the logarithm of the Z tests, and for each of its trials another runs over that
of the X tests. Both climb `Outcome.merit`, which also rises toward a key where there is none.
"""

from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from gridscan._errors import InputError
from gridscan.arrays.checks import Arrays
from gridscan.evaluation.batch import Batch, States
from gridscan.evaluation.paper_bound import wide_results
from gridscan.evaluation.root_finding import bisect, close_in
from gridscan.extensions.finite_bound import (
    NOTHING_GAINED,
    Experiment,
    ZTest,
    fewest_x_tests,
    outcome,
    rounds_left,
    z_test,
)
from gridscan.question.protocol import FINITE_KEY, Protocol, RunSize, Values, must_take
from gridscan.question.settings import MAX_ROUNDS
from gridscan.question.steps import Steps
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

_COST_ROUNDING = 1e-13  # by which a cost is raised, toward a shorter key
_USUAL_SPREAD = 0.025  # for a first guess only


class Planned(NamedTuple):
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
    inputs: Planned,
    q: Table,
    counts: Vector,
    n: int,
    pattern_count: int,
    choosers: int,
    fixed_blocks: bool,
    out: TableOut,
) -> None:
    """Fill the rows RESULTS of `out`. With no steps, `z_tests` must be given."""
    each = Planned(*inputs)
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


class Budget(NamedTuple):
    """What a security parameter costs. It is spent in four equal shares."""

    z: np.ndarray  # minus the logarithm of the chance that any one estimate may fail
    verification: np.ndarray  # bits
    amplification: np.ndarray

    @classmethod
    def of(cls, epsilon: Any, parties: int, steps: Steps, candidates: int = 1) -> "Budget":
        share, estimates = np.asarray(epsilon) / 4, 2**parties + 2 if steps.power > 1 else 1
        bits = np.ceil(np.log2((parties - 1) / share) - 1e-9)
        bits += np.ldexp(share, bits.astype(int)) < parties - 1  # exactly, unlike the logarithm
        z = (np.log(float(estimates * candidates)) - 2 * np.log(share)) * (1 + 1e-15)
        return cls(z, bits, -2 * np.log2(2 * share))


@dataclass(frozen=True)
class Distilled:
    """States that are all physical, and what becomes of each round."""

    states: States
    steps: Steps
    parties: int
    survival: Any
    cost: Any  # for each survivor
    gain: Any = 1.0  # at most
    candidates: int = 1

    def take(self, points: np.ndarray) -> "Distilled":
        arrays = {name: getattr(self, name)[points] for name in ("survival", "cost", "gain")}
        return replace(self, states=self.states.take(points), **arrays)

    def keys(self, size: RunSize) -> Arrays:
        """The length at each point, with the best tests where none are given."""
        states, power = self.states, self.steps.power
        x_tests = CHOOSE if size.x_tests is None else size.x_tests
        z_tests = size.z_tests
        if z_tests is None:
            z_tests = CHOOSE if power > 1 else 0
        elif power > 1 and np.any(z_tests == 0):
            raise InputError(f"the steps {self.steps} need at least one Z test")

        budget = Budget.of(size.epsilon, self.parties, self.steps, self.candidates)
        security = (budget.z, budget.verification + budget.amplification)
        per_round = (self.survival, self.cost, self.gain)
        inputs: Any = (states.s1, size.rounds, *security, *per_round, x_tests, z_tests)
        columns = np.array(np.broadcast_arrays(*inputs), np.float64, order="C")
        q, counts = states.q / (states.q[0] + states.chance_of_an_error), states.grouping.counts
        sifting_parties = self.parties if size.unsifted else 1
        out = np.empty((len(RESULTS), len(states.s1)))
        fixed_blocks = len(self.steps.letters) < 2  # a second B-step pairs its rounds afresh
        patterns = 2 ** (self.parties - 1)
        plan_keys(tuple(columns), q, counts, power, patterns, sifting_parties, fixed_blocks, out)
        found = dict(zip(RESULTS, out, strict=True))
        spent = found["survivors"] * self.cost + budget.verification + budget.amplification
        return found | {"finite_margin": _as_a_margin(found["merit"], spent)}


def _as_a_margin(merit: np.ndarray, spent: np.ndarray) -> np.ndarray:
    """log2 of the bits gained over those that a first bit takes; NaN if none are gained."""
    with_key = np.log1p(np.maximum(merit, 0) / (spent + 1)) / np.log(2)
    return np.where(merit > 0, with_key, np.where(merit > NOTHING_GAINED, merit, np.nan))


def forecast(protocol: Protocol, batch: Batch, names: Collection[str]) -> Arrays:
    """At least these finite-key variables, for a run in which every count is as expected."""
    assert protocol.size is not None
    must_take(FINITE_KEY, protocol)
    states, parties = batch.states(protocol.steps), batch.parties
    asymptotic = wide_results(protocol, states)
    cost = np.exp2(asymptotic["log2_cost"]) * (1 + _COST_ROUNDING)
    gain = asymptotic["rate"] + cost
    distilled = Distilled(states, protocol.steps, parties, asymptotic["survival"], cost, gain)

    # No run has more key than the limit of many rounds, so only there is a key looked for.
    may_have_key = asymptotic["has_key"]
    results: Arrays = {}
    if set(names) - {"min_rounds"}:
        results |= _longest_keys(distilled, protocol.size, may_have_key)
    if "min_rounds" in names:
        results["min_rounds"] = _fewest_rounds(distilled, protocol.size, may_have_key)
    return results


def _longest_keys(distilled: Distilled, size: RunSize, may_have_key: np.ndarray) -> Arrays:
    physical = distilled.states.physical
    zero = np.where(physical, 0.0, np.nan)
    results = {  # as they stay where there is no key
        "key_length": zero.copy(),
        "survivors": zero.copy(),
        "phase_error_bound": zero + 0.5,
        "x_tests": zero + (0 if size.x_tests is None else size.x_tests),
        "z_tests": zero + (0 if size.z_tests is None else size.z_tests),
    }

    # Tests that are all given have their survivors and their bound, even with no key.
    needs_z_tests = distilled.steps.power > 1
    tests_given = size.x_tests is not None and (size.z_tests is not None or not needs_z_tests)
    points = np.flatnonzero(physical if tests_given else may_have_key)
    found = distilled.take(points).keys(size.take(points))
    shown = (found["key_length"] > 0) | tests_given
    for name, values in results.items():
        values[points[shown]] = found[name][shown]

    for name in ("merit", "finite_margin"):  # for a search over something else
        results[name] = np.full(len(physical), -np.inf)
        results[name][points] = found[name]
    results["key_per_round"] = results["key_length"] / size.rounds
    results["has_key"] = results["key_length"] > 0
    return results


def _fewest_rounds(distilled: Distilled, size: RunSize, may_have_key: np.ndarray) -> np.ndarray:
    """Infinite where even MAX_ROUNDS give no key."""
    states, points = distilled.states, np.flatnonzero(may_have_key)
    epsilon = np.broadcast_to(size.epsilon, len(states.s1))

    def keys(indices: np.ndarray, rounds: Values) -> Arrays:
        return distilled.take(indices).keys(RunSize(rounds=rounds, epsilon=epsilon[indices]))

    def probe(searches: np.ndarray, spread: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        found = keys(searched[searches], _rounds_with(spread))
        return found["key_length"] > 0, found["finite_margin"]

    # The same state often comes with many numbers of rounds, and is searched only once.
    columns = np.vstack([states.s1[points], epsilon[points], states.q[:, points]])
    _, first, copies = np.unique(columns, axis=1, return_index=True, return_inverse=True)
    distinct = points[first]
    ever = keys(distinct, MAX_ROUNDS)["key_length"] > 0
    searched = distinct[ever]

    # The margin falls about in step with the tests' statistical spread, 1 / sqrt(rounds).
    own = distilled.take(searched)
    guess = _USUAL_SPREAD * (own.gain - own.cost) * np.sqrt(own.survival / own.gain)
    more, fewer = close_in(
        probe,
        with_key=np.full(len(searched), MAX_ROUNDS**-0.5),
        without_key=np.ones(len(searched)),
        guesses=[guess, np.outer([0.9, 1.1], guess)],
        resolution=lambda spread: np.maximum(0.75 * spread**3, 1e-12 * spread),  # 1.5 rounds
        rounded=lambda spread: _rounds_with(spread) ** -0.5,
    )
    found = np.full(len(distinct), np.inf)
    found[ever] = bisect(
        lambda searches, rounds: keys(searched[searches], rounds)["key_length"] > 0,
        with_key=_rounds_with(more),
        without_key=_rounds_with(fewer),
        between=_middle_of_rounds,
    )
    fewest = np.where(states.physical, np.inf, np.nan)
    fewest[points] = found[copies.ravel()]
    return fewest


def _rounds_with(spread: np.ndarray) -> np.ndarray:
    return np.where(spread > MAX_ROUNDS**-0.5, np.round(spread**-2), MAX_ROUNDS)


def _middle_of_rounds(more: np.ndarray, fewer: np.ndarray) -> np.ndarray:
    """First of the logarithm, since the answer may have any order of magnitude."""
    middle = np.where(more > 4 * fewer, np.sqrt(fewer * more), (fewer + more) / 2)
    return np.floor(middle)[np.newaxis]
