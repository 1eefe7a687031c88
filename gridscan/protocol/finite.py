"""Finite keys of whole states: the settings, the epsilon budget, and forecasts."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from gridscan._errors import InputError
from gridscan.arrays.checks import Arrays, as_real
from gridscan.kernels.finite.planning import CHOOSE, RESULTS, plan_keys
from gridscan.protocol.states import States
from gridscan.protocol.steps import Sequences, Steps
from gridscan.protocol.variables import FINITE_VARIABLES, SETTING_AXES, check_limits

DEFAULT_EPSILON = 1e-10
MAX_ROUNDS = SETTING_AXES["rounds"].limits[1]
NOT_WITH_THREE_BASES = (
    "a finite key is not available with three bases, since the bound has no estimate of the Y "
    "error rates; leave them out"
)


def refuse_unused_epsilon(epsilon: Any, needed: str = "rounds") -> None:
    """Ignoring it would let an asymptotic key pass for a finite one."""
    if not (isinstance(epsilon, float) and epsilon == DEFAULT_EPSILON):
        raise InputError(f"epsilon is the security of a finite key, so it needs {needed}")


@dataclass(frozen=True)
class Size:
    """A run's size and security. Each is a number, or an array with an entry for each point."""

    rounds: Any = MAX_ROUNDS
    epsilon: Any = DEFAULT_EPSILON
    x_tests: Any = CHOOSE
    z_tests: Any = CHOOSE

    @classmethod
    def checked(
        cls, rounds: Any, epsilon: Any = DEFAULT_EPSILON, x_tests: Any = None, z_tests: Any = None
    ) -> "Size":
        """From doubles. Rounds are rounded down, and tests that are None are left to be chosen."""
        for name, values in (("rounds", rounds), ("epsilon", epsilon)):
            check_limits(np.asarray(values), name, SETTING_AXES[name])
        given = {"x_tests": x_tests, "z_tests": z_tests}
        given = {name: np.asarray(each) for name, each in given.items() if each is not None}
        for name, tests in given.items():
            least = int(name == "x_tests")
            if (bad := tests[~((tests >= least) & (tests == np.floor(tests)))]).size:
                raise InputError(
                    f"{name} must be a whole number from {least} up, not {bad[0]:.15g}"
                )
        if np.any(sum(given.values()) >= np.floor(rounds)):
            raise InputError(f"the {' and '.join(given)} leave none of the rounds for a key")
        return cls(np.floor(rounds), epsilon, **given)

    @classmethod
    def single(cls, **numbers: Any) -> "Size":
        """The same from what users give, one number each."""
        given = {name: as_real(name, each) for name, each in numbers.items() if each is not None}
        for name in (name for name, each in given.items() if each.ndim):
            raise InputError(f"here {name} must be a single number")
        return cls.checked(**{name: each.astype(np.float64) for name, each in given.items()})

    @property
    def spec(self) -> dict[str, float]:
        """Of a single size, for a saved dataset."""
        return {name: float(each) for name, each in vars(self).items() if each != CHOOSE}


