"""One sequence of steps, with all that decides its key."""

from dataclasses import dataclass, replace
from typing import Literal, get_args

import numpy as np

from gridscan.question.run_size import RunSize, has_rounds
from gridscan.question.steps import Steps, marked

Bound = Literal["paper", "entropy"]
BOUNDS: tuple[Bound, ...] = get_args(Bound)


@dataclass(frozen=True)
class Protocol:
    """What a `Question` asks of one of its sequences. With a `size` the key is a finite one."""

    steps: Steps
    f: float = 1.0
    bound: Bound = "paper"
    size: RunSize | None = None

    @property
    def counts_rounds(self) -> bool:
        """If so, to have a key is to have at least one bit from those rounds."""
        return has_rounds(self.size)

    def is_exact(self, *, known_state: bool = False) -> bool:
        """Whether the rate is always the worst case of the formula, and not a lower bound on it."""
        if known_state:
            return True
        odd_block = self.steps.block % 2 == 1
        return not self.steps.mixed_order and (self.bound == "entropy" or not odd_block)

    @property
    def label(self) -> str:
        return marked(str(self.steps), self.is_exact())

    def take(self, points: np.ndarray) -> "Protocol":
        """For some of the points, each of which may have its own size."""
        return replace(self, size=self.size.take(points)) if self.size else self
