"""Finite keys of whole states: the budget of epsilon, and forecasts."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from gridscan._errors import InputError
from gridscan.arrays.checks import Arrays
from gridscan.kernels.finite.planning import CHOOSE, RESULTS, plan_keys
from gridscan.question.protocol import Protocol
from gridscan.question.run_size import RunSize, Values
from gridscan.question.settings import MAX_ROUNDS
from gridscan.question.steps import Steps
from gridscan.solve.bisection import bisect
from gridscan.solve.states import States

_COST_ROUNDING = 1e-13  # by which a cost is raised, toward a shorter key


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
        q = states.q / (states.q[0] + states.copies * states.q[1:].sum(axis=0))
        sifting_parties = self.parties if size.unsifted else 1
        out = np.empty((len(RESULTS), len(states.s1)))
        plan_keys(tuple(columns), q, power, 2 ** (self.parties - 1), sifting_parties, out)
        return dict(zip(RESULTS, out, strict=True))


def forecast(protocol: Protocol, states: States, names: Collection[str], parties: int) -> Arrays:
    """At least these finite-key variables, for a run in which every count is as expected."""
    assert protocol.size is not None
    asymptotic = states.run_wide_kernel(protocol)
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

    results["merit"] = np.full(len(physical), -np.inf)  # for a search over something else
    results["merit"][points] = found["merit"]
    results["key_per_round"] = results["key_length"] / size.rounds
    results["has_key"] = results["key_length"] > 0
    return results


def _fewest_rounds(distilled: Distilled, size: RunSize, may_have_key: np.ndarray) -> np.ndarray:
    """Infinite where even MAX_ROUNDS give no key."""
    states, points = distilled.states, np.flatnonzero(may_have_key)
    epsilon = np.broadcast_to(size.epsilon, len(states.s1))

    def has_key(indices: np.ndarray, rounds: Values) -> np.ndarray:
        trial = RunSize(rounds=rounds, epsilon=epsilon[indices])
        return distilled.take(indices).keys(trial)["key_length"] > 0

    # The same state often comes with many numbers of rounds, and is searched only once.
    columns = np.vstack([states.s1[points], epsilon[points], states.q[:, points]])
    _, first, copies = np.unique(columns, axis=1, return_index=True, return_inverse=True)
    distinct = points[first]
    ever = has_key(distinct, MAX_ROUNDS)
    searched = distinct[ever]
    found = np.full(len(distinct), np.inf)
    found[ever] = bisect(
        lambda searches, rounds: has_key(searched[searches], rounds),
        with_key=np.full(len(searched), MAX_ROUNDS),
        without_key=np.ones(len(searched)),
        between=_middle_of_rounds,
    )
    fewest = np.where(states.physical, np.inf, np.nan)
    fewest[points] = found[copies.ravel()]
    return fewest


def _middle_of_rounds(more: np.ndarray, fewer: np.ndarray) -> np.ndarray:
    """First of the logarithm, since the answer may have any order of magnitude."""
    middle = np.where(more > 4 * fewer, np.sqrt(fewer * more), (fewer + more) / 2)
    return np.floor(middle)[np.newaxis]