def refuse_what_is_not_proved(sequences: Sequences) -> None:
    for steps in sequences.each:
        if "P" in steps.letters:
            raise InputError(
                f"a finite key is not available for the steps {steps}: a P-step takes a majority "
                "of phases, and the bound is proved only where a survivor's phase is their XOR"
            )
        if steps.endless:
            raise InputError("Binf takes endlessly many rounds, so it has no finite key")
    if sequences.entropy:
        raise InputError(
            "a finite key is not available under the entropy bound, which holds only for "
            "asymptotically many independent rounds; use the paper's bound"
        )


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
    choosers: int = 1  # if the parties have yet to sift their rounds, how many they are

    def take(self, points: np.ndarray) -> "Distilled":
        arrays = {name: getattr(self, name)[points] for name in ("survival", "cost", "gain")}
        return replace(self, states=self.states.take(points), **arrays)

    def keys(self, size: Size) -> Arrays:
        states, n = self.states, self.steps.power
        if n > 1 and np.any(size.z_tests == 0):
            raise InputError(f"the steps {self.steps} need at least one Z test")
        budget = Budget.of(size.epsilon, self.parties, self.steps, self.candidates)
        security = (budget.z, budget.verification + budget.amplification)
        tests = (size.x_tests, size.z_tests if n > 1 else np.maximum(size.z_tests, 0))
        inputs = (states.s1, size.rounds, *security, self.survival, self.cost, self.gain, *tests)
        columns = np.array(np.broadcast_arrays(*inputs), np.float64, order="C")
        q = states.q / (states.q[0] + states.copies * states.q[1:].sum(axis=0))
        out = np.empty((len(RESULTS), len(states.s1)))
        plan_keys(tuple(columns), q, n, 2 ** (self.parties - 1), self.choosers, out)
        return dict(zip(RESULTS, out, strict=True))

    def fewest_rounds(self, epsilon: np.ndarray) -> np.ndarray:
        """By bisection, first of the logarithm. Infinite if even MAX_ROUNDS give no key."""
        keyed = self.keys(Size(MAX_ROUNDS, epsilon))["key_length"] > 0
        low, high = np.ones(len(keyed)), np.where(keyed, MAX_ROUNDS, np.inf)
        while True:
            middle = np.floor(np.where(high > 4 * low, np.sqrt(low * high), (low + high) / 2))
            if not len(points := np.flatnonzero((low < middle) & (middle < high))):
                return high
            keyed = self.take(points).keys(Size(middle[points], epsilon[points]))["key_length"] > 0
            high[points[keyed]], low[points[~keyed]] = middle[points[keyed]], middle[points[~keyed]]


def forecast(
    states: States,
    steps: Steps,
    f: float,
    size: Size,
    names: Collection[str],
    parties: int | None = None,
    choosers: int = 1,
) -> Arrays:
    """Finite-key variables for a run in which every count takes its expected value."""
    count = len(states.s1)
    size = Size(*(np.broadcast_to(each, count) for each in vars(size).values()))
    limit, physical = states.evaluate(steps, f), states.physical
    cost = np.exp2(limit["log2_cost"]) * (1 + 1e-13)
    distilled = Distilled(
        states,
        steps,
        parties or states.parties,
        limit["survival"],
        cost,
        limit["rate"] + cost,
        choosers=choosers,
    )
    out = {name: np.where(physical, 0.0, np.nan) for name in FINITE_VARIABLES}
    if set(names) - {"min_rounds"}:
        # No run has more key than the limit of many rounds, so the rest need no search.
        fixed = (size.x_tests != CHOOSE) & ((size.z_tests != CHOOSE) | (steps.power == 1))
        points = np.flatnonzero(physical & (limit["has_key"] | fixed))
        found = distilled.take(points).keys(Size(*(each[points] for each in vars(size).values())))
        shown = fixed[points] | (found["key_length"] > 0)
        out["phase_error_bound"] += 0.5
        out["x_tests"] += np.maximum(size.x_tests, 0)
        out["z_tests"] += np.maximum(size.z_tests, 0)
        out["merit"] = np.full(count, -np.inf)  # for those who search over something else
        out["merit"][points] = found.pop("merit")
        for name, values in found.items():
            out[name][points[shown]] = values[shown]
        out["key_per_round"] = out["key_length"] / size.rounds
    if "min_rounds" in names:
        out["min_rounds"] += np.inf
        points = np.flatnonzero(limit["has_key"])
        # The same state often comes with many numbers of rounds.
        columns = np.vstack([states.s1[points], size.epsilon[points], states.q[:, points]])
        _, first, copies = np.unique(columns, axis=1, return_index=True, return_inverse=True)
        fewest = distilled.take(points[first]).fewest_rounds(size.epsilon[points[first]])
        out["min_rounds"][points] = fewest[copies.ravel()]
    return {name: out[name] for name in names}


def has_finite_key(states: States, steps: Steps, f: float, size: Size) -> np.ndarray:
    return forecast(states, steps, f, size, ["key_length"])["key_length"] > 0
