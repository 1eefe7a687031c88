"""Runs of which only the error rates against the first party are known.

They stand in for `States`. Without B-steps the rate needs no more, since each party's errors then
go their own way. A B-step's outcome depends on which errors come together.
"""

from dataclasses import dataclass

import numpy as np

from gridscan.arrays.checks import Arrays
from gridscan.protocol.states import States
from gridscan.protocol.steps import Steps

_SAMPLES = 17  # in each round of the search, which then narrows to two of the gaps between them
_ROUNDS = 9
_RUNS_AT_ONCE = 1 << 12


@dataclass(frozen=True)
class Pairwise:
    """A row of `errors` for each other party. With more than two of them, B-steps give NaN."""

    s1: np.ndarray
    errors: np.ndarray
    known = False

    @property
    def physical(self) -> np.ndarray:
        return np.ones(len(self.s1), bool)

    def take(self, runs: np.ndarray) -> "Pairwise":
        return Pairwise(self.s1[runs], self.errors[:, runs])

    @property
    def parties(self) -> int:
        return len(self.errors) + 1

    def whole(self, steps: Steps) -> States:
        """The first party and the worst other one, where they decide the rate; and else NaN."""
        worst = self.errors.max(axis=0) * (1 if self.parties == 2 or steps.power == 1 else np.nan)
        return States.from_patterns(self.s1, np.array([1 - worst, worst]))

    def evaluate(self, steps: Steps, f: float) -> Arrays:
        """For two others, the worst case over every s4 that a state can have, even above 1/2."""
        if steps.power == 1 or self.parties != 3:
            return self.whole(steps).evaluate(steps, f) | {"worst_s4": self.s1 * np.nan}
        pieces = np.array_split(np.arange(len(self.s1)), len(self.s1) // _RUNS_AT_ONCE + 1)
        parts = [self.take(runs)._worst_case(steps, f) for runs in pieces]
        return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}

    def _worst_case(self, steps: Steps, f: float) -> Arrays:
        # The survivors are fewest at s4 = 1/2, so the net rate may be lowest somewhere else.
        lowest_net = self._lowest("net_rate", steps, f)["net_rate"]
        return self._lowest("rate", steps, f) | {"net_rate": lowest_net}

    def _at(self, share: np.ndarray, steps: Steps, f: float) -> Arrays:
        """Where B and C are both wrong in this share of the rounds in which they could be."""
        (s2, s3), both = self.errors, share * self.errors.min(axis=0)
        q = np.array([1 - (s2 + s3 - both), s2 - both, s3 - both, both])
        return States.from_patterns(self.s1, q).evaluate(steps, f) | {"worst_s4": q[1] + q[2]}

    def _lowest(self, name: str, steps: Steps, f: float) -> Arrays:
        """Sample the range, and then ever more finely around the lowest value. No key is lowest."""
        best, runs = np.zeros(len(self.s1)), np.arange(len(self.s1))
        for turn in range(_ROUNDS):
            reach = (2 / (_SAMPLES - 1)) ** turn / 2
            centres = best[runs].clip(reach, 1 - reach)
            shares = centres[:, np.newaxis] + np.linspace(-reach, reach, _SAMPLES)
            found = self.take(runs.repeat(_SAMPLES))._at(shares.ravel(), steps, f)
            ranks = [found[each].reshape(shares.shape) for each in ("margin", name, "has_key")]
            best[runs] = shares[np.arange(len(runs)), np.lexsort(ranks)[:, 0]]
            # As a rule it is at the largest s4, and one closer look there is enough.
            if not len(runs := runs[(best[runs] > 0) | (turn == 0)]):
                break
        return self._at(best, steps, f)
