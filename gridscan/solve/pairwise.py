"""Runs of which only the error rates against the first party are known.

They stand in for `States`. Without B-steps the rate needs no more, since each party's errors then
go their own way. A B-step's outcome depends on which errors come together.
"""

from dataclasses import dataclass

import numpy as np

from gridscan.question.steps import Steps
from gridscan.solve.states import States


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

    def worst_pair(self, steps: Steps) -> States:
        """The first party and the worst other one, where they decide the rate; and else NaN."""
        worst = self.errors.max(axis=0)
        if self.parties > 2 and steps.power > 1:
            worst = np.full_like(worst, np.nan)
        return States.from_patterns(self.s1, np.array([1 - worst, worst]))
