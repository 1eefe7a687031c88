"""Runs of which only the error rates against the first party are known.

They stand in for `States`. Without B-steps the rate needs no more, since each party's errors then
go their own way. A B-step's outcome depends on which errors come together.
"""

from dataclasses import dataclass

import numpy as np

from gridscan.arrays.checks import Arrays
from gridscan.protocol.states import States
from gridscan.protocol.steps import Steps
from gridscan.protocol.unknown_s4 import UnknownS4

_RUNS_AT_ONCE = 1 << 8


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
        s1, (s2, s3) = self.s1, self.errors
        parts = [UnknownS4(s1[runs], s2[runs], s3[runs], steps, f).worst_case() for runs in pieces]
        return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
