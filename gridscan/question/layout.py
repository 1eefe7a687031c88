"""The arrays that hold some variables."""

from collections.abc import Iterable, Mapping

import numpy as np

from gridscan.arrays.checks import Arrays
from gridscan.question.steps import Sequences
from gridscan.question.variables import Variable


class ResultLayout:
    """With several sequences, each variable that depends on the steps gains a first axis."""

    variables: Mapping[str, Variable]
    sequences: Sequences | None

    def lead(self, name: str) -> dict[str, int]:
        """A variable's dimensions before those of the points, with their lengths."""
        if self.sequences and self.sequences.listed and self.variables[name].per_sequence:
            return {"steps": len(self.sequences.each)}
        return {}

    def allocate(self, points: tuple[int, ...], names: Iterable[str] | None = None) -> Arrays:
        return {
            name: np.empty((*self.lead(name).values(), *points), self.variables[name].dtype)
            for name in (self.variables if names is None else names)
        }

    @property
    def bytes_per_point(self) -> int:
        return sum(array.nbytes for array in self.allocate(()).values())
